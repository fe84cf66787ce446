package shard

import (
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
)

// This file serves an owner that works on the engines by itself, as a cache does. The set then only
// routes keys, locks shards, runs barriers and iterates. It never runs a rehash step, since that may
// allocate memory behind the owner's back.

// NewManagedSet returns an empty set of count shards, whose locks share the given number of slots
// for their readers. Both must be powers of two. The calls of key.go must not be used on it.
func NewManagedSet(s *storage.Storage, count, readerSlots int) *Set {
	set := newSet(s, count, readerSlots)
	set.isManaged = true
	return set
}

// A Handle is one shard of a managed set.
type Handle struct{ s *shard }

// Handle returns shard i.
func (set *Set) Handle(i int) Handle { return Handle{set.shards[i]} }

// IndexOf returns the index of the shard for a digest.
func (set *Set) IndexOf(digest uint64) int { return int(set.router.Route(digest)) }

// Barrier calls apply for each shard under its lock, as if for all at one moment. It may do so on
// any goroutine that uses the set.
func (set *Set) Barrier(apply func(i int)) {
	set.runBarrier(func(i int, _ *engine.Engine) { apply(i) })
}

// Engine returns the engine of the shard. Only a holder of the lock may use it.
func (h Handle) Engine() *engine.Engine { return &h.s.engine }

// Len returns the number of entries when the write lock was last released. It takes no lock.
func (h Handle) Len() int { return int(h.s.len.Load()) }

// Lock takes the write lock.
func (h Handle) Lock() {
	h.PassBarrier()
	h.s.lock.Lock()
}

// Unlock releases the write lock.
func (h Handle) Unlock() {
	h.s.publishLen()
	h.s.lock.Unlock()
}

// BareLock returns the lock itself, which saves a fast path two calls. The caller must call [Handle.PassBarrier] before
// it takes that lock, and must neither add nor remove an entry under it.
func (h Handle) BareLock() *rwlock.Lock { return &h.s.lock }

// BeginRead takes the read lock, and returns what to pass to [Handle.EndRead]. MayBlock says
// whether the caller is going to run the user's code meanwhile.
func (h Handle) BeginRead(mayBlock bool) *rwlock.ReaderSlot {
	h.PassBarrier()
	if mayBlock {
		h.s.lock.RLock()
		return nil
	}
	return h.s.beginRead()
}

// EndRead releases the read lock.
func (h Handle) EndRead(slot *rwlock.ReaderSlot) {
	if slot != nil {
		h.s.lock.Release(slot)
	} else {
		h.s.lock.RUnlock()
	}
}

// PassBarrier brings the shard past any barrier that is under way. Unlike [shard.passBarrier], it can be inlined.
func (h Handle) PassBarrier() {
	if h.s.set.barrier.Load() != nil {
		h.s.passBarrier()
	}
}
