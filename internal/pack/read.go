package pack

import (
	"unsafe"
)

// Read unpacks the bytes at an offset from base into the variable at value, and returns the
// offset after them. It sets every field, and reuses nothing that the variable pointed to.
//
// Unless the format is from [Format.Copying], the strings of the value point into the packed bytes, which
// must therefore never change. All else is a copy, so nothing that is done to the value can change those bytes.
func (f *Format) Read(value, base unsafe.Pointer, at int) (end int) {
	return f.read(&f.layout, value, base, at)
}

func (f *Format) read(l *layout, value, base unsafe.Pointer, at int) (end int) {
	if f.copiesStrings {
		return f.Copy(value, base, at, false)
	}
	var head unsafe.Pointer
	if l.headSize > 0 {
		head = unsafe.Add(base, at)
		readPieces[[16]byte](l.wides, value, head)
		readPieces[[8]byte](l.words, value, head)
		readPieces[[4]byte](l.halves, value, head)
		readPieces[byte](l.singles, value, head)
		for _, z := range l.zoneFields {
			index, pointers := int(z.index(head)), f.zones.all()
			if index >= len(pointers) {
				return f.readSpilled(l, value, base, at)
			}
			*z.pointer(value) = pointers[index]
		}
		at += l.headSize
	}

	for _, s := range l.strings {
		prefix, start := readPrefix(base, at)
		field, n := unsafe.Add(value, s.offset), prefix-1
		if n <= 0 {
			s.setEmpty(field, prefix == 0)
			at = start
			continue
		}
		// A string is laid out as the first two words of a slice are.
		*(*stringHeader)(field) = stringHeader{unsafe.Add(base, start), n}
		if s.isSlice {
			(*sliceHeader)(field).cap = n
		}
		at = start + n
	}

	if l.needsCalls {
		return f.readRest(l, value, head, base, at)
	}
	return at
}

// setEmpty stores an empty string, an empty slice or a nil slice in the field.
func (s stringField) setEmpty(field unsafe.Pointer, isNil bool) {
	switch {
	case !s.isSlice:
		*(*string)(field) = ""
	case isNil:
		*(*[]byte)(field) = nil
	default:
		*(*[]byte)(field) = []byte{}
	}
}

// readRest does the steps of [Format.read] that need a call.
func (f *Format) readRest(l *layout, value, head, base unsafe.Pointer, at int) (end int) {
	for _, b := range l.blocks {
		copy(b.within(value, b.inValue), b.within(head, b.inHead))
	}
	if len(l.byteSlices) > 0 && !f.lendsBytes {
		l.copyByteSlices(value)
	}
	r := reader{Format: f}
	for i := range l.nested {
		at = r.readNested(&l.nested[i], value, base, at)
	}
	return at
}

// copyByteSlices replaces the byte slices of a value with copies, which share one allocation. None
// has spare capacity, so appending to one cannot overwrite the next.
func (l *layout) copyByteSlices(value unsafe.Pointer) {
	sliceAt := func(offset uintptr) *[]byte { return (*[]byte)(unsafe.Add(value, offset)) }
	if len(l.byteSlices) == 1 {
		if slice := sliceAt(l.byteSlices[0]); len(*slice) > 0 {
			*slice = ownCopy(*slice)
		}
		return
	}

	total := 0
	for _, offset := range l.byteSlices {
		total += len(*sliceAt(offset))
	}
	room := make([]byte, total)
	for _, offset := range l.byteSlices {
		if slice := sliceAt(offset); len(*slice) > 0 {
			n := copy(room, *slice)
			*slice, room = room[:n:n], room[n:]
		}
	}
}

// ownCopy returns a copy of data that is not nil, and has no spare capacity.
func ownCopy(data []byte) []byte {
	own := make([]byte, len(data))
	copy(own, data)
	return own
}

// bytesAt returns the n bytes at an offset from base, without copying them.
func bytesAt(base unsafe.Pointer, at, n int) []byte {
	if n == 0 {
		return nil
	}
	return unsafe.Slice((*byte)(unsafe.Add(base, at)), n)
}

// End returns the offset after the packed value that starts at an offset from base.
func (f *Format) End(base unsafe.Pointer, at int) int { return f.end(base, at) }

// SimpleEnd is [Format.End] for a value that is one span, or one string of up to MaxShortString bytes. For any
// other value, ok is false. Unlike End, it can be inlined.
func (f *Format) SimpleEnd(base unsafe.Pointer, at int) (end int, ok bool) {
	if f.isString {
		size := int(*(*int8)(unsafe.Add(base, at))) // A prefix of one byte counts itself too, unless it stands for nil.
		return at + size, size > 0
	}
	return at + f.headSize, f.isSpan
}

func (l *layout) end(base unsafe.Pointer, at int) int {
	headAt := at
	at += l.headSize
	for range l.strings {
		// A prefix of one byte counts itself too, unless it stands for nil.
		if short := int(*(*int8)(unsafe.Add(base, at))); short > 0 {
			at += short
			continue
		}
		prefix, start := readPrefix(base, at)
		at = start + max(prefix-1, 0)
	}
	if l.mayGoOn {
		return l.endOfRest(base, headAt, at)
	}
	return at
}

// endOfRest skips the nested fields and the spilled zones of a value, given the offsets of its head and of those fields.
func (l *layout) endOfRest(base unsafe.Pointer, headAt, at int) int {
	for i := range l.nested {
		at = l.nested[i].end(base, at)
	}
	return l.endOfSpills(base, headAt, at)
}

func (p *nestedField) end(base unsafe.Pointer, at int) int {
	prefix, at := readPrefix(base, at)
	n := max(prefix-1, 0)
	switch {
	case p.isOpaque():
		return at + n
	case p.key == nil && !p.elem.hasPointers():
		return at + n*p.elem.headSize
	}
	for range n {
		if p.key != nil {
			at = p.key.end(base, at)
		}
		at = p.elem.end(base, at)
	}
	return at
}

// Contents returns the bytes of a packed value that is either one string, or has no tail.
// It leaves out the prefix.
func (f *Format) Contents(base unsafe.Pointer, at int) string {
	if len(f.strings) == 0 {
		return Bytes(base, at, f.headSize)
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
