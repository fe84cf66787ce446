package arena

import (
	"runtime"
	"unsafe"
)

// This file gives back the space of dead records. The dict does the moving, since it must
// find the entry that leads to each: it calls Move for what Sparse returns.

const (
	// A block is sparse below livePercent. So the others take at most 1.67 times their
	// live bytes, and emptying one gains 40% of what it takes to pass through it.
	livePercent = 60

	// Compaction waits until under lazyPercent of all blocks is live. By then the oldest
	// sparse block is about half dead, so each write moves one record and not two.
	lazyPercent = 70

	// Removals alone do not start it until under idlePercent is: a store may follow.
	idlePercent = 50

	// earnings is how many bytes to pass for each that is written. Keeping up takes 2.5.
	earnings = 5

	// minDebt is how many bytes are worth a start: enough records to overlap cache misses.
	minDebt = BlockBytes / 32
)

type compaction struct {
	capacity, live int     // bytes of the blocks that records share
	first, last    blockID // the queue of sparse blocks
	passed         int     // bytes of the first that Sparse has passed
	debt           int     // bytes that writes have left to pass
	storing        bool    // the last write was no removal
}

// kill marks a record dead. No reader looks at that byte.
func (a *Arena) kill(r Ref, size int) {
	if size > maxShared {
		a.dropBlock(r.block())
		return
	}
	b := a.block(r.block())
	*(*byte)(unsafe.Add(b.data, r.offset())) = dead
	if b.live, a.live = b.live-uint16(size), a.live-size; b.live < b.limit {
		a.review(r.block())
	}
}

// review drops a full block or queues it, if its time has come. A block without a dead
// record is left alone, however small its records: compaction must come to an end.
func (a *Arena) review(id blockID) {
	b := a.block(id)
	switch b.limit = uint16(min(int(b.used), (livePercent*b.size+99)/100)); {
	case b.live == 0:
		if a.capacity -= b.size; b.sparse {
			a.dequeue(id)
		}
		a.dropBlock(id)
	case b.live < b.limit:
		if b.sparse, b.limit, b.prev, b.next = true, 1, a.last, none; a.last == none {
			a.first = id
		} else {
			a.block(a.last).next = id
		}
		a.last = id
	}
}

func (a *Arena) dequeue(id blockID) {
	b := a.block(id)
	if b.sparse, b.limit = false, b.used; b.prev == none {
		a.first, a.passed = b.next, 0
	} else {
		a.block(b.prev).next = b.next
	}
	if b.next == none {
		a.last = b.prev
	} else {
		a.block(b.next).prev = b.prev
	}
}

// below reports whether under some percentage of the blocks is live, leaving the current one aside.
func (a *Arena) below(percent int64) bool {
	return int64(a.capacity-a.currentSize)*percent > int64(a.live)*100
}

// closeBlock ends appending to the current block, if there is one, so that it can be compacted.
func (a *Arena) closeBlock() {
	if full := a.current; full != none {
		a.current, a.currentSize, a.room = none, 0, 0
		a.review(full)
	}
}

func (a *Arena) earn(written int, storing bool) {
	if a.storing = storing; a.first != none {
		a.addDebt(written)
	}
}

func (a *Arena) addDebt(written int) {
	if a.below(lazyPercent) {
		earned, limit := earnings*min(written, 2*maxShared), BlockBytes
		if !a.storing { // many removals must not leave their debt to one call
			limit = max(a.debt, minDebt+earned)
		}
		a.debt = min(a.debt+earned, limit)
	}
}

// Untidy reports whether any block waits for compaction.
func (a *Arena) Untidy() bool { return a.first != none }

// InDebt reports whether writes have earned some compaction.
func (a *Arena) InDebt() bool { return a.debt >= minDebt && (a.storing || a.below(idlePercent)) }

// Sparse passes a few more records of a sparse block, and returns the live ones in refs,
// up to its capacity, and without their hashes. That pays off some debt.
func (a *Arena) Sparse(refs []Ref) []Ref {
	if a.first != none && a.passed == int(a.block(a.first).used) {
		a.dequeue(a.first) // some record was not moved, because a Hash hook failed
	}
	if a.first == none {
		a.debt = 0
		return refs[:0]
	}
	b, start := a.block(a.first), a.passed
	refs = refs[:0]
	var sum byte // each record leads to the next, so bring them into the cache together
	for at := start; at < min(start+minDebt*3/2, int(b.used)); at += 64 {
		sum += *(*byte)(unsafe.Add(b.data, at))
	}
	runtime.KeepAlive(sum)
	for n := 0; n < 4*cap(refs) && len(refs) < cap(refs) && a.passed < int(b.used); n++ {
		record := Record{unsafe.Add(b.data, a.passed)}
		keyEnd := a.key.end(record, keyAt)
		if record.bytes(keyAt)[0] != dead {
			refs = append(refs, newRef(a.first, a.passed, keyEnd-keyAt))
		}
		a.passed += a.value.end(record, keyEnd)
	}
	a.debt = max(a.debt-(a.passed-start), 0)
	return refs
}

// Move copies a record from Sparse to the current block, and returns where it now lies.
func (a *Arena) Move(old Ref) Ref {
	from := a.Record(old)
	keySize := a.keySize(old, from)
	size := a.value.end(from, keyAt+keySize)
	r, record := a.allocate(keySize, size)
	copy(record.bytes(size), from.bytes(size))
	a.kill(old, size)
	return r | old&hashMask
}
