// Package keyhash hashes and compares the values of a Go type as == does. It knows no
// table.
//
// A key becomes a hash in two stages. Its digest is the same throughout a process.
// Each dict then mixes the digest with a secret of its own, so the shards of a
// Concurrent can share one digest for each call.
//
// Unlike the built-in map, it gives a NaN the same digest every time: a scan can
// report a key exactly once only if the key keeps its place in hash space.
//
// Keys come by pointer, so that the package is compiled once. No function keeps the
// pointer, so a key may lie on the caller's stack.
package keyhash

import (
	"reflect"
	"unsafe"
)

// A Kind is a way to read keys.
type Kind uint8

// The kinds of key.
const (
	Opaque Kind = iota // this package cannot read them
	Word               // equal when their 1, 2, 4 or 8 bytes are
	Bytes              // equal when their bytes are, of any other number
	String             // the underlying type is string
	Fields             // anything else that == can compare
	Raw                // as Word or Bytes, but hashed as a string with those bytes is; see AsText
)

// A Type reads the keys of one Go type.
//
// A struct comes in registers, and is written to the stack one field at a time. A load
// that spans two such stores cannot be served from them: it waits until they retire, and
// with them all earlier look-ups. So no load here is wider than the field that it reads.
type Type struct {
	Kind        Kind
	Size, Align uintptr

	// Narrow says that the usual loads are too wide. A Word then wants LoadRagged, and
	// Bytes want FoldNarrow. It is not set for a Word of two equal halves.
	Narrow bool

	fields *fields // for the kind Fields
}

// TypeOf returns the quickest way to read keys of type t.
func TypeOf(t reflect.Type) Type {
	kt := Type{Size: t.Size(), Align: uintptr(t.Align())}
	switch grain := grainOf(t); {
	case !t.Comparable():
	case t.Kind() == reflect.String:
		kt.Kind = String
	case isPlain(t) && isWordSize(kt.Size):
		kt.Kind, kt.Narrow = Word, grain < kt.Size && (2*grain != kt.Size || grain != kt.Align)
	case isPlain(t) && (grain >= min(kt.Size, 4) || kt.Size > 64):
		kt.Kind, kt.Narrow = Bytes, grain < 8 && kt.Size >= 16
	default:
		kt.Kind, kt.fields = Fields, new(fields)
		kt.fields.add(t, 0)
	}
	return kt
}

// AsText returns t, with keys whose bytes all count as Raw. One way then serves them and strings.
func (t Type) AsText() Type {
	if t.Kind == Word || t.Kind == Bytes {
		t.Kind = Raw
	}
	return t
}

func isWordSize(size uintptr) bool { return size == 1 || size == 2 || size == 4 || size == 8 }

// grainOf returns the size of the narrowest field of a t. An array is copied whole.
func grainOf(t reflect.Type) uintptr {
	grain := t.Size()
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		if f := t.Field(i).Type; f.Size() > 0 {
			grain = min(grain, grainOf(f))
		}
	}
	return grain
}

// isPlain reports whether == compares every byte of a t, and nothing else.
func isPlain(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return isPlain(t.Elem())
	case reflect.Struct:
		size := uintptr(0)
		for i := range t.NumField() {
			if f := t.Field(i); f.Name != "_" && isPlain(f.Type) {
				size += f.Type.Size()
			}
		}
		return size == t.Size()
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64,
		reflect.Uintptr, reflect.Bool, reflect.Pointer, reflect.UnsafePointer, reflect.Chan:
		return true
	default:
		return false
	}
}

// Digest returns the digest of the key at p. It panics, as the built-in map does,
// if an interface in the key holds what cannot be hashed.
func (t *Type) Digest(p unsafe.Pointer) uint64 {
	switch t.Kind {
	case Word:
		return DigestWord(Load(p, t.Size))
	case String:
		return DigestText(*(*string)(p))
	case Bytes:
		if t.Size == 16 {
			return Fold(p, 0, 0)
		}
		fallthrough
	case Raw:
		return DigestText(TextAt(p, t.Size))
	}
	return t.DigestFields(p)
}

// HashEach fills hashes with those of as many keys, which lie stride bytes apart.
func (t *Type) HashEach(hashes []uint64, keys unsafe.Pointer, stride uintptr, secret uint64) {
	switch {
	case t.Kind == Word && t.Size == 8:
		for i := range hashes {
			hashes[i] = Mix(DigestWord(word(keys, i*int(stride))), secret)
		}
	case t.Kind == Word && t.Size == 4:
		for i := range hashes {
			hashes[i] = Mix(DigestWord(half(keys, i*int(stride))), secret)
		}
	case t.Kind == String:
		for i := range hashes {
			hashes[i] = Mix(DigestText(*(*string)(unsafe.Add(keys, i*int(stride)))), secret)
		}
	default:
		for i := range hashes {
			hashes[i] = Mix(t.Digest(unsafe.Add(keys, i*int(stride))), secret)
		}
	}
}

// Equal reports whether the keys at a and b are equal.
func (t *Type) Equal(a, b unsafe.Pointer) bool {
	switch t.Kind {
	case Word:
		return Load(a, t.Size) == Load(b, t.Size)
	case String:
		return *(*string)(a) == *(*string)(b)
	case Bytes, Raw:
		return TextAt(a, t.Size) == TextAt(b, t.Size)
	}
	return t.EqualFields(a, b)
}

// MayHoldNaN reports whether a key of type t can contain a NaN, and so differ from itself.
func MayHoldNaN(t reflect.Type) bool { return mayHoldNaN(t, map[reflect.Type]bool{}) }

// mayHoldNaN skips the types in visited, since a type can contain itself through a slice.
func mayHoldNaN(t reflect.Type, visited map[reflect.Type]bool) bool {
	if visited[t] {
		return false
	}
	visited[t] = true
	switch t.Kind() {
	case reflect.Float32, reflect.Float64, reflect.Complex64, reflect.Complex128, reflect.Interface:
		return true
	case reflect.Array, reflect.Slice:
		return mayHoldNaN(t.Elem(), visited)
	case reflect.Struct:
		for i := range t.NumField() {
			if mayHoldNaN(t.Field(i).Type, visited) {
				return true
			}
		}
	}
	return false
}
