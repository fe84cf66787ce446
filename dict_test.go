package dict_test

import (
	"maps"
	"runtime"
	"strconv"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestSingleKeyCallsReportWhatTheyDid(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[string, int], func(t *testing.T, d testutil.Common[string, int]) {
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

func TestUpdateHashesOnce(t *testing.T) {
	var c *testutil.Tally
	testutil.OnBoth(t, func() dict.DictType[int, int] { c = testutil.NewTally(); return c.Hooks() }, func(t *testing.T, d testutil.Common[int, int]) {
		require.NoError(t, d.Expand(1000))
		for i := range 1000 {
			d.Update(i%100, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
		}
		assert.Equal(t, 1000, c.Hashes)
		n, _ := d.Find(7)
		assert.Equal(t, 10, n)
	})
}

func TestUpdateRefusesAnUnknownOp(t *testing.T) {
	d := testutil.Filled(1)
	testutil.AssertMisuse(t, func() { d.Update(0, func(int, bool) (int, dict.Op) { return 5, 7 }) }, "Keep, Store or Remove")
	testutil.RequireRange(t, 1, d.All())
}

func TestLookupsOverwritesAndDeletesDoNotAllocate(t *testing.T) {
	noAllocations(t, func(i int) int { return i })
	noAllocations(t, strconv.Itoa)
}

func noAllocations[K comparable](t *testing.T, keyOf func(int) K) {
	t.Helper()
	keys := make([]K, 1500)
	for i := range keys {
		keys[i] = keyOf(i)
	}
	for _, d := range []*dict.Dict[K, int]{dict.New[K, int](), new(dict.Dict[K, int])} {
		for _, key := range keys {
			d.Add(key, 1)
		}
		testutil.FinishRehash(d)
		i := 0
		assert.Zero(t, testing.AllocsPerRun(500, func() {
			i++
			d.Find(keys[i])
			d.Peek(keys[i])
			d.Replace(keys[i], 2)
			d.Update(keys[i], func(n int, _ bool) (int, dict.Op) { return n + i, dict.Store })
			d.Delete(keys[i])
			d.Find(keys[i])
		}), "%T", keys[0])
	}
}

func TestRemovedEntriesAreFreeForTheCollector(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, like *dict.Dict[int, int]) {
		d := dict.New[*[4]int, *[4]int]()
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

func TestEntriesWithOneHashAllWork(t *testing.T) {
	n := testutil.Large(10_000)
	d := dict.NewWithType(dict.DictType[int, int]{Hash: testutil.ConstantHash[int]})
	testutil.Fill(d, 0, n)
	testutil.FinishRehash(d)
	assert.Less(t, d.MemoryUsage(), 64*n)
	testutil.RequireRange(t, n, d.All())
	for i := range n {
		if val, _ := d.Find(i); val != i || !d.Delete(i) {
			require.Failf(t, "lost", "key %d", i)
		}
	}
	assert.Less(t, d.MemoryUsage(), 1000)
}

func TestDeleteFuncStartsTheShrinkAtItsEnd(t *testing.T) {
	d := testutil.Filled(5000)
	capacity := d.Cap()
	assert.Equal(t, 4900, d.DeleteFunc(func(key, _ int) bool {
		require.Equal(t, capacity, d.Cap())
		return key >= 100
	}))
	assert.Less(t, d.Cap(), capacity)
	testutil.RequireRange(t, 100, d.All())

	c := dict.NewConcurrent[int, int]()
	testutil.Fill(c, 0, 20_000)
	capacity = c.Stats().Cap
	assert.Equal(t, 19_900, c.DeleteFunc(func(key, _ int) bool { return key >= 100 }))
	assert.Less(t, c.Stats().Cap, capacity/2)
}

func TestClearFreesTheTablesAndKeepsTheSettings(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		d.PauseRehash()
		d.SetResizePolicy(dict.ResizeForbid)
		assert.Zero(t, testing.AllocsPerRun(1, d.Clear))
		assert.Zero(t, d.Len()+d.Cap()+d.MemoryUsage())
		assert.False(t, d.IsRehashing())
		d.ResumeRehash()
		testutil.Fill(d, 0, 100)
		assert.Equal(t, testutil.Filled(1).Cap(), d.Cap())
	})
}

func TestClearDestroysEverythingWhateverPanics(t *testing.T) {
	var c *testutil.Tally
	hooks := func() dict.DictType[int, int] {
		c = testutil.NewTally()
		hooks := c.Hooks()
		hooks.KeyDestroy = func(key int) {
			c.KeysGone[key]++
			if key%10 == 0 {
				panic("no")
			}
		}
		return hooks
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 500)
		assert.PanicsWithValue(t, "no", func() { d.Delete(0) })
		assert.PanicsWithValue(t, "no", d.Clear)
		assert.Zero(t, d.Len())
		c.AssertBalanced(t)
	})
}

func TestCloneOwnsCopies(t *testing.T) {
	c := testutil.NewTally()
	hooks, failAt := c.Hooks(), -1
	hooks.ValDup = func(val int) int {
		if val == failAt {
			panic("no")
		}
		c.ValDups[val]++
		return val
	}
	d := dict.NewWithType(hooks)
	testutil.Fill(d, 0, 100)
	d.Clone().Clear()
	assert.Equal(t, 2, c.ValDups[50])
	failAt = 50
	assert.PanicsWithValue(t, "no", func() { d.Clone() })
	d.Clear()
	c.AssertBalanced(t)
}

func TestCloneRefusesToShareWhatIsDestroyed(t *testing.T) {
	testutil.AssertMisuse(t, func() { dict.NewWithType(dict.DictType[int, int]{KeyDestroy: func(int) {}}).Clone() }, "KeyDup")
	testutil.AssertMisuse(t, func() { dict.NewWithType(dict.DictType[int, int]{ValDestroy: func(int) {}}).Clone() }, "ValDup")
}

func TestCloneCatchesAHookThatWrites(t *testing.T) {
	var d *dict.Dict[int, int]
	meddle := false
	d = dict.NewWithType(dict.DictType[int, int]{KeyDup: func(key int) int {
		if meddle {
			d.Delete(key)
		}
		return key
	}})
	testutil.Fill(d, 0, 10)
	meddle = true
	testutil.AssertMisuse(t, func() { d.Clone() }, "hook")
}

func TestDeleteFuncSparesANewKeyInTheMemoryOfAnOldOne(t *testing.T) {
	d, memory := dict.NewWithType(dict.DictType[*int, int]{Hash: func(k *int) uint64 { return uint64(*k) }}), new(int)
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
