package dict

import (
	"hash/maphash"
	"math"
	"reflect"
)

// This file supplies Go's own hashing and == for keys that have no hooks.
//
// Unlike the built-in map, it gives a NaN the same digest every time: Scan can
// report a key exactly once only if the key keeps its place in hash space.

// kindOf returns the quickest way to read keys of type K under ==.
func kindOf[K any]() keyKind {
	switch t := reflect.TypeFor[K](); {
	case t.Kind() == reflect.String:
		return stringKeys
	case !isPlain(t) || !t.Comparable():
		return hookedKeys
	case t.Size() == 1 || t.Size() == 2 || t.Size() == 4 || t.Size() == 8:
		return wordKeys
	case t.Size() == 16:
		return pairKeys
	}
	return plainKeys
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

func digestComparable[K comparable](key K) uint64 {
	digest := maphash.Comparable(digestSeed, key)
	if !equalComparable(key, key) {
		return 0
	}
	return digest
}

func equalComparable[K comparable](a, b K) bool { return a == b }

// equalBoxed is == for a K that is not declared comparable. The interface
// values do not escape, so it does not allocate.
func equalBoxed[K any](a, b K) bool { return any(a) == any(b) }

func mustBeComparable[K any]() {
	if t := reflect.TypeFor[K](); !t.Comparable() {
		panic("dict: key type " + t.String() + " is not comparable; use NewWithType and set both Hash and Equal")
	}
}

// mustBeHashable panics where hashing key would.
func mustBeHashable[K any](key K) {
	mustBeComparable[K]()
	var none map[any]struct{}
	_ = none[key]
}

// A keyPart is a stretch of a key that == looks at. Padding and blank fields
// belong to no part.
type keyPart struct {
	kind         partKind
	offset, size uintptr
}

type partKind uint8

const (
	bytesPart partKind = iota
	stringPart
	float32Part
	float64Part
	emptyInterfacePart
	methodInterfacePart
)

// digestByParts returns a digest function for a comparable K that is not
// declared so, as in NewWithType and the zero Dict. Handing such a key to
// maphash.Comparable would box it on the heap at every call.
func digestByParts[K any]() func(K) uint64 {
	parts := appendParts(nil, reflect.TypeFor[K](), 0)
	return func(key K) (digest uint64) {
		for _, p := range parts {
			digest = mix(digest, seeds[0]) ^ digestPart(&key, p)
		}
		return digest
	}
}

func digestPart[K any](key *K, p keyPart) uint64 {
	switch p.kind {
	case stringPart:
		return digestString(field[string](key, p.offset))
	case float32Part:
		return digestFloat(float64(field[float32](key, p.offset)))
	case float64Part:
		return digestFloat(field[float64](key, p.offset))
	case emptyInterfacePart:
		return digestComparable(field[any](key, p.offset))
	case methodInterfacePart:
		// All interfaces with methods are laid out alike.
		return digestComparable[any](field[interface{ method() }](key, p.offset))
	default:
		return digestString(memory(key, p.offset, p.size))
	}
}

func digestFloat(f float64) uint64 {
	if f == 0 || math.IsNaN(f) { // +0 equals -0
		return 0
	}
	return math.Float64bits(f)
}

// appendParts appends the parts of a t that lies offset bytes into the key.
func appendParts(parts []keyPart, t reflect.Type, offset uintptr) []keyPart {
	switch t.Kind() {
	case reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); f.Name != "_" {
				parts = appendParts(parts, f.Type, offset+f.Offset)
			}
		}
		return parts
	case reflect.Array:
		for i := range uintptr(t.Len()) {
			parts = appendParts(parts, t.Elem(), offset+i*t.Elem().Size())
		}
		return parts
	case reflect.Complex64:
		return appendParts(parts, reflect.TypeFor[[2]float32](), offset)
	case reflect.Complex128:
		return appendParts(parts, reflect.TypeFor[[2]float64](), offset)
	case reflect.Float32:
		return append(parts, keyPart{kind: float32Part, offset: offset})
	case reflect.Float64:
		return append(parts, keyPart{kind: float64Part, offset: offset})
	case reflect.String:
		return append(parts, keyPart{kind: stringPart, offset: offset})
	case reflect.Interface:
		if t.NumMethod() == 0 {
			return append(parts, keyPart{kind: emptyInterfacePart, offset: offset})
		}
		return append(parts, keyPart{kind: methodInterfacePart, offset: offset})
	default:
		if n := len(parts) - 1; n >= 0 && parts[n].kind == bytesPart && parts[n].offset+parts[n].size == offset {
			parts[n].size += t.Size()
			return parts
		}
		return append(parts, keyPart{bytesPart, offset, t.Size()})
	}
}
