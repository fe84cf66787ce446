package blocks

import "unsafe"

// This file gives back the space of dead records. The log decides which records to move. Its caller
// moves them, because only it can find the table entry that refers to each.
//
// A cache compacts when it needs room. A dict spreads its compaction over the writes that make it
// necessary. Each write adds to a budget, which is counted in bytes of sparse blocks to go through.
// Later calls spend that budget.

const (
	// The other blocks of a dict take at most 1.67 times their live bytes, and emptying a sparse one
	// gains at least 40%. A cache must keep within its limit, so it moves more to waste less.
	sparsePercentInDict, sparsePercentInCache = 60, 70

	// Writes add to the budget only while less than lazyPercent of all blocks is live. By then
	// the oldest sparse block is 60% dead, so three writes move only two records.
	lazyPercent = 66

	// Below idlePercent, compaction is worthwhile even if no store needs the room. The oldest sparse
	// block is then mostly dead, so four writes move only about one record.
	idlePercent = 50

	// budgetFactor is how much a write adds to the budget for each byte that it writes.
	// Keeping up with the writes takes 2.5.
	budgetFactor = 5

	// minBudget is the smallest budget worth spending. It covers enough records for their
	// cache misses to overlap.
	minBudget = BlockBytes / 32
)

// review drops a closed block if it has no live record, or lists it if it is sparse.
func (l *Log) review(id ID) {
	b, size := l.usage.at(id), l.block(id).size
	if b.live == 0 {
		if b.isSparse {
			l.sparse.remove(id, l.sparseLink)
		}
		l.closedBytes -= size
		l.dropBlock(id)
		return
	}

	// A block without a dead record does not count as sparse, however little of it was used. Otherwise
	// compaction might never end. That cannot happen if new blocks are going to be much smaller.
	b.reviewBelow = l.thresholdFor(size)
	if isOversized := size > 8*max(l.live, minBlock); !isOversized {
		b.reviewBelow = min(b.reviewBelow, b.used)
		if b.isDraining {
			// What eviction has passed does not count, or compaction would save the rest from being judged.
			b.reviewBelow = max(l.thresholdFor(int(b.used-b.start)), 1)
		}
	}
	if b.live < b.reviewBelow {
		l.listAsSparse(id)
	}
}

// ListEarly lists the block of a record as sparse, if a sixteenth of it will be dead once the caller has freed
// the given number of bytes. Compacting such a block is much work, so it is for when that saves live records.
func (l *Log) ListEarly(r Ref, freeing int) {
	id := r.Block()
	b := l.usage.at(id)
	if dead := int(b.used-b.start) - int(b.live) + freeing; b.used > 0 && !b.isSparse && l.tailAt(id) == nil && 16*dead >= int(b.used) {
		l.listAsSparse(id)
	}
}

func (l *Log) listAsSparse(id ID) {
	b := l.usage.at(id)
	b.isSparse = true
	b.reviewBelow = 1 // The next review is when the block is empty.
	l.sparse.push(id, l.sparseLink)
}

// thresholdFor returns the fewest live bytes with which that much room is not sparse.
func (l *Log) thresholdFor(room int) uint16 { return uint16((int(l.sparsePercent)*room + 99) / 100) }

func (l *Log) sparseLink(id ID) *link { return &l.usage.at(id).link }

// liveBelow reports whether less than some percentage of the closed blocks is live.
func (l *Log) liveBelow(percent int64) bool { return int64(l.closedBytes)*percent > int64(l.live)*100 }

// HasSparseBlocks reports whether any block waits for compaction.
func (l *Log) HasSparseBlocks() bool { return !l.sparse.isEmpty() }

// IsWasteful reports whether the sparse blocks are worth emptying, even if memory is not short.
func (l *Log) IsWasteful() bool { return l.HasSparseBlocks() && l.liveBelow(idlePercent) }

// Stored adds to the compaction budget for a store. Size is that of the record which it has
// allocated, and oldSize that of the record which it has freed, or 0.
func (l *Log) Stored(size, oldSize int) {
	l.lastStored = true
	if l.HasSparseBlocks() {
		l.addBudget(size, oldSize)
	}
}

