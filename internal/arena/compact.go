package arena

import "unsafe"

// This file gives back the space of dead records. The arena decides which records to move, and
// when. Its caller moves them, because only it can find the table entry that refers to each.
//
// Compaction is spread over the writes that make it necessary. Each write adds to a budget,
// which is counted in bytes of sparse blocks to go through. Later calls spend that budget.

const (
	// A block is sparse if less than sparsePercent of it is live. The other blocks therefore
	// take at most 1.67 times their live bytes, and emptying a sparse one gains at least 40%.
	sparsePercent = 60

	// Writes add to the budget only while less than lazyPercent of all blocks is live. By then
	// the oldest sparse block is 60% dead, so three writes move only two records.
	lazyPercent = 66

	// After a removal, compaction waits until less than idlePercent is live, since a store
	// often follows and can do the work.
	idlePercent = 50

	// budgetFactor is how much a write adds to the budget for each byte that it writes.
	// Keeping up with the writes takes 2.5.
	budgetFactor = 5

	// minBudget is the smallest budget worth spending. It covers enough records for their
	// cache misses to overlap.
	minBudget = BlockBytes / 32
)

// compaction is the state of an arena's compaction. It leaves large records aside.
type compaction struct {
	sparse     List   // the queue of sparse blocks
	scanned    uint16 // how many bytes of the first sparse block have been gone through
	lastStored bool   // The last write was a store, and not a removal.
	budget     int    // how many more bytes to go through
}

// review drops a closed block if it has no live record, or queues it if it is sparse.
func (a *Arena) review(id BlockID) {
	b, size := a.usage.At(id), a.block(id).size
	// A block without a dead record never counts as sparse, however little of it was used.
	// Otherwise compaction might never end.
	b.reviewBelow = uint16(min(int(b.used), (sparsePercent*size+99)/100))
	switch {
	case b.live == 0:
		if b.queued {
			a.dequeue(id)
		}
		a.capacity -= size
		a.usage.DropBlock(&a.Directory, id)
	case b.live < b.reviewBelow:
		a.enqueue(id)
	}
}

func (a *Arena) enqueue(id BlockID) {
	b := a.usage.At(id)
	b.queued = true
	b.reviewBelow = 1 // The next review is when the block is empty.
	a.sparse.Push(id, a.linkOf)
}

func (a *Arena) dequeue(id BlockID) {
	b := a.usage.At(id)
	b.queued = false
	b.reviewBelow = b.used
	if id == a.sparse.First {
		a.scanned = 0
	}
	a.sparse.Remove(id, a.linkOf)
}

func (a *Arena) linkOf(id BlockID) *Link { return &a.usage.At(id).link }

// liveBelow reports whether less than some percentage of the closed blocks is live.
func (a *Arena) liveBelow(percent int64) bool {
	return int64(a.capacity-int(a.currentSize))*percent > int64(a.live)*100
}

// Stored adds to the compaction budget for a store. Size is that of the record which it has
// allocated, and oldSize that of the record which it has freed, or 0.
func (a *Arena) Stored(size, oldSize int) {
	a.lastStored = true
	if a.HasSparseBlocks() {
		a.addBudget(size, oldSize)
	}
}

// Remove frees a record for which no other takes the place, and adds to the compaction budget.
func (a *Arena) Remove(r Ref, size int) {
	a.Free(r, size)
	if int(a.currentSize) > 8*max(a.live, size, minBlock) {
		a.closeBlock() // The arena has shrunk, so the next block should be smaller.
	}
	a.lastStored = false
	if a.HasSparseBlocks() {
		a.addBudget(size, 0)
	}
}

func (a *Arena) addBudget(size, oldSize int) {
	if !a.liveBelow(lazyPercent) {
		return
	}
	// A large record leaves nothing to compact, so it counts as a shared one at most.
	added := budgetFactor * (min(size, maxShared) + min(oldSize, maxShared))
	limit := BlockBytes
	if !a.lastStored {
		// Removals may not spend the budget for a while. They must not pile it up for one call.
		limit = max(a.budget, minBudget+added)
	}
	a.budget = min(a.budget+added, limit)
}

// HasSparseBlocks reports whether any block waits for compaction.
func (a *Arena) HasSparseBlocks() bool { return !a.sparse.IsEmpty() }

// CompactionDue reports whether the budget calls for some compaction now.
func (a *Arena) CompactionDue() bool {
	return a.budget >= minBudget && (a.lastStored || a.liveBelow(idlePercent))
}

// A Span is the part of a sparse block that compaction has yet to go through.
type Span struct {
	data       unsafe.Pointer
	id         BlockID
	start, end int
}

// BeginScan returns the rest of the oldest sparse block, which is empty if there is none. The
// caller goes through some of its records, calls [Arena.EndScan], and moves the live ones.
func (a *Arena) BeginScan() Span {
	if a.HasSparseBlocks() && a.scanned == a.usage.At(a.sparse.First).used {
		// The block should be gone by now. A record was not moved, because a Hash hook failed.
		a.dequeue(a.sparse.First)
	}
	if a.sparse.IsEmpty() {
		a.budget = 0
		return Span{}
	}
	id := a.sparse.First
	span := Span{a.block(id).data, id, int(a.scanned), int(a.usage.At(id).used)}
	PrefetchRange(span.data, span.start, min(span.start+minBudget*3/2, span.end))
	return span
}

// IsEmpty reports whether the span has no record left.
func (s Span) IsEmpty() bool { return s.start == s.end }

// First returns the first record of a span that is not empty, and whether it is live.
func (s Span) First() (r Ref, record Record, live bool) {
	record = unsafe.Add(s.data, s.start)
	return NewRef(s.id, s.start), record, *(*byte)(record) != dead
}

// Skip returns the span without its first record, which has the given size.
func (s Span) Skip(size int) Span {
	s.start += size
	return s
}

// EndScan is given what is left of the span from [Arena.BeginScan]. It takes the bytes that
// were skipped out of the budget.
func (a *Arena) EndScan(rest Span) {
	if rest.data != nil {
		a.budget = max(a.budget-(rest.start-int(a.scanned)), 0)
		a.scanned = uint16(rest.start)
	}
}

// Move copies a record to the current block, frees the original, and refers to the copy.
func (a *Arena) Move(old Ref, size int) Ref {
	from := a.Record(old)
	r, to := a.Allocate(size)
	copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(from), size))
	a.Free(old, size)
	return r.WithHintsOf(old)
}
