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

// writeHead packs the head of a value, and reports whether it has spilled any zone.
func (f *Format) writeHead(l *layout, value, head unsafe.Pointer) (spills bool) {
	writePieces[[16]byte](l.wides, value, head)
	writePieces[[8]byte](l.words, value, head)
	writePieces[[4]byte](l.halves, value, head)
	writePieces[byte](l.singles, value, head)

	done := len(l.blocks) == 0
	for _, z := range l.zoneFields {
		index, isCommon := commonIndex(*z.pointer(value))
		z.setIndex(head, index)
		done = done && isCommon
	}
	return !done && f.writeBlocksAndZones(l, value, head)
}

func (f *Format) writeBlocksAndZones(l *layout, value, head unsafe.Pointer) (spills bool) {
	for _, b := range l.blocks {
		copy(b.within(head, b.inHead), b.within(value, b.inValue))
	}
	for _, z := range l.zoneFields {
		index := f.zones.indexOf(*z.pointer(value), z.isLocation)
		z.setIndex(head, index)
		spills = spills || index == spilled
	}
	return spills
}

// sameZones reports whether a value has the very pointers that the indexes of a head stand for. A
// spilled zone stands for none.
func (f *Format) sameZones(l *layout, value, head unsafe.Pointer) bool {
	for _, z := range l.zoneFields {
		if index, pointers := int(z.index(head)), f.zones.all(); index >= len(pointers) || *z.pointer(value) != pointers[index] {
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

func (z zoneField) index(head unsafe.Pointer) zoneIndex {
	return binary.NativeEndian.Uint16((*[indexSize]byte)(unsafe.Add(head, z.inHead))[:])
}

func (z zoneField) setIndex(head unsafe.Pointer, index zoneIndex) {
	binary.NativeEndian.PutUint16((*[indexSize]byte)(unsafe.Add(head, z.inHead))[:], index)
}
