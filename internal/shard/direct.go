package shard

import (
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/word"
)

// This file holds the fast paths for values that lie in the table, beside keys without hooks. An entry begins
// with its value.
//
// A value of one word is overwritten under a read lock, by [Set.Replace], so a reader must load it atomically.
// Any other value is copied by a caller that knows its type, which saves a call and a second copy.

// HasDirectWords reports whether [Set.FindWord] may be used.
func (set *Set) HasDirectWords() bool { return set.hasDirectValues && set.words != word.None }

// HasOtherDirectValues reports whether [Set.BeginFind] and [Set.BeginReplace] may be used.
func (set *Set) HasOtherDirectValues() bool { return set.hasDirectValues && set.words == word.None }

// FindWord copies the value for a key to a variable, and reports whether there is one. It takes about as
// long as the hashing and the cache misses, so it spells out some steps to save their calls.
func (set *Set) FindWord(key, value unsafe.Pointer) (found bool) {
	var digest uint64
	if set.hasStringEntries {
		digest = keyhash.DigestString(*(*string)(key))
	} else {
		digest = set.storage.Digest(key)
	}
	s := set.shardFor(digest)
	if !set.quiet() {
		set.prepare(s, false)
	}
	slot := s.lock.TryBiased()
	if slot == nil {
		s.readLock()
	}

	var entry unsafe.Pointer
	if hash := s.engine.Mix(digest); set.hasStringEntries {
		entry = s.engine.LocateStringEntry(key, hash)
	} else {
		entry = s.engine.LocateDirect(key, hash)
	}
	if entry != nil {
		set.words.Load(value, entry)
	}

	if slot != nil && s.engine.ReadPath != storage.SlowPath {
		s.lock.Release(slot)
	} else {
		s.endRead(slot)
	}
	return entry != nil
}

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
