package dump

import (
	"bytes"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file reads one entry, by the steps that match.go has planned.

// A decoder reads values from the payload of a frame.
type decoder struct {
	input
	zones    zoneReader
	deadline int64 // of the last entry, if the file has one and the program does not
	borrow   bool  // Strings and byte slices may point into the payload.

	// The variable that is being filled stays where it is: it lies behind a pointer or in a slice.
	isFinal bool
}

// decode reads a value into the variable at an address, which must be zero and lie on the heap.
func (d *decoder) decode(steps []decodeStep, value unsafe.Pointer) {
	for i := range steps {
		step := &steps[i]
		switch p := unsafe.Add(value, step.offset); step.action {
		case integer:
			d.decodeInteger(step, p)
		case text:
			d.decodeText(step, p)
		case float:
			d.decodeFloats(step, p)
		case same:
			d.decodeSame(step.to, p)
		default:
			d.decodeParts(step, p)
		}
		if d.err != nil {
			d.err.path = step.path + d.err.path
			return
		}
	}
}

func (d *decoder) decodeInteger(step *decodeStep, p unsafe.Pointer) {
	// A negative number is kept as its two's complement.
	var value uint64
	negative := false
	switch step.from.kind {
	case intKind:
		signed := d.varint()
		value, negative = uint64(signed), signed < 0
	case uintKind:
		value = d.uvarint()
	default:
		value = uint64(d.byte())
	}

	// The number fits if dropping the bits that the variable lacks does not change it.
	unused := (64 - 8*step.to.size) & 63
	fits := !negative && value<<unused>>unused == value
	if step.to.kind == intKind {
		narrowed := int64(value<<unused) >> unused
		fits = uint64(narrowed) == value && (narrowed < 0) == negative
	}
	if step.to.kind == boolKind {
		fits = value <= 1
	}
	switch {
	case !fits && negative:
		doesNotFit(&d.input, int64(value), step.to.goType.String())
	case !fits:
		doesNotFit(&d.input, value, step.to.goType.String())
	case step.to.size == 8:
		*(*uint64)(p) = value
	case step.to.size == 4:
		*(*uint32)(p) = uint32(value)
	case step.to.size == 2:
		*(*uint16)(p) = uint16(value)
	default:
		*(*uint8)(p) = uint8(value)
	}
}

// decodeFloats reads a float, or both parts of a complex number.
func (d *decoder) decodeFloats(step *decodeStep, p unsafe.Pointer) {
	fromDouble := step.from.kind == float64Kind || step.from.kind == complex128Kind
	if step.to.kind.isFloat() {
		d.decodeFloat(fromDouble, p, step.to.size)
		return
	}
	half := step.to.size / 2
	d.decodeFloat(fromDouble, p, half)
	d.decodeFloat(fromDouble, unsafe.Add(p, half), half)
}

func (d *decoder) decodeFloat(fromDouble bool, p unsafe.Pointer, size uintptr) {
	switch {
	case fromDouble && size == 8:
		*(*uint64)(p) = d.fixed(8)
	case size == 8:
		*(*float64)(p) = float64(math.Float32frombits(uint32(d.fixed(4))))
	case !fromDouble:
		*(*uint32)(p) = uint32(d.fixed(4))
	default:
		value := math.Float64frombits(d.fixed(8))
		if float64(float32(value)) != value && !math.IsNaN(value) {
			doesNotFit(&d.input, value, "float32")
		}
		*(*float32)(p) = float32(value)
	}
}

// decodeText reads a string or a byte slice into either.
func (d *decoder) decodeText(step *decodeStep, p unsafe.Pointer) {
	prefix := d.uvarint()
	if step.from.kind != stringKind {
		if prefix == 0 {
			return // The slice was nil.
		}
		prefix--
	}
	data := d.bytes(prefix)
	switch isString := step.to.kind == stringKind; {
	case isString && d.borrow && len(data) > 0:
		*(*string)(p) = unsafe.String(&data[0], len(data))
	case isString:
		*(*string)(p) = string(data)
	case d.borrow && len(data) > 0:
		*(*[]byte)(p) = data
	default:
		*(*[]byte)(p) = append([]byte{}, data...) // Even an empty part of the payload would pin it.
	}
}

// decodeSame reads a value whose shape has no parts, and converts to no other kind.
func (d *decoder) decodeSame(s *shape, p unsafe.Pointer) {
	switch s.kind {
	case boolKind:
		*(*bool)(p) = d.flag()
	case timeKind:
		*(*time.Time)(p) = d.time()
	case locationKind:
		*(**time.Location)(p) = d.location(d.zone())
	case addrKind:
		*(*netip.Addr)(p) = d.addr()
	case addrPortKind:
		*(*netip.AddrPort)(p) = d.addrPort()
	case prefixKind:
		*(*netip.Prefix)(p) = d.prefix()
	case anyKind:
		*(*any)(p) = d.decodeAny(0)
	default:
		d.decodeByMethod(s, p)
	}
}

// decodeByMethod calls UnmarshalBinary or GobDecode. The method may keep both its receiver and
// its bytes, so both are new. A final variable is its own receiver, so that a value which points to
// itself stays whole. If the method fails or panics, the bytes were not meant for it.
func (d *decoder) decodeByMethod(s *shape, p unsafe.Pointer) {
	data := d.string()
	if d.err != nil {
		return
	}
	target := reflect.NewAt(s.goType, p)
	receiver := target
	if !d.isFinal {
		receiver = reflect.New(s.goType)
	}
	if err := unmarshal(s, receiver, data); err != nil {
		d.fail(&failure{class: ErrIncompatible, reason: s.goType.String() + " rejects the saved bytes", cause: err})
	}
	if !d.isFinal {
		target.Elem().Set(receiver.Elem())
	}
}

// unmarshal gives a copy of data to the method that loads a shape. It returns a panic as an error.
func unmarshal(s *shape, receiver reflect.Value, data []byte) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	if s.kind == binaryKind {
		return receiver.Interface().(schema.BinaryValue).UnmarshalBinary(bytes.Clone(data))
	}
	return receiver.Interface().(bigNumber).GobDecode(data) // This one keeps no byte.
}

