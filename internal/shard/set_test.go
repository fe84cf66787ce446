package shard_test

import (
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/testutil"
)

func TestKeysOfOneShardSpreadOutWithinIt(t *testing.T) {
	set := testutil.SetOf(dict.NewConcurrent[int, int]())
	var hashes []uint64
	for key := 0; len(hashes) < 1<<13; key++ {
		if s, digest := set.Route(key); s == set.Shards()[3] {
			hashes = append(hashes, s.Engine().Mix(digest))
		}
	}
	testutil.AssertSpread(t, hashes, "the keys of one shard")
}

// blockShard holds the lock of key's shard in an Update, which stores val once it may go on.
func blockShard(c *dict.Concurrent[int, int], key, val int) (goOn func()) {
	inside, leave, left := make(chan bool), make(chan bool), make(chan bool)
	go func() {
		c.Update(key, func(int, bool) (int, dict.Op) { close(inside); <-leave; return val, dict.Store })
		close(left)
	}()
	<-inside
	return func() { close(leave); <-left }
}

// requireNoWait fails if fn does not return.
func requireNoWait(t *testing.T, fn func()) {
	t.Helper()
	done := make(chan bool)
	go func() { fn(); close(done) }()
	select {
	case <-done:
	case <-time.After(testutil.Patience):
		require.Fail(t, "a call waits for a shard that it does not use")
	}
}

// keysApartFrom returns n keys outside the shard of key.
func keysApartFrom(c *dict.Concurrent[int, int], key, n int) (keys []int) {
	avoid, _ := testutil.SetOf(c).Route(key)
	for other := 0; len(keys) < n; other++ {
		if s, _ := testutil.SetOf(c).Route(other); s != avoid {
			keys = append(keys, other)
		}
	}
	return keys
}

func onEachConcurrent(t *testing.T, test func(t *testing.T, c *dict.Concurrent[int, int])) {
	t.Helper()
	t.Run("ordinary", func(t *testing.T) { test(t, dict.NewConcurrent[int, int]()) })
	t.Run("packed", func(t *testing.T) { test(t, dict.NewConcurrentPacked[int, int]()) })
	t.Run("hooked", func(t *testing.T) {
		test(t, dict.NewConcurrentWithType(dict.DictType[int, int]{ValDestroy: func(int) {}}))
	})
}

func TestABlockedUpdateStallsOnlyItsShard(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		keys := keysApartFrom(c, -1, 1000)
		for _, key := range keys {
			c.Add(key, key)
		}
		c.Resize()
		defer blockShard(c, -1, 0)()
		requireNoWait(t, func() {
			assert.Equal(t, len(keys), c.Len())
			assert.Positive(t, c.MemoryUsage())
			assert.Len(t, maps.Collect(c.All()), len(keys))
			assert.Len(t, maps.Collect(c.Sample(2000)), len(keys))
			assert.Len(t, maps.Collect(testutil.ScanAll(c, 10, func(int) { c.RandomEntry() })), len(keys))
			testutil.SetOf(c).Tick(t.Context(), 0, time.Hour)
		})
	})
}

func TestABarrierThatWaitsForOneShardHasPassedInTheOthers(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		keys := keysApartFrom(c, -1, 1000)
		during := func(call func(), check func(key int)) {
			goOn, done := blockShard(c, -1, 7), make(chan bool)
			go func() { call(); close(done) }()
			require.Eventually(t, func() bool { return testutil.SetOf(c).HasBarrier() }, testutil.Patience, time.Millisecond)
			requireNoWait(t, func() {
				for _, key := range keys {
					check(key)
				}
			})
			goOn()
			<-done
		}
		var s *dict.Snapshot[int, int]
		during(func() { s = c.Snapshot() }, func(key int) { c.Add(key, key) })
		assert.Equal(t, map[int]int{-1: 7}, maps.Collect(s.All()))
		during(c.Clear, func(key int) {
			_, found := c.Find(key)
			assert.False(t, found)
			c.Add(key, -key)
		})
		assert.Equal(t, len(keys), c.Len())
	})
}

func TestClearHoldsNoLockWhileItWalksTheEntries(t *testing.T) {
	var c *dict.Concurrent[int, int]
	destroyed := 0
	c = dict.NewConcurrentWithType(dict.DictType[int, int]{ValDestroy: func(int) { destroyed++; c.Find(destroyed) }})
	testutil.Fill(c, 0, 5000)
	s := c.Snapshot()
	testutil.Fill(c, 5000, 10_000) // their hooks run amid the entries whose Destroy calls are postponed
	requireNoWait(t, c.Clear)
	assert.Equal(t, 5000, destroyed)
	s.Release()
	c.Clear()
	assert.Equal(t, 10_000, destroyed)
}

func TestABudgetHoldsAcrossShards(t *testing.T) {
	testutil.NeedRealPages(t)
	const budget = 6_200_000
	for _, newDict := range []func(dict.DictType[int, int]) *dict.Concurrent[int, int]{
		dict.NewConcurrentWithType[int, int], dict.NewConcurrentPackedWithType[int, int],
	} {
		var c *dict.Concurrent[int, int]
		peak := 0
		c = newDict(dict.DictType[int, int]{ExpandAllowed: func(moreBytes int, _ float64) bool { return c.MemoryUsage()+moreBytes <= budget }})
		for key := 0; c.MemoryUsage() < budget*9/10; key += 1000 {
			testutil.Fill(c, key, key+1000)
		}
		testutil.FindEach(c, c.Len())
		for _, d := range testutil.SetOf(c).Engines() {
			peak += d.MemoryUsage()
		}
		assert.Equal(t, peak, c.MemoryUsage())
		assert.InEpsilon(t, budget, peak, 0.1)
		assert.Zero(t, testutil.SetOf(c).Promised())
	}
}

