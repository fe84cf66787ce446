package dict

import (
	"maps"
	"runtime"
	"strconv"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSingleKeyCallsReportWhatTheyDid(t *testing.T) {
	onBoth(t, noHooks[string, int], func(t *testing.T, d common[string, int]) {
		assert.True(t, d.Add("a", 1))
		assert.False(t, d.Add("a", 2))
		assert.True(t, d.Replace("b", 3))
		assert.False(t, d.Replace("b", 4))
		actual, added := d.AddOrFind("a", 5)
		assert.Equal(t, []any{1, false}, []any{actual, added})
		actual, added = d.AddOrFind("c", 6)
		assert.Equal(t, []any{6, true}, []any{actual, added})
		assert.Equal(t, map[string]int{"a": 1, "b": 4, "c": 6}, maps.Collect(d.All()))

		key, val, found := d.Unlink("b")
		assert.Equal(t, []any{"b", 4, true}, []any{key, val, found})
		key, val, found = d.Unlink("b")
		assert.Equal(t, []any{"", 0, false}, []any{key, val, found})
		assert.True(t, d.Delete("a"))
		assert.False(t, d.Delete("a"))
		assert.Equal(t, 1, d.Len())
	})
}

func TestZeroDictAnswersEveryCall(t *testing.T) {
	var d Dict[string, int]
	_, found := d.Find("a")
	assert.False(t, found)
	assert.False(t, d.Delete("a"))
	assert.Zero(t, d.FindMany([]string{"a"}, []int{1}, nil))
	assert.Zero(t, d.Scan(0, 1, func(string, int) { t.Error("an entry") }))
	assert.False(t, d.Rehash(1))
	assert.False(t, d.Iterator().Next())
	assert.Empty(t, maps.Collect(d.Sample(3)))
	d.Resize()
	d.Clear()
	clone, snapshot := d.Clone(), d.Snapshot()
	assert.Zero(t, d.Cap()+d.MemoryUsage()+d.Len())

	d.Update("a", func(int, bool) (int, Op) { d.Add("b", 2); return 1, Store })
	assert.Equal(t, map[string]int{"a": 1, "b": 2}, maps.Collect(d.All()))
	require.NoError(t, d.audit())
	_, found = snapshot.Find("a")
	assert.False(t, found)
	assert.True(t, clone.Add("a", 1))
}

func TestUpdateHashesOnce(t *testing.T) {
	var c *tally
	onBoth(t, func() DictType[int, int] { c = newTally(); return c.hooks() }, func(t *testing.T, d common[int, int]) {
		require.NoError(t, d.Expand(1000))
		for i := range 1000 {
			d.Update(i%100, func(n int, _ bool) (int, Op) { return n + 1, Store })
		}
		assert.Equal(t, 1000, c.hashes)
		n, _ := d.Find(7)
		assert.Equal(t, 10, n)
	})
}

func TestUpdateAppliesToTheDictAsFnLeftIt(t *testing.T) {
	for name, meddle := range map[string]func(*Dict[int, int]){
		"delete":  func(d *Dict[int, int]) { d.Delete(1) },
		"clear":   (*Dict[int, int]).Clear,
		"empty":   func(d *Dict[int, int]) { drain(d, 0, 5) },
		"grow":    func(d *Dict[int, int]) { fill(d, 0, 500) },
		"freeze":  func(d *Dict[int, int]) { d.Snapshot() },
		"add":     func(d *Dict[int, int]) { d.Add(9, 9) },
		"nothing": func(*Dict[int, int]) {},
	} {
		for _, key := range []int{1, 9} {
			d := filled(5)
			d.Update(key, func(int, bool) (int, Op) { meddle(d); return -1, Store })
			assert.Equal(t, -1, maps.Collect(d.All())[key], name)
			require.NoError(t, d.audit(), name)

			d = filled(5)
			d.Update(key, func(int, bool) (int, Op) { meddle(d); return -1, Remove })
			assert.NotContains(t, maps.Collect(d.All()), key, name)
		}
	}
}

func TestUpdateRefusesAnUnknownOp(t *testing.T) {
	d := filled(1)
	assertMisuse(t, func() { d.Update(0, func(int, bool) (int, Op) { return 5, 7 }) }, "Keep, Store or Remove")
	requireRange(t, 1, d.All())
}

func TestLookUpsOverwritesAndDeletesDoNotAllocate(t *testing.T) {
	noAllocations(t, func(i int) int { return i })
	noAllocations(t, strconv.Itoa)
}

func noAllocations[K comparable](t *testing.T, keyOf func(int) K) {
	t.Helper()
	keys := make([]K, 1500)
	for i := range keys {
		keys[i] = keyOf(i)
	}
	for _, d := range []*Dict[K, int]{New[K, int](), new(Dict[K, int])} {
		for _, key := range keys {
			d.Add(key, 1)
		}
		finishRehash(d)
		i := 0
		assert.Zero(t, testing.AllocsPerRun(500, func() {
			i++
			d.Find(keys[i])
			d.Peek(keys[i])
			d.Replace(keys[i], 2)
			d.Update(keys[i], func(n int, _ bool) (int, Op) { return n + i, Store })
			d.Delete(keys[i])
			d.Find(keys[i])
		}), "%T", keys[0])
	}
}

func TestRemovedEntriesAreFreeForTheCollector(t *testing.T) {
	inEachState(t, func(t *testing.T, like *Dict[int, int]) {
		d := New[*[4]int, *[4]int]()
		var gone []weak.Pointer[[4]int]
		for range like.Len() {
			d.Add(new([4]int), new([4]int))
		}
		open := d.SafeIterator()
		open.Next()
		for key, val := range d.All() {
			switch {
			case key == open.Key():
			case len(gone)%3 == 0:
				d.Replace(key, nil)
				gone = append(gone, weak.Make(val))
			default:
				d.Delete(key)
				gone = append(gone, weak.Make(key), weak.Make(val))
			}
		}
		runtime.GC()
		for _, p := range gone {
			require.Nil(t, p.Value())
		}
		open.Release()
	})
}

func TestAWriteDuringAWriteIsCaught(t *testing.T) {
	for name, write := range map[string]func(*Dict[int, int]){
		"Add":      func(d *Dict[int, int]) { d.Add(-1, 0) },
		"Replace":  func(d *Dict[int, int]) { d.Replace(1, 0) },
		"Delete":   func(d *Dict[int, int]) { d.Delete(1) },
		"Clear":    (*Dict[int, int]).Clear,
		"Snapshot": func(d *Dict[int, int]) { d.Snapshot() },
	} {
		t.Run(name, func(t *testing.T) {
			d := filled(100)
			d.core.beginWrite() // where another goroutine might be
			assertMisuse(t, func() { write(d) }, "Peek", "Concurrent")
		})
	}
	d := growing(100)
	d.core.beginWrite()
	assertMisuse(t, func() { d.Find(1) }, "Peek", "Concurrent")
	d.core.endWrite()
	assertMisuse(t, d.core.endWrite, "Peek", "Concurrent")
}

func TestEntriesWithOneHashAllWork(t *testing.T) {
	n := large(10_000)
	d := NewWithType(DictType[int, int]{Hash: constantHash[int]})
	fill(d, 0, n)
	finishRehash(d)
	assert.Less(t, d.MemoryUsage(), 64*n)
	requireRange(t, n, d.All())
	for i := range n {
		if val, _ := d.Find(i); val != i || !d.Delete(i) {
			require.Failf(t, "lost", "key %d", i)
		}
	}
	assert.Less(t, d.MemoryUsage(), 1000)
}

func TestDeleteFuncStartsTheShrinkAtItsEnd(t *testing.T) {
	d := filled(5000)
	capacity := d.Cap()
	assert.Equal(t, 4900, d.DeleteFunc(func(key, _ int) bool {
		require.Equal(t, capacity, d.Cap())
		return key >= 100
	}))
	assert.Less(t, d.Cap(), capacity)
	requireRange(t, 100, d.All())

	c := NewConcurrent[int, int]()
	fill(c, 0, 20_000)
	capacity = c.Stats().Cap
	assert.Equal(t, 19_900, c.DeleteFunc(func(key, _ int) bool { return key >= 100 }))
	assert.Less(t, c.Stats().Cap, capacity/2)
}

func TestClearFreesTheTablesAndKeepsTheSettings(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		d.PauseRehash()
		d.SetResizePolicy(ResizeForbid)
		assert.Zero(t, testing.AllocsPerRun(1, d.Clear))
		assert.Zero(t, d.Len()+d.Cap()+d.MemoryUsage())
		assert.False(t, d.IsRehashing())
		d.ResumeRehash()
		fill(d, 0, 100)
		assert.Equal(t, filled(1).Cap(), d.Cap())
	})
}

