package storage

import (
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/reclaim"
)

// This file stores and discards entries. So that a panic in a hook finds the dict whole, a
// write has up to three stages:
//
//  1. Prepare. This runs the Dup hooks or packs a record, and may panic. No table changes.
//  2. Change the table, and fill or discard the entry. No hook runs.
//  3. Run the Destroy hooks. A Concurrent has released its lock by then.
//
// Between the last two stages, the caller's pair holds what has left the dict.
//
// If a snapshot can still see that, its Destroy calls must wait instead. To tell, each entry of a
// dict with Destroy hooks has a stamp: the number of snapshots that were taken before it was stored.
// A reclaim.Departure knows the newest snapshot at the moment when an entry leaves. It collects the
// calls that must wait, and the queue then adopts them.

// Discards says which parts of a pair have left the dict, and are yet to be destroyed.
type Discards struct{ key, value bool }

// Prepared carries what [Storage.PrepareEntry] has made to [Storage.Fill]. It is the
// reclaim.Stamp of a hooked entry, or the blocks.Ref of a packed one.
type Prepared uint64

// PrepareEntry is the first stage of adding a pair whose key has the given hash.
//
// The Dup hooks replace the key and the value in the pair itself. If ValDup panics, the duplicate
// of the key is left there, and noted in discards, since nobody else knows of it.
func (s *Storage) PrepareEntry(pair Pair, hash uint64, snapshots *reclaim.Queue, discards *Discards) Prepared {
	switch s.form {
	case packed:
		return Prepared(s.AddRecord(pair, hash))
	case hooked:
		return Prepared(s.dupEntry(pair, snapshots, discards))
	}
	return 0
}

// Abandon frees the record that [Storage.PrepareEntry] has packed, if no entry is going to refer to it.
func (s *Storage) Abandon(prepared Prepared) {
	if s.form == packed {
		s.RemoveRecord(blocks.Ref(prepared))
	}
}

// dupEntry runs the Dup hooks on a pair, and returns the stamp for its entry.
func (s *Storage) dupEntry(pair Pair, snapshots *reclaim.Queue, discards *Discards) reclaim.Stamp {
	// An entry that was unlinked and now comes back gets its old stamp, which is found by its
	// digest. The Hash hook may panic, so it must run before anything is duplicated.
	var digest uint64
	mayComeBack := snapshots.HasUnlinked()
	if mayComeBack {
		digest = s.Digest(s.KeyOf(pair))
	}

	if s.hooks.dupKey != nil {
		s.hooks.dupKey(escape.Hide(unsafe.Pointer(pair)))
		discards.key = s.hooks.destroyKey != nil
	}
	s.dupValue(pair)
	discards.key = false

	if mayComeBack {
		return snapshots.StampForAdded(digest)
	}
	return snapshots.Stamp()
}

// Fill writes a pair to a new entry of a table.
func (s *Storage) Fill(entry unsafe.Pointer, pair Pair, prepared Prepared) {
	if s.form == packed {
		s.FillPacked(entry, pair, blocks.Ref(prepared))
		return
	}
	s.copyEntry(entry, escape.Hide(unsafe.Pointer(pair)))
	if s.form == hooked && s.HasDestroyHooks() {
		*s.stampOf(entry) = reclaim.Stamp(prepared)
	}
}

// A PreparedValue carries what [Storage.PrepareValue] has made to [Storage.Overwrite]. The zero
// one will do on a fast path, where preparing has nothing to do.
type PreparedValue struct{ draft pack.Draft }

// PrepareValue is the first stage of an overwrite. It runs the ValDup hook, or packs a value
// for which that may fail.
func (s *Storage) PrepareValue(pair Pair) PreparedValue {
	if s.MayRefuseValues() {
		return PreparedValue{s.valueFormat.Draft(unsafe.Pointer(pair))}
	}
	s.dupValue(pair)
	return PreparedValue{}
}

func (s *Storage) dupValue(pair Pair) {
	if s.hooks.dupValue != nil {
		s.hooks.dupValue(escape.Hide(unsafe.Pointer(pair)))
	}
}

