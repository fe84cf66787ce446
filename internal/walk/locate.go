package walk

import (
	"unsafe"

	"github.com/dict/dict/internal/storage"
)

// This file finds out where an entry of the batch lies now.

// zeroOffset is the list of offsets for a single entry that is its own base. It is never written.
var zeroOffset [1]uintptr

// locate returns the entry for a turn, and perhaps some that follow it. It returns none if that
// entry has left the dict.
func (w *Walk) locate(src Source, state State, turn int) (base unsafe.Pointer, offsets []uintptr) {
	if state.Moves() == w.state.Moves() {
		// Nothing has moved, so the positions in the batch are still right.
		t, _ := src.Home(w.low)
		return w.batch.From(t, w.numberOf(turn))
	}
	if entry := w.search(src, turn); entry != nil {
		return entry, zeroOffset[:]
	}
	return nil, nil
}

// numberOf returns the number, within the batch, of the entry that comes at a given turn.
func (w *Walk) numberOf(turn int) int {
	i := w.first + turn
	if i >= w.batch.Len() {
		i -= w.batch.Len()
	}
	return i
}

// traceOf returns what the walk remembers of entry i.
func (w *Walk) traceOf(i int) storage.Trace {
	trace := storage.Trace{Bytes: w.batch.Saved(i)}
	if i < len(w.pins) {
		trace.Pin = w.pins[i]
	}
	return trace
}

// search returns the entry for a turn wherever it lies now, or nil if it has left the dict.
func (w *Walk) search(src Source, turn int) unsafe.Pointer {
	i := w.numberOf(turn)
	s, trace := src.EntryStorage(), w.traceOf(i)

	// The entry's hash lies in the range of its old bucket. It may even be known exactly.
	low, high := w.batch.Range(i)
	from, to := low, high
	if i < len(w.hashes) {
		from, to = w.hashes[i], w.hashes[i]
	}

	// During a rehash, that range may be divided between two tables.
	for twins, isNaN := 0, false; ; {
		t, end := src.Home(from)
		end = min(end, to)
		for b, ok := t.Seek(t.Index(from), t.Index(end)); ok; b, ok = t.Seek(b+1, t.Index(end)) {
			for _, entry := range t.Entries(b) {
				// A new key can have the bytes of a destroyed one, if it points to the same
				// memory. In a merged bucket it may then come from outside the range.
				if !s.SameKey(trace, entry) || reachesBeyond(t, b, low, high) && !within(src.Hash(entry), low, high) {
					continue
				}
				if !isNaN && s.Findable(entry) {
					return entry
				}

				// Several entries can have this key, and twins even the same value. If some
				// twins have left, the turns that are still to come get those that remain.
				isNaN = true
				if s.SameValue(trace, entry) {
					twins++
					if twins > w.laterTwins(s, turn) {
						return entry
					}
				}
			}
		}
		if end == to {
			return nil
		}
		from = end + 1
	}
}

// laterTwins returns how many entries after the given turn had the same bytes as its own.
func (w *Walk) laterTwins(s *storage.Storage, turn int) int {
	if w.twins == nil {
		twins, counts := make([]int, w.batch.Len()), map[string]int{}
		for t := len(twins) - 1; t >= 0; t-- {
			bytes := s.Fingerprint(w.traceOf(w.numberOf(t)))
			twins[t] = counts[bytes]
			counts[bytes]++
		}
		w.twins = twins
	}
	return w.twins[turn]
}