func TestClearDestroysEverythingWhateverPanics(t *testing.T) {
	var c *tally
	hooks := func() DictType[int, int] {
		c = newTally()
		hooks := c.hooks()
		hooks.KeyDestroy = func(key int) {
			if c.keysGone[key]++; key%10 == 0 {
				panic("no")
			}
		}
		return hooks
	}
	onBoth(t, hooks, func(t *testing.T, d common[int, int]) {
		fill(d, 0, 500)
		assert.PanicsWithValue(t, "no", func() { d.Delete(0) })
		assert.PanicsWithValue(t, "no", d.Clear)
		assert.Zero(t, d.Len())
		c.assertBalanced(t)
	})
}

func TestCloneIsIndependent(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		n, clone := d.Len(), d.Clone()
		require.NoError(t, clone.audit())
		drain(d, 10, n)
		requireRange(t, n, clone.All())
		drain(clone, 0, n)
		requireRange(t, 10, d.All())
		assert.Equal(t, filled(1).Cap(), clone.Cap())
	})
}

func TestCloneOwnsCopies(t *testing.T) {
	c := newTally()
	hooks, failAt := c.hooks(), -1
	hooks.ValDup = func(val int) int {
		if val == failAt {
			panic("no")
		}
		c.valDups[val]++
		return val
	}
	d := NewWithType(hooks)
	fill(d, 0, 100)
	d.Clone().Clear()
	assert.Equal(t, 2, c.valDups[50])
	failAt = 50
	assert.PanicsWithValue(t, "no", func() { d.Clone() })
	d.Clear()
	c.assertBalanced(t)
}

