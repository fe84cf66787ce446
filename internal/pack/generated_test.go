package pack

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/schema"
)

// A boxed value can be packed only by its methods. It holds a string.
type boxed struct{ text fmt.Stringer }

type label string

func (l label) String() string { return string(l) }

func (b boxed) MarshalBinary() ([]byte, error) { return []byte(b.text.String()), nil }

func (b *boxed) UnmarshalBinary(data []byte) error {
	b.text = label(data)
	return nil
}

var (
	keyLeaves = []reflect.Type{
		reflect.TypeFor[bool](), reflect.TypeFor[int8](), reflect.TypeFor[uint16](), reflect.TypeFor[int32](),
		reflect.TypeFor[int64](), reflect.TypeFor[string](), reflect.TypeFor[netip.Addr](), reflect.TypeFor[struct{}](),
	}
	leaves = append([]reflect.Type{
		reflect.TypeFor[float32](), reflect.TypeFor[complex128](), reflect.TypeFor[[]byte](), reflect.TypeFor[string](),
		reflect.TypeFor[[3]uint8](), reflect.TypeFor[[19]uint8](), reflect.TypeFor[[25]int32](),
		reflect.TypeFor[time.Time](), reflect.TypeFor[boxed](),
	}, keyLeaves...)
)

// A generator makes types and values. Two generators with the same seeds make equal values.
type generator struct {
	shapes  *rand.Rand // decides types, lengths, strings, the keys of maps, and what is nil
	numbers *rand.Rand // decides all that may be overwritten in place
}

func newGenerator(shapeSeed, numberSeed uint64) generator {
	return generator{rand.New(rand.NewPCG(shapeSeed, 1)), rand.New(rand.NewPCG(numberSeed, 2))}
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func (g generator) newType(depth int, isKey bool) reflect.Type {
	kinds, simple := []reflect.Kind{reflect.Struct, reflect.Struct, reflect.Array}, keyLeaves
	if !isKey {
		kinds, simple = append(kinds, reflect.Slice, reflect.Map, reflect.Pointer), leaves
	}
	if depth == 0 || g.shapes.IntN(4) == 0 {
		return pick(g.shapes, simple...)
	}
	switch pick(g.shapes, kinds...) {
	case reflect.Array:
		return reflect.ArrayOf(g.shapes.IntN(4), g.newType(depth-1, isKey))
	case reflect.Slice:
		return reflect.SliceOf(g.newType(depth-1, false))
	case reflect.Map:
		return reflect.MapOf(g.newType(1, true), g.newType(depth-1, false))
	case reflect.Pointer:
		return reflect.PointerTo(g.newType(depth-1, false))
	}
	fields := make([]reflect.StructField, 1+g.shapes.IntN(5))
	for i := range fields {
		fields[i] = reflect.StructField{Name: fmt.Sprint("F", i), Type: g.newType(depth-1, isKey)}
		if g.shapes.IntN(2) == 0 {
			fields[i].Name, fields[i].PkgPath = fmt.Sprint("f", i), "example.com/generated"
		}
	}
	return reflect.StructOf(fields)
}

// newValue returns a pointer to a new value.
func (g generator) newValue(t reflect.Type) reflect.Value {
	v := reflect.New(t)
	g.fill(v.Elem())
	return v
}

func (g generator) newString() string {
	return strings.Repeat(pick(g.shapes, "a", "b", "\x80"), pick(g.shapes, 0, 1, 2, 9, MaxShortString, MaxShortString+1))
}

// fill sets a zero variable, which may be an unexported field.
func (g generator) fill(v reflect.Value) {
	t, number := v.Type(), g.numbers.Uint64()
	v = reflect.NewAt(t, v.Addr().UnsafePointer()).Elem()
	switch {
	case t == reflect.TypeFor[time.Time]():
		zone := pick(g.numbers, time.UTC, time.Local, time.FixedZone("east", 60), time.FixedZone("west", -60))
		v.Set(reflect.ValueOf(time.Unix(0, int64(number)).In(zone)))
	case t == reflect.TypeFor[netip.Addr]():
		v6 := netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(number)})
		v.Set(reflect.ValueOf(pick(g.numbers, netip.Addr{}, netip.AddrFrom4([4]byte{byte(number)}), v6, v6.WithZone(fmt.Sprint(number%5)))))
	case t == reflect.TypeFor[boxed]():
		v.Set(reflect.ValueOf(boxed{label(g.newString())}))
	case v.CanInt():
		v.SetInt(int64(number))
	case v.CanUint():
		v.SetUint(number)
	case v.CanFloat():
		v.SetFloat(float64(number))
	case v.CanComplex():
		v.SetComplex(complex(float64(number), -1))
	case t.Kind() == reflect.Bool:
		v.SetBool(number%2 == 0)
	case t.Kind() == reflect.String:
		v.SetString(g.newString())
	case t.Kind() == reflect.Struct:
		for i := range t.NumField() {
			g.fill(v.Field(i))
		}
	case t.Kind() == reflect.Array:
		g.fillElements(v)
	case g.shapes.IntN(5) == 0: // A slice, a map or a pointer stays nil.
	case schema.IsBytes(t):
		v.SetBytes([]byte(g.newString()))
	case t.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(t, g.shapes.IntN(4), 4))
		g.fillElements(v)
	case t.Kind() == reflect.Map:
		v.Set(reflect.MakeMap(t))
		for range g.shapes.IntN(4) {
			key := generator{g.shapes, g.shapes}.newValue(t.Key())
			v.SetMapIndex(key.Elem(), g.newValue(t.Elem()).Elem())
		}
	default:
		v.Set(g.newValue(t.Elem()))
	}
}

