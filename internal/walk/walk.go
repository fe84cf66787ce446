// Package walk goes through the entries of a dict while the dict may change. It keeps the
// position of every loop, iterator, scan and sample.
//
// A walk goes through hash space, and not through a table. An entry keeps its hash wherever it
// moves, and a walk collects each hash range once. That is why no entry is reported twice, and
// none that stays in the dict is missed.
//
// A walk collects a batch of a few buckets at a time, and then reports its entries one by one.
// The dict does not know its walks, so they cost a write nothing, and a forgotten one is just
// garbage. Nor does a walk keep a pointer into the tables. It notes where each entry of the batch
// lies, and copies its bytes. If any entry of the dict has moved by the time that one is due, the
// walk searches for it by those bytes, and skips it if it is gone. The bytes are compared and never
// followed, so they keep nothing alive, and no hook sees a destroyed key.
package walk

import (
	"math"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// A Source is what a walk reads: tables that divide hash space among them.
type Source interface {
	// WalkState returns what a walk needs in order to notice changes.
	WalkState() State

	// Home returns the table that holds a hash, and the last hash of that table's range.
	Home(hash uint64) (t *table.Table, last uint64)

	// EntryStorage returns how the entries are stored. It is called only if there are any.
	EntryStorage() *storage.Storage

	// Hash returns the hash of an entry.
	Hash(entry unsafe.Pointer) uint64
}

// State sums up the changes to a source.
type State struct {
	// Secret is mixed into every hash. It changes only while the source is empty.
	Secret uint64

	// Changes grows whenever the address of an entry may have changed. Its high bits count only
	// those changes that can also give an entry another bucket, or another position in its bucket.
	Changes uint64
}

const moveShift = 16

// Moves returns how often [State.Moved] was called. It may return a little more, since every
// 65,536 calls of [State.Copied] count as one.
func (s State) Moves() uint64 { return s.Changes >> moveShift }

// Copied notes a change that leaves each entry at its position, but may have copied its page.
// An insert is such a change.
func (s *State) Copied() { s.Changes++ }

// Moved notes a change that may have moved entries, such as a removal or a rehash step.
func (s *State) Moved() { s.Changes += 1 << moveShift }

// A Walk reports the entries of a range of hash space. Every call must be given the same source.
type Walk struct {
	from     uint64 // the lowest hash that has not been collected
	stop     uint64 // The walk ends when from reaches this, perhaps after wrapping around.
	done     bool   // The field from has reached stop.
	budget   int    // how many more entries are wanted; the last bucket may exceed that
	rotate   bool   // The next batch starts at a random entry.
	sampling bool   // Every batch does, and is a single bucket, so that no entry is favoured.
	longTerm bool   // See LongTerm.

	// The entries of a batch are reported in a circle, starting at the one numbered first. Their
	// place in that order is called their turn.
	batch     table.Batch
	first     int
	taken     int           // how many turns are over
	state     State         // of the source, when the batch was collected
	low, high uint64        // the hash range that the batch stands for
	partial   bool          // The batch may also have entries from outside that range.
	pins      []storage.Pin // of each entry, if the storage needs them
	keys      []byte        // what the pins refer to, if not to the records themselves
	hashes    []uint64      // of each entry, or empty; see LongTerm
	twins     []int         // for each turn, how many later entries have the same bytes; nil until needed
}

// Room is memory for the batches of a walk. It may lie on the stack.
type Room struct {
	batch table.Room
	pins  [table.RoomLen]storage.Pin
}

// LargeRoom is memory for batches that are whole pages.
type LargeRoom struct {
	batch table.LargeRoom
	pins  [table.LargeRoomLen]storage.Pin
}

// All returns a walk over all entries that starts at a random one.
func All(src Source, room *Room) Walk {
	w := circle(src, chance.Uint64(), room)
	w.rotate = true
	return w
}

// Sample returns a walk over all entries that starts in the bucket for hash. It enters each
// bucket at a random entry.
func Sample(src Source, hash uint64, room *Room) Walk {
	w := circle(src, hash, room)
	w.sampling = true
	return w
}

// circle returns a walk once around hash space, from the start of the bucket for hash.
func circle(src Source, hash uint64, room *Room) Walk {
	t, _ := src.Home(hash)
	w := Scan(src, t.Start(t.Index(hash)), math.MaxInt, room)
	w.stop = w.from
	return w
}

// Scan returns a walk over about count entries, from a cursor on.
//
// A cursor is a place in hash space, and means that all hashes below it were reported. Buckets
// are ranges of that space at every table size. After the table has grown, the cursor is still
// the start of a bucket. After it has shrunk, the cursor may lie inside one. The walk then hashes
// the keys of that bucket, in order to skip those below the cursor.
//
//	8 buckets  |###|###|###|   |   |   |   |   |
//	                       ^ cursor
//	2 buckets  |###########.   |               |
func Scan(src Source, cursor uint64, count int, room *Room) Walk {
	return Walk{from: cursor, budget: max(count, 1), batch: room.batch.Batch(), pins: room.pins[:0], state: src.WalkState()}
}

// In returns w as a walk that collects whole pages, in the given room. It must be called between
// two batches. Each batch costs a few mispredicted branches, so larger ones make a loop faster.
func (w Walk) In(room *LargeRoom) Walk {
	w.batch, w.pins, w.taken = room.batch.Batch(), room.pins[:0], 0
	return w
}

// BetweenBatches reports whether a batch was collected, and all of it has been reported.
func (w *Walk) BetweenBatches() bool { return w.taken > 0 && w.taken == w.batch.Len() }

// LongTerm returns w as a walk that may stand still while others change the dict at length.
//
// If a small table grew large meanwhile, one of its buckets would become very many, and
// searching them for an entry would take long. So in a small table, such a walk also notes the
// hash of each entry, and later searches a single bucket.
func (w Walk) LongTerm() Walk {
	w.longTerm = true
	return w
}

// smallTable is the largest number of buckets for which a long-term walk notes hashes.
const smallTable = 1024

// Cursor returns where the next scan goes on, or 0 at the end of hash space.
func (w *Walk) Cursor() uint64 { return w.from }

// Next returns the next entry, or nil at the end.
func (w *Walk) Next(src Source) unsafe.Pointer {
	base, offsets := w.Take(src, 1)
	if len(offsets) == 0 {
		return nil
	}
	return unsafe.Add(base, offsets[0])
}

// Take returns up to n entries at once, each as an offset from base, or none at the end. They are
// valid until the Changes of the source grow. Pass the rest to [Walk.GiveBack] if that happens.
func (w *Walk) Take(src Source, n int) (base unsafe.Pointer, offsets []uintptr) {
	state := src.WalkState()
	if state.Secret != w.state.Secret {
		// The source has been empty, so no entry can have been present throughout.
		w.from, w.done, w.taken = w.stop, true, w.batch.Len()
	}
	for w.taken < w.batch.Len() || w.collect(src, state) {
		base, offsets = w.locate(src, state, w.taken)
		if w.partial && len(offsets) > 0 {
			// Each entry must be checked, so they go one at a time.
			offsets = offsets[:1]
			if !w.inRange(src, unsafe.Add(base, offsets[0])) {
				offsets = nil
			}
		}
		if len(offsets) == 0 {
			w.taken++ // Skip an entry that has left, or that lies outside the range.
			continue
		}
		offsets = offsets[:min(len(offsets), n, w.batch.Len()-w.taken)]
		w.taken += len(offsets)
		w.budget -= len(offsets)
		return base, offsets
	}
	return nil, nil
}

// GiveBack makes the walk report the last n entries from [Walk.Take] again.
func (w *Walk) GiveBack(n int) {
	w.taken -= n
	w.budget += n
}

// Current returns the entry that [Walk.Next] has just reported, or nil if it has left the dict.
func (w *Walk) Current(src Source) unsafe.Pointer {
	state := src.WalkState()
	if state.Secret != w.state.Secret {
		return nil
	}
	base, offsets := w.locate(src, state, w.taken-1)
	if len(offsets) == 0 {
		return nil
	}
	return unsafe.Add(base, offsets[0])
}
