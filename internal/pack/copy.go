package pack

import (
	"strings"
	"unsafe"
)

// This file unpacks values that keep no pointer into their packed bytes, which may then be overwritten.
// All strings and byte slices of a value share one allocation.

// Copy is [Format.Read] for a format from [Format.Copying]. If reuses is set, it uses the capacity of the
// slices that the variable has again, and its maps, but leaves nothing of their contents.
func (f *Format) Copy(value, base unsafe.Pointer, at int, reuses bool) (end int) {
	if f.isString && len(f.byteSlices) == 0 {
		prefix, start := readPrefix(base, at)
		*(*string)(value) = strings.Clone(Bytes(base, start, prefix-1))
		return start + prefix - 1
	}
	r := reader{Format: f, reuses: reuses, roomIsForStrings: reuses}
	if f.hasStrings {
		size, _ := f.sizeOfStrings(base, at, !reuses)
		r.room = make([]byte, size)
	}
	return r.copyValue(&f.layout, value, base, at)
}

// sizeOfStrings adds up the lengths of the strings in a packed value, at any depth, and those of its byte
// slices too if withSlices is set. It also returns the offset after the value.
func (l *layout) sizeOfStrings(base unsafe.Pointer, at int, withSlices bool) (size, end int) {
	headAt := at
	at += l.headSize
	for _, s := range l.strings {
		prefix, start := readPrefix(base, at)
		at = start + max(prefix-1, 0)
		if withSlices || !s.isSlice {
			size += at - start
		}
	}
	for i := range l.nested {
		p := &l.nested[i]
		if !p.hasStrings {
			at = p.end(base, at)
			continue
		}
		var prefix, more int
		prefix, at = readPrefix(base, at)
		for range prefix - 1 {
			if p.key != nil {
				more, at = p.key.sizeOfStrings(base, at, withSlices)
				size += more
			}
			more, at = p.elem.sizeOfStrings(base, at, withSlices)
			size += more
		}
	}
	return size, l.endOfSpills(base, headAt, at)
}

// copyValue is [Format.read] for a format that copies strings.
func (r *reader) copyValue(l *layout, value, base unsafe.Pointer, at int) (end int) {
	headAt := at
	if l.headSize > 0 {
		head := unsafe.Add(base, at)
		readPieces[[16]byte](l.wides, value, head)
		readPieces[[8]byte](l.words, value, head)
		readPieces[[4]byte](l.halves, value, head)
		readPieces[byte](l.singles, value, head)
		for _, b := range l.blocks {
			copy(b.within(value, b.inValue), b.within(head, b.inHead))
		}
		at += l.headSize
	}
	for _, s := range l.strings {
		prefix, start := readPrefix(base, at)
		contents := bytesAt(base, start, max(prefix-1, 0))
		at = start + len(contents)
		switch field := unsafe.Add(value, s.offset); {
		case s.isSlice && r.reuses && prefix > 0 && *(*[]byte)(field) != nil:
			*(*[]byte)(field) = append((*(*[]byte)(field))[:0], contents...)
		case len(contents) == 0:
			s.setEmpty(field, prefix == 0)
		case !s.isSlice:
			*(*string)(field) = unsafe.String(&r.takeRoomFor(contents)[0], len(contents))
		case r.roomIsForStrings:
			*(*[]byte)(field) = ownCopy(contents)
		default:
			*(*[]byte)(field) = r.takeRoomFor(contents)
		}
	}
	for i := range l.nested {
		at = r.readNested(&l.nested[i], value, base, at)
	}
	if len(l.zoneFields) > 0 {
		return r.readZones(l, value, base, headAt, at)
	}
	return at
}

// takeRoomFor returns a copy of contents that has no spare capacity, so that appending to it cannot
// overwrite the next one.
func (r *reader) takeRoomFor(contents []byte) []byte {
	own := r.room[:len(contents):len(contents)]
	r.room = r.room[len(contents):]
	copy(own, contents)
	return own
}
