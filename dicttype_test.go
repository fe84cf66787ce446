package dict

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestATypeThatCannotWorkPanicsAtOnce(t *testing.T) {
	assertMisuse(t, func() { NewWithType(DictType[int, int]{Equal: func(a, b int) bool { return a == b }}) }, "Hash")
	assertMisuse(t, func() { NewWithType(DictType[[]byte, int]{}) }, "Hash", "Equal")
	assertMisuse(t, func() { NewWithType(DictType[[]byte, int]{Hash: constantHash[[]byte]}) }, "Equal")
	assertMisuse(t, func() { NewConcurrentWithType(DictType[[]byte, int]{Equal: bytes.Equal}) }, "Hash")
	assertMisuse(t, func() { new(Dict[[]byte, int]).Add(nil, 1) }, "NewWithType")
	assertMisuse(t, func() { new(Dict[[]byte, int]).Find(nil) }, "NewWithType")
	assertMisuse(t, func() { new(Concurrent[[]byte, int]).Find(nil) }, "NewWithType")
}

func TestDupRunsOnlyForWhatIsStored(t *testing.T) {
	c := newTally()
	d := NewWithType(c.hooks())
	d.Add(1, 10)
	d.Add(1, 11)
	d.AddOrFind(1, 12)
	d.Replace(1, 13)
	d.Update(1, func(int, bool) (int, Op) { return 14, Keep })
	d.Update(2, func(int, bool) (int, Op) { return 15, Remove })
	assert.Equal(t, map[int]int{1: 1}, c.keyDups)
	assert.Equal(t, map[int]int{10: 1, 13: 1}, c.valDups)
	assert.Equal(t, map[int]int{10: 1}, c.valsGone)
	assert.Empty(t, c.keysGone)

	d.Unlink(1)
	d.Clear()
	assert.Empty(t, c.keysGone)
	assert.Len(t, c.valsGone, 1)
}

func TestHooksApplyWithoutAHash(t *testing.T) {
	c := newTally()
	hooks := c.hooks()
	hooks.Hash, hooks.Equal = nil, nil
	d := NewWithType(hooks)
	fill(d, 0, 100)
	assert.Len(t, c.keyDups, 100)
	drain(d, 0, 100)
	c.assertBalanced(t)
}

func TestReplaceKeepsTheKeyAndDestroysLast(t *testing.T) {
	var d *Dict[string, int]
	var seenByHook []int
	hooks := NoCaseType[int]()
	hooks.ValDestroy = func(old int) {
		now, _ := d.Find("key")
		seenByHook = append(seenByHook, old, now)
	}
	d = NewWithType(hooks)
	d.Add("Key", 1)
	d.Replace("KEY", 2)
	assert.Equal(t, map[string]int{"Key": 2}, maps.Collect(d.All()))
	d.Delete("kEy")
	assert.Equal(t, []int{1, 2, 2, 0}, seenByHook)
}

func TestAPanicInValDupDestroysTheCopyOfTheKey(t *testing.T) {
	c := newTally()
	hooks := c.hooks()
	hooks.ValDup = func(int) int { panic("no") }
	d := NewWithType(hooks)
	assert.PanicsWithValue(t, "no", func() { d.Add(1, 1) })
	assert.Zero(t, d.Len())
	c.assertBalanced(t)
}

func TestAPanicInHashLeavesTheRehashWhole(t *testing.T) {
	fuse := 0
	d := NewWithType(DictType[int, int]{Hash: func(k int) uint64 {
		if fuse--; fuse == 0 {
			panic("no")
		}
		return uint64(k % 20)
	}})
	fill(d, 0, 449)
	panics := 0
	for length := 1; d.IsRehashing(); length++ {
		if fuse = length; recovered(func() { d.Find(0) }) != nil {
			panics++
		}
		fuse = 0
		require.NoError(t, d.audit())
	}
	assert.Greater(t, panics, 10)
	requireRange(t, 449, d.All())
}

