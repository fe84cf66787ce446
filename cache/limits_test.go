package cache_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

// packedSize returns no less than the packed bytes of an entry whose value has n bytes.
func packedSize(n int) int {
	if n < 128 {
		return 8 + 1 + n
	}
	return 8 + 5 + n
}

// A guarded cache checks the promises about MaxBytes at each store. Only one goroutine may use it.
type guarded struct {
	*textCache
	t             rapid.TB
	maxBytes      int
	evicted, last int // These are the bytes that the current store has evicted, and those of the last entry.
}

func newGuarded(t rapid.TB, maxBytes int) *guarded {
	g := &guarded{t: t, maxBytes: maxBytes}
	g.textCache = cache.New(options{MaxBytes: maxBytes, OnEvict: func(_ int, val string, _ cache.Cause) {
		g.last = packedSize(len(val))
		g.evicted += g.last
	}})
	return g
}

// store stores a value of n bytes.
func (g *guarded) store(key, n int) {
	g.evicted, g.last = 0, 0
	err := g.Set(key, text(n))
	val, found := g.Peek(key)
	switch {
	case err != nil || !found || len(val) != n:
		g.t.Fatalf("a value of %d bytes cannot be read after its store, whose error was %v", n, err)
	case g.MemoryUsage() > g.maxBytes:
		g.t.Fatalf("a store of %d bytes has left %d in use, over the limit of %d", n, g.MemoryUsage(), g.maxBytes)
	case g.evicted-g.last > 2*packedSize(n)+64*kib: // The last entry can be of any size, and cannot go in part.
		g.t.Fatalf("a store of %d bytes has evicted %d", n, g.evicted)
	}
}

// Eviction by random picks frees no block until much of the cache is gone, as in elastic/go-freelru#82.
func TestASmallStoreEvictsFewEntries(t *testing.T) {
	g, most := newGuarded(t, 2*mib), 0
	for key := range 50_000 {
		g.store(key, 100)
		most = max(most, g.evicted/packedSize(100))
	}
	assert.Positive(t, most)
	assert.Less(t, most, g.Len()/30)
}

// Redis used to evict everything for such an entry; see redis/redis#4496.
func TestAnEntryThatIsTooLargeEvictsNothing(t *testing.T) {
	var gone register
	c := cache.New(options{MaxBytes: 4 * mib, OnEvict: gone.note})
	for _, size := range []int{5 * mib, mib + 1} {
		fill(t, c, 0, 1000, "old")
		require.ErrorIs(t, c.Set(0, text(size)), cache.ErrTooLarge)
		require.ErrorIs(t, c.Update(1, always(text(size), dict.Store)), cache.ErrTooLarge)
		added, err := c.Add(-1, text(size))
		require.ErrorIs(t, err, cache.ErrTooLarge)
		assert.False(t, added)

		assert.Zero(t, countPresent(c, -1, 2), "the old values are stale")
		assert.Equal(t, 998, c.Len())
		assert.Empty(t, gone.list)
	}
}

func TestExactlyMaxLenEntriesFit(t *testing.T) {
	for _, maxLen := range []int{1, 2, 3, 100, 2048, 9000} {
		c := cache.New(options{MaxLen: maxLen})
		for key := range 2*maxLen + 10 {
			fill(t, c, key, key+1, "a")
			if _, found := c.Get(key); !found || c.Len() != min(key+1, maxLen) {
				t.Fatalf("under MaxLen %d, store %d has left %d entries; its own is found: %v", maxLen, key, c.Len(), found)
			}
		}
		assert.EqualValues(t, maxLen+10, c.Stats().Evictions)
	}
}

func TestMaxLenIsExactUnderConcurrentStores(t *testing.T) {
	const writers, each = 4, 4000
	for _, maxLen := range []int{1, 5, 100, 8192} {
		for _, later := range []bool{false, true} { // A cache that gets its limit later has more shards.
			c := cache.New(options{MaxLen: maxLen})
			if later {
				c = cache.New(options{})
				c.SetLimits(0, maxLen)
			}
			testutil.Parallel(writers, func(id int) {
				for i := range each {
					if err, n := c.Set(id*each+i, "a"), c.Len(); err != nil || n > maxLen+writers-1 {
						t.Errorf("Len is %d under MaxLen %d, and the error is %v", n, maxLen, err)
						return
					}
				}
			})
			assert.Equal(t, maxLen, c.Len())
			assert.Equal(t, maxLen, countPresent(c, 0, writers*each))
			assert.EqualValues(t, writers*each-maxLen, c.Stats().Evictions)
		}
	}
}

