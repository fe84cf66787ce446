package dict_test

import (
	"encoding/json"
	"math"
	"runtime"
	"sync"
	"testing"
	"time"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

func TestSnapshotsOutliveGrowthShrinkingAndClear(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		var readers sync.WaitGroup
		var snapshots []*dict.Snapshot[int, int]
		for _, n := range []int{0, 5, 1800, 20_000, 300, 0, 50} {
			if n == 0 {
				d.Clear()
			}
			testutil.Drain(d, n, d.Len())
			testutil.Fill(d, 0, n)
			s := d.Snapshot()
			require.Equal(t, n, s.Len())
			snapshots = append(snapshots, s)
			readers.Add(1)
			go func() { // no lock
				defer readers.Done()
				for i := range n + 100 {
					if val, found := s.Find(i); found != (i < n) || found && val != i {
						t.Errorf("key %d of %d has changed", i, n)
					}
				}
			}()
			for i := range n {
				d.Replace(i, -1)
				d.Replace(i, i)
			}
		}
		readers.Wait()
		for _, s := range snapshots {
			testutil.RequireRange(t, s.Len(), s.All())
		}
	})
}

func TestASnapshotCopiesOnlyAFewPagesPerCall(t *testing.T) {
	testutil.NeedRealPages(t)
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		n := testutil.Large(table.Slots<<17) + 1000 // in mid-rehash
		testutil.Fill(d, 0, n)
		tables := d.MemoryUsage()
		var s *dict.Snapshot[int, int]
		total, _ := testutil.Allocations(func() { s = d.Snapshot() })
		assert.Less(t, total, 64<<10)
		for i := range 30 {
			total, largest := testutil.Allocations(func() { d.Replace(i, -1) })
			require.Less(t, total, 128<<10)
			require.LessOrEqual(t, largest, 32<<10)
		}
		for i := range n {
			d.Replace(i, -1)
		}
		copied := measure.Heap()
		s.Release()
		assert.Greater(t, copied-measure.Heap(), tables*3/4, "Release must free the old pages by itself")
		runtime.KeepAlive(s)
		runtime.KeepAlive(d)
	})
}

func TestUseAfterReleasePanics(t *testing.T) {
	d := testutil.Filled(10)
	s, other := d.Snapshot(), d.Snapshot()
	all := s.All()
	testutil.AssertMisuse(t, func() {
		for range all {
			s.Release()
		}
	}, "Release")
	s.Release()
	testutil.AssertMisuse(t, func() { s.Len() }, "Release")
	testutil.AssertMisuse(t, func() { s.Find(1) }, "Release")
	testutil.AssertMisuse(t, func() { s.All() }, "Release")
	testutil.AssertMisuse(t, func() { all(nil) }, "Release")

	testutil.Drain(d, 0, 10) // the second Release must not have counted for the other
	testutil.RequireRange(t, 10, other.All())
}

func TestDecodingIntoASnapshotIsAnError(t *testing.T) {
	var saved struct{ Ports *dict.Snapshot[string, int] }
	require.ErrorContains(t, json.Unmarshal([]byte(`{"Ports":{"ssh":22}}`), &saved), "decode into a *Dict")
	testutil.AssertMisuse(t, func() { saved.Ports.Len() }, "decode into a *Dict")
	require.ErrorContains(t, json.Unmarshal([]byte(`{"ssh":22}`), dict.New[string, int]().Snapshot()), "decode into a *Dict")
}

// collectUntil runs the garbage collector until a condition is true.
func collectUntil(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); runtime.GC() {
		require.Less(t, time.Since(start), testutil.Patience/4, "it never happened that "+what)
	}
}

func TestTheCollectorReleasesADroppedSnapshot(t *testing.T) {
	var destroyed int
	hooks := func() dict.DictType[int, int] { return dict.DictType[int, int]{ValDestroy: func(int) { destroyed++ }} }
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		destroyed = 0
		testutil.Fill(d, 0, 100)
		kept := d.Snapshot()
		testutil.Fill(d, 100, 150)
		d.Snapshot()
		testutil.Drain(d, 0, 150)
		collectUntil(t, "the Destroy hooks ran", func() bool { d.Find(0); return destroyed >= 50 })
		d.Clear()
		assert.Equal(t, 50, destroyed)
		testutil.RequireRange(t, 100, kept.All())
	})
}