func (g generator) fillElements(v reflect.Value) {
	for i := range v.Len() {
		g.fill(v.Index(i))
	}
}

// start is the offset at which these tests put a packed value. It is odd, as it may be in a record.
const start = 1

// A sample is a generated value, packed at the very end of an allocation of its own.
type sample struct {
	seed   uint64
	t      reflect.Type
	format *Format
	record []byte
}

func (s sample) base() unsafe.Pointer { return unsafe.Pointer(&s.record[0]) }

// original returns a pointer to a new value that is equal to the one that was packed.
func (s sample) original() reflect.Value { return newGenerator(s.seed, s.seed).newValue(s.t) }

func (s sample) pack(value reflect.Value) []byte {
	return s.format.append(&s.format.layout, nil, value.UnsafePointer(), new(drafting))
}

// read unpacks the value into a variable that holds another one, which must leave no trace.
func (s sample) read(t *testing.T) reflect.Value {
	got := newGenerator(^s.seed, ^s.seed).newValue(s.t)
	require.Equal(t, len(s.record), s.format.Read(got.UnsafePointer(), s.base(), start))
	return got
}

// requireEqual also tells nil from empty.
func (s sample) requireEqual(t *testing.T, want, got reflect.Value) {
	t.Helper()
	require.True(t, reflect.DeepEqual(want.Interface(), got.Interface()), "seed %d, type %v", s.seed, s.t)
}

// newSamples packs one value each of many types. Only the formats keep their zones alive. The
// samples take turns among the given sizes for their tables of zones.
func newSamples(t *testing.T, zoneBytes ...int) []sample {
	samples := make([]sample, 1500)
	if testing.Short() {
		samples = samples[:200]
	}
	for i := range samples {
		s := &samples[i]
		s.seed = uint64(i)
		s.t = newGenerator(s.seed<<32, 0).newType(4, false)
		node, problems := schema.Of(s.t, "it", schema.Packing)
		require.Empty(t, problems)
		s.format = FormatOf(node).With(NewZones(zoneBytes[i%len(zoneBytes)]))
		packed := s.pack(s.original())
		s.record = make([]byte, start+len(packed))
		copy(s.record[start:], packed)
	}
	runtime.GC()
	return samples
}

// anyZoneBytes has tables with room for no zone, for one, and for all.
var anyZoneBytes = []int{0, 1000, MaxZoneBytes}

