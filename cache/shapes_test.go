package cache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

// This file holds the cache to its promises where entries are tiny, so that the table is a large part
// of it, and where their sizes differ widely.

// The limits are spread so that some of them are reached just as the table would double.
func TestATableThatDoublesKeepsThePromisedShare(t *testing.T) {
	testutil.NeedRealPages(t)
	for maxBytes := 64 * kib; maxBytes < 200*kib; maxBytes += maxBytes / 12 {
		c := cache.New(options{MaxBytes: maxBytes})
		for key := range maxBytes / 12 {
			require.NoError(t, c.Set(key, text(7)))
			if n := c.Len(); n <= key && (n+1)*(packedSize(7)+40) < maxBytes*6/10 {
				t.Fatalf("a cache of %d bytes has evicted down to %d entries", maxBytes, n)
			}
		}
	}
}

func TestCallsThatStoreNothingEvictNothing(t *testing.T) {
	testutil.NeedRealPages(t)
	for n := 1000; n < 2600; n += 100 {
		c := cache.New(options{MaxBytes: 64 * kib})
		fill(t, c, 0, n, "")
		before := c.Stats().Evictions
		for key := range 200 {
			c.Delete(-1 - key)
			c.Touch(key, time.Hour)
			require.ErrorIs(t, c.Set(-1, text(17*kib)), cache.ErrTooLarge)
		}
		assert.Equal(t, before, c.Stats().Evictions, "with %d entries", n)
	}
}

func TestAScanOfAnySizeDoesNotFlushPopularKeys(t *testing.T) {
	for _, sizes := range []struct{ popular, scanned int }{{0, 0}, {100, 4000}, {100, 40_000}, {4000, 0}} {
		checkScan(t, sizes.popular, sizes.scanned)
	}
}

// Under these seeds the table allocates its pages just as the cache fills up. One store then has to
// free a whole block, while thousands of popular entries lie at the front of the queue.
func TestASuddenNeedForRoomDoesNotFlushPopularKeys(t *testing.T) {
	for _, seed := range []uint64{732, 912, 1125} {
		restore := chance.Replay(seed)
		checkScan(t, 0, 0)
		restore()
	}
}

// checkScan fills a third of a cache with popular values of one size, and scans values of another.
func checkScan(t *testing.T, popularSize, scannedSize int) {
	testutil.NeedRealPages(t)
	const maxBytes = mib
	c, popular := cache.New(options{MaxBytes: maxBytes}), maxBytes/3/(packedSize(popularSize)+40)
	fill(t, c, 0, popular, text(popularSize))
	for key := range 3 * popular {
		c.Get(key % popular)
	}
	fill(t, c, popular, popular+3*maxBytes/(scannedSize+40), text(scannedSize))
	assert.Equal(t, popular, countPresent(c, 0, popular), "popular values of %d bytes, and others of %d", popularSize, scannedSize)
}

func TestLaterDeadlinesDoNotHideTheEntriesThatHaveExpired(t *testing.T) {
	const n = 3000
	now := epoch
	c := cache.New(options{MaxLen: n, TTL: time.Second, Now: func() time.Time { return now }})
	fill(t, c, 0, n, "")
	for key := range n / 2 {
		c.Touch(key, time.Hour)
	}
	now = now.Add(time.Minute)
	fill(t, c, n, n+n/4, "")
	assert.Zero(t, c.Stats().Evictions)
}

func TestOneStoreEvictsOneLargeEntryOfAnExcess(t *testing.T) {
	c := cache.New(options{MaxLen: 10})
	fill(t, c, 0, 10, text(100*kib))
	c.SetLimits(0, 3)
	require.NoError(t, c.Set(10, ""))
	assert.EqualValues(t, 1, c.Stats().Evictions)
}
