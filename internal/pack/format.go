// Package pack turns Go values into bytes that hold no pointer, and back. It does not know
// where those bytes are kept.
//
// A packed value has a head of a fixed size, and then a tail:
//
//	head   [numbers and booleans, without padding] [zone indexes]
//	tail   [prefix] [contents] [prefix] [contents] ..
//
// Times and IP addresses lie in the head. Each consists of numbers and one pointer, to its time
// zone or its IPv6 zone. An index of 4 bytes stands for that pointer; see zones.go.
//
// The tail has the parts whose size varies, in the order of their fields. A prefix is a varint. It
// is 0 for nil, and otherwise one more than a count:
//
//	string, byte slice   that many bytes
//	binary value         that many bytes, from MarshalBinary
//	slice                that many packed values, each with its own head and tail
//	pointer              one packed value
//	map                  that many packed keys, each followed by its value
//
// Byte slices are packed just as strings are, so in this package "string" means either. A read
// lends out the bytes of strings, and copies all else. So those bytes must never change, while all
// others may be overwritten in place.
//
// The format follows the memory layout of one build on one processor, so it must not be saved.
// Packed bytes are trusted: they are read without bounds checks.
//
// Values are passed by address, so that the package has no type parameters. Packed bytes are
// passed as a base address and an offset. No pointer is ever made to an empty string among
// them, because it could lie past the end of the allocation, which package unsafe forbids.
package pack

import (
	"reflect"

	"github.com/dict/dict/internal/schema"
)

// A Format packs and unpacks the values of one Go type. Any number of goroutines may use it at
// once. The zero Format packs nothing.
type Format struct {
	layout
	zones *zoneTable // nil unless the type has a time or an address

	isString bool // The value is one string and nothing else.
	isSpan   bool // The value is at most one span and nothing else.
}

// A layout lists the parts of one type. It is compiled once, and never changes.
type layout struct {
	// The two lists describe the same runs of numbers and booleans. Reads copies them from the
	// head to the value, and writes the other way.
	reads, writes []span

	zoneFields []zoneField
	parts      []part
	headSize   int
	valueSize  uintptr

	isNested bool // Some part of the tail is not a string.
	isLoose  bool // Equal values may differ in their bytes.
	isRaw    bool // The value is one span, without padding.

	// These also count the parts of slices, maps and pointers.
	hasZones, hasMethods bool
}

// A span is a run of bytes to copy from one offset to another.
type span struct{ to, from, size uintptr }

// A zoneField is the pointer within a time or an address.
type zoneField struct {
	offset     uintptr // within the value
	at         int     // of its index, within the head
	isLocation bool
}

// A part is a field of a value that goes in the tail.
type part struct {
	offset    uintptr
	kind      schema.Kind
	fieldType reflect.Type
	key, elem *layout    // of what a map, a slice or a pointer holds
	receivers *receivers // for a binary value
}

// FormatOf returns the format for a type that has no problems. Call [Format.ForNewDict] on it
// before use.
func FormatOf(node *schema.Node) *Format {
	f := &Format{layout: *compiler{}.compile(node)}
	f.isString = f.headSize == 0 && len(f.parts) == 1 && !f.isNested
	f.isSpan = len(f.reads) <= 1 && len(f.zoneFields) == 0 && len(f.parts) == 0
	return f
}

// ForNewDict returns a format like f that remembers no zone yet. It may be f itself. Packed bytes
// can only be read by the format that has written them.
func (f *Format) ForNewDict() *Format {
	if !f.hasZones {
		return f
	}
	own := *f
	own.zones = newZoneTable()
	return &own
}

// A compiler remembers the layouts that it has made, so that it makes each only once.
type compiler map[*schema.Node]*layout

func (c compiler) compile(node *schema.Node) *layout {
	if c[node] != nil {
		return c[node]
	}
	l := &layout{valueSize: node.Type.Size()}
	c.add(l, node, 0)
	l.isRaw = l.headSize == int(l.valueSize)

	// The size of all numbers is known only now, and the zone indexes follow them.
	for i := range l.zoneFields {
		l.zoneFields[i].at = l.headSize
		l.headSize += indexSize
	}
	for _, s := range l.reads {
		l.writes = append(l.writes, span{to: s.from, from: s.to, size: s.size})
	}
	c[node] = l
	return l
}

