package shard

import (
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/word"
)

// This file holds the fast paths for values that lie in the table, beside keys without hooks. They leave the
// copying to a caller that knows the type of the value, which saves a call and a second copy. An
// entry begins with its value.

// HasDirectValues reports whether the calls in this file may be used.
func (set *Set) HasDirectValues() bool { return set.hasDirectValues }

// Words says whether the values are single words. Those are overwritten under a read lock, by [Set.Replace]. So
// a reader must load them atomically, and [Set.BeginReplace] is not for them.
func (set *Set) Words() word.Kind { return set.words }

// A Reader holds the read lock of a shard.
type Reader struct {
	shard *shard
	slot  *rwlock.ReaderSlot
}

// BeginFind returns the entry for a key, or nil. The caller must then call [Reader.End].
func (set *Set) BeginFind(key unsafe.Pointer) (entry unsafe.Pointer, r Reader) {
	digest := set.storage.Digest(key)
	s := set.shardFor(digest)
	if !set.quiet() { // This is enter, without the cost of a call.
		set.prepare(s, false)
	}
	slot := s.lock.TryBiased()
	if slot == nil {
		s.readLock()
	}
	return s.engine.LocateDirect(key, s.engine.Mix(digest)), Reader{s, slot}
}

// End releases the lock.
func (r Reader) End() { r.shard.endRead(r.slot) }

// A Writer holds the write lock of a shard.
type Writer struct {
	shard  *shard
	digest uint64
}

// BeginReplace returns the entry for a key, if there is one and only its value has to change. The
// caller must then overwrite that, and call [Writer.End]. Otherwise it must call [Writer.StoreAndEnd].
func (set *Set) BeginReplace(key unsafe.Pointer) (entry unsafe.Pointer, w Writer) {
	digest := set.storage.Digest(key)
	s := set.enter(digest, true)
	s.lock.Lock()
	return s.locateForOverwrite(key, digest), Writer{s, digest}
}

// End releases the lock.
func (w Writer) End() {
	w.shard.lock.Unlock()
	w.shard.requeueIfSkipped()
}

// StoreAndEnd stores a pair, releases the lock, and reports whether the key was new.
func (w Writer) StoreAndEnd(pair storage.Pair) (added bool) {
	return w.shard.applyAndUnlock(engine.Store, w.digest, pair)
}
