package dict

import (
	"iter"
	"maps"
	"math"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/table"
)

// entriesOf yields what it reports.
func entriesOf[K, V any](it *Iterator[K, V]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for more := true; more && it.Next(); {
			more = yield(it.Key(), it.Value())
		}
	}
}

func TestEveryWalkReportsEachEntryOnce(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		requireRange(t, d.Len(), d.All())
		requireRange(t, d.Len(), entriesOf(d.Iterator()))
		requireRange(t, d.Len(), entriesOf(d.SafeIterator()))
		assert.Len(t, slices.Compact(slices.Sorted(d.Keys())), d.Len())
		assert.Equal(t, slices.Sorted(d.Keys()), slices.Sorted(d.Values()))
	})
}

func TestWalksStartAnywhere(t *testing.T) {
	for _, n := range []int{5, 200} {
		onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
			fill(d, 0, n)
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
	for name, leave := range map[string]func(*Dict[int, int]){
		"break": func(d *Dict[int, int]) {
			for range d.Values() {
				assert.False(t, d.Rehash(1))
				break
			}
		},
		"panic": func(d *Dict[int, int]) {
			assert.Panics(t, func() {
				for range d.All() {
					panic("no")
				}
			})
		},
		"panic in DeleteFunc": func(d *Dict[int, int]) {
			assert.Panics(t, func() { d.DeleteFunc(func(int, int) bool { panic("no") }) })
		},
		"Pull": func(d *Dict[int, int]) {
			next, stop := iter.Pull(d.Keys())
			next()
			stop()
		},
		"Release twice": func(d *Dict[int, int]) {
			first, second := d.SafeIterator(), d.SafeIterator()
			first.Release()
			first.Release()
			assert.False(t, first.Next())
			assert.False(t, d.Rehash(1))
			second.Release()
		},
		"the end": func(d *Dict[int, int]) { assert.NotEmpty(t, maps.Collect(entriesOf(d.SafeIterator()))) },
		"Clear": func(d *Dict[int, int]) {
			turns := 0
			for range d.All() {
				turns++
				d.Clear()
				fill(d, 0, 20)
			}
			assert.Equal(t, 1, turns)
		},
	} {
		d := growing(1000)
		leave(d)
		fill(d, 0, d.Cap()+1)
		assert.True(t, d.Rehash(0), name)
		finishRehash(d)
		assert.False(t, d.IsRehashing(), name)
	}
}

func TestALoopKeepsTheRulesOfTheBuiltInMap(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		n, model, seen := d.Len(), maps.Collect(d.All()), map[int]bool{}
		for key, val := range d.All() {
			want, present := model[key]
			require.True(t, present && val == want && !seen[key], "key %d", key)
			if seen[key] = true; key >= n {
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
	d, turns := filled(100), 0
	for range d.All() {
		turns++
		drain(d, 0, 100)
		fill(d, 0, 100) // under a new secret, so a key could come twice
	}
	assert.Equal(t, 1, turns)
}

func TestALoopDoesNotAllocate(t *testing.T) {
	for _, n := range []int{table.CapOf(5), 1000, table.CapOf(8)} { // chains are longest at load 1
		packed := NewPacked[int, int]()
		fill(packed, 0, n)
		for _, d := range []*Dict[int, int]{filled(n), packed} {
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
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		n, seen := d.Len(), map[int]bool{}
		for key, val := range entriesOf(d.Iterator()) {
			require.True(t, !seen[key] && (val == -1 || len(seen) == 0))
			if seen[key] = true; len(seen) == 1 {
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
	d := New[float64, int]()
	for i := range 57 {
		d.Add(math.NaN(), i)
	}
	seen := map[int]bool{}
	for _, val := range entriesOf(d.Iterator()) {
		seen[val] = true
		d.Find(0)
	}
	assert.Len(t, seen, 57)
}

func TestReadOnlyIteratorPanicsAfterAnEdit(t *testing.T) {
	for _, edit := range []func(*Dict[int, int]){
		func(d *Dict[int, int]) { d.Add(-1, 0) },
		func(d *Dict[int, int]) { d.Update(-1, func(int, bool) (int, Op) { return 0, Store }) },
		func(d *Dict[int, int]) { d.Delete(1) },
		func(d *Dict[int, int]) { d.Delete(1); d.Add(1, 1) },
		(*Dict[int, int]).Clear,
	} {
		d := filled(10)
		it := d.Iterator()
		it.Next()
		edit(d)
		assertMisuse(t, func() { it.Next() }, "SafeIterator")
	}
}

func TestKeyAndValueNeedAnEntry(t *testing.T) {
	it := filled(1).SafeIterator()
	assertMisuse(t, func() { it.Key() }, "Next")
	assert.True(t, it.Next())
	assert.False(t, it.Next())
	assertMisuse(t, func() { it.Value() }, "Next")
}

func TestReadsRunSideBySideUnderAReadLock(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		var mu sync.RWMutex
		n := d.Len()
		parallel(4, func(id int) {
			for i := range 10 {
				if id == 0 {
					mu.Lock()
					d.Find(i)
					mu.Unlock()
				}
				mu.RLock()
				val, _ := d.Peek(i)
				assert.Equal(t, i, val)
				assert.Positive(t, d.Cap())
				for _, size := range []int{
					d.Len(), d.Stats().Len, d.Clone().Len(), len(maps.Collect(d.All())),
					len(slices.Collect(d.Keys())), len(slices.Collect(d.Values())),
					len(maps.Collect(scanAll(d, 50, func(int) {}))),
				} {
					assert.Equal(t, n, size)
				}
				mu.RUnlock()
			}
		})
		assert.False(t, d.core.paused())
	})
}

// parallel runs fn on n goroutines, and waits for them.
func parallel(n int, fn func(id int)) {
	var wg sync.WaitGroup
	wg.Add(n)
	for id := range n {
		go func() {
			defer wg.Done()
			fn(id)
		}()
	}
	wg.Wait()
}

// scanAll yields what a whole scan reports of the keys that are not negative. It
// calls between after each call of Scan, with the number of calls so far.
func scanAll(d common[int, int], count int, between func(calls int)) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; {
			cursor = d.Scan(cursor, count, func(key, val int) {
				if key >= 0 {
					yield(key, val)
				}
			})
			calls++
			between(calls)
		}
	}
}

func TestScanIsExactlyOnceAcrossAShrink(t *testing.T) {
	for _, steps := range []int{0, 1, 7, 1000} {
		for _, first := range []int{1, 2, 30, 200} {
			d := filled(100)
			fill(d, -3000, 0)
			requireRange(t, 100, scanAll(d, 1, func(calls int) {
				if calls == first {
					d.PauseRehash()
					drain(d, -3000, 0)
					d.ResumeRehash()
				}
				d.Rehash(steps)
			}))
		}
	}
}

func TestScanIsExactlyOnceWhileTheTableSwellsAndShrinks(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 300)
		requireRange(t, 300, scanAll(d, 10, func(calls int) {
			if first := -1500 * (calls%8 + 1); calls/8%2 == 0 {
				fill(d, first, first+1500)
			} else {
				drain(d, first, first+1500)
			}
		}))
	})
}

