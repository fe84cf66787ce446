package pack

import (
	"unsafe"
)

// This file packs the values of a format that is not nested, straight into their final place.

// Size returns the packed size of the value.
func (f *Format) Size(value unsafe.Pointer) int {
	size := f.headSize
	for _, field := range f.strings {
		n := len(*(*string)(unsafe.Add(value, field.offset))) // A slice begins as a string does.
		size += 1 + n
		for prefix := n + 1; prefix >= 0x80; prefix >>= 7 {
			size++ // A varint holds 7 bits in each byte.
		}
	}
	if len(f.zoneFields) > 0 && f.willSpill(&f.layout, value) {
		size += len(f.appendSpills(&f.layout, nil, value, new(spillOffsets)))
	}
	return size
}

// Write packs the value at an offset from base, where there must be room for [Format.Size] bytes.
func (f *Format) Write(base unsafe.Pointer, at int, value unsafe.Pointer) {
	spills := false
	if f.headSize > 0 {
		spills = f.writeHead(&f.layout, value, unsafe.Add(base, at))
		at += f.headSize
	}
	for _, field := range f.strings {
		s, prefix := field.get(value)
		for ; prefix >= 0x80; prefix >>= 7 {
			*(*byte)(unsafe.Add(base, at)) = byte(prefix) | 0x80
			at++
		}
		*(*byte)(unsafe.Add(base, at)) = byte(prefix)
		at++
		if len(s) > 0 {
			copy(unsafe.Slice((*byte)(unsafe.Add(base, at)), len(s)), s)
			at += len(s)
		}
	}
	if spills {
		contents := f.appendSpills(&f.layout, nil, value, new(spillOffsets))
		copy(bytesAt(base, at, len(contents)), contents)
	}
}

// get returns the contents of this field in the value, and the prefix to pack before them.
func (s stringField) get(value unsafe.Pointer) (contents string, prefix int) {
	field := unsafe.Add(value, s.offset)
	contents = *(*string)(field) // A slice begins with the same two words as a string.
	if len(contents) == 0 && s.isSlice && *(*[]byte)(field) == nil {
		return "", 0
	}
	return contents, len(contents) + 1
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
func (f *Format) SimpleSize(contents string) int { return len(f.strings) + len(contents) }

// WriteSimple packs the contents that [Format.Simple] has returned, at an offset from base.
func (f *Format) WriteSimple(base unsafe.Pointer, at int, contents string) {
	if len(contents) > 0 {
		// A span has no prefix, so its own bytes overwrite this one. That saves a branch.
		*(*byte)(unsafe.Add(base, at)) = byte(len(contents) + 1)
		copy(unsafe.Slice((*byte)(unsafe.Add(base, at+len(f.strings))), len(contents)), contents)
	}
}
