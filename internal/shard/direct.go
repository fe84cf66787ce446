package shard

import (
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// This file supports the fast paths for values that lie in the table, beside keys without hooks. Those paths are
// generated, and are in direct_gen.go. An entry begins with its value.
//
// A value of one word is overwritten under a read lock, by [Set.ReplaceWord], so a reader must load it atomically.
// Any other value is copied by a caller that knows its type, which saves a call and a second copy.

// HasDirectWords reports whether [Set.FindWord] and [Set.ReplaceWord] may be used.
func (set *Set) HasDirectWords() bool { return set.hasDirectValues && set.words != word.None }

// HasOtherDirectValues reports whether [Set.BeginFind] and [Set.BeginReplace] may be used.
func (set *Set) HasOtherDirectValues() bool { return set.hasDirectValues && set.words == word.None }

// A keyKind is one of the two most common kinds of key, which the fast paths hash and compare without a call.
type keyKind uint8

const (
	otherKeys keyKind = iota
	stringKeys
	integerKeys // or any others that are compared as one number of integerSize bytes
)

const integerSize = 8

// These stand for the entries with such a key and a value of one word.
type (
	stringEntry  = storage.Entry[string, uintptr]
	integerEntry = storage.Entry[uint64, uintptr]
)

// keyKindOf returns the kind of the keys of s. If its values are words, it also makes sure of the layout of its entries.
func keyKindOf(s *storage.Storage) keyKind {
	kind, shapeWithWords := otherKeys, table.Shape{}
	switch {
	case s.Keys.Kind == keyhash.String:
		kind, shapeWithWords = stringKeys, table.ShapeOf[stringEntry]()
	case s.Keys.Kind == keyhash.Word && s.Keys.Size == integerSize:
		kind, shapeWithWords = integerKeys, table.ShapeOf[integerEntry]()
	}
	if words, _ := s.AtomicValues(); words != word.None && s.Layout.Shape != shapeWithWords {
		return otherKeys // On a 32-bit processor, a key may be aligned more strictly than a uint64.
	}
	return kind
}

// A Reader holds the read lock of a shard.
type Reader struct {
	shard *shard
	slot  *rwlock.ReaderSlot
}

// End releases the lock.
func (r Reader) End() { r.shard.endRead(r.slot) }

// A Writer holds the write lock of a shard.
type Writer struct {
	shard  *shard
	digest uint64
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
