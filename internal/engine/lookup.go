package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/storage"
)

// This file holds the lookups that do a call's background work. The probes that they use are
// generated, and are in lookup_gen.go.

// lookupSlow is the slow path to the place of a key. It also returns the version of the dict.
func (e *Engine) lookupSlow(key unsafe.Pointer) (at Place, version uint32) {
	digest := e.Storage.Digest(key)
	// A dict with a Hash hook always comes here, and usually has nothing to do.
	if e.Rehashing() || e.resize.pending || e.snapshotQueue().HasWork() || e.Storage.CompactionDue() {
		e.PrefetchForStep(digest)
		e.RunBackgroundWork()
	}
	// The digest is mixed only now, since a Destroy hook may have emptied the dict, which
	// then draws a new secret.
	version = e.Version
	return e.Locate(key, e.Mix(digest)), version
}

// comparePacked is the rest of [View.LocatePacked] for a key that it cannot compare by itself, or
// that differs from the first candidate's.
func (v *View) comparePacked(key unsafe.Pointer, candidate Place) (Place, storage.Value) {
	if !v.Storage.Matches(candidate.Entry, key) {
		candidate = v.Locate(key, candidate.Hash)
	}
	if candidate.Entry == nil {
		return candidate, storage.Value{}
	}
	return candidate, v.Storage.ValueIn(candidate.Entry)
}

// Find returns the entry for a key, or nil. It runs a rehash step if one is due.
func Find[K any](e *Engine, key *K) unsafe.Pointer {
	var at Place
	switch e.ReadPath {
	case storage.SlowPath:
		at, _ = e.lookupSlow(unsafe.Pointer(key))
	case storage.PackedPath:
		at = e.Peek(unsafe.Pointer(key)) // Lookup would compact, which a reader must not do.
	default:
		at, _ = Lookup(e, key, e.ReadPath)
	}
	return at.Entry
}

// FindString is [Find] for a string key that no hook hashes or compares. It does not let the bytes
// of the key escape to the heap.
func FindString(e *Engine, key string) unsafe.Pointer {
	e.MayWrite()
	if e.ReadPath == storage.SlowPath {
		e.RunBackgroundWork()
	}
	return e.LocateString(key, e.Mix(keyhash.DigestString(key))).Entry
}

// deletePackedAt is the rest of [Engine.DeletePacked] for a key that it cannot compare by itself, or
// that differs from the first candidate's.
func (e *Engine) deletePackedAt(at Place) (deleted bool) {
	if at.Entry != nil {
		e.Storage.RemoveRecord(storage.RefOf(at.Entry))
		e.removeEntry(at)
	}
	return at.Entry != nil
}

// Delete removes and destroys the entry for a key, and reports whether there was one. It uses pair
// as room for that entry.
func Delete[K any](e *Engine, key *K, pair storage.Pair) (deleted bool) {
	at, version := Lookup(e, key, e.WritePath)
	switch {
	case at.Entry == nil:
		return false
	case e.WritePath.IsDirect():
		e.removeEntry(at)
	default:
		e.Apply(Remove, at, version, pair)
	}
	return true
}
