package cache_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/keyspace"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/testutil"
)

// poolOf returns the pool of a cache, whose only field with a size points to its keyspace.
func poolOf[K, V any](c *cache.Cache[K, V]) *blocks.Pool {
	return (*(**keyspace.Keyspace)(unsafe.Pointer(c))).Pool()
}

// mappedBy returns the bytes of the blocks that a cache has outside the heap.
func mappedBy[K, V any](c *cache.Cache[K, V]) int { return poolOf(c).Mapped()() }

func needMapping(t *testing.T) {
	t.Helper()
	testutil.NeedRealPages(t)
	if !blocks.CanMap() {
		t.Skip("all blocks lie on the heap")
	}
}

// setMemoryLimit gives the process a Go memory limit until the test ends.
func setMemoryLimit(t *testing.T) {
	old := debug.SetMemoryLimit(1 << 40)
	t.Cleanup(func() { debug.SetMemoryLimit(old) })
}

func onBothSources(t *testing.T, test func(t *testing.T)) {
	t.Run("by default", test)
	t.Run("with a memory limit", func(t *testing.T) {
		setMemoryLimit(t)
		test(t)
	})
}

// newFull returns a cache of 32 MiB that has turned over once.
func newFull(t *testing.T) *textCache {
	c := cache.New(options{MaxBytes: 32 * mib})
	fill(t, c, 0, 40_000, text(2000))
	return c
}

// collectUntil runs the collector until a condition is true.
func collectUntil(t *testing.T, what string, condition func() bool) {
	t.Helper()
	await(t, what, func() bool {
		runtime.GC()
		return condition()
	})
}

func TestALargeCacheLiesOutsideTheHeap(t *testing.T) {
	needMapping(t)
	before, c := measure.Heap(), newFull(t)
	var kept []string
	for key := range 40_000 {
		if val, found := c.Get(key); found && key%100 == 0 {
			kept = append(kept, val)
		}
	}
	fill(t, c, 40_000, 80_000, text(2000))
	assert.Less(t, measure.Heap()-before, 3*mib)
	assert.InEpsilon(t, 32*mib, mappedBy(c), 0.06)
	assert.Equal(t, text(2000), kept[0])
}

func TestAMemoryLimitBringsTheBlocksToTheHeap(t *testing.T) {
	needMapping(t)
	c := newFull(t)
	setMemoryLimit(t)
	assert.Zero(t, mappedBy(newFull(t)))
	fill(t, c, 40_000, 80_000, text(2000))
	assert.Less(t, mappedBy(c), 2*mib, "a limit that is set later counts too")
}

func TestAFullCacheMakesNoGarbage(t *testing.T) {
	testutil.NeedRealPages(t)
	if race.Enabled {
		t.Skip("the race detector empties each sync.Pool now and then")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // A collection would take some spare blocks.
	onBothSources(t, func(t *testing.T) {
		for _, test := range []struct{ maxBytes, typical int }{{256 * kib, 100}, {8 * mib, 1000}, {8 * mib, 100 * kib}, {8 * mib, mib}} {
			c, random, key := cache.New(options{MaxBytes: test.maxBytes}), rand.New(rand.NewPCG(1, 2)), 0
			turnOver := func() {
				for end := key + 4*test.maxBytes/test.typical; key < end; key++ {
					_ = c.Set(key, text(test.typical+random.IntN(test.typical/20)))
				}
			}
			turnOver()
			garbage, _ := testutil.Allocations(turnOver)
			assert.Less(t, garbage, 4*test.maxBytes/10, "%+v", test)
		}
	})
}

func TestMemoryGoesBackToTheSystem(t *testing.T) {
	needMapping(t)
	t.Run("after SetLimits, by stores", func(t *testing.T) {
		c := newFull(t)
		c.SetLimits(4*mib, 0)
		fill(t, c, 40_000, 44_000, text(2000))
		assert.Less(t, mappedBy(c), 5*mib)
	})
	t.Run("after Clear, by Maintain", func(t *testing.T) {
		c := newFull(t)
		c.Clear()
		maintainUntil(t, c, "the blocks went back", func() bool { return mappedBy(c) == 0 })
	})
	t.Run("after Clear, with no call", func(t *testing.T) {
		c := newFull(t)
		c.Clear()
		collectUntil(t, "the blocks went back", func() bool { return mappedBy(c) == 0 })
	})
	t.Run("after the cache is dropped", func(t *testing.T) {
		var c *textCache
		c = cache.New(options{OnEvict: func(key int, _ string, _ cache.Cause) { c.Delete(key) }})
		fill(t, c, 0, 5000, text(2000))
		_, err := c.WriteTo(io.Discard)
		require.NoError(t, err)
		mapped := poolOf(c).Mapped()
		require.Positive(t, mapped())
		collectUntil(t, "the blocks went back", func() bool { return mapped() == 0 })
	})
}

func TestClearFreesOnlyAFewBlocksItself(t *testing.T) {
	needMapping(t)
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	c := newFull(t)
	before := mappedBy(c)
	c.Clear()
	assert.InDelta(t, before, mappedBy(c), 2*mib)
}

func TestDroppedCachesMakeTheCollectorRun(t *testing.T) {
	needMapping(t)
	other := newFull(t)
	garbage, _ := testutil.Allocations(func() { fill(t, cache.New(options{}), 0, 32, text(mib)) })
	assert.Greater(t, garbage, 32*mib, "the collector is paced as if the blocks lay on the heap")
	runtime.KeepAlive(other)
}

func TestASaveKeepsOnlyTheBlocksThatItSees(t *testing.T) {
	needMapping(t)
	c, writes := newFull(t), 0
	_, err := c.WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
		if writes++; writes < 5 {
			fill(t, c, writes*40_000, writes*40_000+20_000, text(2000))
			assert.Less(t, mappedBy(c), 68*mib)
			if writes%2 == 0 {
				c.Clear()
			}
		}
		return len(p), nil
	}))
	require.NoError(t, err)
	collectUntil(t, "the blocks went back", func() bool { return mappedBy(c) == 0 })
}

