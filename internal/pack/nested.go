package pack

import (
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file reads the nested fields of a value: slices, maps, pointers and binary values.

// A reader is the state of one read.
type reader struct {
	*Format
	room   []byte // for the strings that have yet to be copied; see copy.go
	reuses bool   // The variable that is being filled holds an old value, whose slices and maps are to be used again.

	roomIsForStrings bool // Byte slices were expected to have capacity of their own.
}

// readElement unpacks what a slice, a map or a pointer holds into a variable whose contents do not matter.
func (r *reader) readElement(l *layout, value, base unsafe.Pointer, at int) (end int) {
	if !r.copiesStrings {
		return r.read(l, value, base, at)
	}
	reuses := r.reuses
	r.reuses = false
	end = r.copyValue(l, value, base, at)
	r.reuses = reuses
	return end
}

func (r *reader) readNested(p *nestedField, value, base unsafe.Pointer, at int) (end int) {
	prefix, at := readPrefix(base, at)
	field, n := unsafe.Add(value, p.offset), prefix-1
	switch {
	case p.kind == schema.Binary:
		p.unmarshal(field, bytesAt(base, at, n))
		return at + n
	case p.kind == schema.Any:
		n = max(n, 0)
		r.readAny(p, field, bytesAt(base, at, n))
		return at + n
	case p.kind == schema.Slice && prefix == 0:
		*(*sliceHeader)(field) = sliceHeader{}
		return at
	case prefix == 0:
		*(*unsafe.Pointer)(field) = nil // A map is a pointer too.
		return at
	case p.kind == schema.Slice:
		return r.readSlice(p, field, n, base, at)
	case p.kind == schema.Map:
		return r.readMap(p, field, n, base, at)
	}
	target := r.allocate(p, 1)
	*(*unsafe.Pointer)(field) = target
	return r.readElement(p.elem, target, base, at)
}

// These are laid out as a string is, and as a slice of any type is.
type (
	stringHeader struct {
		data unsafe.Pointer
		len  int
	}
	sliceHeader struct {
		data     unsafe.Pointer
		len, cap int
	}
)

func (r *reader) readSlice(p *nestedField, field unsafe.Pointer, n int, base unsafe.Pointer, at int) (end int) {
	elem, slice, oldLen := p.elem, (*sliceHeader)(field), 0
	if r.reuses && slice.data != nil && slice.cap >= n && !elem.hasMethods { // UnmarshalBinary needs a new variable.
		oldLen, slice.len = slice.len, n
	} else {
		*slice = sliceHeader{r.allocate(p, n), n, n}
	}
	data := slice.data
	if elem.isRaw {
		size := n * elem.headSize
		copy(unsafe.Slice((*byte)(data), size), Bytes(base, at, size))
		return at + size
	}
	for i := range n {
		// An element beyond the old length is often a leftover copy of another, and shares its slices.
		if element := unsafe.Add(data, uintptr(i)*elem.valueSize); i < oldLen {
			at = r.copyValue(elem, element, base, at)
		} else {
			at = r.readElement(elem, element, base, at)
		}
	}
	return at
}

// allocate returns memory for the n elements of a slice, or for the target of a pointer.
func (r *reader) allocate(p *nestedField, n int) unsafe.Pointer {
	if r.recycler != nil && n > 0 {
		return r.recycler.elements(p, n)
	}
	return p.newElements(n)
}

// newElements allocates an array of n elements of a nested field, of a type that tells the garbage
// collector where their pointers are. The two most common cases need no reflection.
func (p *nestedField) newElements(n int) unsafe.Pointer {
	switch elem := p.elem; {
	case n == 0 || !elem.hasPointers():
		words := (uintptr(n)*elem.valueSize + 7) / 8
		return unsafe.Pointer(unsafe.SliceData(make([]uint64, words)))
	case elem.valueSize == unsafe.Sizeof("") && len(elem.strings) == 1:
		return unsafe.Pointer(unsafe.SliceData(make([]string, n)))
	case n == 1:
		return reflect.New(p.elemType).UnsafePointer()
	}
	// Unlike MakeSlice, Grow does not allocate a header too.
	var header sliceHeader
	reflect.NewAt(p.sliceType, unsafe.Pointer(&header)).Elem().Grow(n)
	return header.data
}

func (r *reader) readMap(p *nestedField, field unsafe.Pointer, n int, base unsafe.Pointer, at int) (end int) {
	var m reflect.Value
	if old := *(*unsafe.Pointer)(field); r.reuses && old != nil {
		m = mapAt(p, old)
		m.Clear()
	} else {
		m = reflect.MakeMapWithSize(p.fieldType, n)
		*(*unsafe.Pointer)(field) = m.UnsafePointer()
	}
	if n == 0 {
		return at
	}
	if p.elem.hasMethods {
		// UnmarshalBinary may keep the address of the variable, so each entry needs a new one.
		for range n {
			key, elem := reflect.New(p.fieldType.Key()), reflect.New(p.elemType)
			at = r.readElement(p.key, key.UnsafePointer(), base, at)
			at = r.readElement(p.elem, elem.UnsafePointer(), base, at)
			m.SetMapIndex(key.Elem(), elem.Elem())
		}
		return at
	}
	entry := p.entries.Get().(*mapEntry)
	key, elem := entry.key.Elem(), entry.elem.Elem()
	for range n {
		at = r.readElement(p.key, entry.key.UnsafePointer(), base, at)
		at = r.readElement(p.elem, entry.elem.UnsafePointer(), base, at)
		m.SetMapIndex(key, elem)
	}
	key.SetZero() // Otherwise the pool would keep lent strings alive.
	elem.SetZero()
	p.entries.Put(entry)
	return at
}

// mapAt returns the map that a field holds, given the one pointer that it consists of.
func mapAt(p *nestedField, pointer unsafe.Pointer) reflect.Value {
	return reflect.NewAt(p.fieldType, unsafe.Pointer(&pointer)).Elem()
}

// A mapEntry points to the variables through which a key and its value get into a map.
type mapEntry struct{ key, elem reflect.Value }

// newEntryPool returns a pool of *mapEntry for a type of map.
func newEntryPool(t reflect.Type) *sync.Pool {
	return &sync.Pool{New: func() any { return &mapEntry{reflect.New(t.Key()), reflect.New(t.Elem())} }}
}
