// Package word reads and writes a variable of any one-word type atomically. It owns the
// choice between the two atomic types that such a variable may be taken for.
//
// Each conversion here is between types of one layout: rule 1 of unsafe.Pointer.
package word

import (
	"reflect"
	"sync/atomic"
	"unsafe"
)

// Size is that of a word.
const Size = unsafe.Sizeof(uintptr(0))

// A Kind says what a type is to the processor and the collector.
type Kind uint8

// The kinds of type.
const (
	None Kind = iota // not one aligned word
	Number
	Pointer
)

// KindOf returns the kind of t.
func KindOf(t reflect.Type) Kind {
	if t.Size() != Size || uintptr(t.Align()) != Size {
		return None
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan, reflect.Func:
		return Pointer
	case reflect.Array:
		return KindOf(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if t.Field(i).Type.Size() > 0 {
				return KindOf(t.Field(i).Type)
			}
		}
	}
	return Number
}

// Load copies a shared variable of kind k to one of the caller's own.
func (k Kind) Load(own, shared unsafe.Pointer) {
	if k == Pointer {
		*(*unsafe.Pointer)(own) = atomic.LoadPointer((*unsafe.Pointer)(shared))
	} else {
		*(*uintptr)(own) = atomic.LoadUintptr((*uintptr)(shared))
	}
}

// Store is the reverse of Load.
func (k Kind) Store(shared, own unsafe.Pointer) {
	if k == Pointer {
		atomic.StorePointer((*unsafe.Pointer)(shared), *(*unsafe.Pointer)(own))
	} else {
		atomic.StoreUintptr((*uintptr)(shared), *(*uintptr)(own))
	}
}