func TestOnlyDestroyHooksMayChangeTheDict(t *testing.T) {
	for _, size := range []int{3, 7} { // at 7 the insert also has to make room
		var d *Dict[int, int]
		d = NewWithType(DictType[int, int]{ValDup: func(v int) int {
			if v < 0 {
				d.Delete(0)
			}
			return v
		}})
		fill(d, 0, size)
		assertMisuse(t, func() { d.Add(-1, -1) }, "hook")
		require.NoError(t, d.audit())
	}

	var d *Dict[int, int]
	d = NewWithType(DictType[int, int]{Hash: constantHash[int], Equal: func(a, b int) bool {
		if b == 7 {
			d.Replace(0, 0)
		}
		return a == b
	}})
	fill(d, 0, 7)
	assertMisuse(t, func() { d.Add(7, 7) }, "hook")
}

func TestAHashThatChangesItsMindCorruptsNothing(t *testing.T) {
	calls := uint64(0)
	d := NewWithType(DictType[int, int]{Hash: func(int) uint64 { calls++; return calls }})
	fill(d, 0, 2000)
	require.NoError(t, d.Expand(20_000))
	d.Rehash(100)
	requireRange(t, 2000, d.All())
	finishRehash(d)
	requireRange(t, 2000, d.All())
	assertMisuse(t, func() { d.DeleteFunc(func(int, int) bool { return true }) }, "Hash")
}

func TestNaNKeysBehaveAsInAMap(t *testing.T) {
	for _, d := range []common[float64, int]{New[float64, int](), new(Dict[float64, int]), new(Concurrent[float64, int])} {
		for i := range 300 {
			require.True(t, d.Replace(math.NaN(), i))
			d.Add(float64(i), -1)
		}
		_, found := d.Find(math.NaN())
		assert.False(t, found || d.Delete(math.NaN()))
		assert.False(t, d.Add(math.Copysign(0, -1), 0))

		var walked, scanned []int
		for key, val := range d.All() {
			if d.Delete(key); math.IsNaN(key) {
				walked = append(walked, val)
			}
		}
		for cursor, first := uint64(0), true; first || cursor != 0; first = false {
			cursor = d.Scan(cursor, 1, func(_ float64, val int) { scanned = append(scanned, val) })
		}
		assert.Len(t, slices.Compact(slices.Sorted(slices.Values(walked))), 300)
		assert.ElementsMatch(t, walked, scanned)

		assert.Equal(t, 150, d.DeleteFunc(func(_ float64, val int) bool { return val%2 == 0 }))
		for val := range d.Values() {
			assert.Equal(t, 1, val%2)
		}
	}
}

func TestAddingAndRemovingNaNsIsNotQuadratic(t *testing.T) {
	equals := 0
	d := NewWithType(DictType[float64, int]{Hash: math.Float64bits, Equal: func(a, b float64) bool { equals++; return a == b }})
	for i := range 2000 {
		d.Add(math.NaN(), i)
	}
	assert.Less(t, equals, 20*2000)
	equals = 0
	assert.Equal(t, 2000, d.DeleteFunc(func(float64, int) bool { return true }))
	assert.Less(t, equals, 20*2000)
}

func TestAnUnhashableKeyPanicsAsInAMap(t *testing.T) {
	for _, d := range []common[any, int]{New[any, int](), new(Dict[any, int]), new(Concurrent[any, int])} {
		for n := range 20 {
			bad := []int{1}
			for _, call := range []func(){func() { d.Find(bad) }, func() { d.Add(bad, 1) }, func() { d.Delete(bad) }} {
				cause := recovered(call)
				assert.Implements(t, (*runtime.Error)(nil), cause)
				assert.Contains(t, fmt.Sprint(cause), "unhashable type")
			}
			assert.Len(t, maps.Collect(d.All()), n)
			d.Add(n, n)
		}
	}
}

func TestNaNsCanBeDeletedUnderAHashThatVariesForThem(t *testing.T) {
	seed := maphash.MakeSeed()
	hooks := DictType[float64, int]{Hash: func(key float64) uint64 { return maphash.Comparable(seed, key) }}
	for name, d := range map[string]common[float64, int]{
		"Dict": NewWithType(hooks), "Concurrent": NewConcurrentWithType(hooks),
		"packed Dict": NewPackedWithType(hooks), "packed Concurrent": NewConcurrentPackedWithType(hooks),
	} {
		for i := range 200 {
			d.Add(math.NaN(), i)
			d.Add(float64(i), i)
		}
		assert.Equal(t, 200, d.DeleteFunc(func(key float64, _ int) bool { return math.IsNaN(key) }), name)
		assert.Equal(t, 200, d.Len(), name)
	}
}