func TestMaxBytesHoldsAfterConcurrentStores(t *testing.T) {
	for _, maxBytes := range []int{64 * kib, 4 * mib} {
		c := cache.New(options{MaxBytes: maxBytes})
		for round := range testutil.Large(30) {
			testutil.Parallel(4, func(id int) {
				random := rand.New(rand.NewPCG(uint64(round), uint64(id)))
				for range 50 {
					assert.NoError(t, c.Set(random.IntN(5000), text(random.IntN(maxBytes/5>>random.IntN(14)+1))))
				}
			})
			require.LessOrEqual(t, c.MemoryUsage(), maxBytes)
		}
	}
}

func TestNothingIsEvictedUnderSixtyPercent(t *testing.T) {
	testutil.NeedRealPages(t)
	for _, maxBytes := range []int{64 * kib, 100_000, 512 * kib, 2 * mib} {
		t.Run(fmt.Sprint(maxBytes), func(t *testing.T) {
			if maxBytes > mib && testing.Short() {
				t.Skip("it takes many stores to fill this cache")
			}
			checkSixtyPercent(t, newGuarded(t, maxBytes))
		})
	}
	// A cache keeps its shards when its limit is lowered, and the promise needs 64 KiB for each.
	t.Run("after SetLimits", func(t *testing.T) {
		g := newGuarded(t, 4*mib)
		g.maxBytes = 4 * 64 * kib
		g.SetLimits(g.maxBytes, 0)
		checkSixtyPercent(t, g)
	})
}

// checkSixtyPercent keeps a cache just under 60% full, while it overwrites values with others
// whose sizes shift from one round to the next.
func checkSixtyPercent(t *testing.T, g *guarded) {
	random, costs := rand.New(rand.NewPCG(3, 4)), []int{}
	for _, typical := range []int{100, 4, 300, 1200, 30, 5000, g.maxBytes / 7, 200} {
		costs = writeUnderSixtyPercent(t, g, random, costs, 3*g.maxBytes, func() int { return typical/2 + random.IntN(typical) })
	}
	assert.Equal(t, len(costs), g.Len())
}

func TestHugeAndTinyEntriesTogether(t *testing.T) {
	for _, maxBytes := range []int{64 * kib, mib, 4 * mib} {
		g, random := newGuarded(t, maxBytes), rand.New(rand.NewPCG(5, 6))
		for key := range testutil.Large(60_000) {
			size := random.IntN(20)
			if key%2000 > 1990 {
				size = maxBytes/4>>random.IntN(5) - packedSize(kib) + kib // The largest is exactly a quarter.
			}
			g.store(key, size)
			g.Get(key - random.IntN(100))
		}
		assert.Positive(t, g.Stats().Evictions)
	}
}

// A timestamp that is parsed from a request can have any offset, and each offset is another zone.
func TestNoStoreIsRefusedForItsZone(t *testing.T) {
	type visit struct {
		At   time.Time
		From map[netip.Addr]bool
	}
	before, c := measure.Heap(), cache.New(cache.Options[int, visit]{MaxBytes: 64 * kib})
	for i := range 5000 {
		want := visit{epoch.In(time.FixedZone("", i)), map[netip.Addr]bool{netip.IPv6Loopback().WithZone(fmt.Sprint(i)): true}}
		require.NoError(t, c.Set(i, want))
		require.Equal(t, want, valueOf(c, i))
		require.LessOrEqual(t, c.MemoryUsage(), 64*kib, "with %d zones", 2*i)
	}
	assert.Greater(t, c.Len(), 250)
	testutil.RequireHeapBelow(t, before+128*kib)
	runtime.KeepAlive(c)
}

func TestAKeyIsFoundWhenItsZoneHasANewPointer(t *testing.T) {
	addr := func(i int) netip.Addr { return netip.IPv6Loopback().WithZone(fmt.Sprint(i)) }
	for _, sipHash := range []bool{false, true} {
		c := cache.New(cache.Options[netip.Addr, int]{MaxBytes: 64 * kib, SipHash: sipHash})
		for i := range 300 {
			require.NoError(t, c.Set(addr(i), i))
		}
		measure.Heap()
		for i := range 300 {
			require.Equal(t, i, valueOf(c, addr(i)))
		}
	}
}

