// Package pack turns Go values into bytes that hold no pointer, and back. It does not know
// where those bytes are kept.
//
// A packed value has two parts. First come the bytes of all its numbers and booleans, without
// padding. Then come its strings and byte slices, in the order of their fields:
//
//	[numbers and booleans] [prefix] [string] [prefix] [string] ..
//
// A prefix is a varint. It is one more than the length, or 0 for a nil slice. Byte slices are
// packed just as strings are, so in this package "string" means either.
//
// The format follows the memory layout of one build on one processor, so it must not be saved.
// Packed bytes are trusted: they are read without bounds checks.
//
// Values are passed by address, so that the package has no type parameters. Packed bytes are
// passed as a base address and an offset. No pointer is ever made to an empty string among
// them, because it could lie past the end of the allocation, which package unsafe forbids.
package pack

import (
	"fmt"
	"reflect"
	"time"
)

// A Format packs and unpacks the values of one Go type. It never changes. The zero Format
// packs nothing.
type Format struct {
	spans   []span
	strings []stringField
	fixed   int // the total size of the spans

	isLoose  bool // Equal values may differ in their bytes.
	isString bool // The value is one string and nothing else.
	isRaw    bool // The value is one span, without padding.
}

// A span is a run of numbers and booleans that has no padding within it.
type span struct{ offset, size uintptr }

// A stringField is a string or a byte slice within a value.
type stringField struct {
	offset  uintptr
	isSlice bool
}

// FormatOf returns the format for values of type t. If some part of t cannot be packed, the error
// names that part, and says what to store instead. Name is what the error calls t itself.
func FormatOf(t reflect.Type, name string) (*Format, error) {
	f := new(Format)
	err := f.add(t, 0, name)
	f.isString = len(f.spans) == 0 && len(f.strings) == 1
	f.isRaw = f.fixed > 0 && f.fixed == int(t.Size())
	return f, err
}

// add lists the parts of a field that has type t, and lies at an offset in the whole value.
func (f *Format) add(t reflect.Type, offset uintptr, path string) error {
	switch kind := t.Kind(); {
	case t.Size() == 0:
		// There is nothing to pack.
	case isFixed(t):
		f.addSpan(offset, t.Size())
		f.isLoose = f.isLoose || hasFloats(t)
	case kind == reflect.String || IsBytes(t):
		f.strings = append(f.strings, stringField{offset, kind == reflect.Slice})
	case kind == reflect.Array:
		for i := range t.Len() {
			if err := f.add(t.Elem(), offset+uintptr(i)*t.Elem().Size(), fmt.Sprintf("%s[%d]", path, i)); err != nil {
				return err
			}
		}
	case kind == reflect.Struct && !t.ConvertibleTo(reflect.TypeFor[time.Time]()):
		for i := range t.NumField() {
			field := t.Field(i)
			if field.Name == "_" && field.Type.Size() > 0 {
				f.isLoose = true // The operator == ignores a blank field.
			}
			if err := f.add(field.Type, offset+field.Offset, path+"."+field.Name); err != nil {
				return err
			}
		}
	default:
		return fmt.Errorf("%s, of type %v, cannot be packed; %s, or use a dict that is not packed", path, t, cureFor(t))
	}
	return nil
}

// addSpan extends the last span if the new bytes follow it directly, and otherwise starts one.
func (f *Format) addSpan(offset, size uintptr) {
	last := len(f.spans) - 1
	if last >= 0 && f.spans[last].offset+f.spans[last].size == offset {
		f.spans[last].size += size
	} else {
		f.spans = append(f.spans, span{offset, size})
	}
	f.fixed += int(size)
}

// isFixed reports whether t is a number, a boolean or an array of them.
func isFixed(t reflect.Type) bool {
	return t.Kind() >= reflect.Bool && t.Kind() <= reflect.Complex128 || t.Kind() == reflect.Array && isFixed(t.Elem())
}

// hasFloats reports whether t is a floating-point or complex number, or an array of them.
func hasFloats(t reflect.Type) bool {
	return t.Kind() >= reflect.Float32 && t.Kind() <= reflect.Complex128 || t.Kind() == reflect.Array && hasFloats(t.Elem())
}

// IsBytes reports whether t is a byte slice.
func IsBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

// cureFor says what to store in place of a type that cannot be packed.
func cureFor(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Struct: // The only struct that add refuses is a time.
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

// HasStrings reports whether the type holds any string or byte slice.
func (f *Format) HasStrings() bool { return len(f.strings) > 0 }

// IsEmpty reports whether a packed value has no bytes at all.
func (f *Format) IsEmpty() bool { return f.fixed == 0 && len(f.strings) == 0 }

// IsRaw reports whether a value has some bytes, and is packed exactly as it lies in memory.
func (f *Format) IsRaw() bool { return f.isRaw }

// IsLoose reports whether == can differ from a comparison of the packed bytes, as for a float.
func (f *Format) IsLoose() bool { return f.isLoose }