func TestResizeGivesBackTheRoomOfExpand(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		n := testutil.Large(200_000)
		require.NoError(t, c.Expand(n))
		testutil.Fill(c, 0, n)
		testutil.Drain(c, n/100, n)
		require.GreaterOrEqual(t, c.Stats().Cap, n)
		c.Resize()
		for range n / 10 {
			c.Find(0) // one key serves all shards
		}
		assert.Less(t, c.Stats().Cap, 3*c.Len()+len(testutil.SetOf(c).Engines())*14)
		assert.Zero(t, testutil.SetOf(c).QueuedWork())
		testutil.RequireRange(t, n/100, c.All())
	})
}

func TestCallsOnOneKeyRunTheDestroysOfAllShards(t *testing.T) {
	tally := testutil.NewTally()
	c := dict.NewConcurrentWithType(tally.Hooks())
	testutil.Fill(c, 0, 1000)
	s := c.Snapshot()
	testutil.Drain(c, 0, 1000)
	s.Release()
	for range 500 {
		c.Find(0)
	}
	tally.AssertBalanced(t)
}

func TestWritersKeepUpWhileOthersAreStuckInHooks(t *testing.T) {
	const n = 2000
	for name, stuck := range testutil.InOrder(map[string]func(c *dict.Concurrent[int, int]){
		"a reader": func(c *dict.Concurrent[int, int]) { c.Find(0) },
		"Maintain": func(c *dict.Concurrent[int, int]) { testutil.SetOf(c).Tick(t.Context(), 0, time.Hour) },
	}) {
		var live atomic.Int64
		var first atomic.Bool
		inside, goOn, left := make(chan bool), make(chan bool), make(chan bool)
		c := dict.NewConcurrentWithType(dict.DictType[int, int]{ValDup: func(val int) int { live.Add(1); return val }, ValDestroy: func(int) {
			live.Add(-1)
			if !first.Swap(true) {
				close(inside)
				<-goOn
			}
		}})
		overwriteUnderASnapshot := func() {
			defer c.Snapshot().Release()
			for key := range n {
				c.Replace(key, key)
			}
		}
		testutil.Fill(c, 0, n)
		overwriteUnderASnapshot()
		go func() { stuck(c); close(left) }()
		<-inside
		for range 10 {
			overwriteUnderASnapshot()
		}
		assert.Less(t, live.Load(), int64(3*n), name)
		close(goOn)
		<-left
	}
}

func TestHooksThatWriteDoNotWorkThroughTheBacklog(t *testing.T) {
	var c *dict.Concurrent[int, int]
	destroyed := 0
	c = dict.NewConcurrentWithType(dict.DictType[int, int]{ValDestroy: func(val int) { destroyed++; c.Add(-1-val, 0) }})
	testutil.Fill(c, 0, 2000)
	old := c.Snapshot()
	testutil.Drain(c, 0, 2000)
	defer c.Snapshot().Release()
	old.Release()
	c.Add(0, 0)
	assert.Equal(t, engine.DestroysPerCall, destroyed)
}

func TestCallsOnOneKeyFinishTheShrinksOfAllShards(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		n := testutil.Large(100_000)
		testutil.Fill(c, 0, n)
		for key := range c.Keys() {
			if key >= n/100 {
				c.Delete(key)
			}
		}
		for range n / 10 {
			c.Find(0)
		}
		assert.False(t, slices.ContainsFunc(testutil.SetOf(c).Engines(), (*engine.Engine).Shrinking))
	})
}

func TestABlockedShardCostsOtherCallsNothing(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		n := testutil.Large(100_000)
		require.NoError(t, c.Expand(n))
		testutil.Fill(c, 0, n/20)
		c.Resize()
		other := keysApartFrom(c, -1, 1)[0]
		goOn := blockShard(c, -1, 0)
		for range n {
			c.Find(other)
		}
		assert.True(t, testutil.SetOf(c).Quiet(), "calls still look for background work")
		goOn()
		for range n {
			c.Find(other)
		}
		assert.False(t, slices.ContainsFunc(testutil.SetOf(c).Engines(), (*engine.Engine).Shrinking), "the blocked shard was forgotten")
	})
}

func TestVisitingAllShardsLeavesLittleGarbage(t *testing.T) {
	onEachConcurrent(t, func(t *testing.T, c *dict.Concurrent[int, int]) {
		for name, call := range testutil.InOrder(map[string]func(){
			"DeleteFunc":  func() { c.DeleteFunc(func(key, _ int) bool { return key%2 == 0 }) },
			"Clear":       c.Clear,
			"Resize":      c.Resize,
			"Stats":       func() { c.Stats() },
			"All":         func() { c.All()(func(int, int) bool { return true }) },
			"Sample":      func() { c.Sample(100)(func(int, int) bool { return true }) },
			"Scan":        func() { c.Scan(0, 100, func(int, int) {}) },
			"Snapshot":    func() { c.Snapshot().Release() },
			"RandomEntry": func() { c.RandomEntry() },
		}) {
			testutil.Fill(c, 0, 10)
			total, _ := testutil.Allocations(call)
			assert.Less(t, total, 8<<10, name)
		}
	})
}