func TestZonesThatNoEntryKeepsLeaveTheCacheItsRoom(t *testing.T) {
	c := cache.New(cache.Options[int, time.Time]{MaxBytes: 64 * kib})
	for key := range 5000 {
		require.NoError(t, c.Set(key, epoch))
	}
	before := c.Len()
	for i := range 400 {
		require.ErrorIs(t, c.Set(-1, epoch.In(time.FixedZone(text(17*kib), i))), cache.ErrTooLarge)
		added, err := c.Add(4999, epoch.In(time.FixedZone("", i+1)))
		require.True(t, !added && err == nil)
		require.LessOrEqual(t, c.MemoryUsage(), 64*kib)
	}
	assert.Greater(t, c.Len(), before*8/10)
}

func TestMemoryUsageCountsTheNamesOfZones(t *testing.T) {
	setMemoryLimit(t) // This keeps the blocks on the heap.
	before := measure.Heap()
	c := cache.New(cache.Options[netip.Addr, int]{MaxBytes: 64 * mib})
	for i := range 2000 {
		require.NoError(t, c.Set(netip.IPv6Loopback().WithZone(fmt.Sprint(i, text(4000))), i))
	}
	usage := c.MemoryUsage()
	testutil.RequireHeapBelow(t, before+usage*115/100)
	assert.Greater(t, measure.Heap()-before, usage*85/100)
	c.Clear()
	testutil.RequireHeapBelow(t, before+256*kib)
}

func TestOneHotKeyEvictsNothing(t *testing.T) {
	g := newGuarded(t, 4*mib)
	fill(t, g.textCache, 0, 5000, text(200))
	for i := range 10_000 {
		g.store(0, i*37%4000)
	}
	assert.Equal(t, 5000, countPresent(g.textCache, 0, 5000))
}

func TestAScanDoesNotFlushPopularKeys(t *testing.T) {
	for _, o := range []options{{MaxLen: 2000}, {MaxLen: 4096}, {MaxBytes: 512 * kib}, {MaxBytes: 2 * mib}} {
		const popular = 500
		c := cache.New(o)
		fill(t, c, 0, popular, text(200))
		for key := range 3 * popular {
			c.Get(key % popular)
		}
		fill(t, c, popular, 25_000, text(200))
		// One store does bounded work, so after passing some hundreds of popular keys in a row it evicts one.
		assert.GreaterOrEqual(t, countPresent(c, 0, popular), popular*99/100, "MaxLen %d, MaxBytes %d", o.MaxLen, o.MaxBytes)
	}
}

func TestPeekTTLAndAllCountAsNoUse(t *testing.T) {
	c := cache.New(options{MaxLen: 100})
	fill(t, c, 0, 100, "a")
	for key := range c.All() {
		c.Peek(key)
		c.TTL(key)
	}
	c.Get(0)
	c.Touch(1, cache.Forever)
	require.NoError(t, c.Update(2, always("", dict.Keep)))
	fill(t, c, 100, 1000, "a")
	assert.Equal(t, 3, countPresent(c, 0, 3))
	assert.Zero(t, countPresent(c, 3, 100))
}

func TestStoresWorkOffALoweredLimit(t *testing.T) {
	testutil.NeedRealPages(t) // The directory of that many tiny blocks would itself exceed the lower limit.
	const n = 20_000
	g := newGuarded(t, 8*mib)
	fill(t, g.textCache, 0, n, text(200))
	g.SetLimits(256*kib, 0)
	assert.Equal(t, n, g.Len(), "SetLimits evicts nothing itself")
	for key := n; g.MemoryUsage() > 256*kib; key++ {
		require.Less(t, key, 2*n)
		g.store(key, 200)
	}

	g.SetLimits(0, 10)
	for key := 2 * n; g.Len() > 10; key++ {
		require.Less(t, key, 3*n)
		g.store(key, 200)
	}
	assert.Equal(t, 10, g.Len())

	g.SetLimits(0, 0)
	fill(t, g.textCache, -n, 0, text(200))
	assert.Equal(t, n+10, g.Len())
}

func TestMaintainWorksOffALoweredLimit(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 0, 10_000, text(200))
	c.SetLimits(0, 5000)
	maintainUntil(t, c, "Len was within its limit", func() bool { return c.Len() <= 5000 })
	assert.Equal(t, 5000, c.Len())
	c.SetLimits(256*kib, 0)
	maintainUntil(t, c, "MemoryUsage was within its limit", func() bool { return c.MemoryUsage() <= 256*kib })
	assert.Positive(t, c.Len())
}

