package fifo

import (
	"slices"

	"github.com/dict/dict/internal/arena"
)

// This file finds the records that have expired, without keeping anything for each record.
//
// Each block knows the earliest deadline among its records, and a heap orders the blocks by that.
// Once the deadline at the top has come, a sweep takes that block out of the heap and reads its
// headers. The records that have not expired put the block back, with their own deadlines.
//
// A deadline is not taken back when its record dies, so a sweep may find nothing.

type expiry struct {
	heap     []arena.BlockID // a binary heap of the blocks whose earliest deadline is not Never
	sweeping arena.BlockID   // the block that is being swept, or NoBlock
	swept    int             // the offset that the sweep has reached
}

// Due returns the time from which [Log.Expired] has work to do.
func (l *Log) Due() Time {
	switch {
	case l.sweeping != arena.NoBlock:
		return 0
	case len(l.heap) > 0:
		return l.earliestAt(0)
	}
	return Never
}

// Expired reads up to limit headers of one block, and returns the records among them that have
// expired, in the memory of buffer and up to its capacity. It also returns how many headers it has
// read. The log must be due, and the caller must free all those records before it asks for more.
func (l *Log) Expired(now Time, limit int, buffer []Item) (items []Item, seen int) {
	if l.sweeping == arena.NoBlock {
		id := l.heap[0]
		l.forgetDeadlines(id)
		l.sweeping, l.swept = id, 0
	}

	id, b := l.sweeping, l.blocks.At(l.sweeping)
	at := max(l.swept, b.start)
	l.prefetch(id, at, cap(buffer)*128)
	for items = buffer[:0]; at < b.used && seen < limit && len(items) < cap(items); seen++ {
		it := l.itemIn(id, at)
		at += it.Size
		switch deadline := it.Header().Deadline(); {
		case it.Header().isDead():
		case deadline <= now:
			items = append(items, it)
		case deadline < b.earliest:
			l.noteDeadline(id, deadline)
		}
	}

	l.swept = at
	if at == b.used {
		l.sweeping = arena.NoBlock
	}
	return items, seen
}

// noteDeadline notes that a record of a block has a deadline.
func (l *Log) noteDeadline(id arena.BlockID, deadline Time) {
	b := l.blocks.At(id)
	if deadline >= b.earliest {
		return
	}
	b.earliest = deadline
	if b.heapIndex == 0 {
		l.heap = append(l.heap, id)
		b.heapIndex = int32(len(l.heap))
	}
	l.sift(int(b.heapIndex-1), id)
}

// forgetDeadlines takes a block out of the heap, and ends any sweep of it.
func (l *Log) forgetDeadlines(id arena.BlockID) {
	if l.sweeping == id {
		l.sweeping = arena.NoBlock
	}
	b := l.blocks.At(id)
	if b.heapIndex == 0 {
		return
	}
	hole, last := int(b.heapIndex-1), l.heap[len(l.heap)-1]
	b.earliest, b.heapIndex = Never, 0
	l.heap = l.heap[:len(l.heap)-1]
	if last != id {
		l.sift(hole, last)
	}
	if cap(l.heap) > 4*len(l.heap)+16 {
		l.heap = slices.Clone(l.heap)
	}
}

// sift puts a block into the heap, which has a hole at index i. It first moves the hole up or down
// to where the block belongs.
func (l *Log) sift(i int, id arena.BlockID) {
	earliest := l.blocks.At(id).earliest
	for i > 0 && earliest < l.earliestAt((i-1)/2) {
		l.place(i, l.heap[(i-1)/2])
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(l.heap); child = 2*i + 1 {
		if child+1 < len(l.heap) && l.earliestAt(child+1) < l.earliestAt(child) {
			child++
		}
		if l.earliestAt(child) >= earliest {
			break
		}
		l.place(i, l.heap[child])
		i = child
	}
	l.place(i, id)
}

func (l *Log) earliestAt(i int) Time { return l.blocks.At(l.heap[i]).earliest }

func (l *Log) place(i int, id arena.BlockID) {
	l.heap[i] = id
	l.blocks.At(id).heapIndex = int32(i + 1)
}
