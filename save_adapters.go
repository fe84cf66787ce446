package dict

import (
	"bytes"
	"io"
	"reflect"
	"unsafe"

	"github.com/dict/dict/internal/dump"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// This file connects each form of dict to package dump, which knows the format of a saved one.

// A loader is a dict that is to be loaded into.
type loader struct {
	entryPointer reflect.Type
	err          error // why it can take no entry
	engine       *engine.Engine
	set          *shard.Set
}

// The generic methods below are compiled for each pair of types, so they do as little as they can.
// Nothing here is inlined, or each of its callers would get a copy.

//go:noinline
func (d *Dict[K, V]) loader() *loader {
	l := newLoader(reflect.TypeOf((*storage.Entry[K, V])(nil)), d == nil, d != nil && d.engine.Storage == nil)
	if l.err == nil {
		d.init()
		l.engine = &d.engine
	}
	return l
}

//go:noinline
func (c *Concurrent[K, V]) loader() *loader {
	l := newLoader(reflect.TypeOf((*storage.Entry[K, V])(nil)), c == nil, c != nil && c.set.Load() == nil)
	if l.err == nil {
		l.set = c.shards()
	}
	return l
}

//go:noinline
func newLoader(entryPointer reflect.Type, isNil, isZero bool) *loader {
	return &loader{entryPointer: entryPointer, err: whyUnfit(entryPointer, isNil, isZero)}
}

// dumpTypeOf returns an error if the entries cannot be saved. S is nil for a dict without hooks.
func dumpTypeOf(entryPointer reflect.Type, s *storage.Storage) (*dump.Type, error) {
	entry := entryPointer.Elem()
	t := dump.TypeOf(entry, entry.Field(1), entry.Field(0))
	return t, t.Check(s.HasEqualHook())
}

func (s *source) writeTo(w io.Writer) (int64, error) {
	release := s.freeze()
	defer release()

	// A nil snapshot is an empty one.
	stored, n, export := s.snapshot.Image().Storage, s.snapshot.Image().Len(), s.snapshot.Export
	if s.engine != nil {
		stored, n, export = s.engine.Storage, s.engine.Len(), s.engine.Export
	}
	t, err := dumpTypeOf(s.entryPointer, stored)
	if err != nil {
		return 0, err
	}

	out := dump.NewWriter(w, t, dump.Source{Len: n, SameKey: stored.EqualHook()})
	entry := reflect.New(s.entryPointer.Elem()).UnsafePointer()
	exporter := stored.NewExporter(t.HasMethods())
	export(func(from *storage.Storage, at unsafe.Pointer) bool {
		exporter.Load(from, at, storage.Pair(entry))
		return out.Write(entry)
	})
	return out.Close()
}

func (s *source) bytes() ([]byte, error) {
	var buffer bytes.Buffer
	if _, err := s.writeTo(&buffer); err != nil {
		return nil, err
	}
	return buffer.Bytes(), nil
}

func (l *loader) readFrom(r io.Reader) (int64, error) {
	if l.err != nil {
		return 0, l.err
	}
	var stored *storage.Storage
	var store func(dump.Batch)
	if l.engine != nil {
		stored, store = l.engine.Storage, l.storeInEngine
	} else {
		stored, store = l.set.Storage(), l.storeInSet()
	}
	t, err := dumpTypeOf(l.entryPointer, stored)
	if err != nil {
		return 0, err
	}
	// A packed dict copies what it stores, and without hooks nobody else sees the originals.
	return dump.Read(r, t, stored.HasPackedPath() && !stored.HasBinaryMethods(), store)
}

func (l *loader) storeInEngine(batch dump.Batch) {
	l.engine.GrowFor(batch.Expected)
	l.engine.Import(batch.First, batch.Len)
}

func (l *loader) storeInSet() func(dump.Batch) {
	size, expected := l.entryPointer.Elem().Size(), 0
	return func(batch dump.Batch) {
		if batch.Expected > expected {
			expected = batch.Expected
			l.set.GrowFor(expected)
		}
		for i := range uintptr(batch.Len) {
			l.set.Replace(storage.Pair(unsafe.Add(batch.First, i*size)))
		}
	}
}

//go:noinline
func (l *loader) readBytes(data []byte) error { return readWhole(bytes.NewReader(data), l.readFrom) }
