// Package blocks keeps records of bytes in large blocks that hold no pointer. The garbage collector
// then has one object to mark for hundreds of records, and nothing to scan.
//
// A [Log] holds the records of one packed dict, or of one shard of a cache. It does not know what a
// record holds, nor does it store the size of one. Its caller can tell both from the contents.
//
//	block   [passed] [record] [dead record] [record] [unused]
//	                 ^ start                         ^ used
//
// Records are appended to an open block. A freed record stays where it is, as a dead one, and a closed
// block is dropped as soon as it has no live record. Compaction gets the space of the others back: the
// log lists the blocks that are sparse, and its caller moves their records; see compact.go.
//
// The log of a cache also keeps its blocks in the order of their age, in two queues, and knows which
// of them have records that expire; see queues.go and deadlines.go.
//
// A log guarantees that:
//
//  1. In a dict, the memory of a record is never used for another. So a string may point straight into
//     a block, and the garbage collector then keeps that block alive.
//  2. In a cache, a block is used again as soon as it is dropped, and may lie outside the Go heap. So
//     nothing may point into it after the lock of its shard is released; see pool.go.
//  3. A frozen copy finds the records that were live when it was made; see owner.go.
//  4. A closed block with much dead space is listed as sparse, unless eviction is draining it.
package blocks

import (
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/reclaim"
)

// A Log holds records in blocks. Make one with [NewLog].
//
// It takes two cache lines. The first changes only when a block comes or goes, so the cores that
// share a dict can all keep a copy of it. The second has what each store changes.
type Log struct {
	Directory
	usage notes[usage]

	tail        tail    // A cache has a second one, in queues.
	sparse      list    // the blocks that wait for compaction
	live        int     // the bytes of the live records in the blocks that they share
	closedBytes int     // the size of those blocks, without the open ones
	queues      *Queues // nil for a dict

	budget        int32  // how many more bytes compaction should go through; only a dict has one
	maxShared     uint16 // the size of the largest record that shares a block
	sparsePercent uint8  // A block is sparse if less than this share of it is live.
	lastStored    bool   // The last write was a store, and not a removal.
}

// A tail is the open block to which records are appended.
type tail struct {
	data       unsafe.Pointer
	id         ID     // NoBlock if there is none
	used, room uint16 // how many of its bytes are taken, and how many are not
}

// A usage says how much of a block is taken. It is zero for the block of a large record. An open block
// counts as full, so that appending to it need not write here.
type usage struct {
	start, used, live uint16 // The last is the size of its live records.
	reviewBelow       uint16 // Free calls review once live falls below this.
	isSparse          bool   // It is on the list of sparse blocks.
	isDraining        bool   // Eviction has reached it.
	link              link   // its neighbours in that list
}

// HeaderSize is the offset of the key within a record. Its first byte is for the caller to tell
// whether it is dead.
const HeaderSize = 1

// NewLog returns an empty log for a dict.
func NewLog() *Log {
	l := &Log{maxShared: maxSharedInDict, sparsePercent: sparsePercentInDict}
	l.Clear()
	return l
}

// Clear drops all records, in O(1).
func (l *Log) Clear() {
	if l.queues != nil {
		l.queues.clear()
	}
	*l = Log{tail: tail{id: NoBlock}, sparse: emptyList(), queues: l.queues, maxShared: l.maxShared, sparsePercent: l.sparsePercent}
}

// Freeze returns a copy that finds the present records, whatever happens to l. It costs O(1).
// Any goroutine may call Record on the copy, for as long as it has the newest hold in snapshots.
func (l *Log) Freeze(snapshots *reclaim.Queue) *Log {
	if l.queues != nil {
		l.queues.saves = snapshots
	}
	l.frozen = true
	return &Log{Directory: Directory{root: l.root}}
}

// Allocate returns a new record of a dict, which is filled with zeros.
func (l *Log) Allocate(size int) (Ref, unsafe.Pointer) { return l.allocate(&l.tail, size) }

