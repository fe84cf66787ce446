package keyhash

import (
	"math"
	"reflect"
	"unsafe"
)

// fields lists what == looks at in a key, by offset. Padding and blank fields are left
// out. The common kinds have a list each, so that reading one takes no decision.
type fields struct {
	words, halves, strings []uintptr // of 8 bytes, of 4 bytes, and strings
	narrow                 []field   // of 1 or 2 bytes
	rare                   []field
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
)

// withMethods stands for any interface with methods. They are all laid out alike.
type withMethods interface{ method() }

// add adds the fields of a t that lies offset bytes into the key.
func (fs *fields) add(t reflect.Type, offset uintptr) {
	rare := func(kind fieldKind) { fs.rare = append(fs.rare, field{offset, t.Size(), kind}) }
	switch kind, size := t.Kind(), t.Size(); {
	case size == 0:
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
	case kind == reflect.Array:
		for i := range uintptr(t.Len()) {
			fs.add(t.Elem(), offset+i*t.Elem().Size())
		}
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

// DigestFields is Digest for the kind Fields.
func (t *Type) DigestFields(key unsafe.Pointer) (digest uint64) {
	fs := t.fields
	for _, offset := range fs.words {
		digest = combine(digest, word(key, int(offset)))
	}
	for _, offset := range fs.halves {
		digest = combine(digest, half(key, int(offset)))
	}
	for i := range fs.narrow {
		digest = combine(digest, fs.narrow[i].loadNarrow(key))
	}
	for _, offset := range fs.strings {
		text := *(*string)(unsafe.Add(key, offset))
		switch p, n := unsafe.Pointer(unsafe.StringData(text)), len(text); { // the first two save a call
		case uint(n-4) <= 16-4:
			head, tail := Halves(p, n)
			digest = combine(digest, FoldHalves(head, tail, n))
		case uint(n-17) <= 32-17:
			digest = combine(digest, Fold(p, 0, 0)+Fold(p, n-16, 1)+uint64(n))
		default:
			digest = combine(digest, DigestText(text))
		}
	}
	for i := range fs.rare {
		digest = combine(digest, fs.rare[i].digest(key))
	}
	return digest
}

// EqualFields is Equal for the kind Fields.
func (t *Type) EqualFields(a, b unsafe.Pointer) bool {
	fs, diff := t.fields, uint64(0)
	for _, offset := range fs.words {
		diff |= word(a, int(offset)) ^ word(b, int(offset))
	}
	for _, offset := range fs.halves {
		diff |= half(a, int(offset)) ^ half(b, int(offset))
	}
	for i := range fs.narrow {
		diff |= fs.narrow[i].loadNarrow(a) ^ fs.narrow[i].loadNarrow(b)
	}
	for _, offset := range fs.strings {
		x, y := *(*string)(unsafe.Add(a, offset)), *(*string)(unsafe.Add(b, offset))
		switch p, q, n := unsafe.Pointer(unsafe.StringData(x)), unsafe.Pointer(unsafe.StringData(y)), len(x); {
		case n != len(y):
			return false
		case uint(n-4) <= 16-4:
			head, tail := Halves(p, n)
			h, t := Halves(q, n)
			diff |= (head ^ h) | (tail ^ t)
		case uint(n-17) <= 32-17:
			diff |= Diff(p, q, 0) | Diff(p, q, n-16)
		case x != y:
			return false
		}
	}
	for i := range fs.rare {
		if !fs.rare[i].equal(a, b) {
			return false
		}
	}
	return diff == 0
}

func (f *field) loadNarrow(key unsafe.Pointer) uint64 {
	return uint64(*(*byte)(unsafe.Add(key, f.offset)))<<8 + uint64(*(*byte)(unsafe.Add(key, f.offset+f.size-1)))
}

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
	default:
		return DigestText(TextAt(p, f.size))
	}
}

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
		return TextAt(p, f.size) == TextAt(q, f.size)
	}
}

func digestFloat(f float64) uint64 {
	if f == 0 || math.IsNaN(f) { // +0 equals -0
		return 0
	}
	return math.Float64bits(f)
}

func digestInterface(x any) uint64 {
	switch x := x.(type) { // these two can hold no NaN
	case string:
		return DigestText(x)
	case int:
		return DigestWord(uint64(x))
	}
	digest := digestDynamic(x)
	if same := x; same != x { // it holds a NaN
		return 0
	}
	return digest
}
