// Package fifo keeps the records of one shard of a cache, in the order of their age. Like an arena,
// it stores them in blocks that hold no pointer. It does not know what a record holds.
//
// There are two queues of blocks. A record joins the open block of a queue, and a block is dropped
// as soon as it has no live record:
//
//	            oldest                          newest
//	Small       [block] - [block] - [open block]
//	Main        [block] - [block] - [block] - [open block]
//
//	block       [passed] [record] [dead record] [record] [unused]
//	                     ^ start                         ^ used
//
// Evicting the oldest records therefore frees whole blocks, and leaves no holes. Holes do come from
// records that are overwritten, deleted or expire. A [Log] offers its caller three kinds of record:
//
//	Oldest   those at the front of a queue, to be evicted or moved to the back
//	Sparse   those in a block with many holes, to be moved so that the block can go
//	Expired  those whose deadline has come; see expiry.go
//
// The caller does the rest, since only it can find the table entry that refers to a record.
//
// A log guarantees that:
//
//  1. The memory of a record is never used for another, so a string may point straight into it.
//  2. Each closed block has a live record. It is at least 70% live, or is on the sparse list, or
//     is the one that eviction is draining.
//  3. No record expires before the earliest deadline of its block, unless a sweep of that block
//     has yet to reach it.
package fifo

import (
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/prefetch"
)

// A Queue is one of the two queues of a log.
type Queue uint8

// The queues have the names that the S3-FIFO algorithm gives them.
const (
	Small Queue = iota // for newcomers
	Main               // for records that have been used again
)

// Other returns the queue that q is not.
func (q Queue) Other() Queue { return Main - q }

const (
	// minBlock is the size of the first block.
	minBlock = max((arena.BlockBytes+8)/128, 64)

	// A block is sparse if less than sparsePercent of it is live.
	sparsePercent = 70

	// A log is wasteful if less than wastefulPercent of all its closed blocks is live. By then
	// the oldest sparse block is mostly dead, so four overwrites move only about one record.
	wastefulPercent = 50
)

// A Log holds the records of one shard. Call [Log.Reset] before using it.
type Log struct {
	directory *arena.Directory
	blocks    arena.Notes[block]
	maxBlock  int // the size of the largest block that it opens

	queues [2]queue
	held   int // the bytes of all records, live or dead, that lie after the start of their block
	closed int // the size of all closed blocks
	sparse arena.List
	expiry
}

type queue struct {
	blocks arena.List    // from the oldest to the newest
	open   arena.BlockID // the block to which records are appended, or NoBlock
	len    int           // the number of live records
	live   int           // their bytes
}

// A block is the note that a log keeps on each of its blocks.
type block struct {
	size, start, used int
	live              int        // the bytes of its live records
	earliest          Time       // see invariant 3
	inQueue, inSparse arena.Link // its neighbours in those two lists
	heapIndex         int32      // its position in the heap of deadlines, plus one; or 0
	queue             Queue
	isSparse          bool // It is on the sparse list.
	isDraining        bool // Eviction has reached it.
}

func (l *Log) queueLink(id arena.BlockID) *arena.Link  { return &l.blocks.At(id).inQueue }
func (l *Log) sparseLink(id arena.BlockID) *arena.Link { return &l.blocks.At(id).inSparse }

// An Item is a live record.
type Item struct {
	Ref    arena.Ref
	Record arena.Record
	Size   int // with the header and the padding
}

// Header returns the header of the record.
func (it Item) Header() *Header { return HeaderOf(it.Record) }

// BytesToMove returns how many bytes [Log.Move] would copy.
func (it Item) BytesToMove() int { return it.Header().sharedSize() }

// Reset makes l an empty log that enters its blocks in an empty directory.
func (l *Log) Reset(directory *arena.Directory, maxBlock int) {
	empty := queue{blocks: arena.EmptyList(), open: arena.NoBlock}
	*l = Log{directory: directory, maxBlock: maxBlock, queues: [2]queue{empty, empty}, sparse: arena.EmptyList()}
	l.sweeping = arena.NoBlock
}

// SetMaxBlock limits the size of the blocks that are opened from now on. It must be a power of
// two, or arena.BlockBytes.
func (l *Log) SetMaxBlock(size int) {
	l.maxBlock = size
	l.closeLargerThan(size)
}

