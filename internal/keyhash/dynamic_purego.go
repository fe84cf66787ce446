//go:build purego

package keyhash

import (
	"hash/maphash"
	"reflect"
)

// Under the purego tag, maphash.Comparable allocates and panics on a nil interface. So this
// file does without it.

// digestDynamic returns the digest of the value in an interface. It panics, as a map does,
// if the value cannot be hashed.
func digestDynamic(x any) uint64 {
	_ = map[any]bool(nil)[x] // This lookup raises the runtime's panic for an unhashable value.
	return addValue(0, reflect.ValueOf(x))
}

// addValue combines digest with every part of v that == compares.
func addValue(digest uint64, v reflect.Value) uint64 {
	switch kind := v.Kind(); {
	case kind == reflect.Invalid: // A nil interface holds no value.
		return combine(digest, 0)
	case kind == reflect.Interface:
		return addValue(digest, v.Elem())
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if v.Type().Field(i).Name != "_" {
				digest = addValue(digest, v.Field(i))
			}
		}
		return digest
	case kind == reflect.Array:
		for i := range v.Len() {
			digest = addValue(digest, v.Index(i))
		}
		return digest
	case kind == reflect.String:
		return combine(digest, DigestString(v.String()))
	case kind == reflect.Bool:
		if v.Bool() {
			return combine(digest, 1)
		}
		return combine(digest, 0)
	case v.CanInt():
		return combine(digest, uint64(v.Int()))
	case v.CanUint():
		return combine(digest, v.Uint())
	case v.CanFloat():
		return combine(digest, digestFloat(v.Float()))
	case v.CanComplex():
		digest = combine(digest, digestFloat(real(v.Complex())))
		return combine(digest, digestFloat(imag(v.Complex())))
	default: // Only pointers and channels are left.
		return combine(digest, uint64(v.Pointer()))
	}
}

// digestLong returns the digest of a string that is too long to be folded.
func digestLong(s string) uint64 { return maphash.String(longSeed, s) }
