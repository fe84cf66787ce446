package dict

import (
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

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

func TestAddingNaNsIsNotQuadratic(t *testing.T) {
	equals := 0
	d := NewWithType(DictType[float64, int]{Hash: math.Float64bits, Equal: func(a, b float64) bool { equals++; return a == b }})
	for range 2000 {
		d.Add(math.NaN(), 0)
	}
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

func TestKindsOfKeys(t *testing.T) {
	type name string
	assert.Equal(t, []keyKind{wordKeys, wordKeys, wordKeys, pairKeys, pairKeys, plainKeys, plainKeys, stringKeys}, []keyKind{
		kindOf[bool](), kindOf[*int](), kindOf[struct{ x, y int16 }](), kindOf[[16]byte](), kindOf[struct{ a, b int64 }](),
		kindOf[struct{}](), kindOf[[3]int32](), kindOf[name](),
	})
	for i, kind := range []keyKind{
		kindOf[float64](), kindOf[any](), kindOf[[1]string](), kindOf[struct{ a, _ int32 }](), kindOf[struct{ _ [0]func() }](),
		kindOf[struct {
			a int8
			b int32
		}](),
	} {
		assert.Equal(t, hookedKeys, kind, "type %d", i)
	}
}

func TestDigestByPartsAgreesWithEquality(t *testing.T) {
	type key struct {
		a, b int16
		f    float32
		c    complex128
		d    complex64
		s    [2]string
		e    error
		x    any
	}
	digest, minusZero := digestByParts[key](), math.Copysign(0, -1)
	assert.Equal(t, digest(key{x: 0.0}), digest(key{f: float32(minusZero), c: complex(0, minusZero), x: minusZero}))
	digests := map[uint64]bool{}
	for _, k := range []key{{}, {a: 1}, {b: 1}, {f: 1}, {c: 1}, {c: 1i}, {d: 1i}, {s: [2]string{"a"}}, {s: [2]string{1: "a"}}, {e: ErrCapacity}, {x: 1}} {
		assert.False(t, digests[digest(k)], "%v", k)
		digests[digest(k)] = true
	}
}
