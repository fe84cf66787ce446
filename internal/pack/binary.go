package pack

import (
	"fmt"
	"reflect"
	"strings"
	"unsafe"

	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/schema"
)

// This file calls the user's MarshalBinary and UnmarshalBinary methods.

// A method may keep the address of its receiver, for example in a closure that it stores in the
// value. So a receiver must not lie on a stack, and UnmarshalBinary must never get one twice.

// marshal returns the bytes of the binary value at field.
func (p *part) marshal(field unsafe.Pointer) []byte {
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
func (p *part) unmarshal(field unsafe.Pointer, data []byte) {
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

// IsMarshalFailure reports whether a panic is the one that packing a value raises if MarshalBinary fails.
func IsMarshalFailure(cause any) bool {
	text, _ := cause.(string)
	return strings.HasPrefix(text, "dict: MarshalBinary of ")
}

// explainPanic must be deferred. It turns the failure of a binary method into a panic of the dict.
func (p *part) explainPanic(method string) {
	if cause := recover(); cause != nil {
		panic(fmt.Sprintf("dict: %s of %v has failed: %v; store only values that MarshalBinary accepts, "+
			"and make UnmarshalBinary accept all that it returns", method, p.fieldType, cause))
	}
}
