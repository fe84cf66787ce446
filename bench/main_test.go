package main

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	runMemoryCaseIfChild()
	m.Run()
}

// The sections check each map's results themselves, and end the program on a wrong one.
func TestEverySectionRunsAndThePlotsAreDrawn(t *testing.T) {
	var out strings.Builder
	r := run{
		only:   list{"speed", "tail", "shared", "snapshot", "scale", "packed", "service", "packed-scale", "save", "cache", "cache-memory", "cache-hits", "cache-reads", "cache-scale"},
		maxLen: 1000, cacheMiB: 1, rounds: 1, window: time.Millisecond,
		plots: t.TempDir(), out: &out, status: io.Discard,
	}
	r.all()
	for _, row := range []string{"[]byte", "FindMany", "find in mid-rehash", "reused", "xsync", "maps.Clone", "largest allocation", "fastcache", "one collection", "gob of a map", "extra heap",
		"otter", "store after Clear", "Zipf 1.0 with scans", "store while half expire", "a deep copy by hand", "GetInto", "DeleteKeys"} {
		assert.Contains(t, out.String(), row)
	}
	assert.Equal(t, runtime.GOOS == "linux", strings.Contains(out.String(), "keeping one read"))
	assert.NotContains(t, out.String(), "NaN")
	for name, line := range map[string]string{"percentiles.svg": "dict", "slowest.svg": "dict", "heap.svg": "dict", "service.svg": "packed", "cache.svg": "otter"} {
		svg, err := os.ReadFile(filepath.Join(r.plots, name))
		require.NoError(t, err)
		assert.Contains(t, string(svg), ">"+line+"<")
	}
}

func TestFiguresAreWrittenForReading(t *testing.T) {
	assert.Equal(t, "1,000,070", count(1_000_070))
	assert.Equal(t, "12.3 µs", duration(12_345))
	assert.Equal(t, "999 ns", duration(999))
}

func TestATraceIsReadAndReplayed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace.txt")
	require.NoError(t, os.WriteFile(path, []byte("\ufeffa\r\nb\n\n a\nc\nb\nc"), 0o600))
	l, err := readLoad(path)
	require.NoError(t, err)
	assert.Equal(t, load{"trace.txt", []int{0, 1, 0, 2, 1, 2}, 3}, l)
	assert.Equal(t, []int{0, 2, 3}, []int{lruHits(l, 1), lruHits(l, 2), lruHits(l, 3)})
	assert.Equal(t, []int{3, 3}, []int{ourHits(l, 3), otterHits(l, 3)})

	var out strings.Builder
	cacheHits(&run{traceFile: path, out: &out, status: io.Discard})
	assert.Contains(t, out.String(), "trace.txt")

	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err = readLoad(path)
	require.ErrorContains(t, err, "no keys")
}

func TestGeneratedLoadsAreTheSameInEveryRun(t *testing.T) {
	first := generatedLoads(1000)
	assert.Equal(t, first, generatedLoads(1000))
}
