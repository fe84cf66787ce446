package main

import (
	"bytes"
	"encoding/gob"
	"log"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
)

const briefly = 20 * time.Millisecond

// output runs the program, and returns what it printed.
func output(s settings) (string, error) {
	var out strings.Builder
	err := run(log.New(&out, "", 0), s)
	return out.String(), err
}

func TestAFirstStartIsColdAndLeavesAFileWithinTheLimit(t *testing.T) {
	s := settings{length: briefly, limit: 10, file: filepath.Join(t.TempDir(), "keys")}
	out, err := output(s)
	require.NoError(t, err)
	assert.Contains(t, out, "started with 0 keys")
	assert.Contains(t, out, "p99.9")

	saved := cache.New(cache.Options[string, string]{})
	require.NoError(t, dict.LoadFile(s.file, saved))
	assert.LessOrEqual(t, saved.Len(), s.limit)
}

func TestARestartIsWarm(t *testing.T) {
	s := settings{length: briefly, limit: math.MaxInt, file: filepath.Join(t.TempDir(), "keys")}
	db := cache.New(cache.Options[string, string]{})
	require.NoError(t, db.Set("motto", "kept"))
	require.NoError(t, dict.SaveFile(s.file, db))

	out, err := output(s)
	require.NoError(t, err)
	assert.Contains(t, out, "started with 1 keys")

	db.Clear()
	require.NoError(t, dict.LoadFile(s.file, db))
	motto, _ := db.Get("motto")
	assert.Equal(t, "kept", motto)
}

func TestAFileInAnotherFormatIsLeftAlone(t *testing.T) {
	var other bytes.Buffer
	require.NoError(t, gob.NewEncoder(&other).Encode(0))
	s := settings{length: briefly, limit: 10, file: filepath.Join(t.TempDir(), "keys")}
	require.NoError(t, os.WriteFile(s.file, other.Bytes(), 0o600))

	_, err := output(s)
	require.ErrorContains(t, err, s.file)
	after, err := os.ReadFile(s.file)
	require.NoError(t, err)
	assert.Equal(t, other.Bytes(), after)
}

func TestAnyMemoryLimitWorks(t *testing.T) {
	for maxMemory, raised := range map[int]bool{0: false, 1: true, leastMemory - 1: true, leastMemory: false, math.MaxInt: false} {
		out, err := output(settings{length: briefly, limit: 1000, maxMemory: maxMemory})
		require.NoError(t, err)
		assert.Equal(t, raised, strings.Contains(out, "is raised"), maxMemory)
	}
}

func TestBadFlagsAreRefused(t *testing.T) {
	for _, s := range []settings{{length: briefly}, {limit: 1}, {length: briefly, limit: 1, maxMemory: -1}} {
		_, err := output(s)
		require.ErrorContains(t, err, "must be positive")
	}
}
