package pack

import (
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/schema"
)

// This file calls the user's MarshalBinary and UnmarshalBinary methods.

// receivers hands out zero variables of one type on the heap, for those methods to be called on.
//
// A method may keep the address of its receiver, for example in a closure that it stores in the
// value. So a receiver must not lie on a stack, and must never be used twice. Receivers are
// allocated in batches instead, which spares most reads an allocation.
type receivers struct {
	batchType reflect.Type // an array of receivers
	batches   sync.Pool    // of *batch
}

type batch struct {
	array reflect.Value
	left  int
}

// batchBytes is about the size of a batch. One receiver that is kept holds that much alive.
const batchBytes = 1024

func newReceivers(t reflect.Type) *receivers {
	r := &receivers{batchType: reflect.ArrayOf(int(max(batchBytes/max(t.Size(), 1), 1)), t)}
	r.batches.New = func() any { return new(batch) }
	return r
}

// next returns a variable that nobody has used yet.
func (r *receivers) next() reflect.Value {
	b := r.batches.Get().(*batch)
	defer r.batches.Put(b)
	if b.left == 0 {
		b.array, b.left = reflect.New(r.batchType).Elem(), r.batchType.Len()
	}
	b.left--
	return b.array.Index(b.left)
}

// marshal returns the bytes of the binary value at field.
func (p *part) marshal(field unsafe.Pointer) []byte {
	defer p.explainPanic("MarshalBinary")

	// Use the original where that is safe. Others may share it, and a copy would bypass its lock.
	receiver := reflect.NewAt(p.fieldType, escape.Hide(field))
	if p.mayBeOnStack {
		original := receiver.Elem()
		receiver = reflect.New(p.fieldType) // In a batch, this copy would keep the caller's value alive.
		receiver.Elem().Set(original)
	}
	data, err := receiver.Interface().(schema.BinaryValue).MarshalBinary()
	if err != nil {
		panic(err)
	}
	return data
}

// unmarshal sets the binary value at field from its bytes.
func (p *part) unmarshal(field unsafe.Pointer, data []byte) {
	defer p.explainPanic("UnmarshalBinary")
	receiver := p.receivers.next()
	err := receiver.Addr().Interface().(schema.BinaryValue).UnmarshalBinary(data)
	if err != nil {
		panic(err)
	}
	reflect.NewAt(p.fieldType, escape.Hide(field)).Elem().Set(receiver)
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
