package pack

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// Size returns the packed size of the value.
func (f *Format) Size(value unsafe.Pointer) int {
	size := f.fixed
	for _, field := range f.strings {
		s, prefix := field.get(value)
		prefixSize := (bits.Len64(prefix|1) + 6) / 7 // A varint holds 7 bits in each byte.
		size += prefixSize + len(s)
	}
	return size
}

// Write packs the value into to, which must have room for [Format.Size] bytes.
func (f *Format) Write(to []byte, value unsafe.Pointer) {
	for _, s := range f.spans {
		copySpan(unsafe.Pointer(&to[:s.size][0]), unsafe.Add(value, s.offset), s.size)
		to = to[s.size:]
	}
	for _, field := range f.strings {
		s, prefix := field.get(value)
		n := binary.PutUvarint(to, prefix)
		n += copy(to[n:], s)
		to = to[n:]
	}
}

// get returns the contents of this field in the value, and the prefix to pack before them.
func (field stringField) get(value unsafe.Pointer) (s string, prefix uint64) {
	if field.isSlice {
		b := *(*[]byte)(unsafe.Add(value, field.offset))
		if b == nil {
			return "", 0
		}
		s = unsafe.String(unsafe.SliceData(b), len(b)) // The caller only copies it.
	} else {
		s = *(*string)(unsafe.Add(value, field.offset))
	}
	return s, uint64(len(s)) + 1
}

// copySpan copies size bytes. Most spans are one number, for which a call of memmove is too slow.
func copySpan(to, from unsafe.Pointer, size uintptr) {
	switch size {
	case 8:
		*(*[8]byte)(to) = *(*[8]byte)(from)
	case 4:
		*(*[4]byte)(to) = *(*[4]byte)(from)
	case 1:
		*(*byte)(to) = *(*byte)(from)
	default:
		copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(from), size))
	}
}

// MaxShortString is the length of the longest string whose prefix takes one byte.
const MaxShortString = 126

// Simple returns the contents of a value that is one span, or one string of 1 to MaxShortString
// bytes. For any other value, ok is false. Most keys and values are simple, and
// [Format.SimpleSize] and [Format.WriteSimple] then pack them without a loop or a call.
func (f *Format) Simple(value unsafe.Pointer) (contents string, ok bool) {
	if f.isString {
		contents = *(*string)(value) // A slice begins with the same two words as a string.
		return contents, uint(len(contents)-1) < MaxShortString
	}
	return unsafe.String((*byte)(value), f.fixed), len(f.spans) <= 1 && len(f.strings) == 0
}

// SimpleSize returns the packed size of the contents that [Format.Simple] has returned.
func (f *Format) SimpleSize(contents string) int { return len(f.strings) + len(contents) }

// WriteSimple packs the contents that [Format.Simple] has returned, at an offset from base.
func (f *Format) WriteSimple(base unsafe.Pointer, at int, contents string) {
	if len(contents) > 0 {
		// A span has no prefix, so its own bytes overwrite this one. That saves a branch.
		*(*byte)(unsafe.Add(base, at)) = byte(len(contents) + 1)
		copy(unsafe.Slice((*byte)(unsafe.Add(base, at+len(f.strings))), len(contents)), contents)
	}
}
