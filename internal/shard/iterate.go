package shard

import (
	"slices"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/walk"
)

// This file holds the calls that go through the entries, one shard after another. Each copies an
// entry to the caller's pair under the lock, and then calls the caller's function with no lock held.

// Range copies each entry to pair and calls yield, until that returns false.
func (set *Set) Range(pair storage.Pair, wanted storage.Wanted, yield func() bool) {
	set.RangeBy(func(from *storage.Storage, entry unsafe.Pointer) { from.LoadWanted(entry, pair, wanted) }, yield)
}

// A Copier copies what its caller needs of an entry. It runs under the lock of the entry's shard.
type Copier func(from *storage.Storage, entry unsafe.Pointer)

// RangeBy is [Set.Range] for a caller that does the copying.
func (set *Set) RangeBy(copyEntry Copier, yield func() bool) {
	var room walk.Room
	var w walk.Walk
	first := chance.Below(len(set.shards))
	for i := range set.shards {
		s := set.shards[(first+i)%len(set.shards)]
		if s.len.Load() == 0 {
			continue
		}
		s.read(func(e *engine.Engine) { w = walk.All(&e.View, &room).LongTerm() })
		for s.copyNext(&w, copyEntry) {
			if !yield() {
				return
			}
		}
	}
}

// copyNext copies the next entry of a walk, and reports whether there was one.
func (s *shard) copyNext(w *walk.Walk, copyEntry Copier) (ok bool) {
	s.read(func(e *engine.Engine) {
		entry := w.Next(&e.View)
		if entry != nil {
			copyEntry(e.Storage, entry)
			ok = true
		}
	})
	return ok
}

// Scan copies about count entries to pair, from a cursor on, and calls visit after each. It
// returns the next cursor, or 0 at the end.
func (set *Set) Scan(cursor uint64, count int, pair storage.Pair, visit func()) (next uint64) {
	return set.ScanBy(cursor, count, func(from *storage.Storage, entry unsafe.Pointer) { from.Load(entry, pair) }, visit)
}

// ScanBy is [Set.Scan] for a caller that does the copying.
func (set *Set) ScanBy(cursor uint64, count int, copyEntry Copier, visit func()) (next uint64) {
	if len(set.shards) == 0 {
		return 0
	}
	// The top bits of a cursor name a shard, and the rest are the top bits of that shard's cursor.
	// No table is so large that it needs the low bits which this drops.
	bits := set.router.Bits
	i, within := cursor>>(64-bits), cursor<<bits

	var room walk.Room
	var w walk.Walk
	for left := max(count, 1); left > 0 && i < uint64(len(set.shards)); {
		s := set.shards[i]
		if s.len.Load() == 0 {
			i, within = i+1, 0
			continue
		}
		s.read(func(e *engine.Engine) { w = walk.Scan(&e.View, within, left, &room) })
		for s.copyNext(&w, copyEntry) {
			left--
			visit()
		}
		within = w.Cursor()
		if within == 0 {
			i++
		}
	}
	return i<<(64-bits) | within>>bits
}

// RandomEntry copies an entry to pair, each with the same chance, and reports whether there is one.
func (set *Set) RandomEntry(pair storage.Pair) (ok bool) {
	// The chosen shard may have become empty by the time it is locked.
	for !ok {
		i := set.pickShard()
		if i < 0 {
			return false
		}
		set.shards[i].readAndStep(func(e *engine.Engine) {
			if entry := e.Pick(); entry != nil {
				e.Storage.Load(entry, pair)
				ok = true
			}
		})
	}
	return true
}

// Sample copies up to n distinct entries to pair, from a random one on, and calls yield after each.
func (set *Set) Sample(n int, pair storage.Pair, yield func() bool) {
	var room walk.Room
	var w walk.Walk
	start := func(e *engine.Engine) { w = e.StartSample(&room) }
	copyEntry := func(from *storage.Storage, entry unsafe.Pointer) { from.Load(entry, pair) }
	first := set.pickShard()
	for i := 0; first >= 0 && n > 0 && i < len(set.shards); i++ {
		s := set.shards[(first+i)%len(set.shards)]
		switch {
		case s.len.Load() == 0:
			continue
		case i == 0:
			s.readAndStep(start) // The whole call runs one rehash step.
		default:
			s.read(start)
		}
		for ; n > 0 && s.copyNext(&w, copyEntry); n-- {
			if !yield() {
				return
			}
		}
	}
}

// readAndStep calls fn as [shard.read] does, and then runs a reader's rehash step.
func (s *shard) readAndStep(fn func(*engine.Engine)) {
	shouldStep := false
	s.read(func(e *engine.Engine) {
		fn(e)
		shouldStep = e.ReaderShouldStep()
	})
	if shouldStep {
		s.tryStep()
	}
}

// pickShard returns the index of the shard of a random entry, ready for use, or -1 if the set is
// empty. Each shard is chosen in proportion to its length.
func (set *Set) pickShard() int {
	var runningTotals [maxShards]int
	total := 0
	for i, s := range set.shards {
		total += int(s.len.Load())
		runningTotals[i] = total
	}
	if total == 0 {
		return -1
	}
	i, _ := slices.BinarySearch(runningTotals[:len(set.shards)], chance.Below(total)+1)
	set.prepare(set.shards[i], false)
	return i
}
