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

	// Moves grows whenever an entry leaves, or may lie at another address.
	Moves uint64
}

// A Walk reports the entries of a stretch of hash space, a batch at a time. Every
// call must be given the same source.
type Walk struct {
	from     uint64 // the lowest hash not yet gathered
	stop     uint64 // where from ends, perhaps after wrapping around
	done     bool   // from has reached stop
	budget   int    // entries still wanted; the last bucket may exceed it
	shuffle  int    // entries still to be drawn from their batch at random
	sampling bool   // gather single buckets, so that none is cut unfairly

	batch     table.Batch
	taken     int    // cells of the batch already reported
	state     State  // of the source, when the batch was gathered
	low, high uint64 // the hashes that were asked for
	partial   bool   // the batch may have others, too
}

// Room is memory for the batches of a walk. It may lie on the stack. A walk that is
// given none allocates what it needs.
type Room = table.Room

// All returns a walk over all entries that starts at a random one.
func All(src Source, room *Room) Walk {
	w := around(src, chance.Uint64(), room)
	w.shuffle = 1
	return w
}

// Sample returns a walk over all entries that starts in the bucket for hash, and
// reports those of each bucket in random order.
func Sample(src Source, hash uint64, room *Room) Walk {
	w := around(src, hash, room)
	w.shuffle, w.sampling = math.MaxInt, true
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
	return Walk{from: cursor, budget: max(count, 1), batch: room.Batch(), state: src.State()}
}

// Cursor returns where the next scan goes on, or 0 at the end of hash space.
func (w *Walk) Cursor() uint64 { return w.from }

// Next returns the next entry, or nil at the end.
func (w *Walk) Next(src Source) unsafe.Pointer {
	state := src.State()
	if state.Secret != w.state.Secret { // the source has been empty, so nothing is owed
		w.from, w.done, w.taken = w.stop, true, len(w.batch.Cells)
	}
	for w.taken < len(w.batch.Cells) || w.gather(src, state) {
		if cells := w.batch.Cells[w.taken:]; w.shuffle > 0 {
			j := chance.Below(len(cells))
			cells[0], cells[j] = cells[j], cells[0]
			w.shuffle--
		}
		e := w.entry(src, state, w.taken)
		if e != nil && w.partial && !w.asked(src, e) {
			e = nil
		}
		if w.taken++; e != nil {
			w.budget--
			return e
		}
	}
	return nil
}

// Current returns the entry that Next has just reported, or nil if it has left.
func (w *Walk) Current(src Source) unsafe.Pointer {
	if state := src.State(); state.Secret == w.state.Secret {
		return w.entry(src, state, w.taken-1)
	}
	return nil
}

func (w *Walk) entry(src Source, state State, i int) unsafe.Pointer {
	if state != w.state {
		return w.search(src, i)
	}
	t, _ := src.Home(w.low)
	run := w.batch.Run(t)
	return w.batch.Entry(run, w.batch.Cells[i])
}

// Rest is a short cut for a walk from All: it hands out what is left of the batch.
// For as long as the Moves of the source stay as they are, Entry finds each cell
// without a call. Once they change, give back the cells not used.
func (w *Walk) Rest(src Source) (table.Run, []table.Cell) {
	if w.partial || src.State() != w.state {
		return table.Run{}, nil
	}
	t, _ := src.Home(w.low)
	cells := w.batch.Cells[w.taken:]
	w.taken += len(cells)
	return w.batch.Run(t), cells
}

// Entry returns the entry for a cell from Rest.
func (w *Walk) Entry(run table.Run, c table.Cell) unsafe.Pointer { return w.batch.Entry(run, c) }

// GiveBack returns the last n cells from Rest, for Next to report.
func (w *Walk) GiveBack(n int) { w.taken -= n }

// asked reports whether an entry of a partial batch lies in the stretch.
func (w *Walk) asked(src Source, entry unsafe.Pointer) bool {
	first, last := w.batch.Range(w.batch.Cells[0])
	return within(first|src.Hash(entry)&(last-first), w.low, w.high) // confined, as by the table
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
		found := t.Len() > 0 && w.gatherFrom(t)
		w.from = w.high + 1
		if w.done = w.from == w.stop; found {
			w.taken, w.state = 0, state
			return true
		}
	}
	return false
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
	w.high = min(w.high, t.Start(t.Gather(&w.batch, first, last, w.budget))-1)
	return true
}
