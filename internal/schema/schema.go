// Package schema describes a Go type as a tree of the parts that can be copied into bytes and
// back. If a type has parts that cannot, it says which they are, and what to do about each.
//
// The package only looks at types. What the bytes are is up to its callers.
package schema

import (
	"encoding"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
)

// A Kind says how a part of a value is copied.
type Kind uint8

// The kinds of part. A type that is defined from another has the same kind.
const (
	Empty    Kind = iota // The type has no bytes.
	Number               // A number or a boolean.
	String               // A string.
	Bytes                // A byte slice.
	Array                // An array of Elem.
	Struct               // A struct with Fields.
	Time                 // A time.Time. It has Fields, which end in numbers and a Location.
	Address              // A netip.Addr. It has Fields, which end in numbers and a Handle.
	Location             // A *time.Location. Any other with the same name and rules will do as a copy.
	Handle               // The pointer within a netip.Addr. Only that very pointer will do as a copy.
	Slice                // A slice of Elem.
	Map                  // A map from Key to Elem.
	Pointer              // A pointer to Elem.
	Binary               // A type that is copied by its MarshalBinary and UnmarshalBinary methods.
	Any                  // An interface without methods, in a value. Package dynamic says what it may hold.
)

// A Node describes one type. It never changes.
type Node struct {
	Kind      Kind
	Type      reflect.Type
	Key, Elem *Node
	Fields    []Field

	holdsAny bool // It is an Any, or has one among its parts.
}

// A Field is a field of a struct.
type Field struct {
	*Node
	Name     string
	Offset   uintptr
	Tag      reflect.StructTag
	Embedded bool
}

// BinaryValue is what a pointer to a type of the kind Binary implements.
type BinaryValue interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// Of describes the type t. The node is of use only if there are no problems. Name is what the
// problems call t itself.
func Of(t reflect.Type, name string, use Use) (*Node, []Problem) {
	return describe(t, place{path: name, rules: rules{mayHoldLocks: use == Saving}})
}

// ofKey is [Of] for the key of an entry.
func ofKey(t reflect.Type, use Use) (*Node, []Problem) {
	return describe(t, place{path: "the key", rules: rules{mayHoldLocks: use == Saving, refusesAny: true}})
}

func describe(t reflect.Type, at place) (*Node, []Problem) {
	b := builder{nodes: map[occurrence]*Node{}, owner: packageOf(t)}
	return b.describe(t, at), b.problems
}

// OfLocation describes the fields of a time.Location, which [Of] refuses. They serve to make a deep
// copy of any location other than UTC and Local.
func OfLocation() *Node {
	b := builder{nodes: map[occurrence]*Node{}}
	node := &Node{Kind: Struct, Type: reflect.TypeFor[time.Location]()}
	b.describeFields(node, place{})
	return node
}

// A builder makes the nodes for one type. It describes each type within that only once, which
// keeps the work small even if types refer to each other in many ways.
type builder struct {
	nodes    map[occurrence]*Node // the types that can be copied
	refused  []refusal            // the types that cannot
	open     []reflect.Type       // the types that are being described, outermost first
	problems []Problem

	owner string // the package that declares the outermost type
}

// An occurrence is a type, with those facts about its place that decide how it is described.
type occurrence struct {
	t reflect.Type
	rules
}

type rules struct {
	inAddress  bool
	refusesAny bool // This is a key, or a struct in which an any holds what cannot be stored.

	// A file leaves out the locks that lie in an entry itself. Those are copies, which guard nothing.
	mayHoldLocks bool
}

// A refusal remembers where the problems of a type were reported.
type refusal struct {
	occurrence
	path string
}

// A place says where a part lies within the outermost type.
type place struct {
	path      string
	inForeign bool // It lies within a struct that the user may be unable to change.
	rules
}

func (p place) enter(step string) place {
	p.path += step
	return p
}

// shared returns the place of what a pointer, a slice or a map refers to. Other goroutines may be using
// a lock there, and a save could not take it.
func (p place) shared() place {
	p.mayHoldLocks = false
	return p
}

// describe returns the node for a part of type t, and notes its problems.
func (b *builder) describe(t reflect.Type, at place) *Node {
	id := occurrence{t, at.rules}
	if node := b.nodes[id]; node != nil {
		return node
	}
	embedded, inherits := embeddedWithBinaryMethod(t)
	if hasBinaryMethods(t) && !inherits && containsItself(t) {
		b.nodes[id] = &Node{Kind: Binary, Type: t}
		return b.nodes[id]
	}
	if slices.Contains(b.open, t) {
		b.refuse(t, at, "contains itself", "refer to the other value by its key, or "+wrapIt)
		return &Node{Type: t}
	}
	if i := slices.IndexFunc(b.refused, func(r refusal) bool { return r.occurrence == id }); i >= 0 {
		b.refuse(t, at, "has the same problems as "+b.refused[i].path, "treat it alike")
		return &Node{Type: t}
	}

	// Try to copy the type part by part.
	problems, refused := len(b.problems), len(b.refused)
	isOutermostForeign := !at.inForeign && b.mayBeForeign(t)
	at.inForeign = at.inForeign || isOutermostForeign
	b.open = append(b.open, t)
	node := b.describeParts(t, at)
	b.open = b.open[:len(b.open)-1]

	// If that fails, fall back on its binary methods. They also know best what an any in it may hold.
	failed := len(b.problems) > problems
	switch {
	case failed && hasBinaryMethods(t) && !inherits, !failed && node.holdsAny && HasOwnBinaryMethods(t):
		b.problems, b.refused = b.problems[:problems], b.refused[:refused]
		node, failed = &Node{Kind: Binary, Type: t}, false
	case failed && isProtobufMessage(t):
		b.problems, b.refused = b.problems[:problems], b.refused[:refused]
		b.refuse(t, at, "is a protobuf message", protobufCure)
	case failed && isOutermostForeign:
		b.problems, b.refused = append(b.problems[:problems], summarize(t, at.path, b.problems[problems])), b.refused[:refused]
	case failed && hasBinaryMethods(t):
		b.refuse(t, at, "may have the binary methods of its embedded field "+embedded+", which would lose its other fields",
			"give that field a name, and write MarshalBinary and UnmarshalBinary for the whole struct")
	}

	switch {
	case !failed:
		b.nodes[id] = node
	case len(b.problems) > problems+1:
		b.refused = append(b.refused, refusal{id, at.path}) // A single problem is just repeated.
	}
	return node
}

