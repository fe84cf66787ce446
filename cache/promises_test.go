package cache_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

// This file tests each promise about eviction in docs/cache.md, with random limits and sizes.

// A trial draws the limits and the sizes for one check of a property.
type trial struct {
	*rapid.T
	random *rand.Rand
}

func checkProperty(t *testing.T, property func(trial)) {
	testutil.NeedRealPages(t)
	rapid.Check(t, func(t *rapid.T) {
		chance.Rewind() // This lets rapid repeat a failure.
		property(trial{t, rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))})
	})
}

// between returns a number from low to high. Each doubling is equally likely.
func (t trial) between(low, high int) int {
	return min(int(float64(low)*math.Pow(float64(high+1)/float64(low), t.random.Float64())), high)
}

// mostEntries bounds how many entries fill the cache of a trial, and so the time that it takes.
func mostEntries() int {
	if testing.Short() {
		return 500
	}
	return 2500
}

// maxBytes draws a limit, which is up to 10 MiB. Most are small, since those fill sooner and have less slack.
func (t trial) maxBytes() int { return t.between(64*kib, t.between(mib, mostEntries()*4*kib)) }

// sizes draws a range of sizes for the values in a cache, up to a bound, and returns a function that draws from it.
func (t trial) sizes(maxBytes, most int) func() int {
	low := t.between(min(max(maxBytes/mostEntries()-32, 1), most), most)
	high := t.between(low, most)
	t.Logf("MaxBytes is %d, and values have from %d to %d bytes", maxBytes, low, high)
	return func() int { return t.between(low, high) }
}

// largestValue returns the size of a value whose entry takes no more than a quarter of maxBytes.
func largestValue(maxBytes int) int { return min(maxBytes/4-packedSize(kib)+kib, len(filler)) }

// A guarded cache checks three promises at each store: its value can be read, the limit holds, and it evicts little.
func TestPromisesOfEachStore(t *testing.T) {
	checkProperty(t, func(t trial) {
		g := newGuarded(t, t.maxBytes())
		for range 3 {
			size := t.sizes(g.maxBytes, largestValue(g.maxBytes))
			keys := t.between(10, 4*mostEntries())
			for written := 0; written < g.maxBytes; {
				n := size()
				g.store(t.random.IntN(keys), n)
				g.Get(t.random.IntN(keys))
				written += n + 40
			}
		}
	})
}

func TestPromiseThatExactlyMaxLenEntriesFit(t *testing.T) {
	checkProperty(t, func(t trial) {
		maxLen := t.between(1, mostEntries())
		c := cache.New(options{MaxLen: t.between(maxLen, 50_000)}) // This chooses the number of shards.
		c.SetLimits(0, maxLen)
		size := t.sizes(0, 2000)
		for range 2*maxLen + 10 {
			key, want := t.random.IntN(4*maxLen), c.Len()
			if _, found := c.Get(key); !found {
				want = min(want+1, maxLen)
			}
			err := c.Set(key, text(size()))
			if _, found := c.Peek(key); err != nil || !found || c.Len() != want {
				t.Fatalf("under MaxLen %d, a store has left %d entries, not %d; its own is found: %v; error: %v", maxLen, c.Len(), want, found, err)
			}
		}
	})
}

// stayUnderSixtyPercent keeps a cache with the key 0 just under 60% full, while it overwrites values with others of shifting sizes.
func stayUnderSixtyPercent(t trial, g *guarded) {
	costs := []int{packedSize(0) + 40}
	for range 3 {
		costs = writeUnderSixtyPercent(t, g, t.random, costs, g.maxBytes, t.sizes(g.maxBytes, largestValue(g.maxBytes)))
	}
}

// writeUnderSixtyPercent writes about that many bytes to a cache, keeps it just under 60% full, and fails if it evicts.
// Costs holds what each key counts for, by its number. It returns the costs afterwards.
func writeUnderSixtyPercent(t require.TestingT, g *guarded, random *rand.Rand, costs []int, bytes int, nextSize func() int) []int {
	total := 0
	for _, cost := range costs {
		total += cost
	}
	for written := 0; written < bytes; {
		size, key := nextSize(), len(costs)
		cost := packedSize(size) + 40
		if total+cost < g.maxBytes*6/10 {
			costs = append(costs, 0)
		} else {
			key = random.IntN(len(costs))
		}
		for total-costs[key]+cost >= g.maxBytes*6/10 {
			last := len(costs) - 1
			g.Delete(last)
			total, costs = total-costs[last], costs[:last]
			key = min(key, last-1)
		}
		total, costs[key], written = total-costs[key]+cost, cost, written+cost
		g.store(key, size)
		if g.evicted > 0 {
			require.FailNowf(t, "a store has evicted", "it had %d bytes, and %d entries count only %d of %d bytes", size, len(costs), total, g.maxBytes)
		}
	}
	return costs
}

