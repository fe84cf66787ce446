package keyhash

import (
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/dict/dict/internal/escape"
)

// fields lists the parts of a key that == compares. Padding and blank fields are left out.
// Each common kind of field has a list of its own, so the loop over it needs no switch.
type fields struct {
	words   []uintptr // the offsets of the fields of 8 bytes
	halves  []uintptr // the offsets of the fields of 4 bytes
	strings []uintptr // the offsets of the strings
	narrow  []field   // the fields of 1 or 2 bytes
	rare    []field   // floats, interfaces, and arrays of other sizes

	onlyStrings bool // The key is two or more strings, and nothing else.

	// If namesZones is set, addresses are rare fields, which are hashed with the names of their zones.
	namesZones bool
	addresses  []uintptr // their offsets

	// If the key is one to three words and then one narrower field, this is the size of that field.
	lastSize uintptr
}

type field struct {
	offset, size uintptr
	kind         fieldKind
}

type fieldKind uint8

const (
	bytesField fieldKind = iota
	float32Field
	float64Field
	emptyInterfaceField
	methodInterfaceField
	addressField
)

// withMethods stands for any interface with methods. They are all laid out alike.
type withMethods interface{ method() }

// add lists the fields of a value of type t, which lies offset bytes into the key.
func (fs *fields) add(t reflect.Type, offset uintptr) {
	rare := func(kind fieldKind) { fs.rare = append(fs.rare, field{offset, t.Size(), kind}) }
	switch kind, size := t.Kind(), t.Size(); {
	case size == 0:
	case fs.namesZones && isAddress(t):
		rare(addressField)
		fs.addresses = append(fs.addresses, offset)
	case kind == reflect.Array && (!isPlain(t) || fs.namesZones && holdsAddress(t)):
		for i := range uintptr(t.Len()) {
			fs.add(t.Elem(), offset+i*t.Elem().Size())
		}
	case kind == reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); f.Name != "_" {
				fs.add(f.Type, offset+f.Offset)
			}
		}
	case isPlain(t) && size%8 == 0 && size <= 32:
		for i := uintptr(0); i < size; i += 8 {
			fs.words = append(fs.words, offset+i)
		}
	case isPlain(t) && size == 4:
		fs.halves = append(fs.halves, offset)
	case isPlain(t) && size <= 2:
		fs.narrow = append(fs.narrow, field{offset: offset, size: size})
	case isPlain(t):
		rare(bytesField)
	case kind == reflect.String:
		fs.strings = append(fs.strings, offset)
	case kind == reflect.Complex64:
		fs.add(reflect.TypeFor[[2]float32](), offset)
	case kind == reflect.Complex128:
		fs.add(reflect.TypeFor[[2]float64](), offset)
	case kind == reflect.Float32:
		rare(float32Field)
	case kind == reflect.Float64:
		rare(float64Field)
	case t.NumMethod() == 0:
		rare(emptyInterfaceField)
	default:
		rare(methodInterfaceField)
	}
}

// noteLayout looks for the common layouts that can be hashed and compared without the lists.
func (fs *fields) noteLayout(size uintptr) {
	strings := uintptr(len(fs.strings))
	fs.onlyStrings = strings >= 2 && strings*stringSize == size

	words := uintptr(len(fs.words))
	if words == 0 || words > 3 || fs.words[words-1] != 8*(words-1) || len(fs.strings)+len(fs.rare) > 0 {
		return
	}
	switch {
	case len(fs.halves) == 1 && len(fs.narrow) == 0 && fs.halves[0] == 8*words:
		fs.lastSize = 4
	case len(fs.halves) == 0 && len(fs.narrow) == 1 && fs.narrow[0].offset == 8*words:
		fs.lastSize = fs.narrow[0].size
	}
}

// loadNarrow loads a field of 1 or 2 bytes. A single byte is loaded twice, which saves a branch.
func (f *field) loadNarrow(key unsafe.Pointer) uint64 {
	return uint64(*(*byte)(unsafe.Add(key, f.offset)))<<8 + uint64(*(*byte)(unsafe.Add(key, f.offset+f.size-1)))
}

// digest returns the number that stands for a rare field in the digest of its key.
func (f *field) digest(key unsafe.Pointer) uint64 {
	switch p := unsafe.Add(key, f.offset); f.kind {
	case float32Field:
		return digestFloat(float64(*(*float32)(p)))
	case float64Field:
		return digestFloat(*(*float64)(p))
	case emptyInterfaceField:
		return digestInterface(*(*any)(p))
	case methodInterfaceField:
		return digestInterface(*(*withMethods)(p))
	case addressField:
		return digestAddress(f.address(key))
	default:
		return DigestString(StringAt(p, f.size))
	}
}

