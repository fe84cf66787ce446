package arena

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"reflect"
	"time"
	"unsafe"
)

// A Format packs the values of one Go type: first the bytes of all numbers and booleans,
// without padding, and then each text. A text is a string or a byte slice. It is preceded
// by a varint, which is one more than its length, or 0 for a nil slice.
//
// Values come by address. A field is reached by adding its offset (rule 3 of
// unsafe.Pointer), and is read as its own underlying type or as bytes (rule 1).
type Format struct {
	spans []span
	texts []text
	fixed int // the bytes of all spans

	isLoose bool // equal values may differ in their bytes
	isText  bool // the value is one text
	isSpan  bool // it is one span, or nothing
	isRaw   bool // it is one span, and has no padding
}

// Nothing is the format of a value that lies elsewhere.
var Nothing = &Format{isSpan: true}

type span struct{ offset, size uintptr }

type text struct {
	offset  uintptr
	isSlice bool
}

// FormatOf returns the format for t, or says which part of t cannot be packed, and what to
// store instead. Name is what to call t.
func FormatOf(t reflect.Type, name string) (*Format, error) {
	f := new(Format)
	err := f.add(t, 0, name)
	f.isText = len(f.spans) == 0 && len(f.texts) == 1
	f.isSpan = len(f.spans) <= 1 && len(f.texts) == 0
	f.isRaw = f.fixed > 0 && f.fixed == int(t.Size())
	return f, err
}

func (f *Format) add(t reflect.Type, offset uintptr, path string) error {
	switch kind := t.Kind(); {
	case t.Size() == 0:
	case isFixed(t):
		if last := len(f.spans) - 1; last >= 0 && f.spans[last].offset+f.spans[last].size == offset {
			f.spans[last].size += t.Size()
		} else {
			f.spans = append(f.spans, span{offset, t.Size()})
		}
		f.fixed += int(t.Size())
		f.isLoose = f.isLoose || hasFloats(t)
	case kind == reflect.String || IsBytes(t):
		f.texts = append(f.texts, text{offset, kind == reflect.Slice})
	case kind == reflect.Array:
		for i := range t.Len() {
			if err := f.add(t.Elem(), offset+uintptr(i)*t.Elem().Size(), fmt.Sprintf("%s[%d]", path, i)); err != nil {
				return err
			}
		}
	case kind == reflect.Struct && !t.ConvertibleTo(reflect.TypeFor[time.Time]()):
		for i := range t.NumField() {
			field := t.Field(i)
			f.isLoose = f.isLoose || field.Name == "_" && field.Type.Size() > 0
			if err := f.add(field.Type, offset+field.Offset, path+"."+field.Name); err != nil {
				return err
			}
		}
	default:
		return fmt.Errorf("%s, of type %v, cannot be packed; %s, or use a dict that is not packed", path, t, cureFor(t))
	}
	return nil
}

// isFixed reports whether t is a number, a boolean or an array of them.
func isFixed(t reflect.Type) bool {
	return t.Kind() >= reflect.Bool && t.Kind() <= reflect.Complex128 || t.Kind() == reflect.Array && isFixed(t.Elem())
}

// hasFloats is for a type that isFixed.
func hasFloats(t reflect.Type) bool {
	return t.Kind() >= reflect.Float32 && t.Kind() <= reflect.Complex128 || t.Kind() == reflect.Array && hasFloats(t.Elem())
}

// IsBytes reports whether t is a byte slice.
func IsBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

func cureFor(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Struct:
		return "store its UnixNano"
	case reflect.Pointer:
		return "store what it points to, or an index"
	case reflect.Slice:
		return "store an array, or encode it as a []byte"
	case reflect.Map, reflect.Interface:
		return "store a concrete struct, or encode it as a []byte"
	}
	return "store an index into a table of them"
}

// HasTexts reports whether the type holds any string or slice.
func (f *Format) HasTexts() bool { return len(f.texts) > 0 }

// IsRaw reports whether a value has some bytes, and is packed as it lies in memory.
func (f *Format) IsRaw() bool { return f.isRaw }

// IsLoose reports whether == differs from comparing the packed bytes, as for a float.
func (f *Format) IsLoose() bool { return f.isLoose }

