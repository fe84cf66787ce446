package pack

import "unsafe"

// Read unpacks the bytes at an offset from base into the variable at value, and returns the
// offset after them.
//
// It copies no string. The strings of the value point into the packed bytes, which must
// therefore never change. A byte slice gets no spare capacity, so that append copies it.
func (f *Format) Read(value, base unsafe.Pointer, at int) (end int) {
	for _, s := range f.spans {
		copySpan(unsafe.Add(value, s.offset), unsafe.Add(base, at), s.size)
		at += int(s.size)
	}
	for _, field := range f.strings {
		prefix, start := readPrefix(base, at)
		to, n := unsafe.Add(value, field.offset), max(prefix-1, 0)
		switch {
		case n == 0:
			field.setEmpty(to, prefix == 0)
		case field.isSlice:
			*(*[]byte)(to) = unsafe.Slice((*byte)(unsafe.Add(base, start)), n)
		default:
			*(*string)(to) = unsafe.String((*byte)(unsafe.Add(base, start)), n)
		}
		at = start + n
	}
	return at
}

// setEmpty stores an empty string, an empty slice or a nil slice in the field at p.
func (field stringField) setEmpty(p unsafe.Pointer, isNil bool) {
	switch {
	case !field.isSlice:
		*(*string)(p) = ""
	case isNil:
		*(*[]byte)(p) = nil
	default:
		*(*[]byte)(p) = []byte{}
	}
}

// End returns the offset after the packed value that starts at an offset from base.
func (f *Format) End(base unsafe.Pointer, at int) int {
	at += f.fixed
	for range f.strings {
		var prefix int
		prefix, at = readPrefix(base, at)
		at += max(prefix-1, 0)
	}
	return at
}

// Equal reports whether the value has the same bytes as the packed one at an offset from base.
// A nil slice counts as equal to an empty one.
func (f *Format) Equal(value, base unsafe.Pointer, at int) bool {
	for _, s := range f.spans {
		if Bytes(base, at, int(s.size)) != unsafe.String((*byte)(unsafe.Add(value, s.offset)), s.size) {
			return false
		}
		at += int(s.size)
	}
	for _, field := range f.strings {
		s := *(*string)(unsafe.Add(value, field.offset)) // A slice begins as a string does.
		prefix, start := readPrefix(base, at)
		if max(prefix-1, 0) != len(s) || Bytes(base, start, len(s)) != s {
			return false
		}
		at = start + len(s)
	}
	return true
}

// Contents returns the bytes of a packed value that is either one string, or has no string.
// It leaves out the prefix.
func (f *Format) Contents(base unsafe.Pointer, at int) string {
	if len(f.strings) == 0 {
		return Bytes(base, at, f.fixed)
	}
	prefix, start := readPrefix(base, at)
	return Bytes(base, start, max(prefix-1, 0))
}

// ShortString returns the packed string at an offset from base, if it has 1 to MaxShortString
// bytes. For any other length, ok is false. Unlike [Format.Read], it can be inlined.
func ShortString(base unsafe.Pointer, at int) (s string, ok bool) {
	prefix := unsafe.Add(base, at)
	if n := *(*byte)(prefix) - 1; n-1 < MaxShortString {
		return unsafe.String((*byte)(unsafe.Add(prefix, 1)), n), true
	}
	return "", false
}

// Bytes returns the n bytes at an offset from base as a string, without copying them.
func Bytes(base unsafe.Pointer, at, n int) string {
	if n == 0 {
		return ""
	}
	return unsafe.String((*byte)(unsafe.Add(base, at)), n)
}

// readPrefix decodes the varint at an offset from base, and also returns the offset after it.
func readPrefix(base unsafe.Pointer, at int) (prefix, next int) {
	prefix = int(*(*byte)(unsafe.Add(base, at)))
	for b, shift := prefix, 7; b >= 0x80; shift += 7 {
		at++
		b = int(*(*byte)(unsafe.Add(base, at)))
		// Subtracting 1 here takes off the continuation bit of the previous byte.
		prefix += (b - 1) << (shift & 63)
	}
	return prefix, at + 1
}