func TestScanReportsAboutCountEntries(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 5000)
		for _, count := range []int{-1, 0, 1, 10, 500} {
			for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; calls++ {
				n := 0
				cursor = d.Scan(cursor, count, func(int, int) { n++ })
				require.Less(t, n, count+40)
				require.True(t, n >= max(count, 1) || cursor == 0)
			}
		}
		requireRange(t, 5000, scanAll(d, math.MaxInt, func(calls int) { require.Equal(t, 1, calls) }))
	})
}

func TestAnyCursorIsHarmless(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		for _, n := range []int{0, 3, 900} {
			fill(d, 0, n)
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

func TestACursorThatIsAKeysHashIncludesThatKey(t *testing.T) {
	d := filled(5)
	for key := range 5 {
		for cursor, want := range map[uint64]bool{d.hash(key): true, d.hash(key) + 1: false} {
			reported := false
			d.Scan(cursor, 10, func(k, _ int) { reported = reported || k == key })
			require.Equal(t, want, reported)
		}
	}
}

func TestForgottenIteratorsCostAWriteNothing(t *testing.T) {
	d := filled(2000)
	for range 5000 {
		d.SafeIterator().Next()
	}
	total, _ := allocations(func() { drain(d, 0, 100) })
	assert.Zero(t, total)
}

func TestManyOpenIteratorsKeepTheRules(t *testing.T) {
	for name, change := range map[string]func(*Dict[int, int]){
		"forced growth": func(d *Dict[int, int]) { fill(d, -20_000, 0) },
		"copy on write": func(d *Dict[int, int]) { d.Snapshot(); fill(d, -500, 0) },
		"clear":         func(d *Dict[int, int]) { d.Clear(); fill(d, 0, 400) },
	} {
		d := filled(400)
		its, seen := make([]*Iterator[int, int], 24), make([]map[int]bool, 24)
		for i := range its {
			its[i] = d.SafeIterator()
			its[i].Next()
			seen[i] = map[int]bool{its[i].Key(): true}
		}
		change(d)
		for key := range 400 {
			if d.Replace(key, -1); key%2 == 1 {
				d.Delete(key)
			}
		}
		its[0].Release()
		for i := 1; i < len(its); i++ {
			for key, val := range entriesOf(its[i]) {
				require.True(t, key < 0 || !seen[i][key] && key%2 == 0 && val == -1, "%s: key %d", name, key)
				seen[i][key] = true
			}
			for key := 0; key < 400 && name != "clear"; key += 2 {
				require.True(t, seen[i][key], "%s: key %d", name, key)
			}
			require.Equal(t, name == "clear", len(seen[i]) == 1)
		}
		assert.False(t, d.core.paused())
	}
}

func TestAPauseDoesNotOutliveAResetOfItsDict(t *testing.T) {
	for name, pauseAndReset := range map[string]func(d *Dict[int, int]){
		"a dropped iterator": func(d *Dict[int, int]) {
			collected := make(chan bool)
			it := d.SafeIterator()
			*d = Dict[int, int]{}
			runtime.AddCleanup(it.cursor, func(done chan bool) { close(done) }, collected)
			runtime.GC()
			<-collected
			runtime.GC()
		},
		"a released iterator": func(d *Dict[int, int]) {
			it := d.SafeIterator()
			*d = Dict[int, int]{}
			it.Release()
		},
		"a loop": func(d *Dict[int, int]) {
			for range d.All() {
				*d = Dict[int, int]{}
			}
		},
	} {
		d := filled(100)
		pauseAndReset(d)
		fill(d, 0, 1000)
		assert.False(t, d.core.paused(), name)
		assert.GreaterOrEqual(t, d.Cap(), 1000, name)
	}
}
