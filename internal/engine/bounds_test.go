package engine_test

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/testutil"
)

// This file holds the loads under which a call could pay for the whole, or memory fail to
// come back.

// onDicts runs test on an ordinary and a packed dict with the given hooks.
func onDicts(t *testing.T, hooks dict.DictType[int, int], test func(t *testing.T, d *dict.Dict[int, int])) {
	t.Helper()
	t.Run("Dict", func(t *testing.T) { test(t, dict.NewWithType(hooks)) })
	t.Run("packed Dict", func(t *testing.T) { test(t, dict.NewPackedWithType(hooks)) })
}

// onAllForms is like onDicts, and adds both kinds of Concurrent.
func onAllForms(t *testing.T, hooks dict.DictType[int, int], test func(t *testing.T, d testutil.Common[int, int])) {
	t.Helper()
	onDicts(t, hooks, func(t *testing.T, d *dict.Dict[int, int]) { test(t, d) })
	t.Run("Concurrent", func(t *testing.T) { test(t, dict.NewConcurrentWithType(hooks)) })
	t.Run("packed Concurrent", func(t *testing.T) { test(t, dict.NewConcurrentPackedWithType(hooks)) })
}

// pauses has the ways to hold resizing off while body runs.
var pauses = map[string]func(d *dict.Dict[int, int], body func()){
	"PauseRehash": func(d *dict.Dict[int, int], body func()) { d.PauseRehash(); body(); d.ResumeRehash() },
	"a loop": func(d *dict.Dict[int, int], body func()) {
		for range d.All() {
			body()
			break
		}
	},
	"a loop that panics": func(d *dict.Dict[int, int], body func()) {
		testutil.Recovered(func() { d.Keys()(func(int) bool { body(); panic("no") }) })
	},
	"a DeleteFunc that panics": func(d *dict.Dict[int, int], body func()) {
		testutil.Recovered(func() { d.DeleteFunc(func(int, int) bool { body(); panic("no") }) })
	},
	"an iterator": func(d *dict.Dict[int, int], body func()) { it := d.SafeIterator(); body(); it.Release() },
	"a lost iterator": func(d *dict.Dict[int, int], body func()) {
		it := d.SafeIterator()
		body()
		it.Next()
		for deadline := time.Now().Add(testutil.Patience); testutil.EngineOf(d).Pauses().Any() && time.Now().Before(deadline); {
			runtime.GC()
		}
	},
	"a policy": func(d *dict.Dict[int, int], body func()) {
		d.SetResizePolicy(dict.ResizeAvoid)
		body()
		d.SetResizePolicy(dict.ResizeEnable)
	},
}

func TestLookupsRetryAPendingResize(t *testing.T) {
	n := testutil.Large(20_000)
	for name, pause := range testutil.InOrder(pauses) {
		t.Run(name, func(t *testing.T) {
			onDicts(t, testutil.NoHooks[int, int](), func(t *testing.T, d *dict.Dict[int, int]) {
				testutil.Fill(d, 0, n/4)
				pause(d, func() { testutil.Fill(d, 0, n) })
				require.Less(t, d.Cap(), n)
				testutil.FindEach(d, n)
				assert.GreaterOrEqual(t, d.Cap(), n)

				pause(d, func() { testutil.Drain(d, n/100, n) })
				require.GreaterOrEqual(t, d.Cap(), n)
				testutil.FindEach(d, n)
				assert.LessOrEqual(t, d.Cap(), engine.Sparseness*d.Len())
				assert.NotEqual(t, storage.SlowPath, testutil.EngineOf(d).ReadPath)
				require.NoError(t, testutil.Check(d))
			})
		})
	}
}

func TestMemoryComesBackAfterAWalkThatDeletes(t *testing.T) {
	testutil.NeedRealPages(t)
	n := testutil.Large(200_000)
	for name, thin := range testutil.InOrder(map[string]func(testutil.Common[int, int]){
		"All": func(d testutil.Common[int, int]) {
			for key := range d.All() {
				if key%100 != 0 {
					d.Delete(key)
				}
			}
		},
		"DeleteFunc": func(d testutil.Common[int, int]) { d.DeleteFunc(func(key, _ int) bool { return key%100 != 0 }) },
	}) {
		t.Run(name, func(t *testing.T) {
			onAllForms(t, testutil.NoHooks[int, int](), func(t *testing.T, d testutil.Common[int, int]) {
				testutil.Fill(d, 0, n)
				peak := d.MemoryUsage()
				thin(d)
				testutil.FindEach(d, n/4)
				assert.LessOrEqual(t, d.Stats().Cap, engine.Sparseness*d.Len())
				assert.Less(t, d.MemoryUsage(), peak/20+100<<10) // each shard keeps a few small blocks
			})
		})
	}
}

