package dict

import (
	"iter"
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/storage"
)

// A Snapshot shows a dict as it was. Any goroutine may read it, without a lock, while the dict
// goes on changing. The copy is shallow: what a value points to is shared with the dict.
//
// A nil *Snapshot reads as empty. The zero Snapshot counts as released, and a decoder gets an error
// for it: decode into a [Dict].
type Snapshot[K, V any] struct {
	_            schema.Container[K, V]
	encoderGuard `yaml:",inline"`
	snapshot     engine.Snapshot
}

// stateOrNil returns the state of s, or nil if s is nil. That is the only field that has a size,
// so the conversion is valid.
func (s *Snapshot[K, V]) stateOrNil() *engine.Snapshot { return (*engine.Snapshot)(unsafe.Pointer(s)) }

// Snapshot returns the dict as it is now, in O(1), and counts as a write. Until the snapshot is
// released, the first write to each page of the table copies that page. The garbage collector
// releases a snapshot that is dropped, but only when it next runs, so call [Snapshot.Release].
//
// Destroy calls for what a snapshot can see wait until after its Release. Later writes and
// Finds then run them, a few at a time; [Dict.Rehash] and [Dict.Clear] run them all.
func (d *Dict[K, V]) Snapshot() *Snapshot[K, V] {
	s := new(Snapshot[K, V])
	s.snapshot.Take(d.engineOrNil())
	return s
}

// Len returns the number of entries, in O(1).
func (s *Snapshot[K, V]) Len() int { return s.stateOrNil().Image().Len() }

// Find returns the value for key, and whether there is one. It costs one lookup.
func (s *Snapshot[K, V]) Find(key K) (V, bool) {
	image := s.stateOrNil().Image()
	val, found := storage.ValueOf[V](image.Find(unsafe.Pointer(&key)))
	runtime.KeepAlive(image)
	return val, found
}

// All returns an iterator over the entries, in no fixed order. The whole loop costs O(Len).
//
//go:noinline
func (s *Snapshot[K, V]) All() iter.Seq2[K, V] {
	state := s.stateOrNil()
	state.Image() // A released snapshot should panic here, and not only in the loop.
	return func(yield func(K, V) bool) {
		var pair storage.Entry[K, V]
		state.Range(storage.Pair(&pair), storage.KeyAndValue, func() bool { return yield(pair.Key, pair.Val) })
	}
}

// Keys returns an iterator over the keys, in no fixed order. The whole loop costs O(Len).
//
//go:noinline
func (s *Snapshot[K, V]) Keys() iter.Seq[K] {
	state := s.stateOrNil()
	state.Image()
	return func(yield func(K) bool) {
		var pair storage.Entry[K, V]
		state.Range(storage.Pair(&pair), storage.KeyOnly, func() bool { return yield(pair.Key) })
	}
}

// Values returns an iterator over the values, in no fixed order. The whole loop costs O(Len).
//
//go:noinline
func (s *Snapshot[K, V]) Values() iter.Seq[V] {
	state := s.stateOrNil()
	state.Image()
	return func(yield func(V) bool) {
		var pair storage.Entry[K, V]
		state.Range(storage.Pair(&pair), storage.ValueOnly, func() bool { return yield(pair.Val) })
	}
}

// Release lets go of the pages that only the snapshot holds. It costs O(1), or that for each shard
// of a [Concurrent]. Any goroutine may call it once all reads are done, and a second call is harmless.
// Any other use of a released snapshot panics.
func (s *Snapshot[K, V]) Release() { s.stateOrNil().Release() }
