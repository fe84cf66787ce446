package pack

import (
	"reflect"
	"sync"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/schema"
)

// This file compiles the schema of a type into a layout.

// A layout lists what there is to copy in a value of one type. It never changes.
//
// Each kind of field has a list of its own, so that the loop over it needs no switch. Only blocks
// and nested fields need a call. The functions that use a layout deal with those last, since a call in
// the middle would make them save their registers.
type layout struct {
	// These cover the spans in pieces of 16, 8, 4 and 1 bytes. A block is a
	// span that is large enough to be worth a call of memmove.
	wides, words, halves, singles []piece
	blocks                        []span

	zoneFields []zoneField
	strings    []stringField
	nested     []nestedField
	byteSlices []uintptr // the offsets of those strings that are byte slices

	spans     []span
	headSize  int
	valueSize uintptr

	needsCalls bool // There are blocks, byte slices or nested fields.
	mayGoOn    bool // There are nested fields or zones, so the packed value may not end with its strings.
	isLoose    bool // Equal values may differ in their bytes.
	isRaw      bool // The value is one span, without padding.

	// These also count what lies within the nested fields.
	hasZones, hasMethods, hasAny, hasStrings bool
}

// A piece has its offset within a value, and that within the head.
type piece struct{ inValue, inHead uintptr }

// A span is a run of numbers and booleans that has no padding within it.
type span struct {
	piece
	size uintptr
}

// A zoneField is the pointer within a time or an address, which is packed as an index.
type zoneField struct {
	piece
	isLocation bool
}

// A stringField is a string or a byte slice within a value.
type stringField struct {
	offset  uintptr
	isSlice bool
}

// A nestedField is a slice, a map, a pointer, a binary value or an any within a value.
type nestedField struct {
	offset    uintptr
	path      string // for errors
	kind      schema.Kind
	fieldType reflect.Type
	key, elem *layout    // of what a map, a slice or a pointer holds
	entries   *sync.Pool // of *mapEntry, for a map

	mayBeOnStack bool // The field lies in the outermost value, and not behind a pointer.
	hasStrings   bool // Its keys or its elements have some.

	elemType, sliceType reflect.Type // the type of elem, and a slice of that
}

// isOpaque reports whether the prefix of the field counts bytes, whose meaning the layout does not know.
func (p *nestedField) isOpaque() bool { return p.kind == schema.Binary || p.kind == schema.Any }

func (l *layout) hasTail() bool     { return len(l.strings) > 0 || len(l.nested) > 0 }
func (l *layout) hasPointers() bool { return len(l.zoneFields) > 0 || l.hasTail() }

// A compiler remembers the layouts that it has made, so that it makes each only once.
type compiler map[*schema.Node]*layout

func (c compiler) compile(node *schema.Node) *layout {
	if c[node] != nil {
		return c[node]
	}
	l := &layout{valueSize: node.Type.Size()}
	c.add(l, node, 0, "")
	l.isRaw = l.headSize == int(l.valueSize) && !l.hasPointers()

	// The size of all numbers is known only now, and the zone indexes follow them.
	for i := range l.zoneFields {
		l.zoneFields[i].inHead = uintptr(l.headSize)
		l.headSize += indexSize
	}
	for _, s := range l.spans {
		l.cutIntoPieces(s)
	}
	l.needsCalls = len(l.blocks) > 0 || len(l.byteSlices) > 0 || len(l.nested) > 0
	l.mayGoOn = len(l.zoneFields) > 0 || len(l.nested) > 0
	c[node] = l
	return l
}

