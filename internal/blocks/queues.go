package blocks

import (
	"math"
	"unsafe"

	"github.com/dict/dict/internal/prefetch"
	"github.com/dict/dict/internal/reclaim"
)

// This file keeps the blocks of a cache in the order of their age. A record joins the open block of
// one of two queues:
//
//	            oldest                          newest
//	Small       [block] - [block] - [open block]
//	Main        [block] - [block] - [block] - [open block]
//
// Evicting the oldest records therefore frees whole blocks, and leaves no holes.

// A Queue is one of the two queues of a cache.
type Queue uint8

// Package policy says what the queues are for.
const (
	Small Queue = iota // for newcomers
	Main               // for records that have been used again
)

// MaxUses is where the count of a record's uses stops. Package storage keeps that count in two bits, and package
// policy says what it means.
const MaxUses = 3

// Other returns the queue that q is not.
func (q Queue) Other() Queue { return Main - q }

// Queues is the part of a [Log] that only a cache has.
type Queues struct {
	log      *Log
	mainTail tail // The log's own tail is that of Small.
	maxBlock int  // the size of the largest block that it opens
	ages     notes[age]
	queues   [2]queue
	deadlines

	pool       *Pool
	saves      *reclaim.Queue // nil until the first
	reserved   memory         // the block for the next record, or zero
	blockBytes int            // the size of all blocks
}

type queue struct {
	blocks list // from the oldest to the newest
	len    int  // the number of live records
	bytes  int  // their size

	appended uint32 // the bytes that have ever joined it; this wraps around
}

// An age is the note that a cache keeps on each of its blocks.
type age struct {
	earliest  Time   // No record of the block expires before this; see deadlines.go.
	link      link   // its neighbours in its queue
	heapIndex int32  // its position in the heap of deadlines, plus one; or 0
	stamp     uint32 // how many saves had begun when it was added; see owner.go
	appended  uint32 // that of its queue, at that time
	queue     Queue
	isMapped  bool
}

// UseForCache turns an empty log into one for a cache, whose blocks come from a pool. It returns the queues.
func (l *Log) UseForCache(pool *Pool) *Queues {
	l.queues, l.sparsePercent = &Queues{log: l, pool: pool}, sparsePercentInCache
	l.Clear()
	l.queues.SetMaxBlock(BlockBytes)
	return l.queues
}

// Queues returns the queues of a cache's log, or nil for that of a dict.
func (l *Log) Queues() *Queues { return l.queues }

func (c *Queues) clear() {
	c.giveBackAll()
	empty := queue{blocks: emptyList()}
	*c = Queues{log: c.log, mainTail: tail{id: NoBlock}, maxBlock: c.maxBlock, queues: [2]queue{empty, empty}, pool: c.pool, saves: c.saves}
	c.searching = NoBlock
}

// SetMaxBlock limits the size of the blocks that are opened from now on. It must be a power of
// two, or BlockBytes.
func (c *Queues) SetMaxBlock(size int) {
	// A record that shares a block takes at most 9/32 of it. So the unused end of a block is never more
	// than the dead space of one that is not sparse.
	c.maxBlock, c.log.maxShared = size, uint16(size*9/32)
	for _, t := range [...]*tail{&c.log.tail, &c.mainTail} {
		if int(t.used)+int(t.room) > size {
			c.log.closeBlock(t)
		}
	}
}

func (c *Queues) tailOf(q Queue) *tail {
	if q == Small {
		return &c.log.tail
	}
	return &c.mainTail
}

func (c *Queues) queueLink(id ID) *link { return &c.ages.at(id).link }

// add puts a new block at the back of the queue that has a given tail.
func (c *Queues) add(id ID, t *tail, b memory) {
	c.blockBytes += b.size
	a := c.ages.add(&c.log.Directory, id)
	*a = age{earliest: Never, stamp: uint32(c.saves.Stamp().ValueStoredAt()), isMapped: b.isMapped}
	if t == &c.mainTail {
		a.queue = Main
	}
	a.appended = c.queues[a.queue].appended
	c.queues[a.queue].blocks.push(id, c.queueLink)
}

func (c *Queues) drop(id ID, b block) {
	c.giveBack(b, c.ages.at(id))
	c.queues[c.ages.at(id).queue].blocks.remove(id, c.queueLink)
	c.forgetDeadlines(id)
	c.ages.drop(&c.log.Directory, id)
}

// Len returns the number of live records in a queue.
func (c *Queues) Len(q Queue) int { return c.queues[q].len }

// Bytes returns the size of the live records in a queue.
func (c *Queues) Bytes(q Queue) int { return c.queues[q].bytes }

