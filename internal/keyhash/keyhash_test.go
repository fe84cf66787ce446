package keyhash

import (
	"io"
	"math"
	"reflect"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

func kindOf[K any]() Kind { return TypeOf(reflect.TypeFor[K]()).Kind }

func TestKindsOfKeys(t *testing.T) {
	type name string
	assert.Equal(t, []Kind{Word, Word, Word, Bytes, Bytes, Bytes, Bytes, String}, []Kind{
		kindOf[bool](), kindOf[*int](), kindOf[struct{ x, y int16 }](), kindOf[[16]byte](), kindOf[struct{ a, b int64 }](),
		kindOf[struct{}](), kindOf[[3]int32](), kindOf[name](),
	})
	assert.Equal(t, Opaque, kindOf[struct{ _ [0]func() }]())
	for i, kind := range []Kind{
		kindOf[float64](), kindOf[any](), kindOf[[1]string](), kindOf[struct{ a, _ int32 }](),
		kindOf[struct {
			a int8
			b int32
		}](),
	} {
		assert.Equal(t, Fields, kind, "type %d", i)
	}
}

func TestFieldsAreReadAsEqualityReadsThem(t *testing.T) {
	type key struct {
		a, b int16
		f    float32
		c    complex128
		d    complex64
		s    [2]string
		e    error
		x    any
		n    [3]byte
	}
	kt, minusZero := TypeOf(reflect.TypeFor[key]()), math.Copysign(0, -1)
	digest := func(k key) uint64 { return kt.Digest(unsafe.Pointer(&k)) }
	assert.Equal(t, digest(key{x: 0.0}), digest(key{f: float32(minusZero), c: complex(0, minusZero), x: minusZero}))
	digests := map[uint64]bool{}
	keys := []key{{}, {a: 1}, {b: 1}, {f: 1}, {c: 1}, {c: 1i}, {d: 1i}, {s: [2]string{"a"}}, {s: [2]string{1: "a"}}, {e: io.EOF}, {x: 1}, {n: [3]byte{2: 1}}, {f: float32(math.NaN()), a: 2}, {x: math.NaN(), a: 3}}
	for _, k := range keys {
		assert.False(t, digests[digest(k)], "%v", k)
		digests[digest(k)] = true
		assert.Equal(t, digest(k), digest(k), "%v", k)
		for _, other := range keys {
			assert.Equal(t, k == other, kt.Equal(unsafe.Pointer(&k), unsafe.Pointer(&other)), "%v, %v", k, other)
		}
	}
}

func TestEveryByteOfATextCounts(t *testing.T) {
	digests, texts := map[uint64]bool{}, 0
	for n := range maxFolded + 10 {
		for at := -1; at < n; at++ {
			text := make([]byte, n)
			if at >= 0 {
				text[at] = 1
			}
			digests[DigestString(string(text))] = true
			texts++
		}
	}
	assert.Len(t, digests, texts)
}

func TestPiecesOfATextCannotTradePlaces(t *testing.T) {
	for n := 32; n <= maxFolded; n += 16 {
		digests := map[uint64]bool{}
		for at := 0; at < n; at += 8 {
			text := make([]byte, n)
			copy(text[at:], "a marker")
			digests[DigestString(string(text))] = true
		}
		assert.Len(t, digests, n/8)
	}
}

func TestLoadsAreLittleEndianAtAnyAddress(t *testing.T) {
	for at := range 8 {
		room := make([]byte, at+8)
		copy(room[at:], "\x01\x02\x03\x04\x05\x06\x07\x88")
		p := unsafe.Pointer(&room[at])
		assert.Equal(t, []uint64{0x01, 0x0201, 0x04030201, 0x88070605, 0x04030201}, []uint64{Load(p, 1), Load(p, 2), Load(p, 4), half(p, 4), LoadBytewise(p)})
		assert.Equal(t, []uint64{0x8807060504030201, 0x8807060504030201, 0x8807060504030201}, []uint64{Load(p, 8), word(p, 0), joined(p, 0)})
	}
}