// Len returns the number of live records in a queue.
func (l *Log) Len(q Queue) int { return l.queues[q].len }

// Bytes returns the size of the live records in a queue.
func (l *Log) Bytes(q Queue) int { return l.queues[q].live }

func (l *Log) live() int { return l.Bytes(Small) + l.Bytes(Main) }

// Held returns the bytes of all records, dead or live, that the front of their block has not
// passed. Unlike the memory of the blocks, it falls with each record that is evicted.
func (l *Log) Held() int { return l.held }

// ExtraBytes returns the memory that l takes beyond what its directory counts.
func (l *Log) ExtraBytes() int { return cap(l.heap) * int(unsafe.Sizeof(l.heap[0])) }

// HasSparseBlocks reports whether [Log.Sparse] would return any record.
func (l *Log) HasSparseBlocks() bool { return !l.sparse.IsEmpty() }

// IsWasteful reports whether the sparse blocks are worth emptying, even if memory is not short.
func (l *Log) IsWasteful() bool {
	return l.HasSparseBlocks() && int64(l.live())*100 < int64(l.closed)*wastefulPercent
}

// SizeFor returns the size of a record that has the given number of bytes after its header.
func SizeFor(contents int) int { return (HeaderSize + contents + alignment - 1) &^ (alignment - 1) }

// ItemAt returns the item for a live record and its ref.
func (l *Log) ItemAt(r arena.Ref, record arena.Record) Item {
	size := HeaderOf(record).sharedSize()
	if size == 0 {
		size = l.blocks.At(r.Block()).used
	}
	return Item{r, record, size}
}

// Append adds a record to the back of a queue, for the caller to fill. Its size must be from
// [SizeFor]. The ref has no hints.
func (l *Log) Append(size int, m Marks) Item {
	q := &l.queues[m.Queue]
	id, sharedSize := q.open, size
	if id == arena.NoBlock || size > min(l.blocks.At(id).size-l.blocks.At(id).used, maxSharedSize) {
		id = l.addBlock(size, m.Queue)
		if id != q.open {
			sharedSize = 0
		}
	}

	b := l.blocks.At(id)
	r := arena.NewRef(id, b.used+recordAt)
	b.used += size
	b.live += size
	q.live += size
	l.held += size
	q.len++
	if m.Deadline < b.earliest {
		l.noteDeadline(id, m.Deadline)
	}

	record := l.directory.Record(r)
	*HeaderOf(record) = newHeader(m, sharedSize)
	return Item{r, record, size}
}

// PrefetchRoom starts to load the place where the next record of a queue will probably lie.
func (l *Log) PrefetchRoom(q Queue) {
	if id := l.queues[q].open; id != arena.NoBlock {
		b := l.blocks.At(id)
		prefetch.TwoLines(l.directory.Record(arena.NewRef(id, min(b.used, b.size-1))))
	}
}

// PrefetchToFree starts to load what [Log.Free] needs for a record, apart from the record itself.
func (l *Log) PrefetchToFree(r arena.Ref) { prefetch.Line(unsafe.Pointer(l.blocks.At(r.Block()))) }

// blockSize returns the size for a new block. Blocks grow with the log, so a small cache stays small.
func (l *Log) blockSize() int {
	return min(1<<bits.Len(uint(max(l.live()/16, minBlock)-1)), l.maxBlock)
}

// addBlock adds a block with room for a record to a queue. Unless the record is large, that
// becomes the open block.
func (l *Log) addBlock(recordSize int, to Queue) arena.BlockID {
	// A record that shares a block takes at most 9/32 of it. So the unused end of a block cannot
	// make that block sparse, and compaction always comes to an end.
	size := l.blockSize()
	isLarge := recordSize > size*9/32
	if isLarge {
		size = recordSize
	} else {
		l.close(to)
		l.directory.SetTypicalSize(recordSize - recordAt)
	}

	// Unlike make, Grow shows in the capacity how far the allocator has rounded up.
	data := slices.Grow([]byte(nil), size)
	id := l.blocks.AddBlock(l.directory, data, block{size: cap(data), earliest: Never, queue: to})
	l.queues[to].blocks.Push(id, l.queueLink)
	if isLarge {
		l.closed += cap(data)
	} else {
		l.blocks.At(id).size = size
		l.queues[to].open = id
	}
	return id
}