// BytesSince returns about how many bytes have joined the queue of a record since it did.
func (c *Queues) BytesSince(r Ref) int {
	a := c.ages.at(r.Block())
	return int((c.queues[a.queue].appended - a.appended - uint32(r.offset())) & math.MaxInt32)
}

// IsLarge reports whether a new record of the given size gets a block of its own.
func (c *Queues) IsLarge(size int) bool { return size > int(c.log.maxShared) }

// BlockSize returns the size of the block of a record. A large record counts as all of its block.
func (c *Queues) BlockSize(r Ref) int { return c.log.block(r.Block()).size }

// Append adds a record to the back of a queue. It returns that record and the size as which it counts.
// The record is not zeroed.
func (c *Queues) Append(q Queue, size int, deadline Time) (r Ref, record unsafe.Pointer, counted int) {
	r, record = c.log.allocate(c.tailOf(q), size)
	if c.IsLarge(size) {
		size = c.BlockSize(r)
	}
	if id := r.Block(); id != c.queues[q].blocks.last {
		// The blocks of large records have come in behind the open one. The new record must not be judged before them.
		c.sendToBack(id, q)
		c.log.usage.at(id).isDraining = false
	}
	c.queues[q].len++
	c.queues[q].bytes += size
	c.queues[q].appended += uint32(size)
	c.NoteDeadline(r, deadline)
	return r, record, size
}

// Free is [Log.Free] for a record of a queue.
func (c *Queues) Free(q Queue, r Ref, size int) {
	c.queues[q].len--
	c.queues[q].bytes -= size
	l := c.log
	l.Free(r, size)
	if l.live < BlockBytes/8 {
		l.closeIfOversized(&l.tail, 0)
		l.closeIfOversized(&c.mainTail, 0)
	}
}

// MayGrow reports whether a record that ends at next may take over another that starts there, in order to
// reach the given size.
func (c *Queues) MayGrow(next Ref, size int) bool {
	// A search may have stopped at that other record.
	id := next.Block()
	return !c.IsLarge(size) && id != c.searching && next.offset() < c.log.spanOf(id).end
}

// Resize notes that a record which shares its block has grown by some bytes, or has shrunk.
func (c *Queues) Resize(q Queue, r Ref, growth int) {
	c.queues[q].bytes += growth
	c.log.Free(r, -growth)
}

// Oldest returns the records at the front of a queue that is not empty. The caller goes through some
// of them, calls [Log.PassTo], and frees or moves the live ones.
func (c *Queues) Oldest(q Queue) Span {
	l, t := c.log, c.tailOf(q)
	if first := c.queues[q].blocks.first; first == t.id && l.usage.at(first).live == t.room {
		l.closeBlock(t) // Only the open block can be empty, and those of large records follow it.
	}
	id := c.queues[q].blocks.first
	l.usage.at(id).isDraining = true
	return l.spanOf(id)
}

// IsMidBlock reports whether a part of the oldest block of a queue has been passed, and passing the rest would
// free it.
func (c *Queues) IsMidBlock(q Queue) bool {
	id := c.queues[q].blocks.first
	return id != NoBlock && c.log.usage.at(id).start > 0 && c.log.tailAt(id) == nil
}

// Postpone sends the oldest block of a queue to the back of that queue, without copying any record.
func (c *Queues) Postpone(q Queue) {
	l, id := c.log, c.queues[q].blocks.first
	c.sendToBack(id, q)
	b := l.usage.at(id)
	b.isDraining = false
	if b.used > 0 && !b.isSparse && l.tailAt(id) == nil {
		l.review(id)
	}
}

// MoveLarge sends a record that has a block of its own to the back of a queue, with that block.
func (c *Queues) MoveLarge(r Ref, to Queue) {
	from, size := c.ages.at(r.Block()).queue, c.BlockSize(r)
	c.queues[from].len--
	c.queues[from].bytes -= size
	c.queues[to].len++
	c.queues[to].bytes += size
	c.sendToBack(r.Block(), to)
}

func (c *Queues) sendToBack(id ID, to Queue) {
	a := c.ages.at(id)
	c.queues[a.queue].blocks.remove(id, c.queueLink)
	c.queues[to].blocks.push(id, c.queueLink)
	a.queue = to
}

// PrefetchRoom starts to load the place where the next record of a queue will probably lie.
func (c *Queues) PrefetchRoom(q Queue) {
	if t := c.tailOf(q); t.room > 0 {
		prefetch.TwoLines(unsafe.Add(t.data, t.used))
	}
}

// PrefetchToFree starts to load what [Queues.Free] needs for a record, apart from the record itself.
func (c *Queues) PrefetchToFree(r Ref) { prefetch.Line(unsafe.Pointer(c.log.usage.at(r.Block()))) }
