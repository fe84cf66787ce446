// Package arena keeps records of bytes in large blocks that hold no pointer. The garbage
// collector then has one object to mark for hundreds of records, and nothing to scan.
//
// The arena does not know what a record holds, nor does it store the size of one. Its caller
// can tell the size from the contents, and passes it in wherever it is needed.
//
//	block    [record] [record] .. [unused]
//	record   [header] [contents]            The header is one byte that says whether it is dead.
//
// Records are only ever appended. A freed record stays where it is, as a dead one. Compaction
// gets that space back: it copies the live records out of a sparse block, and drops the block.
//
// An arena guarantees that:
//
//  1. The memory of a record is never used for another. So a string may point straight into a
//     block, and the garbage collector then keeps that block alive.
//  2. A frozen copy finds the records that were live when it was made.
//  3. A block of which under 60% is live is queued for compaction. Each write adds enough to the
//     compaction budget to keep 60% of all blocks live, as long as stores keep up with removals.
//
// A record has no alignment, so it must only be read as bytes.
package arena

import (
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"
)

// An Arena holds the records of one dict. Make one with [New].
//
// It takes two cache lines. The first changes only when a block comes or goes, so the cores that
// share a dict can all keep a copy of it. The second has what each store changes.
type Arena struct {
	Directory
	usage Notes[usage]

	compaction
	capacity    int            // the total size of the blocks that records share
	live        int            // the bytes of the live records in the blocks that they share
	data        unsafe.Pointer // the memory of the current block
	current     BlockID        // the block to which records are appended, or NoBlock
	used        uint16         // how many of its bytes are taken
	room        uint16         // the size of the largest record that it can still take
	currentSize uint16         // its size
}

// A usage says how much of a block is taken. It is zero for the block of a large record.
type usage struct {
	used, live  uint16 // the bytes of all records, and of the live ones
	reviewBelow uint16 // Free calls review once live falls below this.
	queued      bool   // The block waits for compaction.
	link        Link   // its neighbours in that queue
}

// A Record is the address of a record's header. It keeps the record's block alive.
type Record = unsafe.Pointer

const (
	// HeaderSize is the offset of the contents within a record. All sizes of records include it.
	HeaderSize = 1

	dead = 1 // The header of a dead record has this value, and that of a live one is 0.
)

// New returns an empty arena.
func New() *Arena {
	return &Arena{current: NoBlock, compaction: compaction{sparse: EmptyList()}}
}

// Clear drops all records, in O(1).
func (a *Arena) Clear() { *a = *New() }

// Freeze returns a copy that finds the present records, whatever happens to a. It costs O(1).
// Any goroutine may call Record on the copy.
func (a *Arena) Freeze() *Arena {
	a.frozen = true
	return &Arena{Directory: Directory{root: a.root}}
}

// Prefetch starts to load the cache lines of a record together, given what [Directory.Reach] has
// returned. It may read other records, so it must not be used with a frozen copy.
func Prefetch(record Record, last int) {
	step := last >> 2
	touch(record, step)
	touch(record, 2*step)
	touch(record, 3*step)
	touch(record, last)
}

// PrefetchRange starts to load the bytes of a block between two offsets. Only the end of one record
// shows where the next starts, so the cache misses of a scan would otherwise come one after another.
func PrefetchRange(block unsafe.Pointer, start, end int) {
	for at := start; at < end; at += 64 {
		touch(block, at)
	}
}

// touch loads the aligned word around a byte of a block. The load is atomic, so the compiler does
// not drop it, and it does not race with a reader of a cache that counts its use of a record.
func touch(base unsafe.Pointer, offset int) {
	atomic.LoadUint32((*uint32)(unsafe.Pointer(uintptr(unsafe.Add(base, offset)) &^ 3)))
}

// PrefetchRoom starts to load the cache line in which the next record will start.
func (a *Arena) PrefetchRoom() {
	if a.room > 0 {
		touch(a.data, int(a.used))
	}
}

// Allocate returns a new record of the given size, filled with zeros.
func (a *Arena) Allocate(size int) (Ref, Record) {
	if size > int(a.room) {
		if size > maxShared {
			// A large record gets a block of its own. Unlike make, Grow shows in the capacity
			// how far the allocator has rounded up.
			r := NewRef(a.usage.AddBlock(&a.Directory, slices.Grow([]byte(nil), size), usage{}), 0)
			return r, a.Record(r)
		}
		a.openBlock(size)
	}
	offset := int(a.used)
	a.used += uint16(size)
	a.live += size
	a.room = uint16(min(int(a.currentSize)-offset-size, maxShared))
	return NewRef(a.current, offset), unsafe.Add(a.data, offset)
}

// Free marks a record as dead. Its contents stay as they are, since a string or a frozen copy
// may still refer to them. Neither of those reads the header.
func (a *Arena) Free(r Ref, size int) {
	if size > maxShared {
		a.usage.DropBlock(&a.Directory, r.Block())
		return
	}
	*(*byte)(a.Record(r)) = dead
	b := a.usage.At(r.Block())
	b.live -= uint16(size)
	a.live -= size
	if b.live < b.reviewBelow {
		a.review(r.Block())
	}
}

// openBlock starts a new current block, with room for a record of the given size. Blocks grow
// with the arena, so that a small dict stays small.
func (a *Arena) openBlock(size int) {
	a.closeBlock()
	wanted := max(a.live/16, size+min(size, BlockBytes/16), minBlock)

	// A block is not cut to fit its records, though large ones leave up to a quarter unused. The
	// allocator puts blocks of other sizes several to a span, and one of them then pins the rest.
	data := make([]byte, min(1<<bits.Len(uint(wanted-1)), BlockBytes))
	a.data, a.currentSize = unsafe.Pointer(unsafe.SliceData(data)), uint16(cap(data))
	a.capacity += cap(data)
	a.SetTypicalSize(size)

	// The block counts as full until it is closed, so that Allocate need not write to its note.
	a.current = a.usage.AddBlock(&a.Directory, data, usage{used: a.currentSize, live: a.currentSize})
}

// closeBlock stops appending to the current block, if there is one, so that it can be compacted.
func (a *Arena) closeBlock() {
	closed := a.current
	if closed == NoBlock {
		return
	}
	b := a.usage.At(closed)
	b.live -= b.used - a.used
	b.used = a.used
	a.current, a.data, a.currentSize, a.used, a.room = NoBlock, nil, 0, 0, 0
	a.review(closed)
}
