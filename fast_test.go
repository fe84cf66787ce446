package dict

import (
	"errors"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
)

// likeAMap makes the same calls on a map and on a dict from New and a zero one.
func likeAMap[K, V comparable](t *testing.T, keyOf func(int) K, valOf func(int) V) {
	t.Helper()
	t.Run(reflect.TypeFor[map[K]V]().String(), func(t *testing.T) {
		for _, d := range []*Dict[K, V]{New[K, V](), new(Dict[K, V])} {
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
		zero := math.Copysign(0, float64(randomSign()))
		return mixed{float32(zero), complex(float64(i%5), zero), 1, [2]string{"", strconv.Itoa(i / 5)}, err, zero}
	}, same)
	likeAMap(t, func(i int) padded { return scribbled(padded{1, int64(i)}, 1) }, same)
	likeAMap(t, func(i int) blank { return scribbled(blank{a: int32(i)}, 4) }, same)
}

// randomSign returns -1 or 1.
func randomSign() int { return 2*chance.Below(2) - 1 }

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

func findManyAgrees[K any](t *testing.T, d *Dict[K, int], keyOf func(int) K) {
	t.Helper()
	for n := 0; d.MemoryUsage() <= cachedBytes || d.core.next.Len() == 0; n++ { // large, and in mid-rehash
		d.Add(keyOf(n), n+1)
	}
	keys := make([]K, 5001)
	for i := range keys {
		keys[i] = keyOf(chance.Below(2 * d.Len()))
	}
	keys[0] = keyOf(0)
	vals, found := slices.Repeat([]int{-1}, len(keys)+1), slices.Repeat([]bool{true}, len(keys)+1)
	hits := d.FindMany(keys, vals, found)
	assert.Equal(t, hits, d.FindMany(keys, vals, nil))
	for i, key := range keys {
		want, ok := d.Peek(key)
		require.True(t, vals[i] == want && found[i] == ok, "key %v", key)
		if ok {
			hits--
		}
	}
	assert.Zero(t, hits)
	assert.Equal(t, -1, vals[len(keys)])
}

func TestFindManyAgreesWithPeek(t *testing.T) {
	findManyAgrees(t, New[int, int](), func(i int) int { return i })
	findManyAgrees(t, New[string, int](), func(i int) string { return strconv.Itoa(i)[:min(i, 1)*len(strconv.Itoa(i))] })
	findManyAgrees(t, NewPacked[int, int](), func(i int) int { return i })
	findManyAgrees(t, NewPacked[string, int](), strconv.Itoa)
	findManyAgrees(t, NewWithType(BytesType[int]()), func(i int) []byte { return []byte(strconv.Itoa(i)) })
}

func TestFindManyDoesNotAllocate(t *testing.T) {
	keys, vals := make([]int, 100), make([]int, 100)
	for _, d := range []*Dict[int, int]{filled(10), filled(200_000)} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { d.FindMany(keys, vals, nil) }))
	}
}

func TestFindManyNeedsRoomForItsResults(t *testing.T) {
	d := filled(10)
	assertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0}, nil) }, "as long as keys")
	assertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0, 0}, []bool{}) }, "as long as keys")
	assert.Zero(t, d.FindMany(nil, nil, nil))
}

// waysAgree checks that every way to a key hashes and compares each of its bytes. Variant
// returns a key in which the byte at one of n positions is b.
func waysAgree[K comparable](t *testing.T, n int, variant func(at int, b byte) K) {
	t.Helper()
	for at := range n {
		for _, d := range []*Dict[K, int]{New[K, int](), NewWithType(DictType[K, int]{ValDestroy: func(int) {}}), NewPacked[K, int]()} {
			// Only the comparison can tell apart two keys with one tag in one bucket.
			byTag := map[uint8]K{}
			var stored, other K
			for b, clash := byte(0), false; !clash; b++ {
				other = variant(at, b)
				stored, clash = byTag[uint8(d.hash(other))]
				byTag[uint8(d.hash(other))] = other
			}
			d.Replace(stored, 1)
			for key, want := range map[K]int{stored: 1, other: 0} {
				found, _ := d.Find(key)
				short, _ := lookUp(&d.core, &key, d.core.reads)
				general, _ := lookUp(&d.core, &key, generalWay)
				if found != want || short != general || (short.entry != nil) != (want == 1) {
					require.Failf(t, "the ways differ", "%T of %d bytes, at byte %d", key, n, at)
				}
			}
			require.True(t, !d.Replace(stored, 2) && d.Replace(other, 3) && d.audit() == nil, "%T of %d bytes, at byte %d", other, n, at)
		}
	}
}

// plainWaysAgree is waysAgree for a key whose bytes all count.
func plainWaysAgree[K comparable](t *testing.T) {
	t.Helper()
	waysAgree(t, int(reflect.TypeFor[K]().Size()), func(at int, b byte) (key K) {
		*(*byte)(unsafe.Add(unsafe.Pointer(&key), at)) = b
		return key
	})
}

func TestAllWaysToAKeyAgree(t *testing.T) {
	type named struct {
		id   uint16
		name string
	}
	for n := range 130 {
		text := func(at int, b byte) string {
			bytes := make([]byte, n)
			bytes[at] = b
			return string(bytes)
		}
		if waysAgree(t, n, text); n < 40 {
			waysAgree(t, n, func(at int, b byte) named { return named{1, text(at, b)} })
		}
	}
	waysAgree(t, 2, func(at int, b byte) named { return named{uint16(b) << (8 * at), "name"} })
	waysAgree(t, 1, func(_ int, b byte) string { return strings.Repeat("a", int(b)) })
	for _, test := range []func(*testing.T){
		plainWaysAgree[uint16], plainWaysAgree[int32], plainWaysAgree[uint64], plainWaysAgree[[3]byte], plainWaysAgree[[6]byte],
		plainWaysAgree[[16]byte], plainWaysAgree[[20]byte], plainWaysAgree[[33]byte], plainWaysAgree[[64]byte], plainWaysAgree[[65]byte],
		plainWaysAgree[struct{ a, b int32 }], plainWaysAgree[struct{ a, b, c, d int8 }], plainWaysAgree[struct{ a, b, c, d int16 }],
		plainWaysAgree[struct{ a, b, c, d int32 }], plainWaysAgree[struct{ a, b, c, d, e, f, g, h, i int32 }],
		plainWaysAgree[struct {
			from, to     [16]byte
			flow         uint32
			source, sink uint16
			mac          [6]byte
			kind, class  uint8
		}],
	} {
		test(t)
	}
}
