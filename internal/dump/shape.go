package dump

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/dict/dict/internal/schema"
)

// A kind is a class of types in a file. The numbers are part of the format.
type kind byte

const (
	boolKind       kind = 1
	byteKind       kind = 2
	intKind        kind = 3
	uintKind       kind = 4
	float32Kind    kind = 5
	float64Kind    kind = 6
	complex64Kind  kind = 7
	complex128Kind kind = 8
	stringKind     kind = 9
	binaryKind     kind = 10
	bigNumberKind  kind = 11
	timeKind       kind = 12
	locationKind   kind = 13
	addrKind       kind = 14
	addrPortKind   kind = 15
	prefixKind     kind = 16
	pointerKind    kind = 17
	sliceKind      kind = 18
	arrayKind      kind = 19
	mapKind        kind = 20
	structKind     kind = 21
)

var kindNames = [...]string{
	boolKind: "a boolean", byteKind: "an integer", intKind: "an integer", uintKind: "an integer",
	float32Kind: "a float", float64Kind: "a float", complex64Kind: "a complex number", complex128Kind: "a complex number",
	stringKind: "a string", binaryKind: "the result of MarshalBinary", bigNumberKind: "a number of package big",
	timeKind: "a time", locationKind: "a location",
	addrKind: "a netip.Addr", addrPortKind: "a netip.AddrPort", prefixKind: "a netip.Prefix",
	pointerKind: "a pointer", sliceKind: "a slice", arrayKind: "an array", mapKind: "a map", structKind: "a struct",
}

func (k kind) isInteger() bool { return k >= byteKind && k <= uintKind }
func (k kind) isFloat() bool   { return k == float32Kind || k == float64Kind }
func (k kind) isComplex() bool { return k == complex64Kind || k == complex128Kind }

// A shape is a type as a file knows it. Those of the program also have their Go type.
type shape struct {
	kind      kind
	key, elem *shape
	length    uint64  // of an array; never 0
	fields    []field // of a struct, without those that are empty
	name      string  // of a big number: Int, Rat or Float
	depth     int

	goType reflect.Type
	size   uintptr
}

type field struct {
	*shape
	name   string
	offset uintptr
}

func (s *shape) isEmpty() bool { return s.kind == structKind && len(s.fields) == 0 }
func (s *shape) isBytes() bool { return s.kind == sliceKind && s.elem.kind == byteKind }

// parts returns the shapes that s refers to.
func (s *shape) parts() (parts []*shape) {
	for _, part := range []*shape{s.key, s.elem} {
		if part != nil {
			parts = append(parts, part)
		}
	}
	for _, f := range s.fields {
		parts = append(parts, f.shape)
	}
	return parts
}

// setDepth must be called once the parts of s are known.
func (s *shape) setDepth() {
	s.depth = 1
	for _, part := range s.parts() {
		s.depth = max(s.depth, part.depth+1)
	}
}

// fieldNamed returns the field of a struct that has a name. Its shape is nil if there is none.
func (s *shape) fieldNamed(name string) field {
	if i := slices.IndexFunc(s.fields, func(f field) bool { return f.name == name }); i >= 0 {
		return s.fields[i]
	}
	return field{}
}

// A Type describes the entries of a program. It never changes.
type Type struct {
	entry   *shape
	header  []byte // the shapes, as the header frame holds them
	encoder []encodeStep
	verdict schema.Verdict // why the entries cannot be saved

	hasMethods bool // Some part is saved by its MarshalBinary method.
}

// types has the description of each struct type that has been saved or loaded.
var types sync.Map // from a reflect.Type to a *Type

// TypeOf describes the entries of a struct type, given the fields that hold the key and the value.
// Any further fields must be integers or booleans, and are saved under their own names.
// The result is of use only if [Type.Check] returns nil.
//
// The result is remembered, so one struct type must always come with the same fields.
func TypeOf(entry reflect.Type, key, value reflect.StructField, further ...reflect.StructField) *Type {
	known, ok := types.Load(entry)
	if !ok {
		known, _ = types.LoadOrStore(entry, newType(entry, key, value, further))
	}
	return known.(*Type)
}

func newType(entry reflect.Type, key, value reflect.StructField, further []reflect.StructField) *Type {
	t := &Type{entry: &shape{kind: structKind, goType: entry, size: entry.Size()}}
	keyNode, valueNode, verdict := schema.OfEntry(key.Type, value.Type, schema.Saving)
	t.verdict = verdict
	if len(verdict.Always) > 0 {
		return t
	}

	b := shapeBuilder{shapes: map[*schema.Node]*shape{}}
	b.addField(t.entry, schema.Field{Node: keyNode, Name: keyField, Offset: key.Offset}, "the key")
	b.addField(t.entry, schema.Field{Node: valueNode, Name: valueField, Offset: value.Offset}, "the value")
	for _, f := range further {
		node, _ := schema.Of(f.Type, f.Name, schema.Saving)
		b.addField(t.entry, schema.Field{Node: node, Name: f.Name, Offset: f.Offset}, f.Name)
	}
	t.entry.setDepth()
	t.verdict.Always, t.hasMethods = b.problems, b.hasMethods
	for _, f := range t.entry.fields {
		if f.depth >= maxDepth {
			t.verdict.Always = append(t.verdict.Always, schema.Problem{
				Path: "the " + f.name, Type: f.goType,
				Reason: fmt.Sprintf("nests types more than %d deep", maxDepth-1), Cure: "make it flatter",
			})
		}
	}
	t.header = appendShapes(nil, t.entry)
	t.encoder = encoderCompiler{}.compile(t.entry)
	return t
}

