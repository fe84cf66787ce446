package schema

import (
	"encoding"
	"reflect"
	"runtime"
	"strings"
	"sync"
)

// This file answers questions about a single type.

func isNumber(t reflect.Type) bool { return t.Kind() >= reflect.Bool && t.Kind() <= reflect.Complex128 }

// IsBytes reports whether t is a byte slice.
func IsBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

// hasFieldsOf reports whether t is the struct type T, or is defined from it. T must have
// unexported fields, so that no other package can spell out the same struct.
func hasFieldsOf[T any](t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[T]())
}

// A Container is the first field of each dict and cache, and marks its type as one. It takes no room. It also
// keeps a conversion from changing K and V.
type Container[K, V any] [0]*struct {
	Key K
	Val V
}

func (Container[K, V]) isContainer() {}

// isDict reports whether a struct type is one of this library's own containers.
func isDict(t reflect.Type) bool {
	return t.NumField() > 0 && t.Field(0).Name == "_" && t.Field(0).Type.Implements(reflect.TypeFor[interface{ isContainer() }]())
}

func anyField(t reflect.Type, test func(reflect.StructField) bool) bool {
	for i := range t.NumField() {
		if test(t.Field(i)) {
			return true
		}
	}
	return false
}

// isLock reports whether t is itself a lock or an atomic, and does not merely contain one.
//
// For go vet, a lock is a struct that has Lock and Unlock methods only through a pointer. The other
// types of the packages sync and sync/atomic contain one, but users know them by their own names.
func isLock(t reflect.Type) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	if owner := packageOf(t); owner == "sync" || owner == "sync/atomic" {
		return true
	}
	locker := reflect.TypeFor[sync.Locker]()
	embedsLock := anyField(t, func(f reflect.StructField) bool { return f.Anonymous && holdsLock(f.Type) })
	return reflect.PointerTo(t).Implements(locker) && !t.Implements(locker) && !embedsLock
}

// holdsLock reports whether copying a variable of type t copies a lock.
func holdsLock(t reflect.Type) bool {
	if t.Kind() == reflect.Array {
		return holdsLock(t.Elem())
	}
	return t.Kind() == reflect.Struct && (anyField(t, func(f reflect.StructField) bool { return holdsLock(f.Type) }) || isLock(t))
}

// containsItself reports whether t occurs among its own parts, at any depth.
func containsItself(t reflect.Type) bool {
	seen := map[reflect.Type]bool{}
	for todo := partsOf(t); len(todo) > 0 && !seen[t]; todo = todo[1:] {
		if !seen[todo[0]] {
			seen[todo[0]] = true
			todo = append(todo, partsOf(todo[0])...)
		}
	}
	return seen[t]
}

// partsOf returns the types of the fields, keys and elements of t. A type without bytes has none.
func partsOf(t reflect.Type) (parts []reflect.Type) {
	if t.Size() == 0 {
		return nil
	}
	switch t.Kind() {
	case reflect.Array, reflect.Slice, reflect.Pointer:
		parts = append(parts, t.Elem())
	case reflect.Map:
		parts = append(parts, t.Key(), t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			parts = append(parts, t.Field(i).Type)
		}
	}
	return parts
}

func hasBinaryMethods(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[BinaryValue]())
}

// isProtobufMessage reports whether t is a struct that a protobuf compiler has generated.
func isProtobufMessage(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[interface{ ProtoMessage() }]())
}

// embeddedWithBinaryMethod returns the name of an embedded field from which t may have inherited
// MarshalBinary or UnmarshalBinary. Package reflect cannot tell whether t has overridden them.
func embeddedWithBinaryMethod(t reflect.Type) (name string, found bool) {
	found = t.Kind() == reflect.Struct && anyField(t, func(f reflect.StructField) bool {
		name = f.Name
		return f.Anonymous && (hasEitherBinaryMethod(f.Type) || hasEitherBinaryMethod(reflect.PointerTo(f.Type)))
	})
	return name, found
}

func hasEitherBinaryMethod(t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[encoding.BinaryMarshaler]()) || t.Implements(reflect.TypeFor[encoding.BinaryUnmarshaler]())
}

// packageOf returns the package that declares the fields of a struct, as far as that can be told.
// For an array, a slice, a map or a pointer it looks at the elements.
func packageOf(t reflect.Type) string {
	if kind := t.Kind(); t.Name() == "" && (kind == reflect.Array || kind == reflect.Slice || kind == reflect.Map || kind == reflect.Pointer) {
		return packageOf(t.Elem())
	}
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		if f := t.Field(i); !f.IsExported() {
			return f.PkgPath
		}
	}
	return t.PkgPath()
}

// mayBeStandard reports whether an import path looks like one of the standard library.
func mayBeStandard(path string) bool {
	first, _, _ := strings.Cut(path, "/")
	return path != "main" && !strings.Contains(first, ".")
}

// HasOwnBinaryMethods reports whether t has MarshalBinary and UnmarshalBinary methods that were written
// for t. Those that a struct inherits from an embedded field know nothing of its other fields.
func HasOwnBinaryMethods(t reflect.Type) bool {
	if !hasBinaryMethods(t) {
		return false
	}
	if _, mayInherit := embeddedWithBinaryMethod(t); !mayInherit {
		return true
	}
	// The names are constants, so that the linker can still drop the methods that nobody calls.
	marshal, isOnValue := t.MethodByName("MarshalBinary")
	if !isOnValue {
		marshal, _ = reflect.PointerTo(t).MethodByName("MarshalBinary")
	}
	unmarshal, _ := reflect.PointerTo(t).MethodByName("UnmarshalBinary")
	return isDeclaredOn(t, marshal) && isDeclaredOn(t, unmarshal)
}

// isDeclaredOn reports whether a method of t is known to have a source of its own. Package reflect
// cannot tell. But for an inherited method, the compiler generates a function that has no source file.
func isDeclaredOn(t reflect.Type, method reflect.Method) bool {
	entry := method.Func.Pointer()
	function := runtime.FuncForPC(entry)
	file, _ := function.FileLine(entry)

	// If the generated function begins with the inlined method of the field, it shows that one's name.
	name := strings.NewReplacer("(*", "", ")", "", "[...]", "").Replace(function.Name())
	typeName, _, _ := strings.Cut(t.Name(), "[")
	return file != "<autogenerated>" && strings.HasSuffix(name, "."+typeName+"."+method.Name)
}