// Overwrite gives an entry the value of a pair. If the old value is to be destroyed now, it is
// left in the pair, and the result says so.
func (s *Storage) Overwrite(entry unsafe.Pointer, pair Pair, prepared PreparedValue, snapshots *reclaim.Queue) Discards {
	if prepared.draft.Size > 0 {
		s.rewriteFromDraft(entry, s.ValueIn(entry), pair, prepared.draft, snapshots.Held())
		return Discards{}
	}
	if s.form == packed {
		s.OverwritePacked(entry, pair, snapshots.Held())
		return Discards{}
	}
	if !s.HasDestroyHooks() {
		s.copyValue(entry, escape.Hide(unsafe.Pointer(pair)))
		return Discards{}
	}
	stamp, departure := s.stampOf(entry), snapshots.Departure()
	discards := s.discardOrPostpone(entry, Discards{value: s.hooks.destroyValue != nil}, &departure)
	snapshots.Adopt(&departure)
	s.hooks.swapValues(entry, escape.Hide(unsafe.Pointer(pair)))
	*stamp = snapshots.Restamp(*stamp)
	return discards
}

// Discard is called just before an entry is deleted from its table. If its key and value are to
// be destroyed now, it copies them to pair, and the result says so.
func (s *Storage) Discard(entry unsafe.Pointer, pair Pair, snapshots *reclaim.Queue) Discards {
	if s.form == packed {
		s.RemoveRecord(RefOf(entry))
	}
	if !s.HasDestroyHooks() {
		return Discards{}
	}
	departure := snapshots.Departure()
	discards := s.discardOrPostpone(entry, s.wholeEntry(), &departure)
	snapshots.Adopt(&departure)
	s.Load(entry, pair)
	return discards
}

// HandOver is called just before an entry is unlinked from its table. The caller has loaded its
// key and value. They now belong to the user, so nothing is destroyed.
func (s *Storage) HandOver(entry unsafe.Pointer, snapshots *reclaim.Queue) {
	if s.HasDestroyHooks() {
		// The user may store the entry again, and a snapshot would then still see it.
		stamp, departure := *s.stampOf(entry), snapshots.Departure()
		if departure.Seen(stamp.KeyStoredAt()) {
			snapshots.RememberUnlinked(s.DigestEntry(entry), stamp)
		}
	}
	if s.form == packed {
		s.RemoveRecord(RefOf(entry))
	}
}

// Destroy is the last stage of a write. It runs the Destroy hooks on the parts of a pair that
// discards names. ValDestroy runs even if KeyDestroy panics.
func (s *Storage) Destroy(pair Pair, discards *Discards) {
	if discards.value {
		defer s.hooks.destroyValue(escape.Hide(unsafe.Pointer(pair)))
	}
	if discards.key {
		s.hooks.destroyKey(escape.Hide(unsafe.Pointer(pair)))
	}
}

// DestroyCleared destroys an entry of a table that Clear has taken out of its dict at the given
// moment. If a snapshot may see the entry, the Destroy calls are added to that moment instead.
func (s *Storage) DestroyCleared(entry unsafe.Pointer, when *reclaim.Departure) {
	discards := s.discardOrPostpone(entry, s.wholeEntry(), when)
	s.Destroy(Pair(entry), &discards)
}

// wholeEntry returns the parts of an entry for which there is a Destroy hook.
func (s *Storage) wholeEntry() Discards {
	return Discards{key: s.hooks.destroyKey != nil, value: s.hooks.destroyValue != nil}
}

// discardOrPostpone decides when to destroy the given parts of an entry that leaves the dict.
// If a snapshot may see them, it makes the Destroy calls wait, and returns no part. Otherwise it
// returns them all, for the caller to destroy.
func (s *Storage) discardOrPostpone(entry unsafe.Pointer, parts Discards, when *reclaim.Departure) Discards {
	storedAt := s.stampOf(entry).ValueStoredAt()
	if parts.key {
		storedAt = s.stampOf(entry).KeyStoredAt() // The key is at least as old as the value.
	}
	if parts == (Discards{}) || !when.Seen(storedAt) {
		return parts
	}
	kept := s.hooks.copyToHeap(entry, parts.key)
	when.Postpone(storedAt, func() {
		due := parts
		s.Destroy(Pair(kept), &due)
	})
	return Discards{}
}

func (s *Storage) stampOf(entry unsafe.Pointer) *reclaim.Stamp {
	return (*reclaim.Stamp)(unsafe.Add(entry, s.hooks.stampOffset))
}
