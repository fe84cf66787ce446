package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// This file holds the slow path of the calls that write. Each takes a place, and the version of
// the dict at which a lookup found it. If the version has changed since, a hook or another
// goroutine has interfered, and the call panics.

// An Op is what to do with an entry. Its values are those of dict.Op.
type Op int

// The operations.
const (
	Keep Op = iota
	Store
	Remove
)

// MustBeKnown panics unless op is one of the three operations.
func (op Op) MustBeKnown() {
	if op < Keep || op > Remove {
		panic("dict: the function given to Update returned an unknown Op; return Keep, Store or Remove")
	}
}

// Apply stores a pair at its place, or removes the entry there, and then runs the Destroy hooks.
// It may overwrite the pair. After an insert, which destroys nothing, it returns the new entry.
func (e *Engine) Apply(op Op, at Place, version uint32, pair storage.Pair) (added unsafe.Pointer) {
	var discards storage.Discards
	if s := e.Storage; s.HasDestroyHooks() {
		defer s.Destroy(pair, &discards)
	}
	return e.Write(op, at, version, pair, &discards)
}

// Write is [Engine.Apply] without the Destroy hooks. It leaves what is to be destroyed in pair,
// and notes that in discards. The caller must pass both to Storage.Destroy, even after a panic.
func (e *Engine) Write(op Op, at Place, version uint32, pair storage.Pair, discards *storage.Discards) (added unsafe.Pointer) {
	e.Expect(version)
	switch {
	case op == Store && at.Entry == nil:
		return e.add(at.Hash, pair, discards)
	case op == Store:
		*discards = e.overwrite(at, pair)
	case op == Remove && at.Entry != nil:
		e.noteReleasesForDestroy()
		*discards = e.Storage.Discard(at.Entry, pair, e.snapshotQueue())
		e.removeEntry(at)
	default:
		op.MustBeKnown()
	}
	return nil
}

// add stores a pair whose key is absent, and returns its entry.
func (e *Engine) add(hash uint64, pair storage.Pair, discards *storage.Discards) unsafe.Pointer {
	// Whatever can panic comes before the entry is inserted.
	if e.mayNeedRoom(hash) {
		e.makeRoom(hash)
	}
	version := e.Version
	prepared := e.Storage.PrepareEntry(pair, hash, e.snapshotQueue(), discards)
	if e.Version != version {
		e.Storage.Abandon(prepared)
		panic(errRace)
	}

	entry := e.insert(hash)
	e.Storage.Fill(entry, pair, prepared)
	return entry
}

// overwrite gives the entry at a place the value of a pair.
func (e *Engine) overwrite(at Place, pair storage.Pair) storage.Discards {
	version := e.Version
	prepared := e.Storage.PrepareValue(pair)
	e.Expect(version)

	e.noteReleasesForDestroy()
	entry := e.writable(at)
	return e.Storage.Overwrite(entry, pair, prepared, e.snapshotQueue())
}

// Unlink removes the entry at a place, if there is one, and moves its key and value to pair.
func (e *Engine) Unlink(at Place, version uint32, pair storage.Pair) {
	if at.Entry != nil {
		e.Expect(version)
		e.noteReleasesForDestroy()
		e.Storage.Load(at.Entry, pair)
		e.Expect(version) // An UnmarshalBinary method may have changed the dict.
		e.Storage.HandOver(at.Entry, e.snapshotQueue())
		e.removeEntry(at)
	}
}

// FinishUpdate applies what the function given to Update has returned. The place, the version and
// the secret are from before that function ran. It may have used the dict, and the key is then
// looked up again.
func (e *Engine) FinishUpdate(op Op, at Place, version uint32, secret uint64, pair storage.Pair) {
	if e.Version != version || e.State.Secret != secret {
		key := e.Storage.KeyOf(pair)
		version = e.Version
		if e.State.Secret != secret {
			at.Hash = e.Mix(e.Storage.Digest(key))
		}
		at = e.Locate(key, at.Hash)
	}
	if op == Store && at.Entry != nil && e.WritePath == storage.PackedPath {
		e.noteOverwrite()
		e.Storage.OverwritePacked(at.Entry, pair, false)
		return
	}
	e.Apply(op, at, version, pair)
}

// noteReleasesForDestroy comes before something leaves a dict with Destroy hooks. A snapshot that
// has been released must not delay those.
func (e *Engine) noteReleasesForDestroy() {
	if e.Storage.HasDestroyHooks() {
		e.Snapshots().NoteReleases()
	}
}

func (e *Engine) makeRoom(hash uint64) {
	defer e.choosePaths() // The ExpandAllowed hook may panic.
	e.resizer().makeRoom(hash)
}

func (e *Engine) removeEntry(at Place) {
	e.remove(at)
	if e.Sparse() || e.resize.pending {
		e.AfterRemoval()
	}
}

// The rest of this file serves the fast paths, which fill and clear entries by themselves.

// AfterRemoval must follow a removal that has left Main sparse. It starts a shrink if one is due. If
// the removal has emptied Main during a rehash, it finishes that rehash.
func (e *Engine) AfterRemoval() {
	e.resizer().afterRemoval()
	e.choosePaths()
}

// Insert returns a new entry for a key that is absent. It makes room first, if need be.
func (e *Engine) Insert(hash uint64) unsafe.Pointer {
	if e.mayNeedRoom(hash) {
		e.makeRoom(hash)
	}
	return e.insert(hash)
}

// InsertAt is [Engine.Insert] for a fast path that has found the key's bucket, and cannot simply
// use a slot of it. Usually the entry then goes into the chain.
func (e *Engine) InsertAt(page *table.Page, bucket *table.Bucket, hash uint64) unsafe.Pointer {
	if e.Full() || bucket.MayPileUp() {
		return e.Insert(hash)
	}
	e.BeginWrite()
	entry := e.Main.Extend(page, bucket, hash, &e.Memory)
	e.NoteInsert()
	e.EndWrite()
	return entry
}

// ReplacePacked is the whole of Replace on the PackedPath.
func (e *Engine) ReplacePacked(pair storage.Pair) (added bool) {
	at := e.lookupPacked(e.Storage.KeyOf(pair))
	switch s := e.Storage; {
	case at.Entry == nil:
		e.addPacked(at.Hash, pair)
	case s.InlineSize > 0:
		e.noteOverwrite()
		s.OverwriteInline(at.Entry, pair) // This needs no call.
	default:
		e.noteOverwrite()
		if !s.ValueIsString || !s.OverwriteShortString(at.Entry, pair) {
			s.OverwritePacked(at.Entry, pair, false)
		}
	}
	return at.Entry == nil
}

// noteOverwrite catches a racing writer. It does not enclose the overwrite, which may panic.
func (e *Engine) noteOverwrite() {
	e.BeginWrite()
	e.EndWrite()
}

// StorePacked is for a store on the PackedPath that cannot happen in place. It is given what
// [View.LocatePacked] has returned. It also does the compaction that is due.
func (e *Engine) StorePacked(at Place, old storage.Value, pair storage.Pair) {
	if at.Entry == nil {
		e.addPacked(at.Hash, pair)
	} else {
		e.Storage.Rewrite(at.Entry, old, pair)
	}
	if e.Storage.CompactionDue() {
		e.CompactIfDue()
	}
}

func (e *Engine) addPacked(hash uint64, pair storage.Pair) {
	if e.mayNeedRoom(hash) {
		e.makeRoom(hash)
	}
	record := e.Storage.AddRecord(pair, hash)
	e.Storage.FillPacked(e.insert(hash), pair, record)
}
