package engine_test

import (
	"maps"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestReadsRunSideBySideUnderAReadLock(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		var mu sync.RWMutex
		n := d.Len()
		testutil.Parallel(4, func(id int) {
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
					len(maps.Collect(testutil.ScanAll(d, 50, func(int) {}))),
				} {
					assert.Equal(t, n, size)
				}
				mu.RUnlock()
			}
		})
		assert.False(t, testutil.EngineOf(d).Pauses().Any())
	})
}

func TestACursorThatIsAKeysHashIncludesThatKey(t *testing.T) {
	d := testutil.Filled(5)
	for key := range 5 {
		for cursor, want := range map[uint64]bool{testutil.HashOf(d, key): true, testutil.HashOf(d, key) + 1: false} {
			reported := false
			d.Scan(cursor, 10, func(k, _ int) { reported = reported || k == key })
			require.Equal(t, want, reported)
		}
	}
}

func TestManyOpenIteratorsKeepTheRules(t *testing.T) {
	for name, change := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"forced growth": func(d *dict.Dict[int, int]) { testutil.Fill(d, -20_000, 0) },
		"copy on write": func(d *dict.Dict[int, int]) { d.Snapshot(); testutil.Fill(d, -500, 0) },
		"clear":         func(d *dict.Dict[int, int]) { d.Clear(); testutil.Fill(d, 0, 400) },
	}) {
		d := testutil.Filled(400)
		its, seen := make([]*dict.Iterator[int, int], 24), make([]map[int]bool, 24)
		for i := range its {
			its[i] = d.SafeIterator()
			its[i].Next()
			seen[i] = map[int]bool{its[i].Key(): true}
		}
		change(d)
		for key := range 400 {
			d.Replace(key, -1)
			if key%2 == 1 {
				d.Delete(key)
			}
		}
		its[0].Release()
		for i := 1; i < len(its); i++ {
			for key, val := range testutil.EntriesOf(its[i]) {
				require.True(t, key < 0 || !seen[i][key] && key%2 == 0 && val == -1, "%s: key %d", name, key)
				seen[i][key] = true
			}
			for key := 0; key < 400 && name != "clear"; key += 2 {
				require.True(t, seen[i][key], "%s: key %d", name, key)
			}
			require.Equal(t, name == "clear", len(seen[i]) == 1)
		}
		assert.False(t, testutil.EngineOf(d).Pauses().Any())
	}
}

func TestAPauseDoesNotOutliveAResetOfItsDict(t *testing.T) {
	for name, pauseAndReset := range testutil.InOrder(map[string]func(d *dict.Dict[int, int]){
		"a dropped iterator": func(d *dict.Dict[int, int]) {
			collected := make(chan bool)
			it := d.SafeIterator()
			*d = dict.Dict[int, int]{}
			runtime.AddCleanup(it, func(done chan bool) { close(done) }, collected)
			runtime.GC()
			<-collected
			runtime.GC()
		},
		"a released iterator": func(d *dict.Dict[int, int]) {
			it := d.SafeIterator()
			*d = dict.Dict[int, int]{}
			it.Release()
		},
		"a loop": func(d *dict.Dict[int, int]) {
			for range d.All() {
				*d = dict.Dict[int, int]{}
			}
		},
	}) {
		d := testutil.Filled(100)
		pauseAndReset(d)
		testutil.Fill(d, 0, 1000)
		assert.False(t, testutil.EngineOf(d).Pauses().Any(), name)
		assert.GreaterOrEqual(t, d.Cap(), 1000, name)
	}
}
