package storage

import (
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// Marks are what a cache notes about a record.
type Marks struct {
	Deadline   blocks.Time
	Queue      blocks.Queue
	Uses       uint8
	IsFromFile bool // The program has not written the entry since it was loaded.
}

// MaxUses is where the count of uses stops.
const MaxUses = blocks.MaxUses

// A Header holds the marks of a record in a cache. It is aligned to 4 bytes. Its last byte takes the
// place of the one-byte header that a record has in a dict, so the keys of both start at one offset.
//
//	state   | deadline, high bits: 15 | size/4: 12 | from a file: 1 | queue: 1 | dead: 1 | uses: 2 |
//	low     | deadline, low bits: 32 |
//
// Readers count their uses in state while they share a lock, and a snapshot reads it without any.
// So it is always accessed atomically, except by a writer who knows that it is alone.
type Header struct{ state, low uint32 }

const (
	// MarkedHeaderSize is the size of a [Header].
	MarkedHeaderSize = int(unsafe.Sizeof(Header{}))

	// recordAt is the offset from a Header to the address that a blocks.Ref refers to.
	recordAt = MarkedHeaderSize - blocks.HeaderSize

	alignment = 4

	// maxSharedSize is the largest size that a Header can hold.
	maxSharedSize = (1<<(deadlineAt-sizeAt) - 1) * alignment

	deadBit, fromFileBit = 1 << 2, 1 << 4

	// These are the positions of the other parts of the state.
	queueAt, sizeAt, deadlineAt = 3, 5, 17
)

// HeaderOf returns the header of a record in a cache.
func HeaderOf(record unsafe.Pointer) *Header { return (*Header)(unsafe.Add(record, -recordAt)) }

// newHeader is given a size of 0 for a record that has a block of its own.
func newHeader(m Marks, size int) Header {
	state := uint32(m.Uses) | uint32(m.Queue)<<queueAt | uint32(size/alignment)<<sizeAt | uint32(m.Deadline>>32)<<deadlineAt
	if m.IsFromFile {
		state |= fromFileBit
	}
	return Header{state, uint32(m.Deadline)}
}

func deadHeader(size int) Header { return Header{state: uint32(size/alignment)<<sizeAt | deadBit} }

// Marks returns the marks of the record.
func (h *Header) Marks() Marks {
	state := atomic.LoadUint32(&h.state)
	return Marks{h.deadlineIn(state), blocks.Queue(state >> queueAt & 1), uint8(state & MaxUses), state&fromFileBit != 0}
}

// Deadline returns the time from which the record has expired.
func (h *Header) Deadline() blocks.Time { return h.deadlineIn(atomic.LoadUint32(&h.state)) }

func (h *Header) deadlineIn(state uint32) blocks.Time {
	return blocks.Time(state>>deadlineAt)<<32 | blocks.Time(h.low)
}

// WithUse returns m with one more use. In the small queue, one use is as good as any number.
func (m Marks) WithUse() Marks {
	m.Uses = uint8(withUse(uint32(m.Uses)|uint32(m.Queue)<<queueAt) & MaxUses)
	return m
}

func withUse(state uint32) uint32 {
	if state&MaxUses == MaxUses || blocks.Queue(state>>queueAt&1) == blocks.Small {
		return state | MaxUses
	}
	return state + 1
}

// HasMaxUses reports whether a use would change nothing. The header of such a popular record is not written
// at all, so all cores can keep its cache line.
func (h *Header) HasMaxUses() bool { return atomic.LoadUint32(&h.state)&MaxUses == MaxUses }

// CountUse counts a use of the record. An early one adds only one to the count, whatever the queue. A reader
// may call it.
func (h *Header) CountUse(isEarly bool) {
	state := atomic.LoadUint32(&h.state)
	counted := withUse(state)
	if isEarly {
		counted = min(counted, state+1)
	}
	atomic.CompareAndSwapUint32(&h.state, state, counted) // If this fails, another use was counted.
}

// MayRenew reports whether a record can take a new value and deadline with no change to the log. That is so if its
// size stays the same, it has not expired by now, and the deadline comes no sooner.
func (h *Header) MayRenew(size int, now, deadline blocks.Time) bool {
	was := h.Deadline()
	return h.sharedSize() == size && now < was && was <= deadline
}

// Renew counts a use, and gives the record a deadline and the program as its origin. The caller must be alone.
func (h *Header) Renew(deadline blocks.Time) {
	state := withUse(h.state & (1<<deadlineAt - 1) &^ fromFileBit)
	*h = Header{state | uint32(deadline>>32)<<deadlineAt, uint32(deadline)}
}

func (h *Header) isDead() bool { return atomic.LoadUint32(&h.state)&deadBit != 0 }

// Queue returns the queue of the record.
func (h *Header) Queue() blocks.Queue {
	return blocks.Queue(atomic.LoadUint32(&h.state) >> queueAt & 1)
}

// sharedSize returns the size of the record, or 0 if it has a block of its own.
func (h *Header) sharedSize() int {
	return int(atomic.LoadUint32(&h.state)&(1<<deadlineAt-1)>>sizeAt) * alignment
}