func TestMemoryReturnsAsEntriesGo(t *testing.T) {
	testutil.NeedRealPages(t)
	const n = 30_000
	c := cache.New(options{})
	empty := c.MemoryUsage()
	fill(t, c, 0, n, text(200))
	full := c.MemoryUsage()
	c.DeleteFunc(func(key int, _ string) bool { return key%10 != 0 })
	assert.Less(t, c.MemoryUsage(), full/4)
	c.DeleteFunc(func(int, string) bool { return true })
	assert.Less(t, c.MemoryUsage(), 64*kib)

	fill(t, c, 0, 1000, text(200))
	c.Clear()
	assert.Equal(t, empty, c.MemoryUsage())
}

func TestMemoryUsageIsTheLiveMemory(t *testing.T) {
	testutil.NeedRealPages(t)
	onBothSources(t, testMemoryUsageIsTheLiveMemory)
}

func testMemoryUsageIsTheLiveMemory(t *testing.T) {
	for _, typical := range []int{150, 3000, 40_000} {
		if typical < 1000 && testing.Short() {
			continue // It takes many stores of small values to fill the cache.
		}
		before, random := measure.Heap(), rand.New(rand.NewPCG(7, 8))
		c, n := cache.New(options{MaxBytes: 16 * mib}), 24*mib/typical
		for key := range n {
			fill(t, c, key, key+1, text(typical/2+random.IntN(typical)))
			c.Get(random.IntN(key + 1))
		}
		assert.InEpsilon(t, measure.Heap()-before+mappedBy(c), c.MemoryUsage(), 0.05, "values of about %d bytes", typical)
		assert.Greater(t, c.MemoryUsage(), 15*mib)
	}
}

func TestASmallCacheIsSmall(t *testing.T) {
	testutil.NeedRealPages(t)
	for _, test := range []struct{ maxLen, maxBytes, most int }{{100, 0, 8 * kib}, {0, 64 * kib, 8 * kib}, {0, 1 << 30, 64 * kib}} {
		before, caches := measure.Heap(), make([]*textCache, 50)
		for i := range caches {
			caches[i] = cache.New(options{MaxLen: test.maxLen, MaxBytes: test.maxBytes})
			fill(t, caches[i], 0, 10, "small")
		}
		assert.Less(t, (measure.Heap()-before)/len(caches), test.most)
		assert.Less(t, caches[0].MemoryUsage(), test.most)
		runtime.KeepAlive(caches)
	}
}

func TestAZoneTakesItsRoomOnlyOnceInAValue(t *testing.T) {
	type diary struct {
		Slice []time.Time
		Map   map[int]time.Time
		Array [2]time.Time
	}
	c := cache.New(cache.Options[int, diary]{MaxBytes: 64 * kib})
	for key := range 10 {
		zones := []*time.Location{time.FixedZone(text(2*kib), key), time.FixedZone(text(2*kib), 100+key)}
		want := diary{Map: map[int]time.Time{}, Array: [2]time.Time{epoch.In(zones[1]), epoch.In(zones[0])}}
		for i := range 50 {
			want.Slice = append(want.Slice, epoch.In(zones[i/25]))
			want.Map[i] = epoch.In(zones[i%2])
		}
		if key%2 == 0 {
			want.Slice = nil // The zones then come first in the map.
		}
		for range 2 {
			require.NoError(t, c.Set(key, want))
			require.Equal(t, want, valueOf(c, key))
		}
	}
}

func TestTheMostShardsFitTheLowestLimit(t *testing.T) {
	testutil.NeedRealPages(t)
	g, random := newGuarded(t, 64*mib), rand.New(rand.NewPCG(1, 2))
	g.maxBytes = 64 * kib
	g.SetLimits(g.maxBytes, 0)
	for range 5000 {
		switch key := random.IntN(50); random.IntN(4) {
		case 0:
			g.Delete(key)
		case 1:
			g.store(key, largestValue(g.maxBytes))
		default:
			g.store(key, random.IntN(100))
		}
	}
}

// One call may empty the queue from which the other is about to evict.
func TestATinyMaxLenHoldsAfterEachPairOfStores(t *testing.T) {
	c := cache.New(options{MaxBytes: 64 * mib})
	c.SetLimits(0, 3)
	for round := range testutil.Large(20_000) {
		testutil.Parallel(2, func(id int) {
			key := (2*round + id) * 7 % 11
			c.Get(key)
			assert.NoError(t, c.Set(key, "a"))
		})
		require.LessOrEqual(t, c.Len(), 3)
	}
}