func (l *Log) allocate(t *tail, size int) (Ref, unsafe.Pointer) {
	if size > int(min(t.room, l.maxShared)) {
		if size > int(l.maxShared) {
			id, data := l.addBlock(size, t) // A large record gets a block of its own.
			return NewRef(id, 0), data
		}
		l.openBlock(t, size)
	}
	offset := int(t.used)
	t.used += uint16(size)
	t.room -= uint16(size)
	l.live += size
	return NewRef(t.id, offset), unsafe.Add(t.data, offset)
}

// Free takes a record off the count of its block. The caller must first mark it as dead, unless it lies
// before the start of its block.
func (l *Log) Free(r Ref, size int) {
	id := r.Block()
	b := l.usage.at(id)
	if b.used == 0 {
		l.dropBlock(id)
		return
	}
	b.live -= uint16(size)
	l.live -= size
	if b.live < b.reviewBelow {
		l.review(id)
	}
}

// addBlock adds a block of at least the given size, which belongs with a tail.
func (l *Log) addBlock(size int, t *tail) (ID, unsafe.Pointer) {
	var b memory
	if l.queues == nil {
		b.block = newHeapBlock(size)
	} else {
		b = l.queues.newBlock(size)
	}
	id := l.add(b.block)
	l.usage.add(&l.Directory, id)
	if l.queues != nil {
		l.queues.add(id, t, b)
	}
	return id, b.data
}

// newHeapBlock allocates a block of at least the given size.
func newHeapBlock(size int) block {
	if size == BlockBytes {
		return block{unsafe.Pointer(new([BlockBytes]byte)), size} // Rounding would make this a large object.
	}
	// Unlike make, Grow shows in the capacity how far the allocator has rounded up.
	data := slices.Grow([]byte(nil), size)
	return block{unsafe.Pointer(unsafe.SliceData(data)), cap(data)}
}

func (l *Log) dropBlock(id ID) {
	b := *l.block(id)
	l.drop(id)
	l.usage.drop(&l.Directory, id)
	if l.queues != nil {
		l.queues.drop(id, b)
	}
}

// openBlock gives a tail a new block, with room for a record of the given size.
func (l *Log) openBlock(t *tail, recordSize int) {
	size := l.nextBlockSize(recordSize)
	l.closeBlock(t)
	id, data := l.addBlock(size, t)
	*t = tail{data: data, id: id, room: uint16(size)}
	*l.usage.at(id) = usage{used: t.room, live: t.room}
	l.typicalSize = uint16(recordSize)
}

// nextBlockSize returns the size of the block to open for a record. Blocks grow with the log, so that
// a small dict stays small.
func (l *Log) nextBlockSize(recordSize int) int {
	// A block is not cut to fit its records, though large ones leave up to a quarter unused. The
	// allocator puts blocks of other sizes several to a span, and one of them then pins the rest.
	wanted := max(l.live/16, recordSize+min(recordSize, BlockBytes/16), minBlock)
	return min(1<<bits.Len(uint(wanted-1)), l.maxBlock())
}

func (l *Log) maxBlock() int {
	if l.queues != nil {
		return l.queues.maxBlock
	}
	return BlockBytes
}

// closeBlock stops appending to the block of a tail, if it has one, so that it can be compacted.
func (l *Log) closeBlock(t *tail) {
	id := t.id
	if id == NoBlock {
		return
	}
	b := l.usage.at(id)
	b.live -= t.room
	b.used = t.used
	l.closedBytes += l.block(id).size
	*t = tail{id: NoBlock}
	l.review(id)
}

// closeIfOversized closes a block that was opened when the log held much more than it does now.
func (l *Log) closeIfOversized(t *tail, recordSize int) {
	if int(t.used)+int(t.room) > 8*max(l.live, recordSize, minBlock) {
		l.closeBlock(t)
	}
}

// touch loads the aligned word around a byte of a block. The load is atomic, so the compiler does
// not drop it, and it does not race with a reader of a cache that counts its use of a record.
func touch(base unsafe.Pointer, offset int) {
	atomic.LoadUint32((*uint32)(unsafe.Pointer(uintptr(unsafe.Add(base, offset)) &^ 3)))
}

// PrefetchRoom starts to load the cache line in which the next record will start.
func (l *Log) PrefetchRoom() {
	if l.tail.room > 0 {
		touch(l.tail.data, int(l.tail.used))
	}
}
