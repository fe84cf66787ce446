package dict

import (
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/codec"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// This file describes each form of dict to package codec, which prints, encodes and decodes it.
//
// The methods are not inlined, or each of their callers would get a copy for each pair of types.
// They pass K and V on as the reflect.Type of a pointer to storage.Entry[K, V].

//go:noinline
func (d *Dict[K, V]) source() *codec.Source {
	return engineSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), d.engineOrNil())
}

//go:noinline
func (s *Snapshot[K, V]) source() *codec.Source {
	return snapshotSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), s.stateOrNil())
}

//go:noinline
func (c *Concurrent[K, V]) source() *codec.Source {
	return shardsSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), c.shards())
}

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

// newSource returns a source whose entries come from a loop such as engine.Range. Readers must
// return how many loops over the same dict are under way.
func newSource(entryPointer reflect.Type, loop func(storage.Pair, func() bool), readers func() int) *codec.Source {
	types := typesOf(entryPointer)
	all := func(yield func(codec.Pair) bool) {
		current, pair := newPair(entryPointer.Elem())
		loop(pair, func() bool {
			own := types.NewPair() // The codec keeps what it is given.
			own.Key.Set(current.Key)
			own.Val.Set(current.Val)
			return yield(own)
		})
	}
	return &codec.Source{Type: types, All: all, Readers: readers}
}

//go:noinline
func engineSource(entryPointer reflect.Type, e *engine.Engine) *codec.Source {
	if e == nil {
		return &codec.Source{Type: typesOf(entryPointer)}
	}
	loop := func(pair storage.Pair, yield func() bool) { engine.Range(e, pair, storage.KeyAndValue, yield) }
	return newSource(entryPointer, loop, e.Pauses().Loops)
}

//go:noinline
func snapshotSource(entryPointer reflect.Type, s *engine.Snapshot) *codec.Source {
	if s == nil {
		return &codec.Source{Type: typesOf(entryPointer)}
	}
	return countedSource(entryPointer, s, &s.Image().Encoders)
}

// shardsSource takes a snapshot, which the codec releases when it is done.
func shardsSource(entryPointer reflect.Type, set *shard.Set) *codec.Source {
	if set == &shard.None {
		return &codec.Source{Type: typesOf(entryPointer)}
	}
	s := new(engine.Snapshot)
	set.Snapshot(s)
	source := countedSource(entryPointer, s, &set.Encoders)
	source.Done = s.Release
	return source
}

// countedSource returns a source for a snapshot, which counts its loops in the given variable.
func countedSource(entryPointer reflect.Type, s *engine.Snapshot, loops *atomic.Int32) *codec.Source {
	loop := func(pair storage.Pair, yield func() bool) {
		loops.Add(1)
		defer loops.Add(-1)
		s.Range(pair, storage.KeyAndValue, yield)
	}
	return newSource(entryPointer, loop, func() int { return int(loops.Load()) })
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