func TestLookupsRetryGrowthAfterAVeto(t *testing.T) {
	var allow bool
	var asked int
	onAllForms(t, dict.DictType[int, int]{ExpandAllowed: func(int, float64) bool { asked++; return allow }}, func(t *testing.T, d testutil.Common[int, int]) {
		const n = 2000
		allow = false
		testutil.Fill(d, 0, n)
		asked = 0
		testutil.FindEach(d, n)
		assert.InDelta(t, n/engine.CallsPerRetry, asked, n/engine.CallsPerRetry/2)
		allow = true
		for range 20 {
			testutil.FindEach(d, n)
		}
		assert.GreaterOrEqual(t, d.Stats().Cap, n)
		assert.Less(t, d.Stats().LongestChain, 30)
	})
}

func TestAnOverriddenPauseDoesNotOverrideTheNext(t *testing.T) {
	for name, pause := range testutil.InOrder(pauses) {
		if name == "a policy" {
			continue // which stops no rehash
		}
		d := testutil.Filled(100)
		pause(d, func() { testutil.Fill(d, 0, engine.ForcedLoad*d.Cap()+2) })
		before := d.Stats().RehashIndex
		require.Positive(t, before, name)
		pause(d, func() {
			testutil.Fill(d, d.Len(), engine.ForcedLoad*d.Cap())
			assert.Equal(t, before, d.Stats().RehashIndex, name)
			d.Add(-1, 0)
			assert.Greater(t, d.Stats().RehashIndex, before, name)
		})
	}
}

func TestALoopLeavesASmallDictAsItWas(t *testing.T) {
	onDicts(t, testutil.NoHooks[int, int](), func(t *testing.T, d *dict.Dict[int, int]) {
		testutil.Fill(d, 0, 3)
		total, _ := testutil.Allocations(func() {
			for range 1000 {
				for key := range d.All() {
					d.Replace(key, key)
				}
			}
		})
		assert.Less(t, total, 1000)
	})
}

func TestRollingSnapshotsHoldBackOnlyWhatTheySee(t *testing.T) {
	const n, kept, writesPerSnapshot = 10_000, 8, 1000
	for name, choose := range testutil.InOrder(map[string]func() int{
		"the oldest": func() int { return 0 },
		"the newest": func() int { return kept - 1 },
		"any":        func() int { return chance.Below(kept) },
	}) {
		var live int
		hooks := func() dict.DictType[int, int] {
			live = 0
			return dict.DictType[int, int]{ValDup: func(val int) int { live++; return val }, ValDestroy: func(int) { live-- }}
		}
		testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
			testutil.Fill(d, 0, n)
			var open []*dict.Snapshot[int, int]
			for round, val := 0, n; round < testutil.Large(200); round++ {
				open = append(open, d.Snapshot())
				if len(open) > kept {
					i := choose()
					open[i].Release()
					open = slices.Delete(open, i, i+1)
				}
				for range writesPerSnapshot {
					val++
					d.Replace(chance.Below(n), val)
				}
			}
			visible := map[int]bool{}
			for _, s := range append(open, d.Snapshot()) {
				for _, val := range s.All() {
					visible[val] = true
				}
			}
			assert.Less(t, live, len(visible)+n, "releasing %s leaves what one snapshot saw, at most", name)
			testutil.FindEach(d, n/2)
			assert.Equal(t, len(visible), live, "releasing %s", name)
		})
	}
}

func TestUnlinkingAndAddingDoesNotAgeNewValues(t *testing.T) {
	var destroyed int
	hooks := func() dict.DictType[int, int] {
		destroyed = 0
		return dict.DictType[int, int]{ValDestroy: func(int) { destroyed++ }}
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		d.Add(0, 0)
		defer d.Snapshot().Release()
		for i := range 100 {
			_, val, _ := d.Unlink(0)
			d.Add(0, val)
			d.Replace(0, i+1)
			require.Equal(t, i, destroyed, "only the first value waits")
		}
	})
}

