package table

import (
	"reflect"
	"slices"
	"sync/atomic"
)

// This file works out what an allocation really takes. Go's allocator rounds each request up
// to a size class, which can add a seventh to a page of buckets.

const (
	maxSmall      = 32 << 10 // The largest size class. Larger objects take whole allocator pages.
	allocatorPage = 8 << 10

	// A small object with pointers gets a header if it is larger than maxHeaderless bytes.
	headerBytes   = 8
	pointerBytes  = 4 << (^uintptr(0) >> 63)
	maxHeaderless = 8 * pointerBytes * pointerBytes
)

// sizeClasses remembers the size class for each multiple of 8 bytes, or holds 0 until it is needed.
var sizeClasses [maxSmall/8 + 1]atomic.Uint32

// AllocatedSize returns how much of the heap an object of the given size takes.
func AllocatedSize(size int, hasPointers bool) int {
	if size > maxSmall-headerBytes {
		return (size + allocatorPage - 1) / allocatorPage * allocatorPage
	}
	if hasPointers && size > maxHeaderless {
		size += headerBytes
	}
	class := &sizeClasses[(size+7)/8]
	if class.Load() == 0 {
		// The runtime does not export its size classes, but a grown slice has one as its capacity.
		class.Store(uint32(cap(slices.Grow([]byte(nil), size))))
	}
	return int(class.Load())
}

// hasPointers reports whether the garbage collector must scan a value of type t.
func hasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasPointers(t.Field(i).Type) {
				return true
			}
		}
		return false
	}
	isNumberOrBool := t.Kind() <= reflect.Complex128
	return !isNumberOrBool
}