// decodeParts runs the steps that skip a value, or go into its parts.
func (d *decoder) decodeParts(step *decodeStep, p unsafe.Pointer) {
	wasFinal := d.isFinal
	switch step.action {
	case skip:
		d.skip(step.from)
	case deadline:
		d.deadline = d.varint()
	case byteArray:
		copy(unsafe.Slice((*byte)(p), step.to.size), d.bytes(step.from.length))
	case array:
		d.decodeElements(step, p, int(step.to.length))
	case slice:
		d.isFinal = true
		d.decodeSlice(step, p)
	case mapping:
		d.isFinal = false
		d.decodeMap(step, p)
	case unwrap:
		if d.flag() {
			d.decode(step.elemSteps, p)
		}
	default:
		if step.action == wrap || d.flag() {
			target := reflect.New(step.to.elem.goType).UnsafePointer()
			*(*unsafe.Pointer)(p) = target
			d.isFinal = true
			d.decode(step.elemSteps, target)
		}
	}
	d.isFinal = wasFinal
}

func (d *decoder) decodeElements(step *decodeStep, data unsafe.Pointer, n int) {
	for i := range uintptr(n) {
		d.decode(step.elemSteps, unsafe.Add(data, i*step.to.elem.size))
		if d.err != nil {
			d.err.path = "[0]" + d.err.path
			return
		}
	}
}

// trustedBytes is how much memory a slice or a map gets before its elements have been read. One
// byte in a file can stand for a large struct, so even a length that fits the frame is a claim.
const trustedBytes = 64 << 10

// A slice of elements up to trustedElementBytes needs no such check. It is at most that many times
// as large as its frame.
const trustedElementBytes = 8

// decodeSlice allocates the slice only once, so that its elements never move.
func (d *decoder) decodeSlice(step *decodeStep, p unsafe.Pointer) {
	n := d.lengthOrNil()
	if size := step.to.elem.size; size > trustedElementBytes && n > int(trustedBytes/size) {
		// Check that the elements are really there, before their memory is allocated.
		start := d.at
		d.skipElements(step.from, n)
		if d.err != nil {
			return
		}
		d.at = start
	}

	switch {
	case n < 0:
		return
	case n == 0:
		*(*[]byte)(p) = []byte{} // This is an empty slice of any type.
	case step.to.elem.kind == stringKind:
		*(*[]string)(p) = make([]string, 0, n) // This is the most common slice, and needs no reflection.
	default:
		reflect.NewAt(step.to.goType, p).Elem().Grow(n)
	}
	header := (*sliceHeader)(p)
	header.len = n
	d.decodeElements(step, header.data, n)
}

func (d *decoder) decodeMap(step *decodeStep, p unsafe.Pointer) {
	n := d.lengthOrNil()
	if n < 0 {
		return
	}
	m := reflect.MakeMapWithSize(step.to.goType, min(n, int(trustedBytes/(step.to.key.size+step.to.elem.size+1))))
	*(*unsafe.Pointer)(p) = m.UnsafePointer()
	if n == 0 {
		return
	}
	key, elem := reflect.New(step.to.key.goType), reflect.New(step.to.elem.goType)
	for range n {
		key.Elem().SetZero()
		d.decode(step.keySteps, key.UnsafePointer())
		if d.err != nil {
			d.err.path = "[key]" + d.err.path
			return
		}
		elem.Elem().SetZero()
		d.decode(step.elemSteps, elem.UnsafePointer())
		if d.err != nil {
			d.err.path = "[0]" + d.err.path
			return
		}
		m.SetMapIndex(key.Elem(), elem.Elem())
	}
}

// doesNotFit fails for a number that the named type cannot hold.
func doesNotFit[N int64 | uint64 | float64](in *input, number N, typeName string) {
	in.incompatible(fmt.Sprintf("the saved number %v does not fit %s; use a wider type", number, typeName))
}
