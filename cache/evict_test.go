package cache_test

import (
	"cmp"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

func TestOnEvictIsNotToldOfWhatTheUserRemoves(t *testing.T) {
	var gone register
	c := cache.New(options{MaxLen: 10, OnEvict: gone.note})
	fill(t, c, 0, 10, "old")
	fill(t, c, 0, 10, "newer")
	c.Delete(0)
	require.NoError(t, c.Update(1, always("", dict.Remove)))
	c.DeleteFunc(func(key int, _ string) bool { return key < 5 })
	c.Clear()
	assert.Empty(t, gone.list)
	assert.Zero(t, c.Stats())
}

func TestOnEvictIsToldOfAnExpiredEntryThatACallReplaces(t *testing.T) {
	for i, call := range []func(c *textCache){
		func(c *textCache) { _ = c.Set(0, "new") },
		func(c *textCache) { _ = c.Set(0, text(mib)) },
		func(c *textCache) { _, _ = c.Add(0, "new") },
		func(c *textCache) { _ = c.Update(0, always("new", dict.Store)) },
		func(c *textCache) { _, _ = c.GetOrLoad(t.Context(), 0, loadOf("new")) },
		func(c *textCache) { c.Delete(0) },
	} {
		var gone register
		c, clock := newTimed(options{MaxBytes: mib, TTL: time.Second, OnEvict: gone.note})
		fill(t, c, 0, 1, "old")
		clock.move(time.Second)
		call(c)
		assert.Equal(t, []departure{{0, "old", cache.Expired}}, gone.list, "call %d", i)
	}
}

func TestEachEntryIsAccountedForOnce(t *testing.T) {
	const writers, each = 4, 4000
	for _, o := range []options{{MaxLen: 50}, {MaxLen: 2048}, {MaxBytes: 64 * kib}, {MaxBytes: 2 * mib}} {
		// Each value begins with a number of its own, by which its fate is counted.
		fates := make([]atomic.Int32, writers*each)
		settle := func(val string) {
			number, _, _ := strings.Cut(val, " ")
			n, _ := strconv.Atoi(number)
			fates[n].Add(1)
		}
		var causes [cache.Evicted + 1]atomic.Uint64
		o.OnEvict = func(_ int, val string, cause cache.Cause) {
			settle(val)
			causes[cause].Add(1)
		}
		c, clock := newTimed(o)
		testutil.Parallel(writers, func(id int) {
			random := rand.New(rand.NewPCG(9, uint64(id)))
			for i := range each {
				key, val := random.IntN(10_000), strconv.Itoa(id*each+i)+" "+text(random.IntN(1500))
				if added, _ := c.Add(key, val); !added {
					settle(val)
				}
				c.Touch(key-i%2, time.Duration(2+random.IntN(1+i%7*1000))*time.Millisecond)
				clock.move(time.Millisecond / 4)
				if i%8 == 0 {
					if old, found := c.Touch(random.IntN(10_000), 0); found {
						settle(old)
					}
				}
			}
		})
		clock.move(-time.Hour) // This shows the entries that have expired and are still there.
		for _, val := range c.All() {
			settle(val)
		}
		for n := range fates {
			if count := fates[n].Load(); count != 1 {
				t.Fatalf("value %d was accounted for %d times", n, count)
			}
		}
		stats := c.Stats()
		assert.Positive(t, min(stats.Expirations, stats.Evictions))
		assert.Equal(t, stats.Expirations, causes[cache.Expired].Load())
		assert.Equal(t, stats.Evictions, causes[cache.Evicted].Load())
	}
}

func TestOnEvictThatBlocksHoldsUpOnlyItsOwnCall(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	c := cache.New(options{MaxLen: 1, OnEvict: func(key int, val string, _ cache.Cause) {
		if key == 0 {
			close(entered)
			<-release
			assert.Equal(t, "first", val)
		}
	}})
	fill(t, c, 0, 1, "first")
	testutil.Parallel(2, func(id int) {
		if id == 0 {
			assert.NoError(t, c.Set(1, "second"))
			return
		}
		<-entered
		defer close(release)
		assert.Equal(t, "second", valueOf(c, 1))
		c.Clear()
		assert.NoError(t, c.Set(2, "third"))
	})
	assert.Equal(t, map[int]string{2: "third"}, maps.Collect(c.All()))
}

func TestOnEvictThatPanicsIsStillToldOfEachEntry(t *testing.T) {
	calls := map[int]int{}
	c := cache.New(options{MaxBytes: 64 * kib, OnEvict: func(key int, _ string, _ cache.Cause) {
		calls[key]++
		panic("in OnEvict")
	}})
	const n = 300
	for key := range n {
		before := len(calls)
		cause := testutil.Recovered(func() { _ = c.Set(key, text(200+key%50/49*10_000)) })
		require.Equal(t, len(calls) > before, cause == "in OnEvict")
		require.NotEmpty(t, valueOf(c, key))
		require.LessOrEqual(t, c.MemoryUsage(), 64*kib)
	}
	assert.NotEmpty(t, calls)
	for key := range n {
		require.Equal(t, 1, calls[key]+countPresent(c, key, key+1))
	}
}

func TestOnEvictMayUseTheCache(t *testing.T) {
	var c *textCache
	calls := 0
	c = cache.New(options{MaxLen: 10, OnEvict: func(key int, val string, _ cache.Cause) {
		calls++
		assert.Empty(t, valueOf(c, key))
		assert.Len(t, maps.Collect(c.All()), 10)
		if key >= 0 {
			assert.NoError(t, c.Set(-1-key, val)) // This evicts another, so the calls nest.
		}
		c.SetLimits(0, 10)
		_, err := c.WriteTo(io.Discard)
		assert.NoError(t, err)
	}})
	fill(t, c, 0, 50, "a")
	assert.Greater(t, calls, 40)
	assert.EqualValues(t, calls, c.Stats().Evictions)
	assert.Equal(t, 10, c.Len())
}

func TestOnEvictThatStoresEachEntryAgainDoesBoundedWork(t *testing.T) {
	const n, stores = 20_000, 600
	for name, o := range testutil.InOrder(map[string]options{"no limit": {}, "MaxLen": {MaxLen: n}, "MaxBytes": {MaxBytes: 512 * kib}}) {
		var c *textCache
		var storesAgain bool
		var calls, refusals, depth, deepest int
		o.TTL = time.Second
		o.OnEvict = func(key int, val string, _ cache.Cause) {
			calls++
			depth++
			deepest = max(deepest, depth)
			if storesAgain && c.Set(key, val) != nil {
				refusals++
			}
			depth--
		}
		c, clock := newTimed(o)
		fill(t, c, 0, n, "a")
		clock.move(time.Second)
		storesAgain, calls = true, 0
		before, earlier := c.Len(), c.Stats().Evictions
		added := 0
		for ; added < stores && refusals < 20; added++ {
			callsBefore := calls
			fill(t, c, n+added, n+added+1, "a")
			require.Less(t, calls-callsBefore, 4096+2*512, "a store may expire 4,096 entries, and OnEvict may cause some more, with %s", name)
			require.EqualValues(t, c.Stats().Evictions+c.Stats().Expirations-earlier, calls, "no call is left for later, with %s", name)
			require.LessOrEqual(t, c.MemoryUsage(), cmp.Or(o.MaxBytes, math.MaxInt))
			require.LessOrEqual(t, c.Len(), cmp.Or(o.MaxLen, math.MaxInt))
		}
		assert.LessOrEqual(t, deepest, 2, name)
		assert.GreaterOrEqual(t, calls, 400, "the stores still look for expired entries, with %s", name)
		assert.Equal(t, before+added-refusals, c.Len(), "an entry is lost only with an error, with %s", name)
		assert.True(t, refusals == 0 || name != "no limit")
	}
}

func TestOnEvictCanKeepHundredsOfEntriesInARow(t *testing.T) {
	const kept = 400
	var c *textCache
	c = cache.New(options{MaxLen: 1000, OnEvict: func(key int, val string, _ cache.Cause) {
		if key < kept {
			require.NoError(t, c.Set(key, val))
		}
	}})
	fill(t, c, 0, 5000, "a")
	assert.Equal(t, kept, countPresent(c, 0, kept))
}

func TestOnEvictUndoesNoLaterRemoval(t *testing.T) {
	var c *textCache
	c = cache.New(options{MaxLen: 100, OnEvict: func(key int, val string, _ cache.Cause) { _ = c.Set(key, val) }})
	fill(t, c, 0, 150, "a")
	for key := range 150 {
		c.Delete(key)
	}
	assert.Zero(t, c.Len())
}
