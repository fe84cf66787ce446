package fifo

import (
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/arena"
)

// A Time is a number of milliseconds since some moment that the caller chooses. It is below 1<<47.
type Time int64

// Never is the deadline of a record that does not expire.
const Never Time = 1<<47 - 1

// A Header is the first 8 bytes of a record, and is aligned to 4. Its last byte takes the place of
// the one-byte header that a record has in an arena, so the contents of both start at one offset.
//
//	state   | deadline, high bits: 15 | size/4: 12 | from a file: 1 | queue: 1 | dead: 1 | uses: 2 |
//	low     | deadline, low bits: 32 |
//
// Readers count their uses in state while they share a lock, and a snapshot reads it without any.
// So it is always accessed atomically, except by a writer who knows that it is alone.
type Header struct{ state, low uint32 }

const (
	// HeaderSize is the size of a [Header].
	HeaderSize = int(unsafe.Sizeof(Header{}))

	// recordAt is the offset from a Header to the address that an arena.Ref refers to.
	recordAt = HeaderSize - arena.HeaderSize

	alignment = 4

	// MaxUses is where the count of uses stops.
	MaxUses = 3

	deadBit, fromFileBit = 1 << 2, 1 << 4

	// These are the positions of the other parts of the state.
	queueAt, sizeAt, deadlineAt = 3, 5, 17

	// maxSharedSize is the largest size that a header can hold.
	maxSharedSize = (1<<(deadlineAt-sizeAt) - 1) * alignment
)

// HeaderOf returns the header of a record.
func HeaderOf(record arena.Record) *Header { return (*Header)(unsafe.Add(record, -recordAt)) }

// newHeader is given a size of 0 for a record that has a block of its own.
func newHeader(m Marks, size int) Header {
	state := uint32(m.Uses) | uint32(m.Queue)<<queueAt | uint32(size/alignment)<<sizeAt | uint32(m.Deadline>>32)<<deadlineAt
	if m.IsFromFile {
		state |= fromFileBit
	}
	return Header{state, uint32(m.Deadline)}
}

// Marks are what a cache notes about a record.
type Marks struct {
	Deadline   Time
	Queue      Queue
	Uses       uint8
	IsFromFile bool // The program has not written the entry since it was loaded.
}

// Marks returns the marks of the record.
func (h *Header) Marks() Marks {
	state := atomic.LoadUint32(&h.state)
	return Marks{Time(state>>deadlineAt)<<32 | Time(h.low), Queue(state >> queueAt & 1), uint8(state & MaxUses), state&fromFileBit != 0}
}

// Deadline returns the time from which the record has expired.
func (h *Header) Deadline() Time {
	return Time(atomic.LoadUint32(&h.state)>>deadlineAt)<<32 | Time(h.low)
}

// CountUse counts one use of the record. A reader may call it. The header of a popular record is
// not written at all, so all cores can keep its cache line.
func (h *Header) CountUse() {
	if state := atomic.LoadUint32(&h.state); state&MaxUses < MaxUses {
		atomic.CompareAndSwapUint32(&h.state, state, state+1) // If this fails, another use was counted.
	}
}

func (h *Header) isDead() bool { return atomic.LoadUint32(&h.state)&deadBit != 0 }

// sharedSize returns the size of the record, or 0 if it has a block of its own.
func (h *Header) sharedSize() int {
	return int(atomic.LoadUint32(&h.state)&(1<<deadlineAt-1)>>sizeAt) * alignment
}