func TestGeneratedValuesComeBackEqual(t *testing.T) {
	samples := newSamples(t, anyZoneBytes...)
	values := make([]reflect.Value, len(samples))
	for i, s := range samples {
		values[i] = s.read(t)
		original := s.original().UnsafePointer()
		require.Equal(t, len(s.record), s.format.End(s.base(), start))
		var d drafting
		again := s.format.append(&s.format.layout, nil, values[i].UnsafePointer(), &d)
		if len(d.spills) == 0 { // Otherwise the entries of a map are not sorted.
			require.True(t, bytes.Equal(s.record[start:], again), "equal values have equal bytes: %v", s.t)
		}
		if !s.format.IsNested() {
			direct := make([]byte, start+s.format.Size(original))
			s.format.Write(unsafe.Pointer(&direct[0]), start, original)
			require.Equal(t, s.record, direct, "%v", s.t)
		}
		samples[i].record, samples[i].format = nil, nil
	}

	// Now only the values keep their parts alive. Making the originals reuses whatever was freed.
	runtime.GC()
	for i, s := range samples {
		s.requireEqual(t, s.original(), values[i])
	}
}

func TestEqualTellsGeneratedValuesApart(t *testing.T) {
	for _, s := range newSamples(t, MaxZoneBytes) {
		stored := s.read(t)
		equal := func(v reflect.Value) bool {
			return s.format.endOfEqual(&s.format.layout, v.UnsafePointer(), s.base(), start) >= 0
		}
		if !s.format.HasMethods() && !strings.Contains(s.t.String(), "map[") {
			require.True(t, equal(stored), "%v", s.t)
		}
		mayBeKey := !s.format.IsNested() && s.t.Comparable()
		for _, g := range []generator{newGenerator(s.seed, s.seed+1), newGenerator(s.seed+1, s.seed)} {
			other := g.newValue(s.t)
			if mayBeKey {
				require.Equal(t, equal(other), s.format.Equal(other.UnsafePointer(), s.base(), start), "%v", s.t)
			}
			if equal(other) {
				s.requireEqual(t, stored, other)
			}
		}
	}
}

// overwrite tries both ways to overwrite in place, as a dict does. It checks that the outcome is
// all or nothing, and that a value which was read before stays as it was.
func (s sample) overwrite(t *testing.T, value reflect.Value) (done bool) {
	lent := s.read(t)
	done = s.format.WriteInPlace(s.base(), start, value.UnsafePointer())
	if !done && s.format.IsNested() {
		done = s.format.copyInPlace(s.base(), start, s.pack(value))
	}
	if !done {
		value = s.original()
	}
	s.requireEqual(t, value, s.read(t))
	s.requireEqual(t, s.original(), lent)
	return done
}

func TestOtherNumbersAreWrittenInPlaceAtAnyDepth(t *testing.T) {
	for _, s := range newSamples(t, MaxZoneBytes) {
		require.True(t, s.overwrite(t, newGenerator(s.seed, s.seed+1).newValue(s.t)), "seed %d, type %v", s.seed, s.t)
	}
}

func TestWritingInPlaceNeverChangesALentString(t *testing.T) {
	refused := 0
	for _, s := range newSamples(t, anyZoneBytes...) {
		if !s.overwrite(t, newGenerator(s.seed+1, s.seed+1).newValue(s.t)) {
			refused++
		}
	}
	require.Greater(t, refused, 50)
}

// The values differ only in their numbers and zones. Whether or not one can take the place of the
// other, overwrite checks that the outcome is all or nothing.
func TestSpilledZonesAreNeverOverwrittenInPlace(t *testing.T) {
	refused := 0
	for _, s := range newSamples(t, 0, 1000) {
		if !s.overwrite(t, newGenerator(s.seed, s.seed+1).newValue(s.t)) {
			refused++
		}
	}
	require.Greater(t, refused, 10)
}

func TestCopyingReadsKeepNothingOfThePackedBytes(t *testing.T) {
	samples := newSamples(t, anyZoneBytes...)
	values := make([][3]reflect.Value, len(samples))
	for i, s := range samples {
		s.format = s.format.Copying()
		alike, other := newGenerator(s.seed, ^s.seed).newValue(s.t), newGenerator(^s.seed, ^s.seed).newValue(s.t)
		values[i] = [3]reflect.Value{s.read(t), alike, other}
		require.Equal(t, len(s.record), s.format.Copy(alike.UnsafePointer(), s.base(), start, true))
		require.Equal(t, len(s.record), s.format.Copy(other.UnsafePointer(), s.base(), start, true))
		clear(s.record)
	}
	runtime.GC()
	for i, s := range samples {
		for _, got := range values[i] {
			s.requireEqual(t, s.original(), got)
		}
	}
}