// add lists in l the fields of a node that lies at an offset and a path in the whole value.
func (c compiler) add(l *layout, node *schema.Node, offset uintptr, path string) {
	switch t := node.Type; node.Kind {
	case schema.Empty:
	case schema.Number:
		l.addSpan(offset, t.Size())
		l.isLoose = l.isLoose || t.Kind() >= reflect.Float32
	case schema.String, schema.Bytes:
		l.hasStrings = true
		l.strings = append(l.strings, stringField{offset, node.Kind == schema.Bytes})
		if node.Kind == schema.Bytes {
			l.byteSlices = append(l.byteSlices, offset)
		}
	case schema.Location, schema.Handle:
		l.zoneFields = append(l.zoneFields, zoneField{piece{inValue: offset}, node.Kind == schema.Location})
		l.hasZones = true
	case schema.Struct, schema.Time, schema.Address:
		for _, field := range node.Fields {
			if field.Name == "_" && field.Kind != schema.Empty {
				l.isLoose = true // The operator == ignores a blank field.
			}
			c.add(l, field.Node, offset+field.Offset, path+"."+field.Name)
		}
	case schema.Array:
		if elem := c.compile(node.Elem); elem.isRaw {
			l.addSpan(offset, t.Size())
			l.isLoose = l.isLoose || elem.isLoose
			return
		}
		for i := range uintptr(t.Len()) {
			c.add(l, node.Elem, offset+i*node.Elem.Type.Size(), path+dynamic.Step(i))
		}
	default:
		c.addNested(l, node, offset, path)
	}
}

func (c compiler) addNested(l *layout, node *schema.Node, offset uintptr, path string) {
	if isPackedAsAny(node) {
		l.hasAny, l.hasZones = true, true // It may hold a time.
		l.nested = append(l.nested, nestedField{offset: offset, path: path, kind: schema.Any, fieldType: node.Type})
		return
	}
	inner := func(node *schema.Node) *layout {
		if node == nil {
			return nil
		}
		compiled := c.compile(node)
		l.hasZones = l.hasZones || compiled.hasZones
		l.hasMethods = l.hasMethods || compiled.hasMethods
		l.hasAny = l.hasAny || compiled.hasAny
		return compiled
	}
	p := nestedField{offset: offset, path: path, kind: node.Kind, fieldType: node.Type, key: inner(node.Key), elem: inner(node.Elem)}
	if node.Elem != nil {
		p.hasStrings = p.elem.hasStrings || p.key != nil && p.key.hasStrings
		l.hasStrings = l.hasStrings || p.hasStrings
		p.elemType, p.sliceType = node.Elem.Type, reflect.SliceOf(node.Elem.Type)
	}
	if node.Kind == schema.Binary {
		l.hasMethods = true
	}
	if node.Kind == schema.Map {
		p.entries = newEntryPool(node.Type)
	}
	l.nested = append(l.nested, p)
}

// addSpan extends the last span if the new bytes follow it directly, and otherwise starts one.
func (l *layout) addSpan(offset, size uintptr) {
	last := len(l.spans) - 1
	if last >= 0 && l.spans[last].inValue+l.spans[last].size == offset {
		l.spans[last].size += size
	} else {
		l.spans = append(l.spans, span{piece{offset, uintptr(l.headSize)}, size})
	}
	l.headSize += int(size)
}

// maxInPieces is the size of the largest span that is copied in pieces.
const maxInPieces = 96

// maxInWords is the size of the largest span that is copied in pieces of at most one word. A small
// struct is passed in registers, and stored field by field. A wider load would wait for those stores.
const maxInWords = 32

// cutIntoPieces covers a span with the largest pieces that fit it.
func (l *layout) cutIntoPieces(s span) {
	if s.size > maxInPieces {
		l.blocks = append(l.blocks, s)
		return
	}
	done := uintptr(0)
	cover := func(list *[]piece, size uintptr) {
		for ; done+size <= s.size; done += size {
			*list = append(*list, piece{s.inValue + done, s.inHead + done})
		}
	}
	if s.size > maxInWords {
		cover(&l.wides, 16)
	}
	cover(&l.words, 8)
	cover(&l.halves, 4)
	cover(&l.singles, 1)
}