// add lists in l the parts of a field that lies at an offset in the whole value.
func (c compiler) add(l *layout, node *schema.Node, offset uintptr) {
	switch t := node.Type; node.Kind {
	case schema.Empty:
	case schema.Number:
		l.addSpan(offset, t.Size())
		l.isLoose = l.isLoose || t.Kind() >= reflect.Float32
	case schema.Location, schema.Handle:
		l.zoneFields = append(l.zoneFields, zoneField{offset: offset, isLocation: node.Kind == schema.Location})
		l.hasZones = true
	case schema.Struct, schema.Time, schema.Address:
		for _, field := range node.Fields {
			if field.Name == "_" && field.Kind != schema.Empty {
				l.isLoose = true // The operator == ignores a blank field.
			}
			c.add(l, field.Node, offset+field.Offset)
		}
	case schema.Array:
		if elem := c.compile(node.Elem); elem.isRaw {
			l.addSpan(offset, t.Size())
			l.isLoose = l.isLoose || elem.isLoose
			return
		}
		for i := range uintptr(t.Len()) {
			c.add(l, node.Elem, offset+i*node.Elem.Type.Size())
		}
	default:
		l.addPart(c.compilePart(node, offset))
	}
}

func (c compiler) compilePart(node *schema.Node, offset uintptr) part {
	p := part{offset: offset, kind: node.Kind, fieldType: node.Type}
	if node.Key != nil {
		p.key = c.compile(node.Key)
	}
	if node.Elem != nil {
		p.elem = c.compile(node.Elem)
	}
	if node.Kind == schema.Binary {
		p.receivers = newReceivers(node.Type)
	}
	return p
}

// addSpan extends the last span if the new bytes follow it directly, and otherwise starts one.
func (l *layout) addSpan(offset, size uintptr) {
	last := len(l.reads) - 1
	if last >= 0 && l.reads[last].to+l.reads[last].size == offset {
		l.reads[last].size += size
	} else {
		l.reads = append(l.reads, span{to: offset, from: uintptr(l.headSize), size: size})
	}
	l.headSize += int(size)
}

func (l *layout) addPart(p part) {
	l.parts = append(l.parts, p)
	l.isNested = l.isNested || !p.isString()
	l.hasMethods = l.hasMethods || p.kind == schema.Binary
	for _, inner := range []*layout{p.key, p.elem} {
		if inner != nil {
			l.hasZones = l.hasZones || inner.hasZones
			l.hasMethods = l.hasMethods || inner.hasMethods
		}
	}
}

func (p *part) isString() bool { return p.kind == schema.String || p.kind == schema.Bytes }

// IsEmpty reports whether a packed value has no bytes at all.
func (f *Format) IsEmpty() bool { return f.headSize == 0 && len(f.parts) == 0 }

// IsRaw reports whether a value has some bytes, and is packed exactly as it lies in memory.
func (f *Format) IsRaw() bool { return f.isRaw && f.headSize > 0 }

// IsLoose reports whether == can differ from a comparison of the packed bytes, as for a float.
func (f *Format) IsLoose() bool { return f.isLoose }

// IsNested reports whether the type has a slice other than of bytes, a map, a pointer or a binary
// value. Such a value must be packed by [Format.Append], and reading it may allocate.
func (f *Format) IsNested() bool { return f.isNested }

// HasPointers reports whether a variable of the type may hold a pointer.
func (f *Format) HasPointers() bool { return f.hasZones || len(f.parts) > 0 }

// HasZones reports whether the type has a time or an address.
func (f *Format) HasZones() bool { return f.hasZones }

// HasMethods reports whether packing or unpacking a value calls the user's binary methods, which
// may panic or block.
func (f *Format) HasMethods() bool { return f.hasMethods }
