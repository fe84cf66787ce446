package pack

import (
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// Read unpacks the bytes at an offset from base into the variable at value, and returns the
// offset after them. It sets every field, and reuses nothing that the variable pointed to.
//
// The strings of the value point into the packed bytes, which must therefore never change. All else
// is a copy, so nothing that is done to the value can change those bytes.
func (f *Format) Read(value, base unsafe.Pointer, at int) (end int) {
	return f.read(&f.layout, value, base, at)
}

func (f *Format) read(l *layout, value, base unsafe.Pointer, at int) (end int) {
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
	for i := range l.parts {
		at = f.readPart(&l.parts[i], value, base, at)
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

func (f *Format) readPart(p *part, value, base unsafe.Pointer, at int) (end int) {
	prefix, at := readPrefix(base, at)
	field, n := unsafe.Add(value, p.offset), prefix-1
	switch {
	case p.kind == schema.Binary:
		p.unmarshal(field, bytesAt(base, at, n))
		return at + n
	case p.kind == schema.Slice && prefix == 0:
		*(*sliceHeader)(field) = sliceHeader{}
		return at
	case prefix == 0:
		*(*unsafe.Pointer)(field) = nil // A map is a pointer too.
		return at
	case p.kind == schema.Slice:
		return f.readSlice(p, field, n, base, at)
	case p.kind == schema.Map:
		return f.readMap(p, field, n, base, at)
	}
	target := f.allocate(p, 1)
	*(*unsafe.Pointer)(field) = target
	return f.read(p.elem, target, base, at)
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

func (f *Format) readSlice(p *part, field unsafe.Pointer, n int, base unsafe.Pointer, at int) (end int) {
	elem := p.elem
	data := f.allocate(p, n)
	*(*sliceHeader)(field) = sliceHeader{data, n, n}
	if elem.isRaw {
		size := n * elem.headSize
		copy(unsafe.Slice((*byte)(data), size), Bytes(base, at, size))
		return at + size
	}
	for i := range uintptr(n) {
		at = f.read(elem, unsafe.Add(data, i*elem.valueSize), base, at)
	}
	return at
}

// allocate returns memory for the n elements of a slice, or for the target of a pointer.
func (f *Format) allocate(p *part, n int) unsafe.Pointer {
	if f.recycler != nil && n > 0 {
		return f.recycler.elements(p, n)
	}
	return p.newElements(n)
}

// newElements allocates an array of n elements of a part, of a type that tells the garbage
// collector where their pointers are. The two most common cases need no reflection.
func (p *part) newElements(n int) unsafe.Pointer {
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

func (f *Format) readMap(p *part, field unsafe.Pointer, n int, base unsafe.Pointer, at int) (end int) {
	m := reflect.MakeMapWithSize(p.fieldType, n)
	*(*unsafe.Pointer)(field) = m.UnsafePointer()
	if n == 0 {
		return at
	}
	if p.elem.hasMethods {
		// UnmarshalBinary may keep the address of the variable, so each entry needs a new one.
		for range n {
			key, elem := reflect.New(p.fieldType.Key()), reflect.New(p.elemType)
			at = f.read(p.key, key.UnsafePointer(), base, at)
			at = f.read(p.elem, elem.UnsafePointer(), base, at)
			m.SetMapIndex(key.Elem(), elem.Elem())
		}
		return at
	}
	entry := p.entries.Get().(*mapEntry)
	key, elem := entry.key.Elem(), entry.elem.Elem()
	for range n {
		at = f.read(p.key, entry.key.UnsafePointer(), base, at)
		at = f.read(p.elem, entry.elem.UnsafePointer(), base, at)
		m.SetMapIndex(key, elem)
	}
	key.SetZero() // Otherwise the pool would keep lent strings alive.
	elem.SetZero()
	p.entries.Put(entry)
	return at
}

// A mapEntry points to the variables through which a key and its value get into a map.
type mapEntry struct{ key, elem reflect.Value }

// newEntryPool returns a pool of *mapEntry for a type of map.
func newEntryPool(t reflect.Type) *sync.Pool {
	return &sync.Pool{New: func() any { return &mapEntry{reflect.New(t.Key()), reflect.New(t.Elem())} }}
}

// End returns the offset after the packed value that starts at an offset from base.
func (f *Format) End(base unsafe.Pointer, at int) int { return f.end(base, at) }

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

// endOfRest skips the parts and the spilled zones of a value, given the offsets of its head and its parts.
func (l *layout) endOfRest(base unsafe.Pointer, headAt, at int) int {
	for i := range l.parts {
		p := &l.parts[i]
		var prefix int
		prefix, at = readPrefix(base, at)
		n := max(prefix-1, 0)
		switch {
		case p.kind == schema.Binary:
			at += n
		case p.key == nil && !p.elem.hasPointers():
			at += n * p.elem.headSize
		default:
			for range n {
				if p.key != nil {
					at = p.key.end(base, at)
				}
				at = p.elem.end(base, at)
			}
		}
	}
	for range l.spillsIn(base, headAt) {
		_, at = spillAt(base, at)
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
