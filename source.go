package dict

import (
	"reflect"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// A source is a dict of any form whose entries are to be printed, encoded or saved. At most one of its last
// three fields is set, and none for a nil dict or a zero Concurrent.
type source struct {
	entryPointer reflect.Type // *storage.Entry[K, V]
	isNil        bool
	engine       *engine.Engine
	snapshot     *engine.Snapshot
	set          *shard.Set
}

// The generic methods below are compiled for each pair of types, so they do as little as they can.
// Nothing here is inlined, or each of its callers would get a copy.

//go:noinline
func (d *Dict[K, V]) source() *source {
	return newSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), d == nil, d.engineOrNil(), nil, nil)
}

//go:noinline
func (s *Snapshot[K, V]) source() *source {
	return newSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), s == nil, nil, s.stateOrNil(), nil)
}

//go:noinline
func (c *Concurrent[K, V]) source() *source {
	var set *shard.Set
	if c != nil {
		set = c.set.Load()
	}
	return newSource(reflect.TypeOf((*storage.Entry[K, V])(nil)), c == nil, nil, nil, set)
}

//go:noinline
func newSource(entryPointer reflect.Type, isNil bool, e *engine.Engine, s *engine.Snapshot, set *shard.Set) *source {
	return &source{entryPointer, isNil, e, s, set}
}

// freeze takes a snapshot of a Concurrent, so that its entries can be read as they were at one moment. The caller
// must call release afterwards. For the other forms, neither does anything.
func (s *source) freeze() (release func()) {
	if s.set == nil {
		return func() {}
	}
	s.snapshot = new(engine.Snapshot)
	s.set.Snapshot(s.snapshot)
	return s.snapshot.Release
}