func TestTouchCopiesAnEntryOnceForASave(t *testing.T) {
	setMemoryLimit(t)
	c := cache.New(options{})
	fill(t, c, 0, 1, text(mib))
	garbage, _ := testutil.Allocations(func() {
		_, err := c.WriteTo(testutil.WriterFunc(func([]byte) (int, error) {
			for range 100 {
				c.Touch(0, time.Hour)
			}
			return 0, io.ErrClosedPipe
		}))
		require.ErrorIs(t, err, io.ErrClosedPipe)
	})
	assert.Less(t, garbage, 100*(mib+8*kib)+4*mib, "each call returns a copy, and the cache makes one more")
}

func TestAnOverwriteThatFitsIsInPlace(t *testing.T) {
	for _, size := range []int{100, 100 * kib} {
		c := cache.New(options{})
		fill(t, c, 0, 1, text(size))
		before, first := c.MemoryUsage(), valueOf(c, 0)
		for i := range 2000 {
			val := (strconv.Itoa(i) + text(size))[:size-i/100]
			fill(t, c, 0, 1, val)
			require.Equal(t, val, valueOf(c, 0))
			require.Equal(t, before, c.MemoryUsage())
		}
		assert.Equal(t, text(size), first)
	}
}

func TestAStoreFailsIfTheSystemRefusesMemory(t *testing.T) {
	needMapping(t)
	var refusal error
	c := cache.New(options{})
	poolOf(c).SetTestMode(&blocks.TestMode{ShouldMap: func() bool { return true }, Refusal: func() error { return refusal }})
	fill(t, c, 0, 3, text(50*kib))
	file := testutil.Save(t, c)

	refusal = errors.New("out of memory")
	assert.ErrorIs(t, c.Set(0, text(mib)), refusal)
	assert.ErrorContains(t, c.Set(3, text(mib)), "cache: the system has refused memory")
	assert.NoError(t, c.Set(1, text(49*kib)), "this needs no memory")
	loaded, err := c.GetOrLoad(t.Context(), 4, loadOf(text(mib)))
	assert.True(t, err == nil && loaded == text(mib))
	assert.Equal(t, 2, c.Len())

	c.Clear()
	require.NoError(t, poolOf(c).Check(nil))
	_, err = c.ReadFrom(bytes.NewReader(file))
	assert.ErrorIs(t, err, refusal)
	refusal = nil
	fill(t, c, 0, 5, text(mib))
}

func TestTheIndexOfTinyEntriesCountsTwice(t *testing.T) {
	needMapping(t)
	before, c := measure.Heap(), cache.New(cache.Options[int, int]{MaxBytes: 16 * mib})
	for key := range testutil.Large(800_000) {
		_ = c.Set(key, key)
	}
	assert.Less(t, mappedBy(c)+2*(measure.Heap()-before), 20*mib)
	assert.Greater(t, c.Len()*(16+40), min(16*mib, testutil.Large(800_000)*56)*6/10)
}