func TestPromiseThatNothingIsEvictedUnderSixtyPercent(t *testing.T) {
	checkProperty(t, func(t trial) {
		g := newGuarded(t, t.maxBytes())

		// The cache has been full of other entries, and one remains so that it keeps the memory for them.
		size, keys := t.sizes(g.maxBytes, largestValue(g.maxBytes)), 0
		for ; g.evicted == 0; keys++ {
			g.store(keys, size())
		}
		g.store(0, 0)
		g.DeleteFunc(func(key int, _ string) bool { return key != 0 })
		stayUnderSixtyPercent(t, g)
	})
}

func TestPromiseOfSixtyPercentAfterSetLimits(t *testing.T) {
	checkProperty(t, func(t trial) {
		first := t.maxBytes()
		lower := t.between(max(first/16, 64*kib), first) // That leaves 64 KiB for each shard.
		charged, size := 0, t.sizes(first, largestValue(lower))
		c := cache.New(options{MaxBytes: first, OnEvict: func(_ int, val string, _ cache.Cause) {
			if charged < lower*6/10 {
				t.Fatalf("an entry was evicted, though all count only %d of %d bytes", charged, lower)
			}
			charged -= packedSize(len(val)) + 40
		}})
		key := 0
		store := func() {
			n := size()
			charged += packedSize(n) + 40
			key++
			require.NoError(t, c.Set(key, text(n)))
			c.Get(t.random.IntN(key))
		}
		for c.Stats().Evictions == 0 {
			store()
		}
		c.SetLimits(lower, 0)
		for stores, most := 0, 100+key; c.MemoryUsage() > lower || stores < 100; stores++ {
			if stores > most {
				t.Fatalf("%d stores have left %d entries in %d bytes, over the limit of %d", stores, c.Len(), c.MemoryUsage(), lower)
			}
			store()
		}
	})
}

func TestPromiseThatExpiredEntriesGoFirst(t *testing.T) {
	checkProperty(t, func(t trial) {
		maxBytes, o := t.maxBytes(), options{}
		size, oneIn := t.sizes(maxBytes, maxBytes/100), t.between(1, 16)
		if t.random.IntN(2) == 0 {
			o.MaxBytes = maxBytes
		} else {
			o.MaxLen = t.between(1, min(mostEntries(), 32*mib/size()))
		}
		c, clock := newTimed(o)
		key := 0
		for ; c.Stats().Evictions == 0; key++ {
			require.NoError(t, c.SetFor(key, text(size()), time.Hour*time.Duration(1+key%oneIn)))
		}

		clock.move(time.Hour)
		before := c.Stats()
		expired := c.Len() - countPresent(c, 0, key)
		for ; c.Stats().Evictions == before.Evictions; key++ {
			require.NoError(t, c.Set(key, text(size())))
		}
		require.EqualValues(t, expired, c.Stats().Expirations, "that many must be reclaimed before a live one is evicted")
	})
}

func TestPromiseThatAnEntryMayTakeAQuarter(t *testing.T) {
	checkProperty(t, func(t trial) {
		g := newGuarded(t, min(t.maxBytes(), 16*mib))
		size := t.sizes(g.maxBytes, largestValue(g.maxBytes))
		for key := 1; g.evicted == 0; key++ {
			g.store(key, size())
		}
		g.store(0, largestValue(g.maxBytes))

		before := g.Len()
		require.ErrorIs(t, g.Set(0, text(t.between(g.maxBytes/4+1, len(filler)))), cache.ErrTooLarge)
		require.Equal(t, before-1, g.Len())
		require.Zero(t, countPresent(g.textCache, 0, 1))
	})
}

func TestPromiseThatAScanLeavesPopularEntries(t *testing.T) {
	checkProperty(t, func(t trial) {
		maxBytes := t.maxBytes()
		c, size := cache.New(options{MaxBytes: maxBytes}), t.sizes(maxBytes, maxBytes/64)
		key := 0
		scan := func(bytes int) {
			for written := 0; written < bytes; key++ {
				n := size()
				if _, found := c.Get(key); !found {
					require.NoError(t, c.Set(key, text(n)))
				}
				written += n + 40
			}
		}
		scan(t.random.IntN(2 * maxBytes))

		first := key
		for written := 0; written < maxBytes/4; key++ {
			n := size()
			require.NoError(t, c.Set(key, text(n)))
			for range 3 {
				c.Get(key)
			}
			written += n + 40
		}
		end := key
		scan(3 * maxBytes)
		require.GreaterOrEqual(t, countPresent(c, first, end), (end-first)*99/100)
	})
}