func TestNoCallTakesNoteOfAllReleasedSnapshots(t *testing.T) {
	d := dict.NewWithType(testutil.NewTally().Hooks())
	testutil.Fill(d, 0, 10)
	snapshots := make([]*dict.Snapshot[int, int], 5000)
	for i := range snapshots {
		snapshots[i] = d.Snapshot()
	}
	for _, s := range snapshots {
		s.Release()
	}
	d.Delete(0)
	assert.True(t, testutil.EngineOf(d).Snapshots().Held())
	testutil.FindEach(d, len(snapshots))
	assert.False(t, testutil.EngineOf(d).Snapshots().Held())
}

func TestAPanicInClearLosesNoWaitingDestroy(t *testing.T) {
	var destroyed int
	hooks := func() dict.DictType[int, int] {
		destroyed = 0
		return dict.DictType[int, int]{ValDestroy: func(int) { destroyed++; panic("no") }}
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 1000)
		s := d.Snapshot()
		testutil.Drain(d, 0, 500)
		s.Release()
		assert.PanicsWithValue(t, "no", d.Clear)
		assert.Equal(t, 1000, destroyed)
	})
}

// A chainWatch holds the chains and the memory of a dict to their bounds while it changes.
type chainWatch struct {
	t     *testing.T
	d     testutil.Common[int, int]
	calls int
}

func (w *chainWatch) add(key int) {
	w.d.Add(key, key)
	w.calls++
	if w.calls%997 == 0 || w.calls < 1000 && w.calls%37 == 0 {
		require.Less(w.t, w.d.Stats().LongestChain, 100, "after %d inserts", w.calls)
	}
}

func TestEvictingInTheOrderOfAWalkKeepsChainsShort(t *testing.T) {
	testutil.NeedRealPages(t)
	byScan := func(d testutil.Common[int, int]) { d.Scan(0, 1, func(key, _ int) { d.Delete(key) }) }
	byLoop := func(d testutil.Common[int, int]) { d.Keys()(func(key int) bool { return !d.Delete(key) }) }
	cache := func(t *testing.T, d testutil.Common[int, int], size, inserts int, evict func(testutil.Common[int, int])) {
		w := chainWatch{t: t, d: d}
		for key := range inserts {
			for w.add(key); d.Len() > size; {
				evict(d)
			}
		}
		assert.Less(t, d.MemoryUsage(), 200*size)
	}
	cache(t, dict.New[int, int](), 10_000, testutil.Large(1_000_000), byScan)
	onDicts(t, testutil.NoHooks[int, int](), func(t *testing.T, d *dict.Dict[int, int]) {
		d.PauseRehash() // and forget it
		cache(t, d, 3000, testutil.Large(200_000), byScan)
	})
	for _, evict := range []func(testutil.Common[int, int]){byScan, byLoop} {
		onAllForms(t, testutil.NoHooks[int, int](), func(t *testing.T, d testutil.Common[int, int]) { cache(t, d, 1000, testutil.Large(60_000), evict) })
	}
}

func TestInsertingInTheOrderOfAWalkKeepsChainsShort(t *testing.T) {
	n := testutil.Large(100_000)
	for _, left := range []int{0, 1, 100, n / 100} {
		onAllForms(t, testutil.NoHooks[int, int](), func(t *testing.T, d testutil.Common[int, int]) {
			testutil.Fill(d, 0, n)
			order := slices.Collect(d.Keys())
			testutil.Drain(d, left, n)
			w := chainWatch{t: t, d: d}
			for _, key := range order[:n/10] {
				w.add(key)
			}
		})
	}
	// The hot spot forms ahead of a shrink, in buckets that it will merge.
	for range 20 {
		d := dict.New[int, int]()
		testutil.Fill(d, 0, n)
		order := slices.Collect(d.Keys())
		testutil.Drain(d, n/100, n)
		for _, key := range order[:n/200] {
			d.Add(key, key)
			require.Less(t, d.Stats().LongestChain, 100)
		}
	}
	from := testutil.Filled(n)
	onAllForms(t, testutil.NoHooks[int, int](), func(t *testing.T, d testutil.Common[int, int]) {
		w := chainWatch{t: t, d: d}
		for key := range from.Sample(n / 10) {
			w.add(key)
		}
	})
}

func TestOnlyDistinctHashesMakeADictGrowEarly(t *testing.T) {
	for _, hashes := range []int{1, 10, 100} {
		d := dict.NewWithType(dict.DictType[int, int]{Hash: func(key int) uint64 { return uint64(key % hashes) }})
		testutil.Fill(d, 0, 1500)
		assert.Equal(t, testutil.Filled(1500).Cap(), d.Cap(), "%d hashes", hashes)
	}
}
