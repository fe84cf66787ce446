package pack

import (
	"encoding/binary"
	"unsafe"
)

// This file holds the loops over the pieces of a head. All but writeHead are inlined.

func readPieces[Piece any](pieces []piece, value, head unsafe.Pointer) {
	for _, p := range pieces {
		*(*Piece)(unsafe.Add(value, p.inValue)) = *(*Piece)(unsafe.Add(head, p.inHead))
	}
}

func writePieces[Piece any](pieces []piece, value, head unsafe.Pointer) {
	for _, p := range pieces {
		*(*Piece)(unsafe.Add(head, p.inHead)) = *(*Piece)(unsafe.Add(value, p.inValue))
	}
}

func equalPieces[Piece comparable](pieces []piece, value, base unsafe.Pointer, at int) bool {
	for _, p := range pieces {
		if *(*Piece)(unsafe.Add(value, p.inValue)) != *(*Piece)(unsafe.Add(base, at+int(p.inHead))) {
			return false
		}
	}
	return true
}

// writeHead packs the head of a value.
func (f *Format) writeHead(l *layout, value, head unsafe.Pointer) {
	writePieces[[16]byte](l.wides, value, head)
	writePieces[[8]byte](l.words, value, head)
	writePieces[[4]byte](l.halves, value, head)
	writePieces[byte](l.singles, value, head)

	done := len(l.blocks) == 0
	for _, z := range l.zoneFields {
		index, isCommon := commonIndex(*z.pointer(value))
		binary.NativeEndian.PutUint32(z.indexBytes(head), index)
		done = done && isCommon
	}
	if !done {
		f.writeBlocksAndZones(l, value, head)
	}
}

func (f *Format) writeBlocksAndZones(l *layout, value, head unsafe.Pointer) {
	for _, b := range l.blocks {
		copy(b.within(head, b.inHead), b.within(value, b.inValue))
	}
	for _, z := range l.zoneFields {
		binary.NativeEndian.PutUint32(z.indexBytes(head), f.zones.indexOf(*z.pointer(value), z.isLocation))
	}
}

// sameZones reports whether a value has the very pointers that the indexes of a head stand for.
func (f *Format) sameZones(l *layout, value, head unsafe.Pointer) bool {
	for _, z := range l.zoneFields {
		if *z.pointer(value) != f.zones.pointer(z.index(head)) {
			return false
		}
	}
	return true
}

// within returns the bytes of the span, given that it lies at an offset from base.
func (s span) within(base unsafe.Pointer, offset uintptr) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(base, offset)), s.size)
}

func (z zoneField) pointer(value unsafe.Pointer) *unsafe.Pointer {
	return (*unsafe.Pointer)(unsafe.Add(value, z.inValue))
}

func (z zoneField) indexBytes(head unsafe.Pointer) []byte {
	return (*[indexSize]byte)(unsafe.Add(head, z.inHead))[:]
}

func (z zoneField) index(head unsafe.Pointer) uint32 {
	return binary.NativeEndian.Uint32(z.indexBytes(head))
}
