package dump

import (
	"errors"
	"fmt"
	"maps"
	"math/big"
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
	anyKind        kind = 22
)

var kindNames = [...]string{
	boolKind: "a boolean", byteKind: "an integer", intKind: "an integer", uintKind: "an integer",
	float32Kind: "a float", float64Kind: "a float", complex64Kind: "a complex number", complex128Kind: "a complex number",
	stringKind: "a string", binaryKind: "the result of MarshalBinary", bigNumberKind: "a number of package big",
	timeKind: "a time", locationKind: "a location",
	addrKind: "a netip.Addr", addrPortKind: "a netip.AddrPort", prefixKind: "a netip.Prefix",
	pointerKind: "a pointer", sliceKind: "a slice", arrayKind: "an array", mapKind: "a map", structKind: "a struct",
	anyKind: "an any",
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

	// A binary value whose fields could be saved too has their shape here, since a file may hold those.
	byFields *shape
	isExact  bool // A copy of such a value must be == to the original, if it is part of a key.
}

// A field is a field of a struct. Those of a file have only a shape and a name.
type field struct {
	*shape
	name     string
	offset   uintptr
	embedded bool
	history
}

func (s *shape) isEmpty() bool { return s.kind == structKind && len(s.fields) == 0 }
func (s *shape) isBytes() bool { return s.kind == sliceKind && s.elem.kind == byteKind }

// isAtomic reports whether s is saved as the integers and the boolean of package sync/atomic are. A
// program that takes those out of its type, in order to pack it, must still be able to load its files.
func (s *shape) isAtomic() bool {
	return len(s.fields) == 1 && s.fields[0].name == "v" && s.fields[0].kind.isInteger()
}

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
	hasAny     bool

	// If a part of the key is saved by its method, these write the key alone and read it back.
	keyEncoder []encodeStep
	keyDecoder []decodeStep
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
	b.addField(t.entry, schema.Field{Node: keyNode, Name: keyField, Offset: key.Offset})
	if b.hasMethods {
		t.planKeyCheck()
	}
	b.addField(t.entry, schema.Field{Node: valueNode, Name: valueField, Offset: value.Offset})
	for _, f := range further {
		node, _ := schema.Of(f.Type, f.Name, schema.Saving)
		b.addField(t.entry, schema.Field{Node: node, Name: f.Name, Offset: f.Offset})
	}
	t.entry.setDepth()
	t.hasMethods, t.hasAny = b.hasMethods, b.hasAny
	for _, f := range t.entry.fields {
		t.verdict.Always = append(t.verdict.Always, f.digits("the "+f.name, map[*shape]bool{})...)
		if f.depth >= maxDepth {
			t.verdict.Always = append(t.verdict.Always, schema.Problem{
				Path: "the " + f.name, Type: f.goType,
				Reason: fmt.Sprintf("nests types more than %d deep", maxDepth-1), Cure: "make it flatter",
			})
		}
	}
	t.header = appendShapes(nil, t.entry)
	t.encoder = compileEntry(t.entry)
	return t
}

// planKeyCheck must be called while the key is the only field of the entry.
func (t *Type) planKeyCheck() {
	t.keyEncoder = compileEntry(t.entry)
	t.keyDecoder, _ = matchEntries(t.entry, t.entry) // A shape always matches itself.
}

// digits lists the parts of s that are the digits of a big number. Seen has the shapes that were searched.
func (s *shape) digits(path string, seen map[*shape]bool) (problems []schema.Problem) {
	if s == nil || seen[s] {
		return nil
	}
	seen[s] = true
	if s.goType == reflect.TypeFor[big.Word]() {
		return []schema.Problem{{
			Path: path, Type: s.goType, Reason: "is a digit whose base depends on the processor",
			Cure: "use a big.Int, a big.Rat or a big.Float, or give your type MarshalBinary and UnmarshalBinary methods",
		}}
	}
	for _, f := range s.fields {
		problems = append(problems, f.digits(path+"."+f.name, seen)...)
	}
	elemPath := path + "[0]"
	if s.kind == pointerKind {
		elemPath = path
	}
	return slices.Concat(problems, s.key.digits(path+"[key]", seen), s.elem.digits(elemPath, seen))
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
	shapes             map[*schema.Node]*shape
	hasMethods, hasAny bool
}

