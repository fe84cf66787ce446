package dict_test

import (
	"iter"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

func TestEveryWalkReportsEachEntryOnce(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		testutil.RequireRange(t, d.Len(), d.All())
		testutil.RequireRange(t, d.Len(), testutil.EntriesOf(d.Iterator()))
		testutil.RequireRange(t, d.Len(), testutil.EntriesOf(d.SafeIterator()))
		assert.Len(t, slices.Compact(slices.Sorted(d.Keys())), d.Len())
		assert.Equal(t, slices.Sorted(d.Keys()), slices.Sorted(d.Values()))
	})
}

func TestWalksStartAnywhere(t *testing.T) {
	for _, n := range []int{5, 200} {
		testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
			testutil.Fill(d, 0, n)
			firsts := map[int]bool{}
			for range 2000 {
				for key := range d.Keys() {
					firsts[key] = true
					break
				}
			}
			assert.Greater(t, len(firsts), n*3/5)
		})
	}
}

func TestLeavingALoopEndsItsPause(t *testing.T) {
	for name, leave := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"break": func(d *dict.Dict[int, int]) {
			for range d.Values() {
				assert.False(t, d.Rehash(1))
				break
			}
		},
		"panic": func(d *dict.Dict[int, int]) {
			assert.Panics(t, func() {
				for range d.All() {
					panic("no")
				}
			})
		},
		"panic in DeleteFunc": func(d *dict.Dict[int, int]) {
			assert.Panics(t, func() { d.DeleteFunc(func(int, int) bool { panic("no") }) })
		},
		"Pull": func(d *dict.Dict[int, int]) {
			next, stop := iter.Pull(d.Keys())
			next()
			stop()
		},
		"Release twice": func(d *dict.Dict[int, int]) {
			first, second := d.SafeIterator(), d.SafeIterator()
			first.Release()
			first.Release()
			assert.False(t, first.Next())
			assert.False(t, d.Rehash(1))
			second.Release()
		},
		"the end": func(d *dict.Dict[int, int]) { assert.NotEmpty(t, maps.Collect(testutil.EntriesOf(d.SafeIterator()))) },
		"Clear": func(d *dict.Dict[int, int]) {
			turns := 0
			for range d.All() {
				turns++
				d.Clear()
				testutil.Fill(d, 0, 20)
			}
			assert.Equal(t, 1, turns)
		},
	}) {
		d := testutil.Growing(1000)
		leave(d)
		testutil.Fill(d, 0, d.Cap()+1)
		assert.True(t, d.Rehash(0), name)
		testutil.FinishRehash(d)
		assert.False(t, d.IsRehashing(), name)
	}
}

func TestALoopKeepsTheRulesOfTheBuiltInMap(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		n, model, seen := d.Len(), maps.Collect(d.All()), map[int]bool{}
		for key, val := range d.All() {
			want, present := model[key]
			require.True(t, present && val == want && !seen[key], "key %d", key)
			seen[key] = true
			if key >= n {
				continue
			}
			deleted, changed := chance.Below(n), chance.Below(n)
			d.Delete(deleted)
			delete(model, deleted)
			if _, present := model[changed]; present {
				d.Replace(changed, -key)
				model[changed] = -key
			}
			for i := range 30 { // enough to force growth in spite of the pause
				d.Add(n+30*key+i, 0)
				model[n+30*key+i] = 0
			}
		}
		for key := range model {
			require.True(t, key >= n || seen[key], "key %d", key)
		}
	})
}

func TestALoopEndsWhenTheDictWasEmptied(t *testing.T) {
	d, turns := testutil.Filled(100), 0
	for range d.All() {
		turns++
		testutil.Drain(d, 0, 100)
		testutil.Fill(d, 0, 100) // under a new secret, so a key could come twice
	}
	assert.Equal(t, 1, turns)
}

func TestALoopDoesNotAllocate(t *testing.T) {
	for _, n := range []int{table.CapOf(5), 1000, table.CapOf(8)} { // chains are longest at load 1
		packed := dict.NewPacked[int, int]()
		testutil.Fill(packed, 0, n)
		for _, d := range []*dict.Dict[int, int]{testutil.Filled(n), packed} {
			sum := 0
			assert.Zero(t, testing.AllocsPerRun(10, func() {
				for key := range d.Keys() {
					sum += key
				}
				d.Scan(0, n, func(key, _ int) { sum += key })
			}), "%d entries", n)
		}
	}
}

