package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The sections check each map's results themselves, and end the program on a wrong one.
func TestEverySectionRunsAndThePlotsAreDrawn(t *testing.T) {
	var out strings.Builder
	r := run{
		only: list{"speed", "tail", "shared", "snapshot", "scale", "packed", "service", "packed-scale", "save"}, maxLen: 1000, rounds: 1, window: time.Millisecond,
		plots: t.TempDir(), out: &out, status: io.Discard,
	}
	r.all()
	for _, row := range []string{"[]byte", "FindMany", "find in mid-rehash", "reused", "xsync", "maps.Clone", "largest allocation", "fastcache", "one collection", "gob of a map", "extra heap"} {
		assert.Contains(t, out.String(), row)
	}
	assert.NotContains(t, out.String(), "NaN")
	for name, line := range map[string]string{"percentiles.svg": "dict", "slowest.svg": "dict", "heap.svg": "dict", "service.svg": "packed"} {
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
