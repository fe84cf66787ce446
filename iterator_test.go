package dict

import (
	"iter"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
			doomed, changed := randomBelow(n), randomBelow(n)
			d.Delete(doomed)
			delete(model, doomed)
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
	d, sum := filled(1000), 0
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for key := range d.Keys() {
			sum += key
		}
	}))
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
		assert.False(t, d.paused())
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
