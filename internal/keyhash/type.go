// Package keyhash hashes and compares the values of a Go type as == does. It knows no
// table.
//
// A key becomes a hash in two stages. Its digest is the same throughout a process.
// Each dict then mixes the digest with a secret of its own, so the shards of a
// Concurrent can share one digest for each call.
//
// Unlike the built-in map, it gives a NaN the same digest every time: a scan can
// report a key exactly once only if the key keeps its place in hash space.
//
// Keys come by pointer, so that the package is compiled once. No function keeps the
// pointer, so a key may lie on the caller's stack.
package keyhash

import (
	"hash/maphash"
	"math"
	"reflect"
	"unsafe"
)

// A Kind is a way to read keys.
type Kind uint8

// The kinds of key.
const (
	Opaque Kind = iota // this package cannot read them
	Word               // equal when their 1, 2, 4 or 8 bytes are
	Bytes              // equal when their bytes are, of any other number
	String             // the underlying type is string
	Fields             // anything else that == can compare
)

// A Type reads the keys of one Go type.
type Type struct {
	Kind Kind
	Size uintptr

	// A key of kind Fields is read one field at a time, each at its own width. A
	// wider load could not be served from the stores that wrote the key.
	fields []field
}

type field struct {
	offset, size uintptr
	kind         fieldKind
}

type fieldKind uint8

const (
	wordField fieldKind = iota
	stringField
	bytesField
	float32Field
	float64Field
	emptyInterfaceField
	methodInterfaceField
)

// withMethods stands for any interface with methods. They are all laid out alike.
type withMethods interface{ method() }

// TypeOf returns the quickest way to read keys of type t.
func TypeOf(t reflect.Type) Type {
	kt := Type{Size: t.Size()}
	switch {
	case !t.Comparable():
	case t.Kind() == reflect.String:
		kt.Kind = String
	case !isPlain(t):
		kt.Kind, kt.fields = Fields, appendFields(nil, t, 0)
	case isWordSize(t.Size()):
		kt.Kind = Word
	default:
		kt.Kind = Bytes
	}
	return kt
}

func isWordSize(size uintptr) bool { return size == 1 || size == 2 || size == 4 || size == 8 }

// isPlain reports whether == compares every byte of a t, and nothing else.
func isPlain(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return isPlain(t.Elem())
	case reflect.Struct:
		size := uintptr(0)
		for i := range t.NumField() {
			if f := t.Field(i); f.Name != "_" && isPlain(f.Type) {
				size += f.Type.Size()
			}
		}
		return size == t.Size()
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64,
		reflect.Uintptr, reflect.Bool, reflect.Pointer, reflect.UnsafePointer, reflect.Chan:
		return true
	default:
		return false
	}
}

// appendFields appends the fields of a t that lies offset bytes into the key.
// Padding and blank fields are left out, as == leaves them out.
func appendFields(fields []field, t reflect.Type, offset uintptr) []field {
	f := field{offset: offset, size: t.Size()}
	switch kind := t.Kind(); {
	case f.size == 0:
		return fields
	case kind == reflect.Struct:
		for i := range t.NumField() {
			if sf := t.Field(i); sf.Name != "_" {
				fields = appendFields(fields, sf.Type, offset+sf.Offset)
			}
		}
		return fields
	case isPlain(t) && isWordSize(f.size):
		f.kind = wordField
	case isPlain(t):
		f.kind = bytesField
	case kind == reflect.Array:
		for i := range uintptr(t.Len()) {
			fields = appendFields(fields, t.Elem(), offset+i*t.Elem().Size())
		}
		return fields
	case kind == reflect.Complex64:
		return appendFields(fields, reflect.TypeFor[[2]float32](), offset)
	case kind == reflect.Complex128:
		return appendFields(fields, reflect.TypeFor[[2]float64](), offset)
	case kind == reflect.Float32:
		f.kind = float32Field
	case kind == reflect.Float64:
		f.kind = float64Field
	case kind == reflect.String:
		f.kind = stringField
	case t.NumMethod() == 0:
		f.kind = emptyInterfaceField
	default:
		f.kind = methodInterfaceField
	}
	return append(fields, f)
}

// Digest returns the digest of the key at p. It panics, as the built-in map does,
// if an interface in the key holds what cannot be hashed.
func (t *Type) Digest(p unsafe.Pointer) uint64 {
	switch t.Kind {
	case Word:
		return DigestWord(Load(p, t.Size))
	case String:
		return DigestText(*(*string)(p))
	case Bytes:
		return DigestText(TextAt(p, t.Size))
	}
	return t.DigestFields(p)
}

// DigestFields is Digest for the kind Fields.
func (t *Type) DigestFields(key unsafe.Pointer) (digest uint64) {
	for i := range t.fields {
		f := &t.fields[i]
		var w uint64
		switch p := unsafe.Add(key, f.offset); {
		case f.kind == wordField:
			w = Load(p, f.size)
		case f.kind == stringField:
			w = DigestText(*(*string)(p))
		default:
			w = f.digestRare(p)
		}
		digest = DigestWord(digest ^ w)
	}
	return digest
}

func (f *field) digestRare(p unsafe.Pointer) uint64 {
	switch f.kind {
	case float32Field:
		return digestFloat(float64(*(*float32)(p)))
	case float64Field:
		return digestFloat(*(*float64)(p))
	case emptyInterfaceField:
		return digestInterface(*(*any)(p))
	case methodInterfaceField:
		return digestInterface(*(*withMethods)(p))
	default:
		return DigestText(TextAt(p, f.size))
	}
}

func digestFloat(f float64) uint64 {
	if f == 0 || math.IsNaN(f) { // +0 equals -0
		return 0
	}
	return math.Float64bits(f)
}

func digestInterface(x any) uint64 {
	digest := maphash.Comparable(longSeed, x)
	if same := x; same != x { // it holds a NaN
		return 0
	}
	return digest
}

// Equal reports whether the keys at a and b are equal.
func (t *Type) Equal(a, b unsafe.Pointer) bool {
	switch t.Kind {
	case Word:
		return Load(a, t.Size) == Load(b, t.Size)
	case String:
		return *(*string)(a) == *(*string)(b)
	case Bytes:
		return TextAt(a, t.Size) == TextAt(b, t.Size)
	}
	return t.EqualFields(a, b)
}

// EqualFields is Equal for the kind Fields.
func (t *Type) EqualFields(a, b unsafe.Pointer) bool {
	for i := range t.fields {
		f := &t.fields[i]
		var equal bool
		switch p, q := unsafe.Add(a, f.offset), unsafe.Add(b, f.offset); {
		case f.kind == wordField:
			equal = Load(p, f.size) == Load(q, f.size)
		case f.kind == stringField:
			equal = *(*string)(p) == *(*string)(q)
		default:
			equal = f.equalRare(p, q)
		}
		if !equal {
			return false
		}
	}
	return true
}

func (f *field) equalRare(p, q unsafe.Pointer) bool {
	switch f.kind {
	case float32Field:
		return *(*float32)(p) == *(*float32)(q)
	case float64Field:
		return *(*float64)(p) == *(*float64)(q)
	case emptyInterfaceField:
		return *(*any)(p) == *(*any)(q)
	case methodInterfaceField:
		return *(*withMethods)(p) == *(*withMethods)(q)
	default:
		return TextAt(p, f.size) == TextAt(q, f.size)
	}
}
