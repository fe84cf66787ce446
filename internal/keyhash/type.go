// Package keyhash hashes and compares the values of any Go type, in agreement with ==.
//
// A key becomes a hash in two stages. The first computes its digest, which is the same
// throughout a process. The second mixes the digest with the secret of one dict. A Concurrent
// can therefore read a key once, and use the digest both to choose a shard and within it.
//
// Unlike the built-in map, this package gives a NaN the same digest every time. A scan can
// report a key exactly once only if its hash never changes.
//
// Keys are passed by address, so that the package has no type parameters and is compiled only
// once. No function keeps that address, so a key may lie on the caller's stack.
package keyhash

import (
	"reflect"
	"unsafe"
)

// A Kind is a class of key types that are hashed and compared alike.
type Kind uint8

// The kinds of key.
const (
	Opaque Kind = iota // Keys are not comparable, or a hook compares them.
	Word               // Keys have 1, 2, 4 or 8 bytes, and are equal when those bytes are.
	Bytes              // Keys have any other size, and are equal when their bytes are.
	String             // The underlying type is string.
	Fields             // Keys are compared field by field.
	Raw                // Keys are like Word or Bytes, but are hashed as strings; see [Type.AsRaw].
)

// A Type hashes and compares the keys of one Go type.
//
// Where it can, it avoids loads that are wider than a field. A struct argument arrives in registers, and is
// written to the stack one field at a time. The processor can answer a load from one such
// pending store, but not from two. A load across two fields therefore waits until both stores
// are complete, and with them every earlier lookup. Arrays are read in wide pieces all the same,
// since they are copied as a whole, and so are plain structs of over 64 bytes.
type Type struct {
	Kind        Kind
	Size, Align uintptr

	// Narrow says that the key has fields which are narrower than the usual loads. A Word is
	// then read by LoadBytewise, and Bytes by FoldNarrow. It is not set for a Word that
	// consists of two equal halves, because its alignment already shows that.
	Narrow bool

	fields *fields // only for the kind Fields

	withZones *Type // This hashes the keys that have an IPv6 zone; see [Type.ForPacking].
}

// TypeOf chooses the fastest kind for keys of type t.
func TypeOf(t reflect.Type) Type {
	kt := Type{Size: t.Size(), Align: uintptr(t.Align())}
	narrowest := narrowestField(t)
	switch {
	case !t.Comparable():
		kt.Kind = Opaque
	case t.Kind() == reflect.String:
		kt.Kind = String
	case isPlain(t) && isWordSize(kt.Size):
		kt.Kind = Word
		kt.Narrow = narrowest < kt.Size && (2*narrowest != kt.Size || narrowest != kt.Align)
	case isPlain(t) && (narrowest >= min(kt.Size, 4) || kt.Size > 64):
		kt.Kind = Bytes
		kt.Narrow = narrowest < 8 && kt.Size >= 16
	default:
		kt.Kind = Fields
		kt.fields = new(fields)
		kt.fields.add(t, 0)
		kt.fields.noteLayout(kt.Size)
	}
	return kt
}

// AsRaw returns t with the kinds Word and Bytes changed to Raw. A packed dict uses it, so that
// one fast path serves both such keys and strings.
func (t Type) AsRaw() Type {
	if t.Kind == Word || t.Kind == Bytes {
		t.Kind = Raw
	}
	return t
}

func isWordSize(size uintptr) bool { return size == 1 || size == 2 || size == 4 || size == 8 }

// narrowestField returns the size of the narrowest field in a value of type t. An array
// counts as one field, because it is copied as a whole.
func narrowestField(t reflect.Type) uintptr {
	narrowest := t.Size()
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		if f := t.Field(i).Type; f.Size() > 0 {
			narrowest = min(narrowest, narrowestField(f))
		}
	}
	return narrowest
}

// isPlain reports whether == compares every byte of a value of type t, and nothing else.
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
	if t.withZones != nil && t.withZones.fields.hasZone(p) {
		return t.withZones.DigestFields(p)
	}
	switch t.Kind {
	case Word:
		return DigestWord(Load(p, t.Size))
	case String:
		return DigestString(*(*string)(p))
	case Bytes:
		if t.Size == 16 {
			return Fold(p, 0, 0)
		}
		fallthrough
	case Raw:
		return DigestString(StringAt(p, t.Size))
	}
	return t.DigestFields(p)
}

// HashEach fills hashes with the hashes of that many keys, which lie stride bytes apart. It
// chooses the kind once, and not again for each key.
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
			hashes[i] = Mix(DigestString(*(*string)(unsafe.Add(keys, i*int(stride)))), secret)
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
		return StringAt(a, t.Size) == StringAt(b, t.Size)
	}
	return t.EqualFields(a, b)
}