// close stops appending to the open block of a queue, if there is one.
func (l *Log) close(q Queue) {
	id := l.queues[q].open
	if id != arena.NoBlock {
		l.queues[q].open = arena.NoBlock
		l.closed += l.blocks.At(id).size
		l.review(id)
	}
}

func (l *Log) closeLargerThan(size int) {
	for q := range Queue(len(l.queues)) {
		if id := l.queues[q].open; id != arena.NoBlock && l.blocks.At(id).size > size {
			l.close(q)
		}
	}
}

// Free makes a record dead. Its contents stay as they are.
func (l *Log) Free(it Item) {
	id := it.Ref.Block()
	b := l.blocks.At(id)
	if it.Ref.Is(arena.NewRef(id, b.start+recordAt)) {
		b.start += it.Size // Nobody looks at the records before the start, so it needs no mark.
		l.held -= it.Size
	} else {
		atomic.OrUint32(&it.Header().state, deadBit)
	}
	b.live -= it.Size
	q := &l.queues[b.queue]
	q.live -= it.Size
	q.len--

	if id != q.open {
		l.review(id)
	}
	if l.live() < 2*arena.BlockBytes {
		l.closeLargerThan(8 * l.blockSize()) // The log has shrunk, so its blocks should too.
	}
}

// review drops a closed block if it has no live record, or lists it if it has become sparse.
func (l *Log) review(id arena.BlockID) {
	b := l.blocks.At(id)
	if b.live == 0 {
		l.drop(id)
		return
	}
	// The part that eviction has passed does not count, or compaction would save the rest from being
	// judged. That does not go for a block which is left over from a much higher limit.
	room := b.size
	if b.isDraining && b.size <= l.maxBlock {
		room = b.used - b.start
	}
	if !b.isSparse && int64(b.live)*100 < int64(room)*sparsePercent {
		b.isSparse = true
		l.sparse.Push(id, l.sparseLink)
	}
}

func (l *Log) drop(id arena.BlockID) {
	b := l.blocks.At(id)
	l.queues[b.queue].blocks.Remove(id, l.queueLink)
	if b.isSparse {
		l.sparse.Remove(id, l.sparseLink)
	}
	l.forgetDeadlines(id)
	l.held -= b.used - b.start
	l.closed -= b.size
	l.blocks.DropBlock(l.directory, id)
}

// Remark gives a record a new deadline and count of uses, in place. Its queue must stay the same.
// No reader and no snapshot may be using the record.
func (l *Log) Remark(it Item, m Marks) {
	h := it.Header()
	if m.Deadline < h.Deadline() {
		l.noteDeadline(it.Ref.Block(), m.Deadline)
	}
	*h = newHeader(m, h.sharedSize())
}

// Copy appends a copy of a record with other marks, and frees the original. The ref keeps its hints.
func (l *Log) Copy(it Item, m Marks) arena.Ref {
	fresh, n := l.Append(it.Size, m), it.Size-HeaderSize
	if n > 0 {
		copy(contentsOf(fresh.Record, n), contentsOf(it.Record, n))
	}
	l.Free(it)
	return fresh.Ref.WithHintsOf(it.Ref)
}

func contentsOf(record arena.Record, n int) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(record, arena.HeaderSize)), n)
}

// Move sends a record to the back of a queue, with a new count of uses. Its deadline must stay the
// same. A record with a block of its own is not copied, but takes the block along.
func (l *Log) Move(it Item, m Marks) arena.Ref {
	if it.Header().sharedSize() > 0 {
		return l.Copy(it, m)
	}
	id := it.Ref.Block()
	b := l.blocks.At(id)
	from, to := &l.queues[b.queue], &l.queues[m.Queue]
	from.blocks.Remove(id, l.queueLink)
	to.blocks.Push(id, l.queueLink)
	from.len--
	to.len++
	from.live -= it.Size
	to.live += it.Size
	b.queue = m.Queue
	atomic.StoreUint32(&it.Header().state, newHeader(m, 0).state)
	return it.Ref
}
