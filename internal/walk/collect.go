package walk

import (
	"math"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// collect fills the next batch, and reports whether there is one.
func (w *Walk) collect(src Source, state State) bool {
	for w.budget > 0 && !w.done {
		// Take the range up to the end of the walk, of hash space, or of one table's part.
		last := uint64(math.MaxUint64)
		if w.from < w.stop {
			last = w.stop - 1
		}
		t, end := src.Home(w.from)
		w.low, w.high = w.from, min(last, end)

		found := w.collectFrom(t)
		w.from = w.high + 1
		w.done = w.from == w.stop
		if found {
			w.startBatch(src, state, t)
			return true
		}
	}
	return false
}

// collectFrom fills the batch with the first buckets of the range that have entries, and cuts
// the range off after them. It reports whether there were any.
func (w *Walk) collectFrom(t *table.Table) bool {
	last := t.Index(w.high)
	first, found := t.Seek(t.Index(w.low), last)
	if !found {
		return false
	}

	// A shrink may have merged the bucket at either end with one outside the range. Such a
	// bucket is a batch by itself, since each of its entries must be checked.
	if t.Start(last+1)-1 > w.high && first < last {
		last--
	}
	w.partial = reachesBeyond(t, first, w.low, w.high)
	if w.partial || w.sampling {
		last = first
	}

	want := w.budget
	if w.rotate {
		want = 2 * table.Slots // The first batch is small, since many loops want just one entry.
	}
	next := t.Gather(&w.batch, first, last, want)
	w.high = min(w.high, t.Start(next)-1)
	return true
}

// startBatch prepares to report the batch that was just collected from t.
func (w *Walk) startBatch(src Source, state State, t *table.Table) {
	w.first, w.taken = 0, 0
	w.state = state
	w.hashes, w.twins = w.hashes[:0], nil
	if w.rotate || w.sampling {
		w.first = chance.Below(w.batch.Len())
		w.rotate = false
	}
	if s := src.EntryStorage(); s.NeedsPins() {
		w.notePins(s, t)
	}
	if w.longTerm && t.Buckets() <= smallTable {
		w.noteHashes(src, t)
	}
}

// The next two functions do without append, which would make the compiler move every Room to the heap.

func (w *Walk) notePins(s *storage.Storage, t *table.Table) {
	n := w.batch.Len()
	if cap(w.pins) < n {
		w.pins = make([]storage.Pin, n+n/2)
	}
	w.pins = w.pins[:n]
	for i := 0; i < n; {
		base, offsets := w.batch.From(t, i)
		s.PinAll(w.pins[i:], base, offsets)
		i += len(offsets)
	}
	s.CopyPins(w.pins, &w.keys)
}

func (w *Walk) noteHashes(src Source, t *table.Table) {
	n := w.batch.Len()
	if cap(w.hashes) < n {
		w.hashes = make([]uint64, 0, n+n/2)
	}
	for i := range n {
		// A Hash hook may panic, so the slice grows only once the hash is known.
		base, offsets := w.batch.From(t, i)
		hash := w.confine(src.Hash(unsafe.Add(base, offsets[0])), i)
		w.hashes = w.hashes[:i+1]
		w.hashes[i] = hash
	}
}

// inRange reports whether an entry of a partial batch lies in the range that the batch stands for.
func (w *Walk) inRange(src Source, entry unsafe.Pointer) bool {
	return within(w.confine(src.Hash(entry), 0), w.low, w.high)
}

// confine returns hash, moved into the bucket in which entry i lay. That changes it only if a
// Hash hook is not repeatable, or a stored key was modified. Neither may derail the walk.
func (w *Walk) confine(hash uint64, i int) uint64 {
	low, high := w.batch.Range(i)
	return low | hash&(high-low)
}

// reachesBeyond reports whether bucket i also covers hashes outside a range.
func reachesBeyond(t *table.Table, i, low, high uint64) bool {
	return t.Start(i) < low || t.Start(i+1)-1 > high
}

func within(hash, low, high uint64) bool { return low <= hash && hash <= high }
