package keyhash

import (
	"fmt"
	"math/bits"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A fieldMaker makes the values of one kind of field. Different numbers below 256 give
// different values.
type fieldMaker struct {
	typ  reflect.Type
	make func(n int) reflect.Value
}

func makerOf[T any](value func(n int) T) fieldMaker {
	return fieldMaker{reflect.TypeFor[T](), func(n int) reflect.Value {
		v := value(n)
		return reflect.ValueOf(&v).Elem()
	}}
}

var fieldMakers = []fieldMaker{
	makerOf(func(n int) uint8 { return uint8(n) }),
	makerOf(func(n int) uint16 { return uint16(n) }),
	makerOf(func(n int) int32 { return int32(n) }),
	makerOf(func(n int) int { return n }),
	makerOf(func(n int) float32 { return float32(n) }),
	makerOf(func(n int) float64 { return float64(n) }),
	makerOf(func(n int) complex128 { return complex(float64(n), float64(n)) }),
	makerOf(strconv.Itoa),
	makerOf(func(n int) string { return strings.Repeat("a", n) }),
	makerOf(func(n int) string { return fmt.Sprintf("%05d", n) }),
	makerOf(func(n int) [5]byte { return [5]byte([]byte(fmt.Sprintf("%05d", n))) }),
	makerOf(func(n int) [2]int64 { return [2]int64{int64(n), int64(n)} }),
	makerOf(func(n int) any { return n }),
	makerOf(func(n int) any { return strconv.Itoa(n) }),
	makerOf(func(n int) any { return fmt.Sprintf("%05d", n) }),
	makerOf(func(n int) any { return float64(n) }),
	makerOf(func(n int) fmt.Stringer { return reflect.Kind(n) }),
}

// requireDistinctDigests builds a struct type from the given fields, and a key from each row
// of numbers. No two keys may have the same digest.
func requireDistinctDigests(t *testing.T, rows [][]int, makers ...fieldMaker) {
	t.Helper()
	var fields []reflect.StructField
	for i, maker := range makers {
		fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", i), Type: maker.typ})
	}
	key := reflect.New(reflect.StructOf(fields)).Elem()
	keyType, seen := TypeOf(key.Type()), map[uint64][]int{}
	for _, row := range rows {
		for i, maker := range makers {
			key.Field(i).Set(maker.make(row[i]))
		}
		digest := keyType.Digest(key.Addr().UnsafePointer())
		require.Nil(t, seen[digest], "%v has the same digest for %v", key.Type(), row)
		seen[digest] = row
	}
}

func TestNoTwoFieldsCancelOrSwap(t *testing.T) {
	// The rows include every pair of equal numbers, and every pair in both orders.
	var pairs, triples [][]int
	for n := range 20 * 20 {
		pairs = append(pairs, []int{n / 20, n % 20})
	}
	for n := range 3 * 3 * 3 {
		triples = append(triples, []int{n / 9, n / 3 % 3, n % 3})
	}
	for _, a := range fieldMakers {
		for _, b := range fieldMakers {
			requireDistinctDigests(t, pairs, a, b)
			for _, c := range fieldMakers {
				requireDistinctDigests(t, triples, a, b, c)
			}
		}
	}
}

// The Thue-Morse sequence and its complement collide under any hash that is a polynomial
// of its fields modulo 2^64, whatever the seed.
func TestManyStringsDoNotCancel(t *testing.T) {
	var sequence, complement [2048]string
	for i := range sequence {
		bit := bits.OnesCount(uint(i)) % 2
		sequence[i], complement[i] = strconv.Itoa(bit), strconv.Itoa(1-bit)
	}
	keyType := TypeOf(reflect.TypeOf(sequence))
	require.NotEqual(t, keyType.Digest(unsafe.Pointer(&sequence)), keyType.Digest(unsafe.Pointer(&complement)))
}

func TestValuesInInterfacesAreHashedAsInAMap(t *testing.T) {
	type nested struct {
		err   error
		inner [2]any
		_     int
	}
	keys := []any{
		nil, nested{}, nested{err: strconv.ErrRange}, nested{inner: [2]any{1, nil}}, nested{inner: [2]any{nil, 2}},
		nested{inner: [2]any{nested{}, "a"}}, [1]uint8{7}, true, 2.5, 3i, new(int), make(chan int),
	}
	keyType, digests := TypeOf(reflect.TypeFor[any]()), map[uint64]bool{}
	for _, key := range keys {
		digests[keyType.Digest(unsafe.Pointer(&key))] = true
		digests[keyType.Digest(unsafe.Pointer(&key))] = true
	}
	require.Len(t, digests, len(keys))

	var unhashable any = nested{inner: [2]any{nil, []int{}}}
	defer func() {
		cause, _ := recover().(runtime.Error)
		require.ErrorContains(t, cause, "unhashable")
	}()
	keyType.Digest(unsafe.Pointer(&unhashable))
}

// Such keys are hashed and compared without the lists of their fields.
func TestEveryByteOfWordsWithANarrowerFieldCountsButNoPadding(t *testing.T) {
	for words := 1; words <= 3; words++ {
		for _, last := range []reflect.Type{reflect.TypeFor[bool](), reflect.TypeFor[uint16](), reflect.TypeFor[int32]()} {
			keyType := reflect.StructOf([]reflect.StructField{
				{Name: "Words", Type: reflect.ArrayOf(words, reflect.TypeFor[uint64]())},
				{Name: "Last", Type: last},
			})
			keys, zero := TypeOf(keyType), reflect.New(keyType).UnsafePointer()
			for i := range int(keyType.Size()) {
				other := reflect.New(keyType).UnsafePointer()
				*(*byte)(unsafe.Add(other, i)) = 1
				isPadding := i >= 8*words+int(last.Size())
				assert.Equal(t, isPadding, keys.Equal(zero, other), "byte %d of %v", i, keyType)
				assert.Equal(t, isPadding, keys.Digest(zero) == keys.Digest(other), "byte %d of %v", i, keyType)
			}
		}
	}
}
