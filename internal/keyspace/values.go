package keyspace

import (
	"errors"
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/storage"
)

// This file turns values into packed bytes and back, where that can fail: by the user's codec, by binary
// methods, or for what an any holds. A value that cannot be encoded is not stored. An entry that cannot be
// decoded is removed.

// A Codec has the user's Marshal and Unmarshal, for a value at an address. Decode changes nothing if it fails.
type Codec struct {
	Encode func(dst []byte, value unsafe.Pointer) ([]byte, error)
	Decode func(data []byte, value unsafe.Pointer) error
}

// Encoded is the type of the values in the storage of a cache that has a codec. Its methods make a file
// hold it as a binary value.
type Encoded []byte

// MarshalBinary returns the bytes as they are.
func (e Encoded) MarshalBinary() ([]byte, error) { return e, nil }

// UnmarshalBinary takes over the bytes, which package dump has copied for it.
func (e *Encoded) UnmarshalBinary(data []byte) error {
	*e = data
	return nil
}

// A buffer holds the bytes of one value for the duration of a call.
type buffer struct {
	bytes   []byte
	encoded Encoded // the result of the codec, which need not lie in bytes
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// maxKeptBuffer is the capacity of the largest buffer that is used again.
const maxKeptBuffer = 256 << 10

func newBuffer() *buffer { return buffers.Get().(*buffer) }

// release must be the last use of b.
func (b *buffer) release() {
	// Marshal may have returned memory of its own, so that cannot serve as the next buffer.
	if needed := len(b.encoded); needed > cap(b.bytes) && needed <= maxKeptBuffer {
		b.bytes = make([]byte, 0, needed)
	}
	if cap(b.bytes) <= maxKeptBuffer {
		b.bytes, b.encoded = b.bytes[:0], nil
		buffers.Put(b)
	}
}

// A draft is an entry that is ready to be stored without running the user's code, or else the reason why not.
type draft struct {
	storage.Draft
	buffer *buffer // nil unless there is a codec
	err    error
}

// release must be the last use of d.
func (d *draft) release() {
	d.Release()
	if d.buffer != nil {
		d.buffer.release()
	}
}

// measure fills a zero draft for an entry. It returns the address of the value as the storage takes it.
func (c *call) measure(d *draft, key, value unsafe.Pointer) (stored unsafe.Pointer) {
	if c.k.encodingMayFail {
		value = c.encode(d, key, value)
	} else {
		c.k.storage.Measure(&d.Draft, key, value)
	}
	c.countZones()
	return value
}

// encode is the part of [call.measure] that may fail.
func (c *call) encode(d *draft, key, value unsafe.Pointer) (stored unsafe.Pointer) {
	k := c.k
	if k.codec == nil {
		limit := int(min(max(k.largestEntry(), c.minDraftLimit), dynamic.MaxBytes))
		d.err = storeError(pack.Try(func() { k.storage.MeasureWithin(&d.Draft, key, value, limit) }), limit)
		return value
	}
	b := newBuffer()
	d.buffer = b
	var err error
	if b.encoded, err = k.codec.Encode(b.bytes, escape.Hide(value)); err != nil {
		d.err = fmt.Errorf("cache: cannot store the value: Marshal has failed: %w; store only values that it accepts", err)
		return nil
	}
	k.storage.Measure(&d.Draft, key, unsafe.Pointer(&b.encoded))
	return unsafe.Pointer(&b.encoded)
}

// storeError turns the result of pack.Try into the error of a store.
func storeError(err error, limit int) error {
	if err == nil {
		return nil
	}
	var byMethod *pack.MethodError
	var byAny *pack.AnyError
	switch {
	case errors.As(err, &byMethod):
		return fmt.Errorf("cache: cannot store the value: MarshalBinary of %v has failed: %w; store only values that it accepts", byMethod.Type, byMethod.Cause)
	case errors.Is(err, dynamic.ErrTooLarge) && limit < dynamic.MaxBytes:
		return ErrTooLarge
	case errors.Is(err, dynamic.ErrTooLarge):
		return anyTooLargeError{}
	case errors.As(err, &byAny):
		return fmt.Errorf("cache: cannot store the value%s: %w, or set Options.Marshal and Options.Unmarshal", byAny.Path, byAny.Cause)
	}
	return err
}

// An anyTooLargeError is an ErrTooLarge for which a higher MaxBytes is no cure.
type anyTooLargeError struct{}

func (anyTooLargeError) Error() string {
	return "cache: cannot store the value: " + dynamic.ErrTooLarge.Error()
}
func (anyTooLargeError) Unwrap() error { return ErrTooLarge }

// copyPacked makes b hold the bytes of a packed value.
func (k *Keyspace) copyPacked(b *buffer, from storage.Value) {
	b.bytes = append(b.bytes[:0], k.storage.BytesOf(from)...)
}

// valueIn returns the packed value that some bytes begin with.
func valueIn(packed []byte) storage.Value {
	return storage.Value{Record: unsafe.Pointer(unsafe.SliceData(packed))}
}

// decode copies a packed value to a variable, and reports whether it could. If not, it counts that, and the
// variable is zero or, if the read reuses it, unchanged.
func (k *Keyspace) decode(value unsafe.Pointer, from storage.Value, how readFlags) (ok bool) {
	var err error
	switch {
	case !k.decodingMayFail:
		k.storage.CopyValue(value, from, how&reuses != 0)
	case k.codec != nil:
		var data Encoded
		k.storage.CopyValue(unsafe.Pointer(&data), from, false)
		err = k.codec.Decode(data, escape.Hide(value))
	case how&reuses != 0:
		fresh := reflect.New(k.valueType)
		if ok = k.decode(fresh.UnsafePointer(), from, 0); ok {
			k.variableAt(value).Set(fresh.Elem())
		}
		return ok
	default:
		if err = pack.Try(func() { k.storage.CopyValue(value, from, false) }); err != nil {
			k.variableAt(value).SetZero()
		}
	}
	if err != nil {
		k.decodeErrors.Add(1)
	}
	return err == nil
}

func (k *Keyspace) variableAt(value unsafe.Pointer) reflect.Value {
	return reflect.NewAt(k.valueType, escape.Hide(value)).Elem()
}

// decodeOrDiscard is [Keyspace.decode] for a copy of an entry's value. If that fails, it removes the entry. No
// lock may be held.
func (k *Keyspace) decodeOrDiscard(key, value unsafe.Pointer, packed []byte, how readFlags) (ok bool) {
	if ok = k.decode(value, valueIn(packed), how); !ok {
		k.discard(key, string(packed))
	}
	return ok
}

// discard removes an entry whose packed value cannot be decoded, unless it has got another meanwhile. No
// callback is told, since there is no value to give it.
func (k *Keyspace) discard(key unsafe.Pointer, packed string) {
	var c call
	c.begin(k, key)
	var at slot
	c.lockAndLocate(&at, key)
	if at.Entry != nil && k.storage.BytesOf(at.value) == packed {
		c.remove(&at, key)
	}
	c.unlock(c.home)
	c.finish()
}

// Unpack copies a key and a value to two variables, from the contents that Config.OnLeave was given. It
// reports whether the value could be decoded.
func (k *Keyspace) Unpack(contents []byte, key, value unsafe.Pointer) (ok bool) {
	return k.decode(value, k.storage.UnpackKey(key, contents), 0)
}
