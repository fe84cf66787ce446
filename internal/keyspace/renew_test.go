package keyspace_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/testutil"
)

// The fast path of Set is taken only after a renewal in the same shard. Each test here brings a cache to that point,
// and then checks one thing that the fast path must not skip.

type renewingCache = cache.Cache[int, string]

// prepareRenewal stores a value until the next Set of its key takes the fast path.
func prepareRenewal(t *testing.T, c *renewingCache, key int, val string) {
	t.Helper()
	for range 100 { // The first few may finish a rehash.
		require.NoError(t, c.Set(key, val))
		if spaceOf(c).WouldTryRenewal(key) {
			return
		}
	}
	require.Fail(t, "the overwrites have not become renewals")
}

func requireValue(t *testing.T, c *renewingCache, key int, want string) {
	t.Helper()
	got, found := c.Peek(key)
	require.True(t, found)
	require.Equal(t, want, got)
}

func TestARenewalStoresValuesOfEveryLength(t *testing.T) {
	for _, largeLen := range []int{1, 1 << 20} {
		c := cache.New(cache.Options[int, string]{TTL: time.Hour})
		spaceOf(c).SetLargeShardLen(largeLen)
		for length := range min(300, blocks.BlockBytes/5) { // A record with a block of its own is never renewed.
			for next := max(length-5, 0); next <= length+5; next++ { // Some of these lengths are padded to the same size.
				c.Delete(1) // A record that has shrunk a little keeps its size, and so is not renewed.
				prepareRenewal(t, c, 1, strings.Repeat("a", length))
				require.NoError(t, c.SetFor(1, strings.Repeat("b", next), 2*time.Hour))
				got, left, _ := c.GetWithTTL(1)
				require.Equal(t, strings.Repeat("b", next), got)
				require.True(t, left > time.Hour && left <= 2*time.Hour, left)
			}
		}
	}
}

func TestARenewalFindsItsOwnKey(t *testing.T) {
	t.Run("integers", func(t *testing.T) { checkRenewals(t, func(i int) int { return i }) })
	t.Run("arrays", func(t *testing.T) { checkRenewals(t, func(i int) [5]int32 { return [5]int32{3: int32(i)} }) })
	t.Run("strings", func(t *testing.T) { checkRenewals(t, func(i int) string { return fmt.Sprintf("%0*d", i%150, i) }) })
	t.Run("pairs", func(t *testing.T) { checkRenewals(t, func(i int) [2]string { return [2]string{"a", fmt.Sprint(i)} }) })
}

// checkRenewals uses enough keys for many to share a tag, or to lie in a chain.
func checkRenewals[K comparable](t *testing.T, keyOf func(int) K) {
	t.Helper()
	type account struct {
		Name    string
		Balance int
	}
	const n = 6000
	c := cache.New(cache.Options[K, account]{})
	for round := range 4 {
		end := n + round*100 // Each round ends by adding some keys.
		for i := range end {
			require.NoError(t, c.Set(keyOf(i), account{fmt.Sprint(round), i}))
		}
		require.Equal(t, end, c.Len())
		for i := range end {
			got, _ := c.Peek(keyOf(i))
			require.Equal(t, account{fmt.Sprint(round), i}, got)
		}
	}
}

func TestARenewalKeepsALoadFromStoringOlderData(t *testing.T) {
	saved, c := cache.New(cache.Options[int, string]{}), cache.New(cache.Options[int, string]{MaxLen: 100})
	require.NoError(t, saved.Set(1, "old"))
	_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (string, error) {
		// Unlike a store, a file can add the entry without voiding the load.
		_, err := c.ReadFrom(bytes.NewReader(testutil.Save(t, saved)))
		require.NoError(t, err)
		requireValue(t, c, 1, "old")
		prepareRenewal(t, c, 2, "any") // The cache has only one shard.
		require.NoError(t, c.Set(1, "new"))
		return "bad", nil
	})
	require.NoError(t, err)
	requireValue(t, c, 1, "new")
}

func TestARenewalLeavesASaveItsValue(t *testing.T) {
	c := cache.New(cache.Options[int, string]{})
	const n = 2000
	old := strings.Repeat("a", 100)
	for key := range n {
		prepareRenewal(t, c, key, old)
	}
	var file bytes.Buffer
	_, err := c.WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
		for key := range n {
			require.NoError(t, c.Set(key, strings.Repeat("b", 100)))
		}
		return file.Write(p)
	}))
	require.NoError(t, err)
	loaded := cache.New(cache.Options[int, string]{})
	_, err = loaded.ReadFrom(&file)
	require.NoError(t, err)
	for key := range n {
		requireValue(t, loaded, key, old)
	}
}

func TestARenewalHeedsLoweredLimits(t *testing.T) {
	c := cache.New(cache.Options[int, string]{MaxBytes: 16 << 20})
	for key := range 5000 {
		require.NoError(t, c.Set(key, strings.Repeat("a", 100)))
	}
	prepareRenewal(t, c, 0, "old")
	c.SetLimits(16<<20, 4000)
	for range 1000 {
		require.NoError(t, c.Set(0, "new"))
	}
	assert.Equal(t, 4000, c.Len())

	prepareRenewal(t, c, 0, "old")
	c.SetLimits(256<<10, 0)
	for range 1000 {
		require.NoError(t, c.Set(0, "new"))
	}
	assert.LessOrEqual(t, c.MemoryUsage(), 256<<10)
}

func TestARenewalComesAfterAClearThatIsUnderWay(t *testing.T) {
	c := cache.New(cache.Options[int, string]{MaxBytes: 4 << 20})
	var keyIn [3]int
	for i := range keyIn {
		for spaceOf(c).ShardIndex(keyIn[i]) != i {
			keyIn[i]++
		}
		prepareRenewal(t, c, keyIn[i], "old")
	}

	// The Update holds up the Clear in the first shard. A read in the second shows when that has begun.
	cleared := make(chan struct{})
	require.NoError(t, c.Update(keyIn[0], func(string, bool) (string, dict.Op) {
		go func() { c.Clear(); close(cleared) }()
		hasBegun := func() bool { _, found := c.Peek(keyIn[1]); return !found }
		require.Eventually(t, hasBegun, testutil.Patience, time.Millisecond)
		require.NoError(t, c.Set(keyIn[1], "new")) // This does the upkeep that the Clear has caused so far.
		require.NoError(t, c.Set(keyIn[2], "new"))
		return "", dict.Keep
	}))
	<-cleared
	requireValue(t, c, keyIn[2], "new")
}

func TestAClockThatPanicsInARenewalLeavesNoLockHeld(t *testing.T) {
	isBroken := false
	c := cache.New(cache.Options[int, string]{TTL: time.Hour, Now: func() time.Time {
		if isBroken {
			panic("no time")
		}
		return time.Unix(1e9, 0)
	}})
	spaceOf(c).SetLargeShardLen(1)
	prepareRenewal(t, c, 1, "old")
	isBroken = true
	assert.PanicsWithValue(t, "no time", func() { _ = c.Set(1, "new") })
	isBroken = false
	requireValue(t, c, 1, "old")
}
