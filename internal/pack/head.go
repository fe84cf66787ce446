package pack

import (
	"encoding/binary"
	"unsafe"
)

// This file copies the head of a value, which has a fixed size.

// writeHead packs the head of a value, at an offset from base.
func (f *Format) writeHead(l *layout, base unsafe.Pointer, at int, value unsafe.Pointer) {
	head := unsafe.Add(base, at)
	copySpans(l.writes, head, value)
	for _, z := range l.zoneFields {
		// An update seldom changes a zone, and a new record has the index of nil to begin with.
		if zone := z.pointer(value); zone != f.zones.pointer(z.index(head)) {
			z.setIndex(head, f.zones.indexOf(zone, z.isLocation))
		}
	}
}

func (z zoneField) pointer(value unsafe.Pointer) unsafe.Pointer {
	return *(*unsafe.Pointer)(unsafe.Add(value, z.offset))
}

func (z zoneField) index(head unsafe.Pointer) uint32 {
	return binary.NativeEndian.Uint32((*[indexSize]byte)(unsafe.Add(head, z.at))[:])
}

func (z zoneField) setIndex(head unsafe.Pointer, index uint32) {
	binary.NativeEndian.PutUint32((*[indexSize]byte)(unsafe.Add(head, z.at))[:], index)
}

// copySpans copies each span. Most are a few numbers, for which a call of memmove is too slow. So
// it copies them as two pieces of a constant size, which overlap unless the size happens to fit.
func copySpans(spans []span, toBase, fromBase unsafe.Pointer) {
	for _, s := range spans {
		to, from := unsafe.Add(toBase, s.to), unsafe.Add(fromBase, s.from)
		switch size := s.size; {
		case size > 64:
			copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(from), size))
		case size > 32:
			copyEnds[[32]byte](to, from, size)
		case size > 16:
			copyEnds[[16]byte](to, from, size)
		case size >= 8:
			copyEnds[[8]byte](to, from, size)
		case size >= 4:
			copyEnds[[4]byte](to, from, size)
		case size >= 2:
			copyEnds[[2]byte](to, from, size)
		default:
			*(*byte)(to) = *(*byte)(from)
		}
	}
}

// copyEnds copies the first and the last piece of size bytes.
func copyEnds[Piece any](to, from unsafe.Pointer, size uintptr) {
	last := size - unsafe.Sizeof(*(*Piece)(to))
	first, second := *(*Piece)(from), *(*Piece)(unsafe.Add(from, last))
	*(*Piece)(to), *(*Piece)(unsafe.Add(to, last)) = first, second
}
