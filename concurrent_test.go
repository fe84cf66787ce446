package dict

import (
	"context"
	"maps"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/table"
)

// patience bounds the wait for something that would otherwise hang the test.
const patience = time.Minute

func TestUpdatesOnAZeroConcurrentAreAtomic(t *testing.T) {
	var c Concurrent[int, int]
	parallel(8, func(int) {
		for i := range 2000 {
			c.Update(i%500, func(n int, _ bool) (int, Op) { return n + 1, Store })
		}
	})
	assert.Equal(t, 500, c.Len())
	for val := range c.Values() {
		require.Equal(t, 8*4, val)
	}
}

func TestConcurrentHashesOncePerCall(t *testing.T) {
	tally := newTally()
	c := NewConcurrentWithType(tally.hooks())
	c.Add(1, 1)
	s := c.Snapshot()
	c.AddOrFind(1, 1)
	c.Replace(1, 2)
	c.Find(1)
	s.Find(1)
	c.Delete(1)
	c.Unlink(1)
	assert.Equal(t, 7, tally.hashes)
}

func TestShardsShareNoCacheLine(t *testing.T) {
	require.Equal(t, uintptr(256), unsafe.Sizeof(shard{}))
	owners := map[uintptr]*shard{}
	for _, s := range NewConcurrent[int, int]().load().shards {
		start := uintptr(unsafe.Pointer(&s.shardState))
		for line := start / table.CacheLine; line <= (start+unsafe.Sizeof(s.shardState)-1)/table.CacheLine; line++ {
			require.Nil(t, owners[line])
			owners[line] = s
		}
		require.True(t, s.dict.typ.isShard, "its directory must be padded")
	}
}

func TestReadersDoNotShutEachOtherOut(t *testing.T) {
	var inside atomic.Int32
	both := make(chan struct{})
	c := NewConcurrentWithType(DictType[int, int]{Hash: constantHash[int], Equal: func(a, b int) bool {
		if inside.Add(1) == 2 {
			close(both)
		}
		select {
		case <-both:
		case <-time.After(patience):
			t.Error("the other reader never came in")
		}
		return a == b
	}})
	c.Add(1, 1)
	parallel(2, func(int) { c.Find(1) })
}

func TestAWriterWaitsForBiasedReaders(t *testing.T) {
	key := 0
	for name, write := range map[string]func(*Concurrent[int, int]){
		"Delete":   func(c *Concurrent[int, int]) { c.Delete(key) },
		"a loop":   func(c *Concurrent[int, int]) { requireRange(t, 1, c.All()) },
		"Snapshot": func(c *Concurrent[int, int]) { c.Snapshot() },
		"upkeep":   func(c *Concurrent[int, int]) { s, _ := c.shardOf(&key); s.tryStep() },
	} {
		c := NewConcurrent[int, int]()
		c.Add(key, key)
		s, _ := c.shardOf(&key)
		assert.Nil(t, s.lock.TryBiased())
		for range 2 * rwlock.QuietReads {
			c.Find(key)
		}
		slot := s.lock.TryBiased()
		require.NotNil(t, slot)

		var written atomic.Bool
		go func() { write(c); written.Store(true) }()
		require.Eventually(t, func() bool { return !s.lock.Biased() }, patience, time.Millisecond, name)
		assert.Never(t, written.Load, 20*time.Millisecond, time.Millisecond, name)
		s.lock.Release(slot)
		require.Eventually(t, written.Load, patience, time.Millisecond, name)
	}
}

func TestBiasedReadersNeverSeeHalfAWrite(t *testing.T) {
	c := NewConcurrent[uint64, thing]()
	c.Add(0, thing{})
	parallel(4, func(id int) {
		for i := range large(200_000) {
			if val, _ := c.Find(0); val.n != val.id {
				t.Errorf("torn: %v", val)
			}
			if i%1000 == id {
				c.Replace(0, thing{n: i, id: i})
			}
		}
	})
}

// rehashingShards returns a dict whose shards have all just begun to grow.
func rehashingShards(t *testing.T) *Concurrent[int, int] {
	t.Helper()
	c := NewConcurrent[int, int]()
	fill(c, 0, 10_000)
	require.NoError(t, c.Expand(50_000))
	require.GreaterOrEqual(t, c.Stats().RehashIndex, 0)
	return c
}

func TestReadsAloneFinishARehash(t *testing.T) {
	for name, read := range map[string]func(*Concurrent[int, int], int){
		"Find":        func(c *Concurrent[int, int], i int) { c.Find(i) },
		"RandomEntry": func(c *Concurrent[int, int], _ int) { c.RandomEntry() },
		"Unlink":      func(c *Concurrent[int, int], i int) { c.Unlink(-1 - i) },
	} {
		c := rehashingShards(t)
		parallel(2, func(int) {
			for i := range 15_000 {
				read(c, i)
			}
		})
		assert.Equal(t, -1, c.Stats().RehashIndex, name)
	}
}

func TestExpandMakesRoomInEveryShard(t *testing.T) {
	c := NewConcurrent[int, int]()
	n := len(c.dicts()) * table.CapOf(5) // an even share would just fill each
	require.NoError(t, c.Expand(n))
	capacity := c.Stats().Cap
	fill(c, 0, n)
	assert.Equal(t, capacity, c.Stats().Cap)
}

