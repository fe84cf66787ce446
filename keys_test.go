package dict_test

import (
	"errors"
	"maps"
	"math"
	"reflect"
	"strconv"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

// likeAMap makes the same calls on a map and on a dict from New and a zero one.
func likeAMap[K, V comparable](t *testing.T, keyOf func(int) K, valOf func(int) V) {
	t.Helper()
	t.Run(reflect.TypeFor[map[K]V]().String(), func(t *testing.T) {
		for _, d := range []*dict.Dict[K, V]{dict.New[K, V](), new(dict.Dict[K, V])} {
			m := map[K]V{}
			for i := range 1200 {
				_, had := m[keyOf(i/2)]
				require.Equal(t, !had, d.Replace(keyOf(i/2), valOf(i)))
				m[keyOf(i/2)] = valOf(i)
			}
			snapshot, before := d.Snapshot(), maps.Clone(m)
			for key, val := range d.All() {
				if got, _ := d.Find(key); val != m[key] || got != val {
					require.Failf(t, "a wrong value", "for %v", key)
				}
				if len(m) > 20 {
					require.True(t, d.Delete(key))
					delete(m, key)
				}
			}
			key, _, _ := d.RandomEntry()
			require.True(t, d.Delete(key))
			delete(m, key)
			assert.True(t, maps.Equal(m, maps.Collect(d.All())))
			assert.True(t, maps.Equal(before, maps.Collect(snapshot.All())))
		}
	})
}

func TestOddTypesBehaveAsInAMap(t *testing.T) {
	type (
		id     uint16
		name   string
		padded struct {
			a int8
			b int64
		}
		blank struct{ a, _ int32 }
		mixed struct {
			f float32
			c complex128
			d complex64
			s [2]string
			e error
			x any
		}
	)
	same := func(i int) int { return i }
	nothing := func(int) struct{} { return struct{}{} }
	ints, err := make([]int, 600), errors.New("err")

	likeAMap(t, nothing, same)
	likeAMap(t, nothing, nothing)
	likeAMap(t, same, nothing)
	likeAMap(t, same, func(i int) [4096]byte { return [4096]byte{0: byte(i), 4095: byte(i >> 8)} })
	likeAMap(t, func(i int) bool { return i%2 == 0 }, same)
	likeAMap(t, func(i int) int8 { return int8(i) }, func(i int) int8 { return int8(i) })
	likeAMap(t, func(i int) id { return id(i) }, same)
	likeAMap(t, func(i int) int32 { return int32(-i << 16) }, same)
	likeAMap(t, func(i int) uint64 { return uint64(i) << 40 }, same)
	likeAMap(t, func(i int) name { return name(strconv.Itoa(i * i)) }, strconv.Itoa)
	likeAMap(t, func(i int) *int { return &ints[i] }, func(i int) *int { return &ints[i/2] })
	likeAMap(t, func(i int) [3]byte { return [3]byte{0, byte(i), byte(i >> 8)} }, nothing)
	likeAMap(t, func(i int) [4]byte { return [4]byte{0, 0, byte(i), byte(i >> 8)} }, func(int) bool { return true })
	likeAMap(t, func(i int) [8]byte { return [8]byte{byte(i), 7: byte(i >> 8)} }, func(int) bool { return true })
	likeAMap(t, func(i int) [16]byte { return [16]byte{byte(i), 15: byte(i >> 8)} }, func(int) bool { return true })
	likeAMap(t, func(i int) [2]int64 { return [2]int64{int64(i % 3), int64(i / 3)} }, same)
	likeAMap(t, func(i int) [20]byte { return [20]byte{byte(i), 19: byte(i >> 8)} }, same)
	likeAMap(t, func(i int) [200]int { return [200]int{199: i} }, same)
	likeAMap(t, func(i int) any { return []any{i, strconv.Itoa(i), float64(i), nil, padded{1, int64(i)}}[i%5] }, same)
	likeAMap(t, func(i int) mixed {
		zero := math.Copysign(0, float64(testutil.RandomSign()))
		return mixed{float32(zero), complex(float64(i%5), zero), 1, [2]string{"", strconv.Itoa(i / 5)}, err, zero}
	}, same)
	likeAMap(t, func(i int) padded { return scribbled(padded{1, int64(i)}, 1) }, same)
	likeAMap(t, func(i int) blank { return scribbled(blank{a: int32(i)}, 4) }, same)
}

// scribbled returns key with a random byte at an offset that == ignores.
func scribbled[K any](key K, offset int) K {
	*(*byte)(unsafe.Add(unsafe.Pointer(&key), offset)) = byte(chance.Uint64())
	return key
}

func TestOddTypesDoNotAllocate(t *testing.T) {
	type record struct {
		id   int8
		name string
	}
	noAllocations(t, func(i int) [16]byte { return [16]byte{byte(i), byte(i >> 8)} })
	noAllocations(t, func(i int) [3]int32 { return [3]int32{int32(i)} })
	noAllocations(t, func(i int) record { return record{1, strconv.Itoa(i)} })
	noAllocations(t, func(i int) float64 { return float64(i) })
	noAllocations(t, func(i int) any { return i })
}

func TestFindManyDoesNotAllocate(t *testing.T) {
	keys, vals := make([]int, 100), make([]int, 100)
	for _, d := range []*dict.Dict[int, int]{testutil.Filled(10), testutil.Filled(200_000)} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { d.FindMany(keys, vals, nil) }))
	}
}

func TestFindManyNeedsRoomForItsResults(t *testing.T) {
	d := testutil.Filled(10)
	testutil.AssertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0}, nil) }, "as long as keys")
	testutil.AssertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0, 0}, []bool{}) }, "as long as keys")
	assert.Zero(t, d.FindMany(nil, nil, nil))
}