func TestUpdatesAreInPlaceAgainAfterADroppedSnapshot(t *testing.T) {
	type profile struct {
		name   string
		visits []int
	}
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, profile]) {
		d.Add(1, profile{"ada", []int{0}})
		d.Snapshot()
		collectUntil(t, "an update was in place", func() bool {
			before := d.Get(1)
			d.Replace(1, profile{"ada", []int{before.visits[0] + 1}})
			return unsafe.StringData(before.name) == unsafe.StringData(d.Get(1).name)
		})
	})
}

func TestADictThatRefersToItsSnapshotIsCollected(t *testing.T) {
	var snapshot weak.Pointer[dict.Snapshot[int, int]]
	func() {
		var s *dict.Snapshot[int, int]
		c := dict.NewConcurrentWithType(dict.DictType[int, int]{ValDestroy: func(int) { s.Len() }})
		c.Add(1, 1)
		s = c.Snapshot()
		snapshot = weak.Make(s)
	}()
	collectUntil(t, "the snapshot was collected", func() bool { return snapshot.Value() == nil })
}

func TestDestroysWaitForTheSnapshotsThatCanSeeThem(t *testing.T) {
	c := testutil.NewTally()
	d := dict.NewWithType(c.Hooks())
	d.Add(1, 1)
	d.Add(2, 2)
	first := d.Snapshot()
	d.Delete(1) // the first sees it
	d.Add(3, 3)
	second := d.Snapshot()
	d.Replace(2, 20) // both see it
	d.Delete(3)      // the second sees it
	d.Add(4, 4)
	d.Delete(4) // none sees it
	third := d.Snapshot()
	d.Add(5, 5)
	d.Clear()
	assert.Equal(t, map[int]int{4: 1, 5: 1}, c.ValsGone)

	first.Release()
	assert.Len(t, c.ValsGone, 2, "Release itself runs no hook")
	d.Rehash(0)
	assert.Equal(t, map[int]int{1: 1, 4: 1, 5: 1}, c.ValsGone)
	second.Release()
	d.Rehash(0)
	assert.Equal(t, map[int]int{1: 1, 2: 1, 3: 1, 4: 1, 5: 1}, c.ValsGone)
	third.Release()
	d.Clear()
	c.AssertBalanced(t)
}

func TestRehashForReportsWaitingDestroys(t *testing.T) {
	c := testutil.NewTally()
	d := dict.NewWithType(c.Hooks())
	testutil.Fill(d, 0, 500)
	s := d.Snapshot()
	d.Clear()
	assert.False(t, d.RehashFor(0))
	s.Release()
	for more := true; more; {
		more = d.RehashFor(0)
	}
	c.AssertBalanced(t)
}

func TestADeletedNaNWaitsForASnapshot(t *testing.T) {
	destroyed := 0
	d := dict.NewWithType(dict.DictType[float64, int]{ValDestroy: func(int) { destroyed++ }})
	d.Add(math.NaN(), 1)
	s := d.Snapshot()
	d.DeleteFunc(func(float64, int) bool { return true })
	assert.Zero(t, destroyed)
	s.Release()
	d.Rehash(0)
	assert.Equal(t, 1, destroyed)
}

func TestAHotKeyLeavesOnlyWhatTheSnapshotSees(t *testing.T) {
	var c *testutil.Tally
	testutil.OnBoth(t, func() dict.DictType[int, int] { c = testutil.NewTally(); return c.Hooks() }, func(t *testing.T, d testutil.Common[int, int]) {
		d.Add(1, 0)
		s := d.Snapshot()
		for val := 1; val <= 100; val++ {
			d.Replace(1, val)
		}
		assert.Len(t, c.ValsGone, 99)
		for range 100 {
			d.Delete(1)
			d.Add(1, -1)
		}
		assert.Equal(t, map[int]int{1: 99}, c.KeysGone)
		assert.Zero(t, c.ValsGone[0])
		s.Release()
		d.Clear()
		c.AssertBalanced(t)
	})
}