// Check returns an error that lists the parts which cannot be saved, if there are any. HasEqual
// says whether a hook compares the keys.
func (t *Type) Check(hasEqual bool) error {
	if problems := t.verdict.List(hasEqual); problems != "" {
		return errors.New("dict: these parts cannot be saved or loaded:" + problems)
	}
	return nil
}

// HasMethods reports whether saving an entry calls one of the user's MarshalBinary methods.
func (t *Type) HasMethods() bool { return t.hasMethods }

// A shapeBuilder makes the shape for each node of a schema, once.
type shapeBuilder struct {
	shapes     map[*schema.Node]*shape
	problems   []schema.Problem
	hasMethods bool
}

// A bigNumber is what a pointer to a big.Int, a big.Rat or a big.Float implements.
type bigNumber interface {
	GobEncode() ([]byte, error)
	GobDecode(data []byte) error
}

// specialKinds has the structs of the standard library that are saved by their methods, so that
// a file does not depend on their fields.
var specialKinds = map[kind]reflect.Type{
	timeKind:     reflect.TypeFor[time.Time](),
	addrKind:     reflect.TypeFor[netip.Addr](),
	addrPortKind: reflect.TypeFor[netip.AddrPort](),
	prefixKind:   reflect.TypeFor[netip.Prefix](),
}

func (b *shapeBuilder) shapeOf(node *schema.Node, path string) *shape {
	s := b.shapes[node]
	if s == nil {
		s = &shape{kind: structKind, goType: node.Type, size: node.Type.Size()}
		if !s.setSpecialKind() {
			b.fill(s, node, path)
		}
		s.setDepth()
		b.shapes[node] = s
	}
	return s
}

// setSpecialKind reports whether the Go type of s is one that is not saved field by field.
func (s *shape) setSpecialKind() bool {
	t := s.goType
	if t.Kind() != reflect.Struct {
		return false
	}
	for k, special := range specialKinds {
		if t.ConvertibleTo(special) {
			s.kind = k
			return true
		}
	}
	if t.PkgPath() == "math/big" && reflect.PointerTo(t).Implements(reflect.TypeFor[bigNumber]()) {
		s.kind, s.name = bigNumberKind, t.Name()
		return true
	}
	// A lock is saved as an empty struct. If it were saved as it is, it might come back locked.
	// A type that is defined from a lock has another package, but the same fields.
	return t.NumField() > 0 && t.Field(0).PkgPath == "sync"
}

// fill turns s, which is an empty struct so far, into the shape for a node.
func (b *shapeBuilder) fill(s *shape, node *schema.Node, path string) {
	switch t := node.Type; node.Kind {
	case schema.Number:
		s.kind = numberKind(t.Kind())
		if t.PkgPath() == "math/big" && t.Name() == "Word" {
			b.problems = append(b.problems, schema.Problem{
				Path: path, Type: t, Reason: "is a digit whose base depends on the processor",
				Cure: "use a big.Int, a big.Rat or a big.Float, and not a type that is defined from one",
			})
		}
	case schema.String:
		s.kind = stringKind
	case schema.Bytes:
		s.kind, s.elem = sliceKind, &shape{kind: byteKind, depth: 1, goType: t.Elem(), size: 1}
	case schema.Location:
		s.kind = locationKind
	case schema.Binary:
		s.kind, b.hasMethods = binaryKind, true
	case schema.Pointer:
		s.kind, s.elem = pointerKind, b.shapeOf(node.Elem, path)
	case schema.Slice:
		s.kind, s.elem = sliceKind, b.shapeOf(node.Elem, path+"[0]")
	case schema.Map:
		s.kind, s.key, s.elem = mapKind, b.shapeOf(node.Key, path+"[key]"), b.shapeOf(node.Elem, path+"[0]")
	case schema.Array:
		if elem := b.shapeOf(node.Elem, path+"[0]"); !elem.isEmpty() {
			s.kind, s.elem, s.length = arrayKind, elem, uint64(t.Len())
		}
	case schema.Struct:
		for _, f := range node.Fields {
			b.addField(s, f, path+"."+f.Name)
		}
	}
}

func (b *shapeBuilder) addField(to *shape, f schema.Field, path string) {
	if f.Name == "_" {
		return
	}
	if s := b.shapeOf(f.Node, path); !s.isEmpty() {
		to.fields = append(to.fields, field{s, f.Name, f.Offset})
	}
}

func numberKind(k reflect.Kind) kind {
	switch {
	case k == reflect.Bool:
		return boolKind
	case k == reflect.Uint8:
		return byteKind
	case k <= reflect.Int64:
		return intKind
	case k <= reflect.Uintptr:
		return uintKind
	}
	return float32Kind + kind(k-reflect.Float32) // The last four are in the same order in both lists.
}
