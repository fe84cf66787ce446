package engine_test

import (
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestZeroDictAnswersEveryCall(t *testing.T) {
	var d dict.Dict[string, int]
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

	d.Update("a", func(int, bool) (int, dict.Op) { d.Add("b", 2); return 1, dict.Store })
	assert.Equal(t, map[string]int{"a": 1, "b": 2}, maps.Collect(d.All()))
	require.NoError(t, testutil.Check(&d))
	_, found = snapshot.Find("a")
	assert.False(t, found)
	assert.True(t, clone.Add("a", 1))
}

func TestUpdateAppliesToTheDictAsFnLeftIt(t *testing.T) {
	for name, meddle := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"delete":  func(d *dict.Dict[int, int]) { d.Delete(1) },
		"clear":   (*dict.Dict[int, int]).Clear,
		"empty":   func(d *dict.Dict[int, int]) { testutil.Drain(d, 0, 5) },
		"grow":    func(d *dict.Dict[int, int]) { testutil.Fill(d, 0, 500) },
		"freeze":  func(d *dict.Dict[int, int]) { d.Snapshot() },
		"add":     func(d *dict.Dict[int, int]) { d.Add(9, 9) },
		"nothing": func(*dict.Dict[int, int]) {},
	}) {
		for _, key := range []int{1, 9} {
			d := testutil.Filled(5)
			d.Update(key, func(int, bool) (int, dict.Op) { meddle(d); return -1, dict.Store })
			assert.Equal(t, -1, maps.Collect(d.All())[key], name)
			require.NoError(t, testutil.Check(d), name)

			d = testutil.Filled(5)
			d.Update(key, func(int, bool) (int, dict.Op) { meddle(d); return -1, dict.Remove })
			assert.NotContains(t, maps.Collect(d.All()), key, name)
		}
	}
}

func TestAWriteDuringAWriteIsCaught(t *testing.T) {
	for name, write := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"Add":      func(d *dict.Dict[int, int]) { d.Add(-1, 0) },
		"Replace":  func(d *dict.Dict[int, int]) { d.Replace(1, 0) },
		"Delete":   func(d *dict.Dict[int, int]) { d.Delete(1) },
		"Clear":    (*dict.Dict[int, int]).Clear,
		"Snapshot": func(d *dict.Dict[int, int]) { d.Snapshot() },
	}) {
		t.Run(name, func(t *testing.T) {
			d := testutil.Filled(100)
			testutil.EngineOf(d).BeginWrite() // where another goroutine might be
			testutil.AssertMisuse(t, func() { write(d) }, "Peek", "Concurrent")
		})
	}
	d := testutil.Growing(100)
	testutil.EngineOf(d).BeginWrite()
	testutil.AssertMisuse(t, func() { d.Find(1) }, "Peek", "Concurrent")
	testutil.EngineOf(d).EndWrite()
	testutil.AssertMisuse(t, testutil.EngineOf(d).EndWrite, "Peek", "Concurrent")
}

func TestCloneIsIndependent(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		n, clone := d.Len(), d.Clone()
		require.NoError(t, testutil.Check(clone))
		testutil.Drain(d, 10, n)
		testutil.RequireRange(t, n, clone.All())
		testutil.Drain(clone, 0, n)
		testutil.RequireRange(t, 10, d.All())
		assert.Equal(t, testutil.Filled(1).Cap(), clone.Cap())
	})
}

func TestAPanicInHashLeavesTheRehashWhole(t *testing.T) {
	fuse := 0
	d := dict.NewWithType(dict.DictType[int, int]{Hash: func(k int) uint64 {
		fuse--
		if fuse == 0 {
			panic("no")
		}
		return uint64(k % 20)
	}})
	testutil.Fill(d, 0, 449)
	panics := 0
	for length := 1; d.IsRehashing(); length++ {
		fuse = length
		if testutil.Recovered(func() { d.Find(0) }) != nil {
			panics++
		}
		fuse = 0
		require.NoError(t, testutil.Check(d))
	}
	assert.Greater(t, panics, 10)
	testutil.RequireRange(t, 449, d.All())
}

func TestOnlyDestroyHooksMayChangeTheDict(t *testing.T) {
	for _, size := range []int{3, 7} { // at 7 the insert also has to make room
		var d *dict.Dict[int, int]
		d = dict.NewWithType(dict.DictType[int, int]{ValDup: func(v int) int {
			if v < 0 {
				d.Delete(0)
			}
			return v
		}})
		testutil.Fill(d, 0, size)
		testutil.AssertMisuse(t, func() { d.Add(-1, -1) }, "hook")
		require.NoError(t, testutil.Check(d))
	}

	var d *dict.Dict[int, int]
	d = dict.NewWithType(dict.DictType[int, int]{Hash: testutil.ConstantHash[int], Equal: func(a, b int) bool {
		if b == 7 {
			d.Replace(0, 0)
		}
		return a == b
	}})
	testutil.Fill(d, 0, 7)
	testutil.AssertMisuse(t, func() { d.Add(7, 7) }, "hook")
}
