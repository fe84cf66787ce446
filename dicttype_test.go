package dict_test

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestATypeThatCannotWorkPanicsAtOnce(t *testing.T) {
	testutil.AssertMisuse(t, func() { dict.NewWithType(dict.DictType[int, int]{Equal: func(a, b int) bool { return a == b }}) }, "Hash")
	testutil.AssertMisuse(t, func() { dict.NewWithType(dict.DictType[[]byte, int]{}) }, "Hash", "Equal")
	testutil.AssertMisuse(t, func() { dict.NewWithType(dict.DictType[[]byte, int]{Hash: testutil.ConstantHash[[]byte]}) }, "Equal")
	testutil.AssertMisuse(t, func() { dict.NewConcurrentWithType(dict.DictType[[]byte, int]{Equal: bytes.Equal}) }, "Hash")
	testutil.AssertMisuse(t, func() { new(dict.Dict[[]byte, int]).Add(nil, 1) }, "NewWithType")
	testutil.AssertMisuse(t, func() { new(dict.Dict[[]byte, int]).Find(nil) }, "NewWithType")
	testutil.AssertMisuse(t, func() { new(dict.Concurrent[[]byte, int]).Find(nil) }, "NewWithType")
}

func TestDupRunsOnlyForWhatIsStored(t *testing.T) {
	c := testutil.NewTally()
	d := dict.NewWithType(c.Hooks())
	d.Add(1, 10)
	d.Add(1, 11)
	d.AddOrFind(1, 12)
	d.Replace(1, 13)
	d.Update(1, func(int, bool) (int, dict.Op) { return 14, dict.Keep })
	d.Update(2, func(int, bool) (int, dict.Op) { return 15, dict.Remove })
	assert.Equal(t, map[int]int{1: 1}, c.KeyDups)
	assert.Equal(t, map[int]int{10: 1, 13: 1}, c.ValDups)
	assert.Equal(t, map[int]int{10: 1}, c.ValsGone)
	assert.Empty(t, c.KeysGone)

	d.Unlink(1)
	d.Clear()
	assert.Empty(t, c.KeysGone)
	assert.Len(t, c.ValsGone, 1)
}

func TestHooksApplyWithoutAHash(t *testing.T) {
	c := testutil.NewTally()
	hooks := c.Hooks()
	hooks.Hash, hooks.Equal = nil, nil
	d := dict.NewWithType(hooks)
	testutil.Fill(d, 0, 100)
	assert.Len(t, c.KeyDups, 100)
	testutil.Drain(d, 0, 100)
	c.AssertBalanced(t)
}

func TestReplaceKeepsTheKeyAndDestroysLast(t *testing.T) {
	var d *dict.Dict[string, int]
	var seenByHook []int
	hooks := dict.NoCaseType[int]()
	hooks.ValDestroy = func(old int) {
		now, _ := d.Find("key")
		seenByHook = append(seenByHook, old, now)
	}
	d = dict.NewWithType(hooks)
	d.Add("Key", 1)
	d.Replace("KEY", 2)
	assert.Equal(t, map[string]int{"Key": 2}, maps.Collect(d.All()))
	d.Delete("kEy")
	assert.Equal(t, []int{1, 2, 2, 0}, seenByHook)
}

func TestAPanicInValDupDestroysTheCopyOfTheKey(t *testing.T) {
	c := testutil.NewTally()
	hooks := c.Hooks()
	hooks.ValDup = func(int) int { panic("no") }
	d := dict.NewWithType(hooks)
	assert.PanicsWithValue(t, "no", func() { d.Add(1, 1) })
	assert.Zero(t, d.Len())
	c.AssertBalanced(t)
}

func TestAHashThatChangesItsMindCorruptsNothing(t *testing.T) {
	calls := uint64(0)
	d := dict.NewWithType(dict.DictType[int, int]{Hash: func(int) uint64 { calls++; return calls }})
	testutil.Fill(d, 0, 2000)
	require.NoError(t, d.Expand(20_000))
	d.Rehash(100)
	testutil.RequireRange(t, 2000, d.All())
	testutil.FinishRehash(d)
	testutil.RequireRange(t, 2000, d.All())
	testutil.AssertMisuse(t, func() { d.DeleteFunc(func(int, int) bool { return true }) }, "Hash")
}

func TestNaNKeysBehaveAsInAMap(t *testing.T) {
	for _, d := range []testutil.Common[float64, int]{dict.New[float64, int](), new(dict.Dict[float64, int]), new(dict.Concurrent[float64, int])} {
		for i := range 300 {
			require.True(t, d.Replace(math.NaN(), i))
			d.Add(float64(i), -1)
		}
		_, found := d.Find(math.NaN())
		assert.False(t, found || d.Delete(math.NaN()))
		assert.False(t, d.Add(math.Copysign(0, -1), 0))

		var walked, scanned []int
		for key, val := range d.All() {
			d.Delete(key)
			if math.IsNaN(key) {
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
	d := dict.NewWithType(dict.DictType[float64, int]{Hash: math.Float64bits, Equal: func(a, b float64) bool { equals++; return a == b }})
	for i := range 2000 {
		d.Add(math.NaN(), i)
	}
	assert.Less(t, equals, 20*2000)
	equals = 0
	assert.Equal(t, 2000, d.DeleteFunc(func(float64, int) bool { return true }))
	assert.Less(t, equals, 20*2000)
}

func TestAnUnhashableKeyPanicsAsInAMap(t *testing.T) {
	for _, d := range []testutil.Common[any, int]{dict.New[any, int](), new(dict.Dict[any, int]), new(dict.Concurrent[any, int])} {
		for n := range 20 {
			bad := []int{1}
			for _, call := range []func(){func() { d.Find(bad) }, func() { d.Add(bad, 1) }, func() { d.Delete(bad) }} {
				cause := testutil.Recovered(call)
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
	hooks := dict.DictType[float64, int]{Hash: func(key float64) uint64 { return maphash.Comparable(seed, key) }}
	for name, d := range testutil.InOrder(map[string]testutil.Common[float64, int]{
		"Dict": dict.NewWithType(hooks), "Concurrent": dict.NewConcurrentWithType(hooks),
		"packed Dict": dict.NewPackedWithType(hooks), "packed Concurrent": dict.NewConcurrentPackedWithType(hooks),
	}) {
		for i := range 200 {
			d.Add(math.NaN(), i)
			d.Add(float64(i), i)
		}
		assert.Equal(t, 200, d.DeleteFunc(func(key float64, _ int) bool { return math.IsNaN(key) }), name)
		assert.Equal(t, 200, d.Len(), name)
	}
}

func TestKeysWithoutANaNAreNotComparedWithThemselves(t *testing.T) {
	equals := 0
	d := dict.NewWithType(dict.DictType[any, int]{
		Hash:  testutil.ConstantHash[any],
		Equal: func(a, b any) bool { equals++; return reflect.DeepEqual(a, b) },
	})
	for _, key := range []any{nil, 1, 2.5, []float64{math.NaN()}, struct{ x any }{[]int{}}} {
		assert.False(t, d.Contains(key))
	}
	assert.Zero(t, equals)
	var pair any = struct{ a, b int }{1, 2}
	assert.Zero(t, testing.AllocsPerRun(10, func() { d.Contains(pair) }))
}