// equal reports whether two keys agree in a rare field.
func (f *field) equal(a, b unsafe.Pointer) bool {
	switch p, q := unsafe.Add(a, f.offset), unsafe.Add(b, f.offset); f.kind {
	case float32Field:
		return *(*float32)(p) == *(*float32)(q)
	case float64Field:
		return *(*float64)(p) == *(*float64)(q)
	case emptyInterfaceField:
		return *(*any)(p) == *(*any)(q)
	case methodInterfaceField:
		return *(*withMethods)(p) == *(*withMethods)(q)
	default:
		return StringAt(p, f.size) == StringAt(q, f.size)
	}
}

// digestFloat gives +0 and -0 the same digest, since they are equal, and all NaNs too.
func digestFloat(f float64) uint64 {
	if f == 0 || math.IsNaN(f) {
		return 0
	}
	return math.Float64bits(f)
}

// digestInterface returns the digest of the value in an interface.
func digestInterface(x any) uint64 {
	switch x := x.(type) { // The two most common types need no call into the runtime.
	case string:
		return DigestString(x)
	case int:
		return DigestWord(uint64(x))
	}
	digest := digestDynamic(x)
	if same := x; same != x { // It holds a NaN, which the runtime hashes at random.
		return 0
	}
	return digest
}

// OnlyStrings reports whether keys are structs or arrays of two or more strings, and nothing else.
func (t *Type) OnlyStrings() bool { return t.Kind == Fields && t.fields.onlyStrings }

// MayHoldNaN reports whether keys are comparable, and have a float or an interface in them.
func (t *Type) MayHoldNaN() bool {
	return t.Kind == Fields && slices.ContainsFunc(t.fields.rare, func(f field) bool { return f.kind != bytesField })
}

// HoldsNaN reports whether a key differs from itself under ==, for a type that [Type.MayHoldNaN].
// Unlike that operator, it does not panic if an interface holds something that is not comparable.
func (t *Type) HoldsNaN(key unsafe.Pointer) bool {
	// A struct in an interface may have an interface field that holds a slice. Only the comparison
	// finds that out without allocating, and its panic then means that the answer is no.
	defer func() { _ = recover() }()
	for i := range t.fields.rare {
		f := &t.fields.rare[i]
		var dynamic any
		switch p := unsafe.Add(key, f.offset); f.kind {
		case emptyInterfaceField:
			dynamic = *(*any)(p)
		case methodInterfaceField:
			dynamic = *(*withMethods)(p)
		}
		isComparable := dynamic == nil || reflect.TypeOf(dynamic).Comparable()
		if isComparable && !f.equal(key, key) {
			return true
		}
	}
	return false
}

// HashBy returns what another hash function makes of bytes that only equal keys have. The key must
// hold no float and no interface. The function must not keep the bytes.
func (t *Type) HashBy(hash func([]byte) uint64, key unsafe.Pointer) uint64 {
	if t.withZones != nil && t.withZones.fields.hasZone(key) {
		t = t.withZones
	}
	var room [128]byte
	bytes := room[:0]
	switch t.Kind {
	case String:
		s := *(*string)(key)
		bytes = unsafe.Slice(unsafe.StringData(s), len(s))
	case Fields:
		bytes = t.fields.appendTo(bytes, key)
	default:
		bytes = unsafe.Slice((*byte)(key), t.Size)
	}
	return hash(*(*[]byte)(escape.Forget(unsafe.Pointer(&bytes))))
}

// appendTo appends the fields of a key. Each string has its length before it, so that no bytes can
// move from one to the next.
func (fs *fields) appendTo(bytes []byte, key unsafe.Pointer) []byte {
	for _, offset := range fs.words {
		bytes = append(bytes, StringAt(unsafe.Add(key, offset), 8)...)
	}
	for _, offset := range fs.halves {
		bytes = append(bytes, StringAt(unsafe.Add(key, offset), 4)...)
	}
	for _, list := range [...][]field{fs.narrow, fs.rare} {
		for _, f := range list {
			if f.kind == addressField {
				bytes = appendAddress(bytes, f.address(key))
			} else {
				bytes = append(bytes, StringAt(unsafe.Add(key, f.offset), f.size)...)
			}
		}
	}
	for _, offset := range fs.strings {
		s := *(*string)(unsafe.Add(key, offset))
		bytes = append(binary.AppendUvarint(bytes, uint64(len(s))), s...)
	}
	return bytes
}
