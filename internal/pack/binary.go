package pack

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/schema"
)

// This file calls the user's MarshalBinary and UnmarshalBinary methods.

// A method may keep the address of its receiver, for example in a closure that it stores in the
// value. So a receiver must not lie on a stack, and UnmarshalBinary must never get one twice.

// marshal returns the bytes of the binary value at field.
func (p *nestedField) marshal(field unsafe.Pointer) []byte {
	defer p.explainPanic("MarshalBinary")

	// Use the original where that is safe. Others may share it, and a copy would bypass its lock.
	receiver := reflect.NewAt(p.fieldType, escape.Hide(field))
	if p.mayBeOnStack {
		original := receiver.Elem()
		receiver = reflect.New(p.fieldType)
		receiver.Elem().Set(original)
	}
	data, err := receiver.Interface().(schema.BinaryValue).MarshalBinary()
	if err != nil {
		panic(err)
	}
	return data
}

// unmarshal sets the binary value at field from its bytes.
//
// Behind a pointer and in a slice, the field is a new variable that stays where it is. The method
// is then called on the field itself, so that a value which points to itself stays whole.
func (p *nestedField) unmarshal(field unsafe.Pointer, data []byte) {
	defer p.explainPanic("UnmarshalBinary")
	target := reflect.NewAt(p.fieldType, escape.Hide(field))
	receiver := target
	if p.mayBeOnStack {
		receiver = reflect.New(p.fieldType)
	}
	err := receiver.Interface().(schema.BinaryValue).UnmarshalBinary(ownCopy(data))
	if err != nil {
		panic(err)
	}
	if p.mayBeOnStack {
		target.Elem().Set(receiver.Elem())
	}
}

// A MethodError is the value of the panic that follows if a binary method fails or panics.
type MethodError struct {
	Method string
	Type   reflect.Type
	Cause  error
}

func (e *MethodError) Error() string {
	return fmt.Sprintf("dict: %s of %v has failed: %v; store only values that MarshalBinary accepts, "+
		"and make UnmarshalBinary accept all that it returns", e.Method, e.Type, e.Cause)
}

func (e *MethodError) Unwrap() error { return e.Cause }

// explainPanic must be deferred. It turns the failure of a binary method into a [MethodError].
func (p *nestedField) explainPanic(method string) {
	switch cause := recover().(type) {
	case nil:
	case error:
		panic(&MethodError{method, p.fieldType, cause})
	default:
		panic(&MethodError{method, p.fieldType, fmt.Errorf("%v", cause)})
	}
}
