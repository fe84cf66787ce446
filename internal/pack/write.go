package pack

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file packs the values of a format that is not nested, straight into their final place.

// Size returns the packed size of the value.
func (f *Format) Size(value unsafe.Pointer) int {
	size := f.headSize
	for i := range f.parts {
		s, prefix := f.parts[i].stringOf(value)
		prefixSize := (bits.Len64(prefix|1) + 6) / 7 // A varint holds 7 bits in each byte.
		size += prefixSize + len(s)
	}
	return size
}

// Write packs the value into to, which must hold at least [Format.Size] zero bytes.
func (f *Format) Write(to []byte, value unsafe.Pointer) {
	if f.headSize > 0 {
		f.writeHead(&f.layout, unsafe.Pointer(&to[:f.headSize][0]), 0, value)
		to = to[f.headSize:]
	}
	for i := range f.parts {
		s, prefix := f.parts[i].stringOf(value)
		n := binary.PutUvarint(to, prefix)
		n += copy(to[n:], s)
		to = to[n:]
	}
}

// stringOf returns the contents of a part that is a string, and the prefix to pack before them.
func (p *part) stringOf(value unsafe.Pointer) (s string, prefix uint64) {
	field := unsafe.Add(value, p.offset)
	if p.kind == schema.Bytes && *(*[]byte)(field) == nil {
		return "", 0
	}
	s = *(*string)(field) // A slice begins with the same two words as a string.
	return s, uint64(len(s)) + 1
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
	if f.isSpan {
		return unsafe.String((*byte)(value), f.headSize), true
	}
	return "", false
}

// SimpleSize returns the packed size of the contents that [Format.Simple] has returned.
func (f *Format) SimpleSize(contents string) int { return len(f.parts) + len(contents) }

// WriteSimple packs the contents that [Format.Simple] has returned, at an offset from base.
func (f *Format) WriteSimple(base unsafe.Pointer, at int, contents string) {
	if len(contents) > 0 {
		// A span has no prefix, so its own bytes overwrite this one. That saves a branch.
		*(*byte)(unsafe.Add(base, at)) = byte(len(contents) + 1)
		copy(unsafe.Slice((*byte)(unsafe.Add(base, at+len(f.parts))), len(contents)), contents)
	}
}