// read returns a text of the value at p, and the number that precedes it when packed.
func (t text) read(p unsafe.Pointer) (s string, prefix uint64) {
	if t.isSlice {
		b := *(*[]byte)(unsafe.Add(p, t.offset))
		if b == nil {
			return "", 0
		}
		s = unsafe.String(unsafe.SliceData(b), len(b)) // not kept beyond the call that packs it
	} else {
		s = *(*string)(unsafe.Add(p, t.offset))
	}
	return s, uint64(len(s)) + 1
}

// short returns the bytes of the value at p, if it is one span, or one text with a prefix of
// one byte. Most keys and values are, and the next two methods then do without a loop.
func (f *Format) short(p unsafe.Pointer) (s string, ok bool) {
	if f.isText {
		s = *(*string)(p) // a slice begins as a string does
		return s, uint(len(s)-1) < MaxShortText
	}
	return unsafe.String((*byte)(p), f.fixed), f.isSpan
}

func (f *Format) shortSize(s string) int { return len(f.texts) + len(s) }

func (f *Format) packShort(r Record, at int, s string) {
	if len(s) > 0 {
		*(*byte)(unsafe.Add(r.start, at)) = byte(len(s) + 1) // the bytes of a span overwrite it
		copy(unsafe.Slice((*byte)(unsafe.Add(r.start, at+len(f.texts))), len(s)), s)
	}
}

// matches reports whether a record has the key at p, byte for byte.
func (f *Format) matches(r Record, p unsafe.Pointer) bool {
	at := keyAt
	for _, s := range f.spans {
		if r.text(at, int(s.size)) != unsafe.String((*byte)(unsafe.Add(p, s.offset)), s.size) {
			return false
		}
		at += int(s.size)
	}
	for _, t := range f.texts {
		s := *(*string)(unsafe.Add(p, t.offset))
		prefix, start := r.prefix(at)
		if max(prefix-1, 0) != len(s) || r.text(start, len(s)) != s {
			return false
		}
		at = start + len(s)
	}
	return true
}

// size returns the packed size of the value at p.
func (f *Format) size(p unsafe.Pointer) int {
	size := f.fixed
	for _, t := range f.texts {
		s, prefix := t.read(p)
		size += (bits.Len64(prefix|1)+6)/7 + len(s)
	}
	return size
}

func (f *Format) pack(to []byte, p unsafe.Pointer) {
	for _, s := range f.spans {
		move(unsafe.Pointer(&to[:s.size][0]), unsafe.Add(p, s.offset), s.size)
		to = to[s.size:]
	}
	for _, t := range f.texts {
		s, prefix := t.read(p)
		to = to[binary.PutUvarint(to, prefix):]
		to = to[copy(to, s):]
	}
}

// unpack sets the value at p from the given offset of r on, and returns the offset after it.
func (f *Format) unpack(p unsafe.Pointer, r Record, at int) (end int) {
	for _, s := range f.spans {
		move(unsafe.Add(p, s.offset), unsafe.Add(r.start, at), s.size)
		at += int(s.size)
	}
	for _, t := range f.texts {
		prefix, start := r.prefix(at)
		switch to, n := unsafe.Add(p, t.offset), prefix-1; {
		case n <= 0:
			t.setEmpty(to, prefix == 0)
			at = start
		case t.isSlice: // lent for reading only, and with no capacity to append into
			*(*[]byte)(to), at = unsafe.Slice((*byte)(unsafe.Add(r.start, start)), n), start+n
		default:
			*(*string)(to), at = unsafe.String((*byte)(unsafe.Add(r.start, start)), n), start+n
		}
	}
	return at
}

func (t text) setEmpty(p unsafe.Pointer, isNil bool) {
	switch {
	case !t.isSlice:
		*(*string)(p) = ""
	case isNil:
		*(*[]byte)(p) = nil
	default:
		*(*[]byte)(p) = []byte{}
	}
}

// move copies a span. Most are one number, which is not worth a call.
func move(to, from unsafe.Pointer, size uintptr) {
	switch size {
	case 8:
		*(*[8]byte)(to) = *(*[8]byte)(from)
	case 4:
		*(*[4]byte)(to) = *(*[4]byte)(from)
	case 1:
		*(*byte)(to) = *(*byte)(from)
	default:
		copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(from), size))
	}
}

// end returns the offset after the packed value that starts at the given one.
func (f *Format) end(r Record, at int) int {
	at += f.fixed
	for range f.texts {
		var prefix int
		prefix, at = r.prefix(at)
		at += max(prefix-1, 0)
	}
	return at
}