func TestClearHoldsBackWhatASnapshotSeesWhateverItsHooksDo(t *testing.T) {
	var d *dict.Dict[int, int]
	gone, failing := map[int]bool{}, false
	d = dict.NewWithType(dict.DictType[int, int]{
		Hash: func(key int) uint64 {
			if failing {
				panic("no")
			}
			return uint64(key)
		},
		ValDestroy: func(val int) {
			gone[val] = true
			if val >= 100 { // stores and removes the keys that Clear has yet to reach
				for key := range 50 {
					d.Add(key, -1)
					d.Delete(key)
				}
			}
		},
	})
	for _, fail := range []bool{false, true} {
		clear(gone)
		testutil.Fill(d, 0, 50)
		s := d.Snapshot()
		testutil.Fill(d, 100, 150)
		failing = fail
		assert.Equal(t, fail, testutil.Recovered(d.Clear) != nil)
		failing = false
		for _, val := range s.All() {
			require.False(t, gone[val])
		}
		s.Release()
		d.Clear()
		assert.Equal(t, !fail, gone[-1], "the hooks can store only while Hash works")
		delete(gone, -1)
		assert.Len(t, gone, 100)
	}
}

func TestASnapshotTakenDuringClearKeepsItsOwnEntries(t *testing.T) {
	var d *dict.Dict[int, int]
	var s *dict.Snapshot[int, int]
	d = dict.NewWithType(dict.DictType[int, int]{ValDestroy: func(val int) {
		require.GreaterOrEqual(t, val, 0, "the snapshot can see it")
		if s == nil {
			for key := range 10 {
				d.Add(key, -1)
			}
			s = d.Snapshot()
		}
	}})
	testutil.Fill(d, 0, 10)
	d.Clear()
	testutil.Drain(d, 0, 10)
	assert.Equal(t, 10, s.Len())
}

func TestAReleasedSnapshotDelaysNoDestroy(t *testing.T) {
	var c *testutil.Tally
	testutil.OnBoth(t, func() dict.DictType[int, int] { c = testutil.NewTally(); return c.Hooks() }, func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 100)
		for i, call := range []func(){
			func() { d.Delete(0) },
			func() { d.Replace(1, -1) },
			func() { d.DeleteFunc(func(key, _ int) bool { return key == 2 }) },
			func() { d.Update(3, func(int, bool) (int, dict.Op) { return 0, dict.Remove }) },
			d.Clear,
		} {
			d.Snapshot().Release()
			call()
			assert.Equal(t, 1, c.ValsGone[i], "call %d", i)
		}
	})
}

func TestAnUnlinkedEntryThatComesBackStillWaits(t *testing.T) {
	var c *testutil.Tally
	testutil.OnBoth(t, func() dict.DictType[int, int] { c = testutil.NewTally(); return c.Hooks() }, func(t *testing.T, d testutil.Common[int, int]) {
		d.Add(1, 7)
		snapshots := []*dict.Snapshot[int, int]{d.Snapshot(), d.Snapshot()}
		for i := range 6 {
			key, val, _ := d.Unlink(1)
			if i == 3 {
				snapshots[1].Release()
			}
			d.Add(key, val)
		}
		d.Delete(1)
		d.Add(1, 8)
		d.Delete(1)
		assert.Equal(t, map[int]int{8: 1}, c.ValsGone)
		snapshots[0].Release()
		d.Clear()
		assert.Equal(t, map[int]int{7: 1, 8: 1}, c.ValsGone)
	})
}

func TestUnlinkedKeysWithOneHashEachKeepTheirAge(t *testing.T) {
	var destroyed int
	hooks := func() dict.DictType[int, int] {
		destroyed = 0
		return dict.DictType[int, int]{Hash: testutil.ConstantHash[int], ValDestroy: func(int) { destroyed++ }}
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 3)
		defer d.Snapshot().Release()
		for key := range 3 {
			d.Unlink(key)
		}
		testutil.Fill(d, 0, 3)
		testutil.Drain(d, 0, 3)
		assert.Zero(t, destroyed, "the snapshot still sees all three values")
	})
}
