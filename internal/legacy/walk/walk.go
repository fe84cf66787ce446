// Package walk is a pass over hash space that outlives writes. It owns the position
// of every loop, iterator, scan and sample.
//
// An entry keeps its hash wherever it moves, and a walk gathers each stretch of hash
// space once. That is all there is to "exactly once".
//
// The dict does not know its walks, so they cost a write nothing, and one that is
// forgotten is just garbage. Nor does a walk point into the dict. It notes where the
// entries of its batch lie, and their bytes. If any entry has moved since, it searches
// for each by those bytes, and skips one that is gone. No hook ever sees them.
package walk

import (
	"math"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/table"
)

// A Source is what a walk reads: tables that divide hash space among them.
type Source interface {
	// State returns what a walk needs to notice changes.
	State() State

	// Home returns the table that holds hash, and the last hash of its stretch.
	Home(hash uint64) (t *table.Table, last uint64)

	// Hash returns the hash of a stored entry.
	Hash(entry unsafe.Pointer) uint64

	// Findable reports whether the key of a stored entry equals itself, unlike a NaN.
	Findable(entry unsafe.Pointer) bool

	// Identity returns how to recognize the entries.
	Identity() *Identity
}

// State sums up the changes to a source.
type State struct {
	// Secret changes only while the source is empty, and gives every key a new hash.
	Secret uint64

	// Changes grows whenever an address may have gone stale. Its high bits count only
	// the changes that can give an entry another bucket or position.
	Changes uint64
}

const moveShift = 16

// Moves returns how often Moved was called, or a little more.
func (s State) Moves() uint64 { return s.Changes >> moveShift }

// Copied notes a change that leaves each entry at its position, as an insert does.
func (s *State) Copied() { s.Changes++ }

// Moved notes any other change.
func (s *State) Moved() { s.Changes += 1 << moveShift }

// A Walk reports the entries of a stretch of hash space, a batch at a time. Every
// call must be given the same source.
type Walk struct {
	from     uint64 // the lowest hash not yet gathered
	stop     uint64 // where from ends, perhaps after wrapping around
	done     bool   // from has reached stop
	budget   int    // entries still wanted; the last bucket may exceed it
	rotate   bool   // start the next batch at a random entry
	sampling bool   // so every batch, and gather single buckets, so that none is cut unfairly

	batch     table.Batch
	first     int            // the entry of the batch that comes first; the others follow in a circle
	taken     int            // entries of the batch already reported
	state     State          // of the source, when the batch was gathered
	low, high uint64         // the hashes that were asked for
	records   []arena.Record // of the entries in the batch, if they are packed
	mayRest   bool
	hashes    []uint64 // of the entries in the batch, or of none; see MayRest
	twins     []int    // for each turn, how many later entries have the same bytes; nil until needed
	partial   bool     // the batch may have others, too
}

// Room is memory for the batches of a walk. It may lie on the stack.
type Room struct {
	batch   table.Room
	records [table.RoomLen]arena.Record
}

// LargeRoom is a Room for whole pages.
type LargeRoom struct {
	batch   table.LargeRoom
	records [table.LargeRoomLen]arena.Record
}

// All returns a walk over all entries that starts at a random one.
func All(src Source, room *Room) Walk {
	w := around(src, chance.Uint64(), room)
	w.rotate = true
	return w
}

// Sample returns a walk over all entries that starts in the bucket for hash, and
// enters each bucket at a random one.
func Sample(src Source, hash uint64, room *Room) Walk {
	w := around(src, hash, room)
	w.sampling = true
	return w
}

func around(src Source, hash uint64, room *Room) Walk {
	t, _ := src.Home(hash)
	w := Scan(src, t.Start(t.Index(hash)), math.MaxInt, room)
	w.stop = w.from
	return w
}

// Scan returns a walk over about count entries, from a cursor on.
//
// A cursor is a place in hash space: all hashes below it were reported. Buckets
// are ranges of that space at every table size. After growth the cursor is still
// the start of a bucket. After a shrink it may lie inside one, and the walk
// hashes that bucket's keys to skip those below it.
//
//	8 buckets  |###|###|###|   |   |   |   |   |
//	                       ^ cursor
//	2 buckets  |###########.   |               |
func Scan(src Source, cursor uint64, count int, room *Room) Walk {
	return Walk{from: cursor, budget: max(count, 1), batch: room.batch.Batch(), records: room.records[:0], state: src.State()}
}

// In returns w, which must be between two batches, as a walk that gathers whole pages in
// room. Each batch costs a few mispredicted branches, so fewer make a loop faster.
func (w Walk) In(room *LargeRoom) Walk {
	w.batch, w.records, w.taken = room.batch.Batch(), room.records[:0], 0
	return w
}

// BetweenBatches reports whether a batch was gathered, and all of it taken.
func (w *Walk) BetweenBatches() bool { return w.taken > 0 && w.taken == w.batch.Len() }

// MayRest returns w as a walk that others may leave far behind. Were a small table to grow
// large meanwhile, a search in what one of its buckets has become would be long. So there
// the walk notes the hash of each entry too.
func (w Walk) MayRest() Walk {
	w.mayRest = true
	return w
}

// restingBuckets is the largest such table.
const restingBuckets = 1024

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

