package dict

import (
	"encoding/json"
	"math"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
)

func TestSnapshotsOutliveGrowthShrinkingAndClear(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		var readers sync.WaitGroup
		var snapshots []*Snapshot[int, int]
		for _, n := range []int{0, 5, 1800, 20_000, 300, 0, 50} {
			if n == 0 {
				d.Clear()
			}
			drain(d, n, d.Len())
			fill(d, 0, n)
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
			requireRange(t, s.Len(), s.All())
		}
	})
}

func TestASnapshotCopiesOnlyAFewPagesPerCall(t *testing.T) {
	needRealPages(t)
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		n := large(table.Slots<<17) + 1000 // in mid-rehash
		fill(d, 0, n)
		tables := d.MemoryUsage()
		var s *Snapshot[int, int]
		total, _ := allocations(func() { s = d.Snapshot() })
		assert.Less(t, total, 64<<10)
		for i := range 30 {
			total, largest := allocations(func() { d.Replace(i, -1) })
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

func TestAReleasedSnapshotCostsNothing(t *testing.T) {
	d, i := filled(20_000), 0
	d.Snapshot().Release()
	d.Find(0)
	assert.Equal(t, wordWay, d.core.reads)
	assert.Zero(t, testing.AllocsPerRun(5, func() { i++; d.Replace(i, 0) }))
	assert.Equal(t, wordWay, d.core.writes)
}

func TestUseAfterReleasePanics(t *testing.T) {
	d := filled(10)
	s, other := d.Snapshot(), d.Snapshot()
	all := s.All()
	assertMisuse(t, func() {
		for range all {
			s.Release()
		}
	}, "Release")
	s.Release()
	assertMisuse(t, func() { s.Len() }, "Release")
	assertMisuse(t, func() { s.Find(1) }, "Release")
	assertMisuse(t, func() { s.All() }, "Release")
	assertMisuse(t, func() { all(nil) }, "Release")

	drain(d, 0, 10) // the second Release must not have counted for the other
	requireRange(t, 10, other.All())
}

func TestADecodedSnapshotPanicsAndNamesTheCure(t *testing.T) {
	var saved struct{ Ports *Snapshot[string, int] }
	require.NoError(t, json.Unmarshal([]byte(`{"Ports":{"ssh":22}}`), &saved))
	assertMisuse(t, func() { saved.Ports.Len() }, "decode into a *Dict")
}

func TestDestroysWaitForTheSnapshotsThatCanSeeThem(t *testing.T) {
	c := newTally()
	d := NewWithType(c.hooks())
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
	assert.Equal(t, map[int]int{4: 1, 5: 1}, c.valsGone)

	first.Release()
	assert.Len(t, c.valsGone, 2, "Release itself runs no hook")
	d.Rehash(0)
	assert.Equal(t, map[int]int{1: 1, 4: 1, 5: 1}, c.valsGone)
	second.Release()
	d.Rehash(0)
	assert.Equal(t, map[int]int{1: 1, 2: 1, 3: 1, 4: 1, 5: 1}, c.valsGone)
	third.Release()
	d.Clear()
	c.assertBalanced(t)
}

func TestWaitingDestroysRunAFewAtATime(t *testing.T) {
	for name, call := range map[string]struct {
		run  func(*Dict[int, int])
		most int
	}{
		"Find":      {func(d *Dict[int, int]) { d.Find(0) }, destroysPerCall},
		"RehashFor": {func(d *Dict[int, int]) { d.RehashFor(0) }, stepsPerRound},
	} {
		c := newTally()
		d := NewWithType(c.hooks())
		fill(d, 0, 500)
		s := d.Snapshot()
		drain(d, 0, 500)
		s.Release()
		for calls := 1; len(c.keysGone) < 500; calls++ {
			call.run(d)
			require.Len(t, c.keysGone, min(calls*call.most, 500), name)
		}
		c.assertBalanced(t)
	}
}

func TestRehashForReportsWaitingDestroys(t *testing.T) {
	c := newTally()
	d := NewWithType(c.hooks())
	fill(d, 0, 500)
	s := d.Snapshot()
	d.Clear()
	assert.False(t, d.RehashFor(0))
	s.Release()
	for more := true; more; {
		more = d.RehashFor(0)
	}
	c.assertBalanced(t)
}

func TestADeletedNaNWaitsForASnapshot(t *testing.T) {
	destroyed := 0
	d := NewWithType(DictType[float64, int]{ValDestroy: func(int) { destroyed++ }})
	d.Add(math.NaN(), 1)
	s := d.Snapshot()
	d.DeleteFunc(func(float64, int) bool { return true })
	assert.Zero(t, destroyed)
	s.Release()
	d.Rehash(0)
	assert.Equal(t, 1, destroyed)
}

func TestAHookThatUsesTheDictDoesNotDrainTheBacklog(t *testing.T) {
	var self common[int, int]
	destroyed := 0
	hooks := func() DictType[int, int] {
		destroyed = 0
		return DictType[int, int]{ValDestroy: func(val int) { destroyed++; self.Find(val) }}
	}
	onBoth(t, hooks, func(t *testing.T, d common[int, int]) {
		self = d
		fill(d, 0, 3000)
		s := d.Snapshot()
		d.Clear()
		s.Release()
		for calls := 0; destroyed < 3000; calls++ {
			before := destroyed
			d.Find(calls)
			require.LessOrEqual(t, destroyed-before, destroysPerCall)
			require.Less(t, calls, 10_000)
		}
	})
}

func TestAHotKeyLeavesOnlyWhatTheSnapshotSees(t *testing.T) {
	var c *tally
	onBoth(t, func() DictType[int, int] { c = newTally(); return c.hooks() }, func(t *testing.T, d common[int, int]) {
		d.Add(1, 0)
		s := d.Snapshot()
		for val := 1; val <= 100; val++ {
			d.Replace(1, val)
		}
		assert.Len(t, c.valsGone, 99)
		for range 100 {
			d.Delete(1)
			d.Add(1, -1)
		}
		assert.Equal(t, map[int]int{1: 99}, c.keysGone)
		assert.Zero(t, c.valsGone[0])
		s.Release()
		d.Clear()
		c.assertBalanced(t)
	})
}

func TestClearHoldsBackWhatASnapshotSeesWhateverItsHooksDo(t *testing.T) {
	var d *Dict[int, int]
	gone, failing := map[int]bool{}, false
	d = NewWithType(DictType[int, int]{
		Hash: func(key int) uint64 {
			if failing {
				panic("no")
			}
			return uint64(key)
		},
		ValDestroy: func(val int) {
			if gone[val] = true; val >= 100 { // stores and removes the keys that Clear has yet to reach
				for key := range 50 {
					d.Add(key, -1)
					d.Delete(key)
				}
			}
		},
	})
	for _, fail := range []bool{false, true} {
		clear(gone)
		fill(d, 0, 50)
		s := d.Snapshot()
		fill(d, 100, 150)
		failing = fail
		assert.Equal(t, fail, recovered(d.Clear) != nil)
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
	var d *Dict[int, int]
	var s *Snapshot[int, int]
	d = NewWithType(DictType[int, int]{ValDestroy: func(val int) {
		require.GreaterOrEqual(t, val, 0, "the snapshot can see it")
		if s == nil {
			for key := range 10 {
				d.Add(key, -1)
			}
			s = d.Snapshot()
		}
	}})
	fill(d, 0, 10)
	d.Clear()
	drain(d, 0, 10)
	assert.Equal(t, 10, s.Len())
}

// selfFeeding returns a dict in which n destroys are due. Each adds one more.
func selfFeeding[D common[int, int]](t *testing.T, n int, newDict func(DictType[int, int]) D) (d D, destroyed *int) {
	destroyed = new(int)
	d = newDict(DictType[int, int]{ValDestroy: func(val int) {
		if *destroyed++; *destroyed > 100*n {
			t.Fatal("the call chases the destroys that its hooks add")
		}
		d.Add(-val, val) // in another shard
		s := d.Snapshot()
		d.Delete(-val)
		s.Release()
	}})
	fill(d, 0, n)
	s := d.Snapshot()
	drain(d, 0, n)
	s.Release()
	return d, destroyed
}

func TestACallRunsOnlyTheDestroysThatWereWaiting(t *testing.T) {
	const n = 300
	for name, call := range map[string]func(*Dict[int, int]){
		"Rehash":    func(d *Dict[int, int]) { assert.False(t, d.Rehash(1)) },
		"RehashFor": func(d *Dict[int, int]) { assert.False(t, d.RehashFor(time.Hour)) },
		"Clear":     (*Dict[int, int]).Clear,
		"a loop of RehashFor": func(d *Dict[int, int]) {
			for more := true; more; {
				more = d.RehashFor(0)
			}
		},
	} {
		d, destroyed := selfFeeding(t, n, NewWithType[int, int])
		call(d)
		assert.Equal(t, n, *destroyed, name)
	}
	for name, call := range map[string]func(*Concurrent[int, int]){
		"a tick of Maintain": func(c *Concurrent[int, int]) { c.load().tick(t.Context(), 0, time.Hour) },
		"Clear":              (*Concurrent[int, int]).Clear,
	} {
		c, destroyed := selfFeeding(t, n, NewConcurrentWithType[int, int])
		call(c)
		assert.Equal(t, n, *destroyed, name)
	}
}

func TestAReleasedSnapshotDelaysNoDestroy(t *testing.T) {
	var c *tally
	onBoth(t, func() DictType[int, int] { c = newTally(); return c.hooks() }, func(t *testing.T, d common[int, int]) {
		fill(d, 0, 100)
		for i, call := range []func(){
			func() { d.Delete(0) },
			func() { d.Replace(1, -1) },
			func() { d.DeleteFunc(func(key, _ int) bool { return key == 2 }) },
			func() { d.Update(3, func(int, bool) (int, Op) { return 0, Remove }) },
			d.Clear,
		} {
			d.Snapshot().Release()
			call()
			assert.Equal(t, 1, c.valsGone[i], "call %d", i)
		}
	})
}

func TestAnUnlinkedEntryThatComesBackStillWaits(t *testing.T) {
	var c *tally
	onBoth(t, func() DictType[int, int] { c = newTally(); return c.hooks() }, func(t *testing.T, d common[int, int]) {
		d.Add(1, 7)
		snapshots := []*Snapshot[int, int]{d.Snapshot(), d.Snapshot()}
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
		assert.Equal(t, map[int]int{8: 1}, c.valsGone)
		snapshots[0].Release()
		d.Clear()
		assert.Equal(t, map[int]int{7: 1, 8: 1}, c.valsGone)
	})
}

func TestUnlinkedKeysWithOneHashEachKeepTheirAge(t *testing.T) {
	var destroyed int
	hooks := func() DictType[int, int] {
		destroyed = 0
		return DictType[int, int]{Hash: constantHash[int], ValDestroy: func(int) { destroyed++ }}
	}
	onBoth(t, hooks, func(t *testing.T, d common[int, int]) {
		fill(d, 0, 3)
		defer d.Snapshot().Release()
		for key := range 3 {
			d.Unlink(key)
		}
		fill(d, 0, 3)
		drain(d, 0, 3)
		assert.Zero(t, destroyed, "the snapshot still sees all three values")
	})
}