// A bigNumber is what a pointer to a big.Int, a big.Rat or a big.Float implements.
type bigNumber interface {
	GobEncode() ([]byte, error)
	GobDecode(data []byte) error
}

// specialKinds has the structs of the standard library that have a kind of their own, so that
// a file does not depend on their fields.
var specialKinds = map[kind]reflect.Type{
	timeKind:     reflect.TypeFor[time.Time](),
	addrKind:     reflect.TypeFor[netip.Addr](),
	addrPortKind: reflect.TypeFor[netip.AddrPort](),
	prefixKind:   reflect.TypeFor[netip.Prefix](),
}

func (b *shapeBuilder) shapeOf(node *schema.Node) *shape {
	s := b.shapes[node]
	if s == nil {
		s = b.newShape(node)
		b.shapes[node] = s
	}
	return s
}

// newShape prefers the binary methods of a type to its fields, as package gob does. Its author may
// have had a reason to write them, such as a number whose meaning changes, or a secret.
func (b *shapeBuilder) newShape(node *schema.Node) *shape {
	t := node.Type
	binary := &shape{kind: binaryKind, goType: t, size: t.Size(), depth: 1}
	switch {
	case node.Kind == schema.Binary:
	case node.Kind != schema.Empty && !isSpecial(t) && schema.HasOwnBinaryMethods(t):
		binary.byFields = b.shapeOfParts(node)
		binary.isExact = len(node.KeyProblems("")) == 0
	default:
		return b.shapeOfParts(node)
	}
	b.hasMethods = true
	return binary
}

// isSpecial reports whether t is a type of the standard library whose binary methods lose some of it. Those
// of url.URL go through its text, in which the path "//a/b" turns into a host.
func isSpecial(t reflect.Type) bool {
	return slices.Contains(slices.Collect(maps.Values(specialKinds)), t) || t.PkgPath() == "net/url" && t.Name() == "URL"
}

// shapeOfParts is [shapeBuilder.newShape] without the binary methods of the type itself.
func (b *shapeBuilder) shapeOfParts(node *schema.Node) *shape {
	s := &shape{kind: structKind, goType: node.Type, size: node.Type.Size()}
	if !s.setSpecialKind() {
		b.fill(s, node)
	}
	s.setDepth()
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
func (b *shapeBuilder) fill(s *shape, node *schema.Node) {
	switch t := node.Type; node.Kind {
	case schema.Number:
		s.kind = numberKind(t.Kind())
	case schema.String:
		s.kind = stringKind
	case schema.Bytes:
		s.kind, s.elem = sliceKind, b.newShape(&schema.Node{Kind: schema.Number, Type: t.Elem()})
	case schema.Any:
		s.kind, b.hasAny = anyKind, true
	case schema.Location:
		s.kind = locationKind
	case schema.Pointer:
		s.kind, s.elem = pointerKind, b.shapeOf(node.Elem)
	case schema.Slice:
		s.kind, s.elem = sliceKind, b.shapeOf(node.Elem)
	case schema.Map:
		s.kind, s.key, s.elem = mapKind, b.shapeOf(node.Key), b.shapeOf(node.Elem)
	case schema.Array:
		if elem := b.shapeOf(node.Elem); !elem.isEmpty() {
			s.kind, s.elem, s.length = arrayKind, elem, uint64(t.Len())
		}
	case schema.Struct:
		for _, f := range node.Fields {
			b.addField(s, f)
		}
	}
}

func (b *shapeBuilder) addField(to *shape, f schema.Field) {
	if f.Name == "_" {
		return
	}
	if s := b.shapeOf(f.Node); !s.isEmpty() {
		to.fields = append(to.fields, field{s, f.Name, f.Offset, f.Embedded, historyOf(f.Tag)})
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
