package shard_test

import (
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

func TestShardsShareNoCacheLine(t *testing.T) {
	require.Equal(t, uintptr(256), unsafe.Sizeof(shard.Shard{}))
	owners := map[uintptr]*shard.Shard{}
	for _, s := range testutil.SetOf(dict.NewConcurrent[int, int]()).Shards() {
		start, size := s.Extent()
		for line := start / table.CacheLine; line <= (start+size-1)/table.CacheLine; line++ {
			require.Nil(t, owners[line])
			owners[line] = s
		}
		require.True(t, s.Engine().Storage.Layout.IsPadded(), "its directory must be padded")
	}
}

func TestAWriterWaitsForBiasedReaders(t *testing.T) {
	key := 0
	for name, write := range testutil.InOrder(map[string]func(*dict.Concurrent[int, int]){
		"Delete":          func(c *dict.Concurrent[int, int]) { c.Delete(key) },
		"a loop":          func(c *dict.Concurrent[int, int]) { testutil.RequireRange(t, 1, c.All()) },
		"Snapshot":        func(c *dict.Concurrent[int, int]) { c.Snapshot() },
		"background work": func(c *dict.Concurrent[int, int]) { s, _ := testutil.SetOf(c).Route(key); s.TryStep() },
	}) {
		c := dict.NewConcurrent[int, int]()
		c.Add(key, key)
		s, _ := testutil.SetOf(c).Route(key)
		assert.Nil(t, s.Lock().TryBiased())
		for range 2 * rwlock.QuietReads {
			c.Find(key)
		}
		slot := s.Lock().TryBiased()
		require.NotNil(t, slot)

		var written atomic.Bool
		go func() { write(c); written.Store(true) }()
		require.Eventually(t, func() bool { return !s.Lock().Biased() }, testutil.Patience, time.Millisecond, name)
		assert.Never(t, written.Load, 20*time.Millisecond, time.Millisecond, name)
		s.Lock().Release(slot)
		require.Eventually(t, written.Load, testutil.Patience, time.Millisecond, name)
	}
}

func TestExpandMakesRoomInEveryShard(t *testing.T) {
	c := dict.NewConcurrent[int, int]()
	n := len(testutil.SetOf(c).Engines()) * table.CapOf(5) // an even share would just fill each
	require.NoError(t, c.Expand(n))
	capacity := c.Stats().Cap
	testutil.Fill(c, 0, n)
	assert.Equal(t, capacity, c.Stats().Cap)
}

func TestASpentBudgetEndsATickAfterOneRound(t *testing.T) {
	c := testutil.RehashingShards(t)
	assert.Equal(t, 1, testutil.SetOf(c).Tick(t.Context(), 0, 0))
	assert.False(t, testutil.SetOf(c).Engines()[0].Next.Exists())
	assert.True(t, testutil.SetOf(c).Engines()[1].Next.Exists())
}

func TestCallbacksRunWithNoLockHeld(t *testing.T) {
	var c *dict.Concurrent[int, int]
	calls := 0
	unlocked := func() {
		for _, s := range testutil.SetOf(c).Shards() {
			require.True(t, s.Lock().TryLock())
			s.Lock().Unlock()
		}
		calls++
	}
	c = dict.NewConcurrentWithType(dict.DictType[int, int]{KeyDestroy: func(int) { unlocked() }, ValDestroy: func(int) { unlocked() }})
	testutil.Fill(c, 0, 10)
	for range c.All() {
		unlocked()
	}
	for range c.Sample(10) {
		unlocked()
	}
	c.Scan(0, 100, func(int, int) { unlocked() })
	c.Replace(0, 0)
	c.DeleteFunc(func(key, _ int) bool { unlocked(); return key == 0 })
	s := c.Snapshot()
	c.Delete(1)
	s.Release()
	c.Clear()
	assert.Equal(t, 4*10+1+2*10, calls)
}

func TestAPanicLeavesNoLockHeld(t *testing.T) {
	armed := false
	trip := func() {
		if armed {
			panic("no")
		}
	}
	c := dict.NewConcurrentWithType(dict.DictType[int, int]{
		Hash:  testutil.ConstantHash[int],
		Equal: func(a, b int) bool { trip(); return a == b },
	})
	testutil.Fill(c, 0, 3)
	for _, call := range []func(){
		func() { c.Find(1) },
		func() { c.Add(1, 1) },
		func() { c.Replace(1, 1) },
		func() { c.Delete(1) },
		func() { c.Unlink(1) },
		func() { armed = false; c.Update(1, func(int, bool) (int, dict.Op) { panic("no") }) },
		func() { c.Scan(0, 1, func(int, int) { trip() }) },
		func() { c.DeleteFunc(func(int, int) bool { trip(); return true }) },
	} {
		armed = true
		assert.PanicsWithValue(t, "no", call)
		for _, s := range testutil.SetOf(c).Shards() {
			require.True(t, s.Lock().TryLock())
			require.False(t, s.Engine().Pauses().Any())
			s.Lock().Unlock()
		}
	}
	armed = false
	testutil.AssertMisuse(t, func() { c.Update(1, func(int, bool) (int, dict.Op) { return 0, 9 }) }, "Keep")
	testutil.RequireRange(t, 3, c.All())
}