func TestCloneRefusesToShareWhatIsDestroyed(t *testing.T) {
	assertMisuse(t, func() { NewWithType(DictType[int, int]{KeyDestroy: func(int) {}}).Clone() }, "KeyDup")
	assertMisuse(t, func() { NewWithType(DictType[int, int]{ValDestroy: func(int) {}}).Clone() }, "ValDup")
}

func TestCloneCatchesAHookThatWrites(t *testing.T) {
	var d *Dict[int, int]
	meddle := false
	d = NewWithType(DictType[int, int]{KeyDup: func(key int) int {
		if meddle {
			d.Delete(key)
		}
		return key
	}})
	fill(d, 0, 10)
	meddle = true
	assertMisuse(t, func() { d.Clone() }, "hook")
}

func TestDeleteFuncSparesANewKeyInTheMemoryOfAnOldOne(t *testing.T) {
	d, memory := NewWithType(DictType[*int, int]{Hash: func(k *int) uint64 { return uint64(*k) }}), new(int)
	d.Add(memory, 0)
	d.Add(&[]int{5}[0], 5)
	assert.Zero(t, d.DeleteFunc(func(key *int, _ int) bool {
		if *key != 0 {
			return false
		}
		d.Delete(key)
		*key = 99
		return d.Add(key, 99)
	}))
	assert.Equal(t, 2, d.Len())
}
