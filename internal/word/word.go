// Package word atomically reads and writes a variable of any type that is one machine word in
// size. It treats the variable as either an unsafe.Pointer or a uintptr. The choice matters
// because the garbage collector must see every pointer that is written, and must never mistake
// a number for a pointer.
//
// The conversions here follow rule 1 in the documentation of [unsafe.Pointer], which allows
// converting a *T1 to a *T2 if the two types have the same memory layout.
package word

import (
	"reflect"
	"sync/atomic"
	"unsafe"
)

// Size is the size of a machine word in bytes.
const Size = unsafe.Sizeof(uintptr(0))

// A Kind says whether a type can be accessed as one word and, if so, whether that word is a
// pointer.
type Kind uint8

// These are the kinds that [KindOf] returns.
const (
	None    Kind = iota // The type is not exactly one aligned word.
	Number              // The type is one word that holds no pointer.
	Pointer             // The type is one word that the garbage collector treats as a pointer.
)

// KindOf returns the kind of t. An array or a struct of one word has the kind of the element or
// field that fills it.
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

// Load atomically reads the variable at shared, and stores its value in the variable at own,
// which no other goroutine may be using. Both must be of kind k, which must not be None.
func (k Kind) Load(own, shared unsafe.Pointer) {
	if k == Pointer {
		*(*unsafe.Pointer)(own) = atomic.LoadPointer((*unsafe.Pointer)(shared))
	} else {
		*(*uintptr)(own) = atomic.LoadUintptr((*uintptr)(shared))
	}
}

// Store atomically sets the variable at shared to the value of the variable at own. Both must
// be of kind k, which must not be None.
func (k Kind) Store(shared, own unsafe.Pointer) {
	if k == Pointer {
		atomic.StorePointer((*unsafe.Pointer)(shared), *(*unsafe.Pointer)(own))
	} else {
		atomic.StoreUintptr((*uintptr)(shared), *(*uintptr)(own))
	}
}
