package dump

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/schema"
)

// This file writes and reads what a variable of type any holds: a tag for the dynamic type, and then a
// value of that type. It is the only kind of value whose depth the table of types does not bound.

// A leaf has what it takes to write and to read a dynamic type that holds no further any.
type leaf struct {
	shape   *shape
	encoder []encodeStep
	decoder []decodeStep
}

// leaves returns the leaf for each tag.
var leaves = sync.OnceValue(func() *[dynamic.Slice]leaf {
	var all [dynamic.Slice]leaf
	b, m := shapeBuilder{shapes: map[*schema.Node]*shape{}}, matcher{plans: map[pairing][]decodeStep{}}
	for tag := dynamic.Bool; tag < dynamic.Slice; tag++ {
		node, _ := schema.Of(tag.Type(), "a leaf", schema.Saving)
		s := b.shapeOf(node)
		all[tag] = leaf{s, encoderCompiler{}.compile(s), m.plan(pairing{from: s, to: s}, "")}
	}
	return &all
})

// encodeAny appends a variable of type any, or a []any or a map[string]any, which needs no tag.
func (e *encoder) encodeAny(to []byte, s *shape, variable unsafe.Pointer) []byte {
	v := dynamic.ValueAt(s.goType, variable)
	if refusal := dynamic.Measure(v, dynamic.MaxBytes); refusal != nil {
		e.err, e.path = refusal.Cause, refusal.Path
		return to
	}
	if s.kind != anyKind {
		return e.encodeContents(to, v)
	}
	return e.encodeMeasured(to, v)
}

// encodeMeasured appends what dynamic.Measure has accepted.
func (e *encoder) encodeMeasured(to []byte, v any) []byte {
	return e.encodeContents(append(to, byte(dynamic.TagOf(v))), v)
}

func (e *encoder) encodeContents(to []byte, v any) []byte {
	switch v := v.(type) {
	case nil:
	case []any:
		to = appendLength(to, len(v), v == nil)
		for _, element := range v {
			to = e.encodeMeasured(to, element)
		}
	case map[string]any:
		left := len(v)
		to = appendLength(to, left, v == nil)
		for key, element := range v {
			to = e.encodeMeasured(appendString(to, key), element)
			left--
		}
		if left != 0 {
			e.err = errMapChanged
		}
	default:
		to = e.encode(to, leaves()[dynamic.TagOf(v)].encoder, dynamic.AddressOf(v))
	}
	return to
}

// appendLength appends the prefix of a slice or a map.
func appendLength(to []byte, n int, isNil bool) []byte {
	if isNil {
		return append(to, 0)
	}
	return binary.AppendUvarint(to, uint64(n)+1)
}

// tag reads the tag of a value that lies within depth slices and maps. After a failure it returns Nil.
func (in *input) tag(depth int) dynamic.Tag {
	switch tag := dynamic.Tag(in.byte()); {
	case tag >= dynamic.Unknown:
		in.incompatible(fmt.Sprintf("an any has a type of the unknown tag %d; load it with a newer release", tag))
	case tag >= dynamic.Slice && depth == dynamic.MaxDepth:
		in.corrupt(fmt.Sprintf("an any nests slices and maps more than %d deep", dynamic.MaxDepth))
	default:
		return tag
	}
	return dynamic.Nil
}

// trustedElements is how many elements a slice or a map within an any gets before they have been read. It is
// low, since each of a thousand nested ones can claim the whole rest of the frame.
const trustedElements = 32

func (d *decoder) decodeAny(depth int) any {
	switch tag := d.tag(depth); tag {
	case dynamic.Nil:
		return nil
	case dynamic.Slice:
		return d.decodeAnySlice(depth + 1)
	case dynamic.Map:
		return d.decodeAnyMap(depth + 1)
	default:
		variable := reflect.New(tag.Type()).UnsafePointer()
		d.decode(leaves()[tag].decoder, variable)
		return dynamic.Holding(tag, variable)
	}
}

func (d *decoder) decodeAnySlice(depth int) []any {
	n := d.lengthOrNil()
	if n < 0 {
		return nil
	}
	slice := make([]any, 0, min(n, trustedElements))
	for ; n > 0 && d.err == nil; n-- {
		slice = append(slice, d.decodeAny(depth))
	}
	return slice
}

func (d *decoder) decodeAnyMap(depth int) map[string]any {
	n := d.lengthOrNil()
	if n < 0 {
		return nil
	}
	m := make(map[string]any, min(n, trustedElements))
	for ; n > 0 && d.err == nil; n-- {
		key := string(d.string())
		m[key] = d.decodeAny(depth)
	}
	return m
}

func (in *input) skipAny(depth int) {
	switch tag := in.tag(depth); tag {
	case dynamic.Nil:
	case dynamic.Slice, dynamic.Map:
		for n := in.lengthOrNil(); n > 0 && in.err == nil; n-- {
			if tag == dynamic.Map {
				in.string()
			}
			in.skipAny(depth + 1)
		}
	default:
		in.skip(leaves()[tag].shape)
	}
}
