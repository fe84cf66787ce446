package shard_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestRehashAndMaintainCarryOnCompaction(t *testing.T) {
	// These deletes leave the first blocks sparse, but the log within its bound.
	thin := func(d testutil.Common[int, string]) (bytes int) {
		for i := range 100_000 {
			d.Add(i, "a value of about forty bytes, like many")
		}
		for i := range 40_000 {
			if i%4 != 0 {
				d.Delete(i)
			}
		}
		return d.MemoryUsage()
	}
	d := dict.NewPacked[int, string]()
	before := thin(d)
	d.PauseRehash()
	assert.True(t, d.Rehash(0))
	testutil.FinishRehash(d)
	assert.Less(t, d.MemoryUsage(), before*9/10)

	c := dict.NewConcurrentPacked[int, string]()
	thin(c)
	testutil.SetOf(c).Tick(t.Context(), 0, time.Hour)
	for _, shard := range testutil.SetOf(c).Engines() {
		assert.False(t, shard.Storage.CanCompact())
	}
}

// selfFeeding returns a dict in which n Destroy calls are due. Each adds one more.
func selfFeeding[D testutil.Common[int, int]](t *testing.T, n int, newDict func(dict.DictType[int, int]) D) (d D, destroyed *int) {
	destroyed = new(int)
	d = newDict(dict.DictType[int, int]{ValDestroy: func(val int) {
		*destroyed++
		if *destroyed > 100*n {
			t.Fatal("the call chases the destroys that its hooks add")
		}
		d.Add(-val, val) // in another shard
		s := d.Snapshot()
		d.Delete(-val)
		s.Release()
	}})
	testutil.Fill(d, 0, n)
	s := d.Snapshot()
	testutil.Drain(d, 0, n)
	s.Release()
	return d, destroyed
}

func TestACallRunsOnlyTheDestroysThatWereWaiting(t *testing.T) {
	const n = 300
	for name, call := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"Rehash":    func(d *dict.Dict[int, int]) { assert.False(t, d.Rehash(1)) },
		"RehashFor": func(d *dict.Dict[int, int]) { assert.False(t, d.RehashFor(time.Hour)) },
		"Clear":     (*dict.Dict[int, int]).Clear,
		"a loop of RehashFor": func(d *dict.Dict[int, int]) {
			for more := true; more; {
				more = d.RehashFor(0)
			}
		},
	}) {
		d, destroyed := selfFeeding(t, n, dict.NewWithType[int, int])
		call(d)
		assert.Equal(t, n, *destroyed, name)
	}
	for name, call := range testutil.InOrder(map[string]func(*dict.Concurrent[int, int]){
		"a tick of Maintain": func(c *dict.Concurrent[int, int]) { testutil.SetOf(c).Tick(t.Context(), 0, time.Hour) },
		"Clear":              (*dict.Concurrent[int, int]).Clear,
	}) {
		c, destroyed := selfFeeding(t, n, dict.NewConcurrentWithType[int, int])
		call(c)
		assert.Equal(t, n, *destroyed, name)
	}
}

func TestResizeReachesShardsThatAreStillGrowing(t *testing.T) {
	c := testutil.RehashingShards(t)
	c.Resize()
	for range 20_000 {
		c.Find(0)
	}
	stats := c.Stats()
	assert.Equal(t, -1, stats.RehashIndex)
	assert.Less(t, stats.Cap, 3*stats.Len)
}

func TestAPanicInAHelpersStepLosesNoDestroyCall(t *testing.T) {
	destroyed, armed := 0, false
	c := dict.NewConcurrentWithType(dict.DictType[int, int]{
		ValDestroy: func(int) { destroyed++ },
		Hash: func(key int) uint64 {
			if armed && key >= 0 {
				armed = false
				panic("no")
			}
			return uint64(key)
		},
	})
	testutil.Fill(c, 0, 5000)
	s := c.Snapshot()
	testutil.Drain(c, 0, 1000)
	require.NoError(t, c.Expand(50_000))
	s.Release()
	armed = true
	assert.PanicsWithValue(t, "no", func() { c.Find(-1) })
	for range 10_000 {
		c.Find(-1)
	}
	assert.Equal(t, 1000, destroyed)
}
