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
func (p *nestedField) marshal(field unsafe.Pointer) (data []byte) {
	// Use the original where that is safe. Others may share it, and a copy would bypass its lock.
	receiver := reflect.NewAt(p.fieldType, escape.Hide(field))
	if p.mayBeOnStack {
		original := receiver.Elem()
		receiver = reflect.New(p.fieldType)
		receiver.Elem().Set(original)
	}
	p.call("MarshalBinary", func() (err error) {
		data, err = receiver.Interface().(schema.BinaryValue).MarshalBinary()
		return err
	})
	return data
}

// unmarshal sets the binary value at field from its bytes.
//
// Behind a pointer and in a slice, the field is a new variable that stays where it is. The method
// is then called on the field itself, so that a value which points to itself stays whole.
func (p *nestedField) unmarshal(field unsafe.Pointer, data []byte) {
	target := reflect.NewAt(p.fieldType, escape.Hide(field))
	receiver := target
	if p.mayBeOnStack {
		receiver = reflect.New(p.fieldType)
	}
	p.call("UnmarshalBinary", func() error {
		return receiver.Interface().(schema.BinaryValue).UnmarshalBinary(ownCopy(data))
	})
	if p.mayBeOnStack {
		target.Elem().Set(receiver.Elem())
	}
}

// call runs a binary method. It panics with a [MethodError] if that fails or panics.
func (p *nestedField) call(name string, method func() error) {
	var err error
	defer func() {
		switch cause := recover().(type) {
		case nil:
			if err != nil {
				panic(&MethodError{Method: name, Type: p.fieldType, Cause: err})
			}
		case error:
			panic(&MethodError{Method: name, Type: p.fieldType, Cause: cause, HasPanicked: true})
		default:
			panic(&MethodError{Method: name, Type: p.fieldType, Cause: fmt.Errorf("%v", cause), HasPanicked: true})
		}
	}()
	err = method()
}
