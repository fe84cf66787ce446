package testutil

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
)

// Patience bounds the wait for something that would otherwise hang the test.
const Patience = time.Minute

// AssertSpread checks that hashes fill buckets, tags and filter bits as random
// numbers would, and that tags tell apart the keys within a bucket.
func AssertSpread(t *testing.T, hashes []uint64, what string) {
	t.Helper()
	for name, part := range map[string]struct {
		bins int
		bin  func(uint64) uint64
	}{
		"buckets":      {1024, func(h uint64) uint64 { return h >> 54 }},
		"shards":       {64, func(h uint64) uint64 { return h >> 58 }},
		"filter":       {32, func(h uint64) uint64 { return h & 31 }},
		"tags":         {256, func(h uint64) uint64 { return h & 0xff }},
		"bucket × tag": {1024, func(h uint64) uint64 { return h>>59<<5 | h>>3&31 }},
	} {
		counts := make([]int, part.bins)
		for _, hash := range hashes {
			counts[part.bin(hash)]++
		}
		AssertEven(t, counts, "%s over the %s", what, name)
	}
}

// Large returns n, or less in a short run.
func Large(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}

// NeedRealPages skips a test about bytes when the pages are tiny.
func NeedRealPages(t *testing.T) {
	t.Helper()
	if table.PageBytes < 4<<10 {
		t.Skip("built with dict_tiny")
	}
}

// Allocations is [measure.Allocations] without the bytes of the runtime's threads.
func Allocations(fn func()) (total, largest int) {
	defer measure.Alone()()
	return measure.Allocations(fn)
}

// RequireHeapBelow collects garbage until fewer than limit bytes of the heap are in use.
//
// A test that makes many IPv6 zones must end with this. In Go 1.24, package unique looks through its
// values during each collection, and that keeps dead ones alive for a random number of collections.
// They would otherwise be freed in the middle of a later test that measures the heap.
func RequireHeapBelow(t *testing.T, limit int) {
	t.Helper()
	for start := time.Now(); ; {
		inUse := measure.Heap()
		if inUse < limit {
			return
		}
		require.Less(t, time.Since(start), Patience/4, "%d bytes too many stay in use", inUse-limit)
	}
}

// RequireRange checks that all yields each key below n once, mapped to itself.
func RequireRange(t *testing.T, n int, all iter.Seq2[int, int]) {
	t.Helper()
	seen := make([]bool, n)
	for key, val := range all {
		if key != val || key < 0 || key >= n || seen[key] {
			require.Failf(t, "a wrong or repeated entry", "%d:%d", key, val)
		}
		seen[key] = true
	}
	require.NotContains(t, seen, false, "an entry is missing")
}

// AssertMisuse checks that fn panics with a message that names the cure.
func AssertMisuse(t *testing.T, fn func(), cures ...string) {
	t.Helper()
	message := fmt.Sprint(Recovered(fn))
	assert.True(t, strings.HasPrefix(message, "dict: "), "the panic was: %s", message)
	for _, cure := range cures {
		assert.Contains(t, message, cure)
	}
}

// A Tally counts the calls of hooks, by their argument.
type Tally struct {
	Hashes, Equals                       int
	KeyDups, ValDups, KeysGone, ValsGone map[int]int
}

// NewTally returns a Tally that has counted nothing.
func NewTally() *Tally {
	return &Tally{KeyDups: map[int]int{}, ValDups: map[int]int{}, KeysGone: map[int]int{}, ValsGone: map[int]int{}}
}

// Hooks returns hooks that count their calls in c.
func (c *Tally) Hooks() dict.DictType[int, int] {
	return dict.DictType[int, int]{
		Hash:       func(k int) uint64 { c.Hashes++; return uint64(k) },
		Equal:      func(a, b int) bool { c.Equals++; return a == b },
		KeyDup:     func(k int) int { c.KeyDups[k]++; return k },
		ValDup:     func(v int) int { c.ValDups[v]++; return v },
		KeyDestroy: func(k int) { c.KeysGone[k]++ },
		ValDestroy: func(v int) { c.ValsGone[v]++ },
	}
}

// AssertBalanced checks that all that was stored was destroyed exactly once.
func (c *Tally) AssertBalanced(t *testing.T) {
	t.Helper()
	assert.NotEmpty(t, c.KeyDups)
	assert.Equal(t, c.KeyDups, c.KeysGone)
	assert.Equal(t, c.ValDups, c.ValsGone)
}

// AssertEven checks counts that should all be alike.
func AssertEven(t *testing.T, counts []int, what ...any) {
	t.Helper()
	assert.Less(t, measure.Unevenness(counts), 6.0, what...)
}

// Parallel runs fn on n goroutines, and waits for them.
func Parallel(n int, fn func(id int)) {
	var wg sync.WaitGroup
	wg.Add(n)
	for id := range n {
		go func() {
			defer wg.Done()
			fn(id)
		}()
	}
	wg.Wait()
}

// Recovered returns what fn panics with, or nil.
func Recovered(fn func()) (cause any) {
	defer func() { cause = recover() }()
	fn()
	return nil
}

// AssertFairPicks draws each entry the given number of times, on average.
func AssertFairPicks(t *testing.T, d Common[int, int], each int) {
	t.Helper()
	index := map[int]int{}
	for key := range d.Keys() {
		index[key] = len(index)
	}
	counts := make([]int, len(index))
	for range each * len(counts) {
		key, val, ok := d.RandomEntry()
		i, known := index[key]
		if !ok || !known || key != val {
			require.Failf(t, "a wrong entry", "%d:%d", key, val)
		}
		counts[i]++
	}
	AssertEven(t, counts)
	assert.NotContains(t, counts, 0)
}

// Save returns the bytes that a dict or a cache writes. It checks the count that WriteTo returns.
func Save(t require.TestingT, from io.WriterTo) []byte {
	if t, ok := t.(interface{ Helper() }); ok {
		t.Helper()
	}
	var file bytes.Buffer
	n, err := from.WriteTo(&file)
	require.NoError(t, err)
	require.Equal(t, int64(file.Len()), n)
	return file.Bytes()
}