func TestMaintainFinishesIdleWorkAndReturns(t *testing.T) {
	for _, budget := range []time.Duration{0, time.Hour} {
		var destroyed atomic.Int32
		hooked := NewConcurrentWithType(DictType[int, int]{ValDestroy: func(int) { destroyed.Add(1) }})
		fill(hooked, 0, 1000)
		s := hooked.Snapshot()
		drain(hooked, 0, 1000)
		s.Release()
		idle, goroutines := rehashingShards(t), runtime.NumGoroutine()

		ctx, cancel := context.WithCancel(t.Context())
		parallel(3, func(id int) {
			if id < 2 {
				[]*Concurrent[int, int]{hooked, idle}[id].Maintain(ctx, 100*time.Microsecond, budget)
				return
			}
			defer cancel()
			assert.Eventually(t, func() bool { return idle.Stats().RehashIndex < 0 && destroyed.Load() == 1000 }, patience, time.Millisecond)
		})
		for deadline := time.Now().Add(patience); runtime.NumGoroutine() > goroutines; runtime.Gosched() {
			require.True(t, time.Now().Before(deadline), "a goroutine was left behind")
		}
	}
	assertMisuse(t, func() { new(Concurrent[int, int]).Maintain(t.Context(), 0, 0) }, "positive")
	var none context.Context
	assertMisuse(t, func() { new(Concurrent[int, int]).Maintain(none, 1, 0) }, "Background")
}

func TestASpentBudgetEndsATickAfterOneRound(t *testing.T) {
	c := rehashingShards(t)
	assert.Equal(t, 1, c.load().tick(t.Context(), 0, 0))
	assert.False(t, c.dicts()[0].next.Exists())
	assert.True(t, c.dicts()[1].next.Exists())
}

func TestCallbacksRunWithNoLockHeld(t *testing.T) {
	var c *Concurrent[int, int]
	calls := 0
	unlocked := func() {
		for _, s := range c.load().shards {
			require.True(t, s.lock.TryLock())
			s.lock.Unlock()
		}
		calls++
	}
	c = NewConcurrentWithType(DictType[int, int]{KeyDestroy: func(int) { unlocked() }, ValDestroy: func(int) { unlocked() }})
	fill(c, 0, 10)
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
	c := NewConcurrentWithType(DictType[int, int]{
		Hash:  constantHash[int],
		Equal: func(a, b int) bool { trip(); return a == b },
	})
	fill(c, 0, 3)
	for _, call := range []func(){
		func() { c.Find(1) },
		func() { c.Add(1, 1) },
		func() { c.Replace(1, 1) },
		func() { c.Delete(1) },
		func() { c.Unlink(1) },
		func() { armed = false; c.Update(1, func(int, bool) (int, Op) { panic("no") }) },
		func() { c.Scan(0, 1, func(int, int) { trip() }) },
		func() { c.DeleteFunc(func(int, int) bool { trip(); return true }) },
	} {
		armed = true
		assert.PanicsWithValue(t, "no", call)
		for _, s := range c.load().shards {
			require.True(t, s.lock.TryLock())
			require.False(t, s.dict.paused())
			s.lock.Unlock()
		}
	}
	armed = false
	assertMisuse(t, func() { c.Update(1, func(int, bool) (int, Op) { return 0, 9 }) }, "Keep")
	requireRange(t, 3, c.All())
}

func TestWaitingHooksRunBeforeACallAndNotAfter(t *testing.T) {
	var c *Concurrent[int, int]
	c = NewConcurrentWithType(DictType[int, int]{Hash: constantHash[int], ValDestroy: func(int) { c.Delete(1) }})
	fill(c, 0, 2)
	s := c.Snapshot()
	c.Delete(0)
	s.Release()
	for range 3 {
		_, found := c.Find(1)
		assert.Equal(t, c.Len() == 1, found, "Find returned what a hook had destroyed")
	}
	assert.Zero(t, c.Len())
}

func TestDeleteFuncSparesAValueThatItHasNotSeen(t *testing.T) {
	c := NewConcurrent[int, int]()
	fill(c, 0, 1000)
	assert.Equal(t, 500, c.DeleteFunc(func(key, _ int) bool {
		if key < 500 {
			c.Replace(key, key)
		}
		return true
	}))
	requireRange(t, 500, c.All())
}

func TestASnapshotIsOneInstantAcrossShards(t *testing.T) {
	c := NewConcurrent[int, int]()
	var done atomic.Bool
	parallel(2, func(id int) {
		if id == 0 {
			fill(c, 0, large(100_000))
			done.Store(true)
			return
		}
		for more := true; more; {
			more = !done.Load()
			s := c.Snapshot()
			for key := range s.All() { // keys came in order, so there can be no gap
				if key >= s.Len() {
					t.Errorf("key %d among %d", key, s.Len())
				}
			}
			s.Release()
		}
	})
}

func TestWalksAreExactlyOnceBesideWriters(t *testing.T) {
	var dups, destroys atomic.Int64
	c := NewConcurrentWithType(DictType[int, int]{
		ValDup:     func(val int) int { dups.Add(1); return val },
		ValDestroy: func(int) { destroys.Add(1) },
	})
	fill(c, 0, 500)
	want := maps.Collect(c.All())
	var writers atomic.Int32
	parallel(4, func(id int) {
		if id < 2 {
			for range large(10) {
				fill(c, -10_000*(id+1), -10_000*id)
				s := c.Snapshot()
				c.DeleteFunc(func(key, _ int) bool { return key < 0 })
				s.Release()
			}
			writers.Add(1)
			return
		}
		all := c.All()
		if id == 3 {
			all = scanAll(c, 5, func(int) { c.RandomEntry() })
		}
		for more := true; more; more = writers.Load() < 2 {
			got := map[int]int{}
			for key := range all {
				if key >= 0 {
					got[key]++
				}
			}
			assert.True(t, maps.EqualFunc(want, got, func(_, times int) bool { return times == 1 }))
		}
	})
	c.Clear()
	assert.Equal(t, dups.Load(), destroys.Load())
}
