package blocks

import (
	"container/heap"
	"slices"
	"unsafe"
)

// This file finds the records that have expired, without keeping anything for each record.
//
// Each block knows the earliest deadline among its records, and a heap orders the blocks by that.
// Once the deadline at the top has come, a search takes that block out of the heap, and the caller
// reads its records. Those that have not expired put the block back, with their own deadlines.
//
// A deadline is not taken back when its record dies, so a search may find nothing.

// A Time is a number of milliseconds since some moment that the caller chooses. It is below 1<<47.
type Time int64

// Never is the deadline of a record that does not expire.
const Never Time = 1<<47 - 1

type deadlines struct {
	heap      []ID // the blocks whose earliest deadline is not Never
	searching ID   // the block that is being searched, or NoBlock
	searched  int  // the offset that the search has reached
}

// Due returns the time from which [Queues.Search] has work to do.
func (c *Queues) Due() Time {
	switch {
	case c.searching != NoBlock:
		return 0
	case len(c.heap) > 0:
		return c.ages.at(c.heap[0]).earliest
	}
	return Never
}

// Search returns records of which some may have expired. The queues must be due. The caller goes through
// some of them, passes each that has not expired to [Queues.NoteDeadline], calls [Queues.SearchedTo],
// and then frees the others.
func (c *Queues) Search() Span {
	if c.searching == NoBlock {
		id := c.heap[0]
		c.forgetDeadlines(id)
		c.searching, c.searched = id, 0
	}
	span := c.log.spanOf(c.searching)
	span.start = max(span.start, c.searched)
	return span
}

// SearchedTo is given what is left of the span from [Queues.Search].
func (c *Queues) SearchedTo(rest Span) {
	c.searched = rest.start
	if rest.IsEmpty() {
		c.searching = NoBlock
	}
}

// NoteDeadline notes that a record has a deadline.
func (c *Queues) NoteDeadline(r Ref, deadline Time) {
	if a := c.ages.at(r.Block()); deadline < a.earliest {
		c.bringForward(r.Block(), a, deadline)
	}
}

func (c *Queues) bringForward(id ID, a *age, deadline Time) {
	a.earliest = deadline
	if a.heapIndex == 0 {
		c.heap = append(c.heap, id)
		a.heapIndex = int32(len(c.heap))
	}
	heap.Fix((*byDeadline)(c), int(a.heapIndex-1))
}

// forgetDeadlines takes a block out of the heap, and ends any search of it.
func (c *Queues) forgetDeadlines(id ID) {
	if c.searching == id {
		c.searching = NoBlock
	}
	if a := c.ages.at(id); a.heapIndex > 0 {
		heap.Remove((*byDeadline)(c), int(a.heapIndex-1))
		a.earliest, a.heapIndex = Never, 0
	}
	if cap(c.heap) > 4*len(c.heap)+16 {
		c.heap = slices.Clone(c.heap)
	}
}

// HeapBytes returns the memory of the heap of deadlines, which the directory does not count.
func (c *Queues) HeapBytes() int { return cap(c.heap) * int(unsafe.Sizeof(NoBlock)) }

// byDeadline implements [heap.Interface]. Passing an ID as an interface value would allocate, so the
// callers append to the slice by themselves, and Pop returns nothing.
type byDeadline Queues

func (h *byDeadline) Len() int { return len(h.heap) }
func (h *byDeadline) Push(any) {}

func (h *byDeadline) Less(i, j int) bool {
	return h.ages.at(h.heap[i]).earliest < h.ages.at(h.heap[j]).earliest
}

func (h *byDeadline) Swap(i, j int) {
	h.heap[i], h.heap[j] = h.heap[j], h.heap[i]
	h.ages.at(h.heap[i]).heapIndex = int32(i + 1)
	h.ages.at(h.heap[j]).heapIndex = int32(j + 1)
}

func (h *byDeadline) Pop() any {
	h.heap = h.heap[:len(h.heap)-1]
	return nil
}
