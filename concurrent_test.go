package dict_test

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestUpdatesOnAZeroConcurrentAreAtomic(t *testing.T) {
	var c dict.Concurrent[int, int]
	testutil.Parallel(8, func(int) {
		for i := range 2000 {
			c.Update(i%500, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
		}
	})
	assert.Equal(t, 500, c.Len())
	for val := range c.Values() {
		require.Equal(t, 8*4, val)
	}
}

func TestConcurrentHashesOncePerCall(t *testing.T) {
	tally := testutil.NewTally()
	c := dict.NewConcurrentWithType(tally.Hooks())
	c.Add(1, 1)
	s := c.Snapshot()
	c.AddOrFind(1, 1)
	c.Replace(1, 2)
	c.Find(1)
	s.Find(1)
	c.Delete(1)
	c.Unlink(1)
	assert.Equal(t, 7, tally.Hashes)
}

func TestReadersDoNotShutEachOtherOut(t *testing.T) {
	var inside atomic.Int32
	both := make(chan struct{})
	c := dict.NewConcurrentWithType(dict.DictType[int, int]{Hash: testutil.ConstantHash[int], Equal: func(a, b int) bool {
		if inside.Add(1) == 2 {
			close(both)
		}
		select {
		case <-both:
		case <-time.After(testutil.Patience):
			t.Error("the other reader never came in")
		}
		return a == b
	}})
	c.Add(1, 1)
	testutil.Parallel(2, func(int) { c.Find(1) })
}

func TestBiasedReadersNeverSeeHalfAWrite(t *testing.T) {
	c := dict.NewConcurrent[uint64, thing]()
	c.Add(0, thing{})
	testutil.Parallel(4, func(id int) {
		for i := range testutil.Large(200_000) {
			if val, _ := c.Find(0); val.n != val.id {
				t.Errorf("torn: %v", val)
			}
			if i%1000 == id {
				c.Replace(0, thing{n: i, id: i})
			}
		}
	})
}

func TestReadsAloneFinishARehash(t *testing.T) {
	for name, read := range testutil.InOrder(map[string]func(*dict.Concurrent[int, int], int){
		"Find":        func(c *dict.Concurrent[int, int], i int) { c.Find(i) },
		"RandomEntry": func(c *dict.Concurrent[int, int], _ int) { c.RandomEntry() },
		"Unlink":      func(c *dict.Concurrent[int, int], i int) { c.Unlink(-1 - i) },
	}) {
		c := testutil.RehashingShards(t)
		testutil.Parallel(2, func(int) {
			for i := range 15_000 {
				read(c, i)
			}
		})
		assert.Equal(t, -1, c.Stats().RehashIndex, name)
	}
}

func TestMaintainFinishesIdleWorkAndReturns(t *testing.T) {
	for _, budget := range []time.Duration{0, time.Hour} {
		var destroyed atomic.Int32
		hooked := dict.NewConcurrentWithType(dict.DictType[int, int]{ValDestroy: func(int) { destroyed.Add(1) }})
		testutil.Fill(hooked, 0, 1000)
		s := hooked.Snapshot()
		testutil.Drain(hooked, 0, 1000)
		s.Release()
		idle, goroutines := testutil.RehashingShards(t), runtime.NumGoroutine()

		ctx, cancel := context.WithCancel(t.Context())
		testutil.Parallel(3, func(id int) {
			if id < 2 {
				[]*dict.Concurrent[int, int]{hooked, idle}[id].Maintain(ctx, 100*time.Microsecond, budget)
				return
			}
			defer cancel()
			assert.Eventually(t, func() bool { return idle.Stats().RehashIndex < 0 && destroyed.Load() == 1000 }, testutil.Patience, time.Millisecond)
		})
		for deadline := time.Now().Add(testutil.Patience); runtime.NumGoroutine() > goroutines; runtime.Gosched() {
			require.True(t, time.Now().Before(deadline), "a goroutine was left behind")
		}
	}
	testutil.AssertMisuse(t, func() { new(dict.Concurrent[int, int]).Maintain(t.Context(), 0, 0) }, "positive")
	var none context.Context
	testutil.AssertMisuse(t, func() { new(dict.Concurrent[int, int]).Maintain(none, 1, 0) }, "Background")
}

func TestWaitingHooksRunBeforeACallAndNotAfter(t *testing.T) {
	var c *dict.Concurrent[int, int]
	c = dict.NewConcurrentWithType(dict.DictType[int, int]{Hash: testutil.ConstantHash[int], ValDestroy: func(int) { c.Delete(1) }})
	testutil.Fill(c, 0, 2)
	s := c.Snapshot()
	c.Delete(0)
	s.Release()
	for range 3 {
		_, found := c.Find(1)
		assert.Equal(t, c.Len() == 1, found, "Find returned what a hook had destroyed")
	}
	assert.Zero(t, c.Len())
}

func TestDeleteFuncTestsAValueThatArrivesMeanwhile(t *testing.T) {
	const doomed = -1
	for _, c := range []*dict.Concurrent[int, int]{dict.NewConcurrent[int, int](), dict.NewConcurrentPacked[int, int]()} {
		for key := range 1000 {
			c.Add(key, doomed)
		}
		assert.Equal(t, 400, c.DeleteFunc(func(key, val int) bool {
			switch {
			case val != doomed:
			case key < 500:
				c.Replace(key, key)
			case key < 600:
				c.Delete(key)
			case key < 900:
				c.Replace(key, doomed-1)
			}
			return val < 0
		}))
		testutil.RequireRange(t, 500, c.All())
	}
}

// A sign-out must not be lost because the user's requests are being counted.
func TestDeleteFuncRemovesAKeyThatIsWrittenWithoutPause(t *testing.T) {
	tally := testutil.NewTally()
	c, tests := dict.NewConcurrentWithType(tally.Hooks()), 0
	c.Add(1, 0)
	assert.Equal(t, 1, c.DeleteFunc(func(key, requests int) bool {
		require.Equal(t, tests, requests)
		tests++
		c.Update(key, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
		return true
	}))
	assert.Equal(t, 32, tests)
	assert.Zero(t, c.Len())
	tally.AssertBalanced(t)
}

func TestASnapshotIsOneInstantAcrossShards(t *testing.T) {
	c := dict.NewConcurrent[int, int]()
	var done atomic.Bool
	testutil.Parallel(2, func(id int) {
		if id == 0 {
			testutil.Fill(c, 0, testutil.Large(100_000))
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
	c := dict.NewConcurrentWithType(dict.DictType[int, int]{
		ValDup:     func(val int) int { dups.Add(1); return val },
		ValDestroy: func(int) { destroys.Add(1) },
	})
	testutil.Fill(c, 0, 500)
	want := maps.Collect(c.All())
	var writers atomic.Int32
	testutil.Parallel(4, func(id int) {
		if id < 2 {
			for range testutil.Large(10) {
				testutil.Fill(c, -10_000*(id+1), -10_000*id)
				s := c.Snapshot()
				c.DeleteFunc(func(key, _ int) bool { return key < 0 })
				s.Release()
			}
			writers.Add(1)
			return
		}
		all := c.All()
		if id == 3 {
			all = testutil.ScanAll(c, 5, func(int) { c.RandomEntry() })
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

// Each kind of value has a lookup of its own, and each of those compares keys in pieces that depend on their length.
func TestConcurrentTellsApartStringsThatDifferInOneByte(t *testing.T) {
	t.Run("numbers", func(t *testing.T) { checkSimilarStrings(t, func(i int) int { return i }) })
	t.Run("pointers", func(t *testing.T) { checkSimilarStrings(t, func(i int) *int { return &i }) })
	t.Run("narrow numbers", func(t *testing.T) { checkSimilarStrings(t, func(i int) int16 { return int16(i) }) })
	t.Run("wide values", func(t *testing.T) { checkSimilarStrings(t, func(i int) [3]int { return [3]int{i, 1, i} }) })
}

func checkSimilarStrings[V comparable](t *testing.T, value func(int) V) {
	t.Helper()
	c, want := dict.NewConcurrent[string, V](), map[string]V{}
	for round := range 2 { // The second round overwrites.
		for length := range 100 {
			for at := range length {
				key := strings.Repeat("a", at) + "b" + strings.Repeat("a", length-at-1)
				want[key] = value(round*10_000 + length*100 + at)
				require.Equal(t, round == 0, c.Replace(key, want[key]))
			}
		}
	}
	for key, val := range want {
		got, found := c.Find(strings.Clone(key))
		require.True(t, found, key)
		require.Equal(t, val, got, key)
		_, found = c.Find(strings.Replace(key, "b", "c", 1))
		require.False(t, found, key)
	}
}

func TestOverwritesBesideReadersFindTheirOwnKey(t *testing.T) {
	text, number, narrow := func(i int) string { return fmt.Sprintf("%0*d", i%80, i) }, func(i int) int64 { return int64(i) }, func(i int) int32 { return int32(i) }
	word, wide := func(i int) int { return i }, func(i int) [3]int { return [3]int{i, 1, i} }
	checkBiasedOverwrites(t, text, word)
	checkBiasedOverwrites(t, text, wide)
	checkBiasedOverwrites(t, number, word)
	checkBiasedOverwrites(t, number, wide)
	checkBiasedOverwrites(t, narrow, word)
	checkBiasedOverwrites(t, narrow, wide)
}

// checkBiasedOverwrites writes after so many reads that each lock is biased. Its first dict has enough keys for many to
// share a tag. The second has so much room that most pages of its tables have no memory.
func checkBiasedOverwrites[K, V comparable](t *testing.T, key func(int) K, value func(int) V) {
	t.Helper()
	for _, size := range []struct{ len, room int }{{20_000, 0}, {200, 1 << 19}} {
		c := dict.NewConcurrent[K, V]()
		require.NoError(t, c.Expand(size.room))
		for round := range 3 {
			end := size.len + round*size.len/2 // Each round ends by adding some keys.
			for i := range end {
				require.Equal(t, round == 0 || i >= end-size.len/2, c.Replace(key(i), value(round+i)))
			}
			for i := range 40_001 {
				got, found := c.Find(key(i))
				if found != (i < end) || found && got != value(round+i) {
					require.Failf(t, "wrong result", "key %v has %v, %v", key(i), got, found)
				}
			}
		}
	}
}
