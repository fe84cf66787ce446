package dict

import (
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/codec"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// This file describes each form of dict to package codec, which prints, encodes and decodes it.
//
// The methods are not inlined, or each of their callers would get a copy for each pair of types.
// They pass K and V on as the reflect.Type of a pointer to storage.Entry[K, V].

//go:noinline
func (d *Dict[K, V]) target() *codec.Target {
	store := func(key, val unsafe.Pointer) { d.Replace(*(*K)(key), *(*V)(val)) }
	return engineTarget(reflect.TypeOf((*storage.Entry[K, V])(nil)), d.engineOrNil(), store)
}

//go:noinline
func (c *Concurrent[K, V]) target() *codec.Target {
	store := func(key, val unsafe.Pointer) { c.Replace(*(*K)(key), *(*V)(val)) }
	return newTarget(reflect.TypeOf((*storage.Entry[K, V])(nil)), c == nil, c != nil && c.set.Load() == nil, c.Clear, store)
}

// typesOf returns K and V, given the type of a pointer to storage.Entry[K, V].
func typesOf(entryPointer reflect.Type) codec.Type {
	return codec.Type{Key: entryPointer.Elem().Field(1).Type, Val: entryPointer.Elem().Field(0).Type}
}

// newPair allocates a variable of a type storage.Entry[K, V]. It returns that variable both for
// package reflect and for the engine.
func newPair(entryType reflect.Type) (codec.Pair, storage.Pair) {
	entry := reflect.New(entryType)
	return codec.Pair{Key: entry.Elem().Field(1), Val: entry.Elem().Field(0)}, storage.Pair(entry.UnsafePointer())
}

// forCodec describes the source to package codec, which releases any snapshot when it is done.
//
//go:noinline
func (s *source) forCodec() *codec.Source {
	types := typesOf(s.entryPointer)
	if s.isNil {
		return &codec.Source{Type: types}
	}
	release := s.freeze()
	loop, readers := s.countedLoop()
	all := func(yield func(codec.Pair) bool) {
		current, pair := newPair(s.entryPointer.Elem())
		loop(pair, func() bool {
			own := types.NewPair() // The codec keeps what it is given.
			own.Key.Set(current.Key)
			own.Val.Set(current.Val)
			return yield(own)
		})
	}
	return &codec.Source{Type: types, All: all, Readers: readers, Done: release}
}

// countedLoop returns a loop over the entries, and a function that tells how many loops over the same dict
// are under way.
func (s *source) countedLoop() (loop func(storage.Pair, func() bool), readers func() int) {
	if e := s.engine; e != nil {
		return func(pair storage.Pair, yield func() bool) { engine.Range(e, pair, storage.KeyAndValue, yield) }, e.Pauses().Loops
	}
	loops := new(atomic.Int32)
	if s.set != nil {
		loops = &s.set.Encoders
	} else if s.snapshot != nil {
		loops = &s.snapshot.Image().Encoders
	}
	loop = func(pair storage.Pair, yield func() bool) {
		loops.Add(1)
		defer loops.Add(-1)
		s.snapshot.Range(pair, storage.KeyAndValue, yield)
	}
	return loop, func() int { return int(loops.Load()) }
}

//go:noinline
func engineTarget(entryPointer reflect.Type, e *engine.Engine, store func(key, val unsafe.Pointer)) *codec.Target {
	return newTarget(entryPointer, e == nil, e != nil && e.Storage == nil, e.OrEmpty().Clear, store)
}

// newTarget returns the target for a dict, which may be a nil one or a zero one.
func newTarget(entryPointer reflect.Type, isNil, isZero bool, clearAll func(), store func(key, val unsafe.Pointer)) *codec.Target {
	t := &codec.Target{Type: typesOf(entryPointer), Clear: clearAll}
	t.Store = func(p codec.Pair) { store(p.Key.Addr().UnsafePointer(), p.Val.Addr().UnsafePointer()) }
	t.Unfit = whyUnfit(entryPointer, isNil, isZero)
	if t.Unfit != nil {
		t.Clear = func() {} // The dict is empty, and clearing it might try to initialize it.
	}
	return t
}

// whyUnfit returns an error if a nil dict or a zero one cannot be decoded into.
func whyUnfit(entryPointer reflect.Type, isNil, isZero bool) error {
	switch key := typesOf(entryPointer).Key; {
	case isNil:
		return errors.New(errNil)
	case isZero && !key.Comparable():
		return fmt.Errorf("dict: key type %v is not comparable; decode into a dict from NewWithType", key)
	}
	return nil
}