// Removed adds to the compaction budget for a record that was freed, and that no other replaces.
func (l *Log) Removed(size int) {
	l.closeIfOversized(&l.tail, size)
	l.lastStored = false
	if l.HasSparseBlocks() {
		l.addBudget(size, 0)
	}
}

func (l *Log) addBudget(size, oldSize int) {
	if !l.liveBelow(lazyPercent) {
		return
	}
	// A large record leaves nothing to compact, so it counts as a shared one at most.
	added := int32(budgetFactor * (min(size, maxSharedInDict) + min(oldSize, maxSharedInDict)))
	limit := int32(BlockBytes)
	if !l.lastStored {
		// Removals may not spend the budget for a while. They must not pile it up for one call.
		limit = max(l.budget, minBudget+added)
	}
	l.budget = min(l.budget+added, limit)
}

// CompactionDue reports whether the budget calls for some compaction now. After a removal it waits,
// since a store often follows and can do the work.
func (l *Log) CompactionDue() bool {
	return l.budget >= minBudget && (l.lastStored || l.liveBelow(idlePercent))
}

// A Span is a run of records in one block, live or dead.
type Span struct {
	data       unsafe.Pointer
	id         ID
	start, end int
}

// IsEmpty reports whether the span has no record left.
func (s Span) IsEmpty() bool { return s.start == s.end }

// Len returns the size of the span in bytes.
func (s Span) Len() int { return s.end - s.start }

// First returns the first record of a span that is not empty.
func (s Span) First() (Ref, unsafe.Pointer) {
	return NewRef(s.id, s.start), unsafe.Add(s.data, s.start)
}

// Skip returns the span without its first record, which has the given size.
func (s Span) Skip(size int) Span {
	s.start += size
	return s
}

// Prefetch starts to load the first n bytes of the span. Only the end of one record shows where the next
// starts, so the cache misses of a scan would otherwise come one after another.
func (s Span) Prefetch(n int) {
	for at := s.start; at < min(s.start+n, s.end); at += 64 {
		touch(s.data, at)
	}
}

// spanOf returns the records of a block from its start on.
func (l *Log) spanOf(id ID) Span {
	b, memory := l.usage.at(id), l.block(id)
	span := Span{memory.data, id, int(b.start), int(b.used)}
	if t := l.tailAt(id); t != nil {
		span.end = int(t.used)
	} else if b.used == 0 {
		span.end = memory.size // A large record counts as all of its block.
	}
	return span
}

// tailAt returns the tail of a block, or nil if that is closed.
func (l *Log) tailAt(id ID) *tail {
	switch {
	case id == l.tail.id:
		return &l.tail
	case l.queues != nil && id == l.queues.mainTail.id:
		return &l.queues.mainTail
	}
	return nil
}

// Sparse returns the rest of the block that has been sparse the longest, or an empty span if there is
// none. The caller goes through some of its records, calls [Log.PassTo], and moves the live ones.
func (l *Log) Sparse() Span {
	if id := l.sparse.first; id != NoBlock && l.spanOf(id).IsEmpty() {
		// The block should be gone by now. A record was not moved, because a Hash hook has failed.
		b := l.usage.at(id)
		b.isSparse, b.start, b.reviewBelow = false, 0, b.used
		l.sparse.remove(id, l.sparseLink)
	}
	if l.sparse.isEmpty() {
		l.budget = 0
		return Span{}
	}
	return l.spanOf(l.sparse.first)
}

// PassTo moves the start of a block to that of a span, which is what is left of one from [Log.Sparse] or
// [Queues.Oldest]. The caller must free or move the live records that it has passed.
func (l *Log) PassTo(rest Span) {
	if rest.data != nil {
		l.setStart(rest.id, rest.start)
	}
}

// Unpass moves the start of a block back to a record that the caller has passed, and is going to leave.
func (l *Log) Unpass(r Ref) { l.setStart(r.Block(), r.offset()) }

// IsPassed reports whether a record lies before the start of its block.
func (l *Log) IsPassed(r Ref) bool { return r.offset() < int(l.usage.at(r.Block()).start) }

func (l *Log) setStart(id ID, start int) {
	if b := l.usage.at(id); b.used > 0 {
		l.budget = max(l.budget-max(int32(start)-int32(b.start), 0), 0)
		b.start = uint16(start)
	}
}