func TestReadOnlyIteratorAllowsFindsAndOverwrites(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		n, seen := d.Len(), map[int]bool{}
		for key, val := range testutil.EntriesOf(d.Iterator()) {
			require.True(t, !seen[key] && (val == -1 || len(seen) == 0))
			seen[key] = true
			if len(seen) == 1 {
				for i := range n {
					d.Replace(i, -1)
				}
			}
			d.Find(key)
			d.Add(key, 0)
			d.Delete(-5)
		}
		assert.Len(t, seen, n)
		assert.False(t, d.IsRehashing())
	})
}

func TestReadOnlyIteratorReportsNaNsAfterAMove(t *testing.T) {
	d := dict.New[float64, int]()
	for i := range 57 {
		d.Add(math.NaN(), i)
	}
	seen := map[int]bool{}
	for _, val := range testutil.EntriesOf(d.Iterator()) {
		seen[val] = true
		d.Find(0)
	}
	assert.Len(t, seen, 57)
}

func TestReadOnlyIteratorPanicsAfterAnEdit(t *testing.T) {
	for _, edit := range []func(*dict.Dict[int, int]){
		func(d *dict.Dict[int, int]) { d.Add(-1, 0) },
		func(d *dict.Dict[int, int]) { d.Update(-1, func(int, bool) (int, dict.Op) { return 0, dict.Store }) },
		func(d *dict.Dict[int, int]) { d.Delete(1) },
		func(d *dict.Dict[int, int]) { d.Delete(1); d.Add(1, 1) },
		(*dict.Dict[int, int]).Clear,
	} {
		d := testutil.Filled(10)
		it := d.Iterator()
		it.Next()
		edit(d)
		testutil.AssertMisuse(t, func() { it.Next() }, "SafeIterator")
	}
}

func TestKeyAndValueNeedAnEntry(t *testing.T) {
	it := testutil.Filled(1).SafeIterator()
	testutil.AssertMisuse(t, func() { it.Key() }, "Next")
	assert.True(t, it.Next())
	assert.False(t, it.Next())
	testutil.AssertMisuse(t, func() { it.Value() }, "Next")
}

func TestScanIsExactlyOnceAcrossAShrink(t *testing.T) {
	for _, steps := range []int{0, 1, 7, 1000} {
		for _, first := range []int{1, 2, 30, 200} {
			d := testutil.Filled(100)
			testutil.Fill(d, -3000, 0)
			testutil.RequireRange(t, 100, testutil.ScanAll(d, 1, func(calls int) {
				if calls == first {
					d.PauseRehash()
					testutil.Drain(d, -3000, 0)
					d.ResumeRehash()
				}
				d.Rehash(steps)
			}))
		}
	}
}

func TestScanIsExactlyOnceWhileTheTableSwellsAndShrinks(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 300)
		testutil.RequireRange(t, 300, testutil.ScanAll(d, 10, func(calls int) {
			if first := -1500 * (calls%8 + 1); calls/8%2 == 0 {
				testutil.Fill(d, first, first+1500)
			} else {
				testutil.Drain(d, first, first+1500)
			}
		}))
	})
}

func TestScanReportsAboutCountEntries(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 5000)
		for _, count := range []int{-1, 0, 1, 10, 500} {
			for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; calls++ {
				n := 0
				cursor = d.Scan(cursor, count, func(int, int) { n++ })
				require.Less(t, n, count+40)
				require.True(t, n >= max(count, 1) || cursor == 0)
			}
		}
		testutil.RequireRange(t, 5000, testutil.ScanAll(d, math.MaxInt, func(calls int) { require.Equal(t, 1, calls) }))
	})
}

func TestAnyCursorIsHarmless(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		for _, n := range []int{0, 3, 900} {
			testutil.Fill(d, 0, n)
			for _, cursor := range []uint64{1, 1 << 63, math.MaxUint64, chance.Uint64(), chance.Uint64()} {
				seen := map[int]bool{}
				for cursor != 0 {
					next := d.Scan(cursor, 20, func(key, _ int) {
						require.False(t, seen[key])
						seen[key] = true
					})
					require.True(t, next > cursor || next == 0)
					cursor = next
				}
			}
		}
	})
}

func TestForgottenIteratorsCostAWriteNothing(t *testing.T) {
	d := testutil.Filled(2000)
	for range 5000 {
		d.SafeIterator().Next()
	}
	total, _ := testutil.Allocations(func() { testutil.Drain(d, 0, 100) })
	assert.Zero(t, total)
}