// Take is Next for up to n entries at once, each at its offset from base. They are good
// until the Changes of the source grow. Give back those that were not used by then.
func (w *Walk) Take(src Source, n int) (base unsafe.Pointer, offsets []uintptr) {
	state := src.State()
	if state.Secret != w.state.Secret { // the source has been empty, so nothing is owed
		w.from, w.done, w.taken = w.stop, true, w.batch.Len()
	}
	for w.taken < w.batch.Len() || w.gather(src, state) {
		base, offsets = w.locate(src, state, w.taken)
		if w.partial && len(offsets) > 0 {
			if offsets = offsets[:1]; !w.asked(src, unsafe.Add(base, offsets[0])) {
				offsets = nil
			}
		}
		offsets = offsets[:min(len(offsets), n, w.batch.Len()-w.taken)]
		if w.taken += max(len(offsets), 1); len(offsets) > 0 {
			w.budget -= len(offsets)
			return base, offsets
		}
	}
	return nil, nil
}

// GiveBack returns the last n entries from Take, to be reported again.
func (w *Walk) GiveBack(n int) { w.taken, w.budget = w.taken-n, w.budget+n }

// Current returns the entry that Next has just reported, or nil if it has left.
func (w *Walk) Current(src Source) unsafe.Pointer {
	if state := src.State(); state.Secret == w.state.Secret {
		if base, offsets := w.locate(src, state, w.taken-1); len(offsets) > 0 {
			return unsafe.Add(base, offsets[0])
		}
	}
	return nil
}

// entryAt returns the number of the entry of the batch that comes at a given turn.
func (w *Walk) entryAt(turn int) int {
	if turn += w.first; turn >= w.batch.Len() {
		turn -= w.batch.Len()
	}
	return turn
}

// itself is the offsets for an entry that is its own base. It is never written.
var itself [1]uintptr

// locate returns the entry for a turn, and perhaps some more; or none if it has left.
func (w *Walk) locate(src Source, state State, turn int) (base unsafe.Pointer, offsets []uintptr) {
	if state.Moves() == w.state.Moves() {
		t, _ := src.Home(w.low)
		return w.batch.From(t, w.entryAt(turn))
	}
	if e := w.search(src, turn); e != nil {
		return e, itself[:]
	}
	return nil, nil
}

// asked reports whether an entry of a partial batch lies in the stretch.
func (w *Walk) asked(src Source, entry unsafe.Pointer) bool {
	return within(w.confine(src.Hash(entry), 0), w.low, w.high)
}

// gather takes the next batch, and reports whether there is one.
func (w *Walk) gather(src Source, state State) bool {
	for w.budget > 0 && !w.done {
		last := uint64(math.MaxUint64)
		if w.from < w.stop {
			last = w.stop - 1
		}
		t, end := src.Home(w.from)
		w.low, w.high = w.from, min(last, end)
		found := w.gatherFrom(t)
		w.from = w.high + 1
		if w.done = w.from == w.stop; found {
			if w.first, w.taken, w.state = 0, 0, state; w.rotate || w.sampling {
				w.first, w.rotate = chance.Below(w.batch.Len()), false
			}
			if a := src.Identity().Arena; a != nil {
				w.noteRecords(a, t)
			}
			if w.hashes, w.twins = w.hashes[:0], nil; w.mayRest && t.Buckets() <= restingBuckets {
				w.noteHashes(src, t)
			}
			return true
		}
	}
	return false
}

func (w *Walk) noteRecords(a *arena.Arena, t *table.Table) {
	if cap(w.records) < w.batch.Len() { // append would move the Room to the heap
		w.records = make([]arena.Record, w.batch.Len()+w.batch.Len()/2)
	}
	w.records = w.records[:w.batch.Len()]
	for i := 0; i < len(w.records); {
		base, offsets := w.batch.From(t, i)
		a.Records(w.records[i:], base, offsets)
		i += len(offsets)
	}
}

func (w *Walk) noteHashes(src Source, t *table.Table) {
	if cap(w.hashes) < w.batch.Len() { // append would move the Room to the heap
		w.hashes = make([]uint64, 0, w.batch.Len()+w.batch.Len()/2)
	}
	for i := range w.batch.Len() {
		base, offsets := w.batch.From(t, i)
		hash := w.confine(src.Hash(unsafe.Add(base, offsets[0])), i)
		w.hashes = w.hashes[:i+1]
		w.hashes[i] = hash
	}
}

// confine is table.Confine for the bucket in which entry i lay.
func (w *Walk) confine(hash uint64, i int) uint64 {
	low, high := w.batch.Range(i)
	return low | hash&(high-low)
}

// gatherFrom takes the first buckets of the stretch that have entries, if any do,
// and ends the stretch with them.
func (w *Walk) gatherFrom(t *table.Table) bool {
	last := t.Index(w.high)
	first, found := t.Seek(t.Index(w.low), last)
	if !found {
		return false
	}
	// A shrink may have merged the bucket at either end with one outside the stretch.
	// Such a bucket is a batch by itself.
	if t.Start(last+1)-1 > w.high && first < last {
		last--
	}
	if w.partial = merged(t, first, w.low, w.high); w.partial || w.sampling {
		last = first
	}
	want := w.budget
	if w.rotate { // many loops want just one entry
		want = 2 * table.Slots
	}
	w.high = min(w.high, t.Start(t.Gather(&w.batch, first, last, want))-1)
	return true
}
