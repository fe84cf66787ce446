package cache_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// This file tests which entries a whole cache keeps. Package policy has the tests on traces alone.

// readThrough reads the keys from first up to end, stores val for each that is missing, and returns the share of hits.
func readThrough(t *testing.T, c *textCache, first, end int, val string) (hits float64) {
	for key := first; key < end; key++ {
		if _, found := c.Get(key); found {
			hits += 1 / float64(end-first)
		} else {
			fill(t, c, key, key+1, val)
		}
	}
	return hits
}

// Tokens and the results of jobs look like this; see hazelcast/hazelcast#11230 and ben-manes/caffeine#616.
func TestKeysThatAreReadOnceAndLateAreFound(t *testing.T) {
	const delay, turns = 3000, 60_000
	for _, o := range []options{{MaxLen: 10_000}, {MaxBytes: 2 * mib}} {
		c, random := cache.New(o), rand.New(rand.NewPCG(1, 2))
		for range 2 {
			readThrough(t, c, -10_000, 0, text(180)) // The cache must first unlearn another load.
		}
		misses := 0
		for key := range turns {
			fill(t, c, key, key+1, text(random.IntN(360)))
			if _, found := c.Get(key - delay); !found && key >= turns/2 {
				misses++
			}
		}
		assert.Less(t, misses, turns/2/20, "MaxLen %d, MaxBytes %d", o.MaxLen, o.MaxBytes)
	}
}

func TestLargeUnreadValuesDoNotFlushSmallPopularOnes(t *testing.T) {
	testutil.NeedRealPages(t)
	const popular = 1600
	c, evicted := cache.New(options{MaxBytes: 32 * mib}), 0.0
	fill(t, c, 0, popular, text(2000))
	for key := range 128 {
		fill(t, c, popular+key, popular+key+1, text(mib))
		evicted += 1 - readThrough(t, c, 0, popular, text(2000))
	}
	assert.LessOrEqual(t, evicted, 0.01)
}

func TestALoweredLimitLeavesThePromisedShare(t *testing.T) {
	testutil.NeedRealPages(t)
	size := 200
	if testing.Short() {
		size = 2000 // It takes many stores of small values to fill the cache.
	}
	for _, byStores := range []bool{false, true} {
		c, key := cache.New(options{MaxBytes: 32 * mib}), 0
		for ; c.Stats().Evictions == 0; key += 100 {
			readThrough(t, c, key, key+100, text(size))
		}
		c.SetLimits(2*mib, 0)
		for ; byStores && c.MemoryUsage() > 2*mib; key++ {
			fill(t, c, key, key+1, text(size))
		}
		maintainUntil(t, c, "MemoryUsage was within its limit", func() bool { return c.MemoryUsage() <= 2*mib })
		assert.GreaterOrEqual(t, c.Len()*(packedSize(size)+40), 2*mib*6/10, "by stores: %v", byStores)
	}
}

// Making room for its own value must not use up all the work that a store may do.
func TestStoresOfLargeValuesEvictAnExcess(t *testing.T) {
	c := cache.New(options{MaxBytes: 1500 * kib})
	fill(t, c, 0, 5, text(260*kib))
	c.SetLimits(1100*kib, 0)
	fill(t, c, 5, 10, text(260*kib))
	assert.LessOrEqual(t, c.MemoryUsage(), 1100*kib)
}

func TestSmallValuesReplaceLargeOnesThatAreNoLongerRead(t *testing.T) {
	testutil.NeedRealPages(t)
	limit := 32 * mib
	if testing.Short() {
		limit = 4 * mib
	}
	c := cache.New(options{MaxBytes: limit})
	for range 5 {
		readThrough(t, c, -limit/(68*kib), 0, text(64*kib))
	}
	hits, keys := 0.0, limit*58/100/(packedSize(200)+40)
	for pass := 0; pass < 30 && hits < 0.95; pass++ {
		hits = readThrough(t, c, 0, keys, text(200))
	}
	assert.Greater(t, min(hits, readThrough(t, c, 0, keys, text(200))), 0.9)
}

func TestAFewExpiredEntriesMakeRoomForALargeOne(t *testing.T) {
	testutil.NeedRealPages(t)
	const n = 2624
	c, clock := newTimed(options{MaxBytes: 512 * kib})
	for key := range n {
		ttl := time.Hour
		if key%10 == 0 {
			ttl = time.Second
		}
		require.NoError(t, c.SetFor(key, text(150), ttl))
	}
	require.Equal(t, n, c.Len())
	require.Greater(t, c.MemoryUsage(), 490*kib)
	clock.move(time.Second)
	fill(t, c, n, n+1, text(32*kib))
	assert.Zero(t, c.Stats().Evictions)
	assert.LessOrEqual(t, c.MemoryUsage(), 512*kib)
}

func TestARareSmallEntryLivesAsLongAsTheLargeOnes(t *testing.T) {
	testutil.NeedRealPages(t)
	c := cache.New(options{MaxBytes: mib})
	for key := 0; key < 1000; key += 10 {
		fill(t, c, key, key+1, "small")
		fill(t, c, key+1, key+10, text(20*kib))
		require.Equal(t, min(key+10, 30), countPresent(c, key-20, key+10), "the newest entries take 60% of the cache")
	}
}
