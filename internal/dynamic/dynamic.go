// Package dynamic says what a variable of type any may hold in a stored value: the types that the
// decoders of JSON, YAML and the like leave there. Packages pack and dump each turn those into bytes
// in their own way, after [Measure] has accepted them.
package dynamic

import (
	"encoding/json"
	"reflect"
	"time"
	"unsafe"
)

// A Tag stands for a dynamic type. The numbers are part of the format of saved files.
type Tag byte

// The tags. Those from Bool to Time are the leaves, which hold no further any.
const (
	Nil Tag = iota
	Bool
	Int
	Int8
	Int16
	Int32
	Int64
	Uint
	Uint8
	Uint16
	Uint32
	Uint64
	Uintptr
	Float32
	Float64
	Complex64
	Complex128
	String
	Number // json.Number
	Bytes
	Strings
	Time
	Slice // []any
	Map   // map[string]any

	// Unknown stands for every other type.
	Unknown
)

// samples has a value of the type for each tag.
var samples = [Unknown]any{
	Bool: false, Int: int(0), Int8: int8(0), Int16: int16(0), Int32: int32(0), Int64: int64(0),
	Uint: uint(0), Uint8: uint8(0), Uint16: uint16(0), Uint32: uint32(0), Uint64: uint64(0), Uintptr: uintptr(0),
	Float32: float32(0), Float64: float64(0), Complex64: complex64(0), Complex128: complex128(0),
	String: "", Number: json.Number(""), Bytes: []byte(nil), Strings: []string(nil), Time: time.Time{},
	Slice: []any(nil), Map: map[string]any(nil),
}

// Type returns the type for a tag other than Nil and Unknown.
func (t Tag) Type() reflect.Type { return reflect.TypeOf(samples[t]) }

// TagOf returns the tag for the dynamic type of v.
func TagOf(v any) Tag {
	switch v.(type) {
	case nil:
		return Nil
	case string:
		return String
	case float64:
		return Float64
	case []any:
		return Slice
	case map[string]any:
		return Map
	}
	t := reflect.TypeOf(v)
	for tag := Bool; tag < Slice; tag++ {
		if tag.Type() == t {
			return tag
		}
	}
	return Unknown
}

// IsContainer reports whether t is []any or map[string]any, or is defined from one. A variable of such a type is
// stored as if an any held it, and has the same limits.
func IsContainer(t reflect.Type) bool {
	return t.ConvertibleTo(Slice.Type()) || t.ConvertibleTo(Map.Type())
}

// ValueAt returns what a variable holds, given that its type is an interface without methods or a container.
func ValueAt(t reflect.Type, variable unsafe.Pointer) any {
	switch t.Kind() {
	case reflect.Slice:
		return *(*[]any)(variable)
	case reflect.Map:
		return *(*map[string]any)(variable)
	}
	return *(*any)(variable)
}

// An emptyInterface is laid out as a variable of type any is. If that holds a leaf or a slice, data
// points to a variable of that type, which nobody may change.
type emptyInterface struct{ dynamicType, data unsafe.Pointer }

// AddressOf returns the address of the leaf that v holds.
func AddressOf(v any) unsafe.Pointer { return (*emptyInterface)(unsafe.Pointer(&v)).data }

// Holding returns an any that holds the leaf or the slice at an address on the heap. That variable must never
// change again. Unlike a conversion, Holding allocates nothing, so many such variables can share one allocation.
func Holding(t Tag, variable unsafe.Pointer) any {
	v := samples[t]
	(*emptyInterface)(unsafe.Pointer(&v)).data = variable
	return v
}
