package cache_test

import (
	"io"
	"maps"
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
	const n = 20_000
	for name, o := range map[string]options{"no limit": {}, "MaxLen": {MaxLen: n}, "MaxBytes": {MaxBytes: 512 * kib}} {
		var c *textCache
		var storesAgain bool
		var calls, depth, deepest uint64
		o.TTL = time.Second
		o.OnEvict = func(key int, val string, _ cache.Cause) {
			calls++
			depth++
			deepest = max(deepest, depth)
			if storesAgain {
				require.NoError(t, c.Set(key, val))
			}
			depth--
		}
		c, clock := newTimed(o)
		fill(t, c, 0, n, "a")
		clock.move(time.Second)
		storesAgain = true
		for key := n; key < n+100; key++ {
			before := calls
			fill(t, c, key, key+1, "a")
			require.Less(t, calls-before, uint64(4000), name)
		}
		assert.LessOrEqual(t, deepest, uint64(3), name)
		assert.GreaterOrEqual(t, calls, uint64(400), "each store still looks at four entries, with %s", name)

		// The calls that were put off come later.
		storesAgain = false
		for range 100 {
			c.Delete(-1)
		}
		assert.Equal(t, c.Stats().Evictions+c.Stats().Expirations, calls, name)
	}
}
