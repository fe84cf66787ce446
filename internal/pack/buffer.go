package pack

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"slices"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/schema"
)

// This file packs the values of any format into a buffer. A nested value needs that, since its
// size is not known until MarshalBinary has run, and that must run only once.

// A buffer holds packed bytes on their way to their final place.
type buffer struct{ bytes []byte }

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// maxKeptBuffer is the capacity of the largest buffer that is used again.
const maxKeptBuffer = 64 << 10

// newBuffer returns an empty buffer.
func newBuffer() *buffer { return buffers.Get().(*buffer) }

// release makes b available to a later call of [newBuffer].
func (b *buffer) release() {
	if cap(b.bytes) <= maxKeptBuffer {
		b.bytes = b.bytes[:0]
		buffers.Put(b)
	}
}

// A drafting is the state of packing one value into a buffer.
type drafting struct {
	spills  spillOffsets     // the zones that are in the buffer already
	limit   int              // No any may take the buffer beyond this many bytes.
	refusal *dynamic.Refusal // why an any cannot be packed; its path grows as the calls return
}

const errMapChanged = "dict: a map changed while it was being packed; do not change a value during the call that stores it"

// append appends a packed value. It stops at an any that cannot be packed.
func (f *Format) append(l *layout, to []byte, value unsafe.Pointer, d *drafting) []byte {
	spills := false
	if l.headSize > 0 {
		start := len(to)
		to = append(to, make([]byte, l.headSize)...)
		spills = f.writeHead(l, value, unsafe.Pointer(&to[start]))
	}
	for _, field := range l.strings {
		s, prefix := field.get(value)
		to = append(binary.AppendUvarint(to, uint64(prefix)), s...)
	}
	for i := range l.nested {
		p := &l.nested[i]
		switch field := unsafe.Add(value, p.offset); {
		case p.kind == schema.Binary:
			data := p.marshal(field)
			to = append(appendCount(to, len(data)), data...)
		case p.kind == schema.Any:
			to = f.appendAny(p, to, field, d)
		case *(*unsafe.Pointer)(field) == nil: // A slice begins with a pointer, and a map is one.
			to = append(to, 0)
		case p.kind == schema.Slice:
			to = f.appendSlice(p.elem, to, *(*sliceHeader)(field), d)
		case p.kind == schema.Map:
			to = f.appendMap(p, to, *(*unsafe.Pointer)(field), d)
		default:
			to = f.append(p.elem, appendCount(to, 1), *(*unsafe.Pointer)(field), d)
		}
		if d.refusal != nil {
			d.refusal.Path = p.path + d.refusal.Path
			return to
		}
	}
	if spills {
		return f.appendSpills(l, to, value, &d.spills)
	}
	return to
}

func appendCount(to []byte, n int) []byte { return binary.AppendUvarint(to, uint64(n)+1) }

func (f *Format) appendSlice(elem *layout, to []byte, slice sliceHeader, d *drafting) []byte {
	to = appendCount(to, slice.len)
	if elem.isRaw {
		return append(to, Bytes(slice.data, 0, slice.len*elem.headSize)...)
	}
	for i := range uintptr(slice.len) {
		to = f.append(elem, to, unsafe.Add(slice.data, i*elem.valueSize), d)
		if d.refusal != nil {
			d.refusal.Path = dynamic.Step(i) + d.refusal.Path
			break
		}
	}
	return to
}

// appendMap packs the entries of a map in the order of their bytes. Equal maps then have the same
// layout, so that one can overwrite the other in place.
func (f *Format) appendMap(p *nestedField, to []byte, pointer unsafe.Pointer, d *drafting) []byte {
	m := mapAt(p, pointer)
	to = appendCount(to, m.Len())
	if m.Len() == 0 {
		return to
	}

	// Pack the entries as they come, and note where each lies.
	type extent struct{ start, end int }
	extents, first := make([]extent, 0, 16), len(to)
	key, elem := reflect.New(p.fieldType.Key()), reflect.New(p.fieldType.Elem())
	for entries := m.MapRange(); entries.Next(); {
		key.Elem().SetIterKey(entries)
		elem.Elem().SetIterValue(entries)
		start := len(to) - first
		to = f.append(p.key, to, key.UnsafePointer(), d)
		to = f.append(p.elem, to, elem.UnsafePointer(), d)
		if d.refusal != nil {
			d.refusal.Path = dynamic.Step(key.Elem().Interface()) + d.refusal.Path
			return to
		}
		extents = append(extents, extent{start, len(to) - first})
	}
	if len(extents) != m.Len() {
		panic(errMapChanged)
	}
	if len(d.spills) > 0 {
		return to // An entry may refer to the zone of an earlier one, so it must stay where it is.
	}

	// No packed key is the start of another, so the keys alone decide the order.
	unsorted := newBuffer()
	unsorted.bytes, to = append(unsorted.bytes, to[first:]...), to[:first]
	all := unsorted.bytes
	slices.SortFunc(extents, func(a, b extent) int { return bytes.Compare(all[a.start:a.end], all[b.start:b.end]) })
	for _, e := range extents {
		to = append(to, all[e.start:e.end]...)
	}
	unsorted.release()
	return to
}