// mayBeForeign reports whether t is a struct that the user may be unable to change: one of the standard library,
// or of another package than the outermost type.
func (b *builder) mayBeForeign(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.Name() != "" && (packageOf(t) != b.owner || mayBeStandard(b.owner))
}

// describeParts is [builder.describe] without the binary methods of t itself.
func (b *builder) describeParts(t reflect.Type, at place) *Node {
	node := &Node{Type: t}
	switch kind := t.Kind(); {
	case !at.mayHoldLocks && isLock(t):
		b.refuse(t, at, "is a lock or an atomic, and a copy of it guards nothing",
			"remove the lock, or use a plain number for the atomic, and change the value by Update")
	case t.Size() == 0 && (at.mayHoldLocks || !holdsLock(t)):
		node.Kind = Empty
	case isNumber(t):
		node.Kind = Number
	case kind == reflect.String:
		node.Kind = String
	case IsBytes(t):
		node.Kind = Bytes
	case kind == reflect.Pointer && at.inAddress:
		node.Kind = Handle
	case kind == reflect.Pointer && hasFieldsOf[time.Location](t.Elem()):
		node.Kind = Location
	case kind == reflect.Pointer:
		node.Kind, node.Elem = Pointer, b.describe(t.Elem(), at.shared())
	case kind == reflect.Array:
		node.Kind, node.Elem = Array, b.describe(t.Elem(), at.enter("[0]"))
	case kind == reflect.Slice:
		node.Kind, node.Elem = Slice, b.describe(t.Elem(), at.shared().enter("[0]"))
	case kind == reflect.Map:
		b.describeMap(node, at.shared())
	case kind == reflect.Struct:
		b.describeStruct(node, at)
	case kind == reflect.Interface && t.NumMethod() == 0 && !at.refusesAny:
		node.Kind = Any
	case kind == reflect.Interface:
		b.refuse(t, at, "is an interface", "use a concrete type, or "+wrapIt)
	default:
		b.refuse(t, at, "has no copy", "store an index into a table of them, or "+wrapIt)
	}
	node.holdsAny = node.Kind == Any || node.Elem != nil && node.Elem.holdsAny ||
		slices.ContainsFunc(node.Fields, func(f Field) bool { return f.holdsAny })
	return node
}

func (b *builder) describeMap(node *Node, at place) {
	keyPlace := at.enter("[key]")
	keyPlace.refusesAny = true
	node.Kind = Map
	node.Key = b.describe(node.Type.Key(), keyPlace)
	node.Elem = b.describe(node.Type.Elem(), at.enter("[0]"))
	b.problems = append(b.problems, node.Key.unequalCopies(keyPlace.path)...)
}

func (b *builder) describeStruct(node *Node, at place) {
	t := node.Type
	switch {
	case hasFieldsOf[time.Time](t):
		node.Kind = Time
	case hasFieldsOf[netip.Addr](t):
		node.Kind = Address
		at.inAddress = true
	case hasFieldsOf[time.Location](t):
		b.refuse(t, at, "works only through its original pointer", "make it a *time.Location")
		return
	case t.NumField() > 0 && t.Field(0).PkgPath == "unique" && !at.inAddress:
		b.refuse(t, at, "is a handle, and a copy of it would not be ==", "store the result of its Value method")
		return
	case isDict(t):
		b.refuse(t, at, "is a dict or a cache", "use a map, or put both keys in one struct and use a single dict")
		return
	default:
		node.Kind = Struct
		at.refusesAny = at.refusesAny || strings.HasPrefix(t.PkgPath(), "crypto/") // There an any holds a key, as in a certificate.
	}
	b.describeFields(node, at)
}

func (b *builder) describeFields(node *Node, at place) {
	for i := range node.Type.NumField() {
		f := node.Type.Field(i)
		node.Fields = append(node.Fields, Field{b.describe(f.Type, at.enter("."+f.Name)), f.Name, f.Offset, f.Tag, f.Anonymous})
	}
}

func (b *builder) refuse(t reflect.Type, at place, reason, cure string) {
	b.problems = append(b.problems, Problem{at.path, t, reason, cure})
}
