package pack

import (
	"bytes"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file compares a value with a packed one, and overwrites that in place where it can.

// WriteInPlace overwrites the packed value at an offset from base, if only its head has to change.
// It reports whether it did. If not, [Format.OverwriteWithDraft] may still succeed for a nested value.
func (f *Format) WriteInPlace(base unsafe.Pointer, at int, value unsafe.Pointer) bool {
	if f.hasTail() && f.endOfEqualTail(&f.layout, value, base, at+f.headSize) < 0 {
		return false
	}
	for _, z := range f.zoneFields {
		zone := *z.pointer(value)
		if z.index(unsafe.Add(base, at)) == spilled || !isCommon(zone) && f.zones.indexOf(zone, z.isLocation) == spilled {
			return false
		}
	}
	if f.headSize > 0 {
		f.writeHead(&f.layout, value, unsafe.Add(base, at))
	}
	return true
}

// Equal reports whether a key has the same bytes and the very same zones as the packed one at an
// offset from base. The key must have no byte slice, and must not be nested.
func (f *Format) Equal(key, base unsafe.Pointer, at int) bool {
	if len(f.wides)+len(f.blocks)+len(f.zoneFields) > 0 {
		if f.equalHead(&f.layout, key, base, at) {
			return len(f.strings) == 0 || f.equalStrings(key, base, at+f.headSize)
		}
		return f.spillsIn(base, at) > 0 && f.equalSpilled(key, base, at)
	}
	// Most keys have just a few numbers. No load here is wider than one of those tends to be.
	return equalPieces[[8]byte](f.words, key, base, at) && equalPieces[[4]byte](f.halves, key, base, at) &&
		equalPieces[byte](f.singles, key, base, at) && f.equalStrings(key, base, at+f.headSize)
}

func (f *Format) equalHead(l *layout, value, base unsafe.Pointer, at int) bool {
	for _, s := range l.spans {
		// Most spans are a number or two, and need no call.
		var equal bool
		switch a, b := unsafe.Add(value, s.inValue), unsafe.Add(base, at+int(s.inHead)); {
		case s.size == 4:
			equal = *(*[4]byte)(a) == *(*[4]byte)(b)
		case s.size >= 8 && s.size <= 16:
			equal = *(*[8]byte)(a) == *(*[8]byte)(b) && *(*[8]byte)(unsafe.Add(a, s.size-8)) == *(*[8]byte)(unsafe.Add(b, s.size-8))
		default:
			equal = unsafe.String((*byte)(a), s.size) == unsafe.String((*byte)(b), s.size)
		}
		if !equal {
			return false
		}
	}
	return len(l.zoneFields) == 0 || f.sameZones(l, value, unsafe.Add(base, at))
}

// endOfEqual returns the offset after a packed value that equals the given one in every byte and
// zone, and otherwise -1. It never finds a binary value or an any equal, nor a map other than nil.
func (f *Format) endOfEqual(l *layout, value, base unsafe.Pointer, at int) int {
	switch {
	case l.headSize > 0 && !f.equalHead(l, value, base, at):
		return -1
	case l.hasTail():
		return f.endOfEqualTail(l, value, base, at+l.headSize)
	}
	return at + l.headSize
}

// endOfEqualTail is [Format.endOfEqual] for the tail alone, which starts at the given offset.
func (f *Format) endOfEqualTail(l *layout, value, base unsafe.Pointer, at int) int {
	// After an Update, the strings are mostly still those that were lent out. So compare only
	// their lengths and addresses at first, which needs no call.
	first, allLent := at, true
	for _, field := range l.strings {
		s, newPrefix := field.get(value)
		prefix, start := readPrefix(base, at)
		if prefix != newPrefix {
			return -1
		}
		if len(s) > 0 && unsafe.Pointer(unsafe.StringData(s)) != unsafe.Add(base, start) {
			allLent = false
			if s[len(s)-1] != *(*byte)(unsafe.Add(base, start+len(s)-1)) {
				return -1 // Most strings that differ do so at the end.
			}
		}
		at = start + len(s)
	}
	if allLent && len(l.nested) == 0 {
		return at
	}
	if !allLent && !l.equalStrings(value, base, first) {
		return -1
	}
	for i := 0; i < len(l.nested) && at >= 0; i++ {
		at = f.endOfEqualNested(&l.nested[i], value, base, at)
	}
	return at
}

// equalStrings compares the strings of a value with packed ones. It takes nil for empty.
func (l *layout) equalStrings(value, base unsafe.Pointer, at int) bool {
	for _, field := range l.strings {
		s := *(*string)(unsafe.Add(value, field.offset)) // A slice begins as a string does.
		prefix, start := readPrefix(base, at)
		if s != Bytes(base, start, max(prefix-1, 0)) {
			return false
		}
		at = start + len(s)
	}
	return true
}

// endOfEqualNested is [Format.endOfEqual] for one nested field of a value.
func (f *Format) endOfEqualNested(p *nestedField, value, base unsafe.Pointer, at int) int {
	if p.isOpaque() {
		return -1
	}
	prefix, at := readPrefix(base, at)
	field := unsafe.Add(value, p.offset)
	data, n := *(*unsafe.Pointer)(field), 1 // A slice begins with a pointer, and a map is one.
	if p.kind == schema.Slice {
		n = (*sliceHeader)(field).len
	}
	switch elem := p.elem; {
	case data == nil && prefix == 0:
		return at
	case data == nil || p.kind == schema.Map || prefix != n+1:
		return -1
	case elem.isRaw && Bytes(data, 0, n*elem.headSize) != Bytes(base, at, n*elem.headSize):
		return -1
	case elem.isRaw:
		return at + n*elem.headSize
	}
	for i := 0; i < n && at >= 0; i++ {
		at = f.endOfEqual(p.elem, unsafe.Add(data, uintptr(i)*p.elem.valueSize), base, at)
	}
	return at
}

// copyInPlace overwrites the packed value at an offset from base with another, if
// both have the same prefixes and strings. It reports whether it did.
func (f *Format) copyInPlace(base unsafe.Pointer, at int, from []byte) bool {
	old, fresh := unsafe.Add(base, at), unsafe.Pointer(unsafe.SliceData(from))
	if f.endIfAlike(old, fresh, 0) < 0 {
		return false
	}
	to := unsafe.Slice((*byte)(old), len(from))
	copy(to[:f.headSize], from)

	// Other goroutines may be reading the strings, so not even their own bytes may be written to
	// them. Whatever differs in the tail belongs to the head of some element.
	if !bytes.Equal(to[f.headSize:], from[f.headSize:]) {
		for i, b := range from {
			if to[i] != b {
				to[i] = b
			}
		}
	}
	return true
}

// endIfAlike compares the packed values at one offset from a and from b. If they differ only in
// their heads, at any depth, and have no spilled zone, it returns the offset after them. Otherwise
// it returns -1.
func (l *layout) endIfAlike(a, b unsafe.Pointer, at int) int {
	if l.spillsIn(a, at)+l.spillsIn(b, at) > 0 {
		return -1
	}
	at += l.headSize
	for i := 0; i < len(l.strings) && at >= 0; i++ {
		at = endIfSameBytes(a, b, at)
	}
	for i := 0; i < len(l.nested) && at >= 0; i++ {
		at = l.nested[i].endIfAlike(a, b, at)
	}
	return at
}

func (p *nestedField) endIfAlike(a, b unsafe.Pointer, at int) int {
	if p.isOpaque() {
		return endIfSameBytes(a, b, at)
	}
	n, at := sameCount(a, b, at)
	if at >= 0 && p.key == nil && !p.elem.hasPointers() {
		return at + n*p.elem.headSize
	}
	for ; n > 0 && at >= 0; n-- {
		if p.key != nil {
			at = p.key.endIfAlike(a, b, at)
		}
		if at >= 0 {
			at = p.elem.endIfAlike(a, b, at)
		}
	}
	return at
}

// endIfSameBytes returns the offset after a packed string that a and b share, or else -1.
func endIfSameBytes(a, b unsafe.Pointer, at int) int {
	n, start := sameCount(a, b, at)
	if start < 0 || Bytes(a, start, n) != Bytes(b, start, n) {
		return -1
	}
	return start + n
}

// sameCount returns the count of a prefix that a and b share, and the offset after it, or else -1.
func sameCount(a, b unsafe.Pointer, at int) (n, next int) {
	prefix, next := readPrefix(a, at)
	if other, _ := readPrefix(b, at); other != prefix {
		return 0, -1
	}
	return max(prefix-1, 0), next
}
