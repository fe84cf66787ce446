package blocks

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/race"
)

// A Live describes a live record, for [Log.Check]. A dict gives only its size.
type Live struct {
	Size     int
	Queue    Queue
	Deadline Time
}

// totals are what a log counts, and what Check adds up.
type totals struct {
	bytes, live, closedBytes, sparse, withDeadlines, inQueues int
	lens, sizes                                               [2]int // of the queues
}

// Check reports what is wrong with the log, for tests. It must be given every live record.
func (l *Log) Check(records map[Ref]Live) error {
	want := totals{bytes: sizeOf(l.root) + l.usage.bytes()}
	live := map[ID]int{}
	for r, record := range records {
		live[r.Block()] += record.Size
		if c := l.queues; c != nil {
			if err := c.checkRecord(r, record); err != nil {
				return fmt.Errorf("ref %x: %w", r, err)
			}
			want.lens[record.Queue]++
			want.sizes[record.Queue] += record.Size
		}
	}
	for _, c := range l.root {
		want.bytes += sizeOf(c.blocks)
	}
	for id := range l.all() {
		if err := l.checkBlock(id, live[id], &want); err != nil {
			return fmt.Errorf("block %d: %w", id, err)
		}
	}

	got := totals{bytes: l.bytes, live: l.live, closedBytes: l.closedBytes, sparse: l.sparse.count(l.sparseLink)}
	if c := l.queues; c != nil {
		want.bytes += c.ages.bytes()
		got.withDeadlines = len(c.heap)
		for i, q := range c.queues {
			got.lens[i], got.sizes[i] = q.len, q.bytes
			got.inQueues += q.blocks.count(c.queueLink)
		}
		for i, id := range c.heap {
			if int(c.ages.at(id).heapIndex) != i+1 || (*byDeadline)(c).Less(i, (i-1)/2) {
				return errors.New("the heap is out of order")
			}
		}
	}
	if got != want {
		return fmt.Errorf("the totals are %+v and should be %+v", got, want)
	}
	return nil
}

func (c *Queues) checkRecord(r Ref, record Live) error {
	a := c.ages.at(r.Block())
	awaitsSearch := c.searching == r.Block() && r.offset() >= c.searched
	switch {
	case record.Queue != a.queue:
		return errors.New("it lies in the wrong queue")
	case record.Deadline < a.earliest && !awaitsSearch:
		return errors.New("it expires before its block is due")
	case c.log.IsPassed(r):
		return errors.New("it was passed, and is still live")
	}
	return nil
}

// checkBlock is given the size of the live records in a block. It adds the block to the totals.
func (l *Log) checkBlock(id ID, live int, want *totals) error {
	b, size, t := *l.usage.at(id), l.block(id).size, l.tailAt(id)
	want.bytes += size
	if c := l.queues; c != nil {
		want.inQueues++
		if c.ages.at(id).earliest != Never {
			want.withDeadlines++
		}
	}
	if b.isSparse {
		want.sparse++
	}
	switch {
	case live == 0 && t == nil:
		return errors.New("it is empty and was not dropped")
	case b.used == 0:
		return nil
	case t != nil:
		b.live -= t.room
	case l.queues != nil && !b.isSparse && !b.isDraining && b.live < min(l.thresholdFor(size), b.used):
		return errors.New("it is sparse and not on the list")
	default:
		want.closedBytes += size
	}
	want.live += live
	if int(b.live) != live {
		return fmt.Errorf("it counts %d live bytes and has %d", b.live, live)
	}
	return nil
}

// A TestMode lets a test decide where the blocks of a pool come from. The pool calls it under its locks.
type TestMode struct {
	ShouldMap func() bool  // whether the next block is to be a mapped one, where the system allows
	Refusal   func() error // what the system says to a request for that
}

// SetTestMode must come before p is used. The pool then poisons its blocks in any build.
func (p *Pool) SetTestMode(mode *TestMode) { p.test = mode }

// isTestBuild makes every pool poison its blocks.
const isTestBuild = race.Enabled || BlockBytes < 1<<10

// poison overwrites a block that has come back to the pool, so that a late reader cannot go unnoticed. Read
// as packed bytes, it is a series of short strings.
func (b block) poison() {
	bytes := bytesOf(b)
	bytes[0] = 0x05
	for n := 1; n < len(bytes); n *= 2 {
		copy(bytes[n:], bytes[:n])
	}
}

// Check reports a block that has no owner or two, for tests. It must be given all queues that use the
// pool. No save may be running, and it first trims the pool.
func (p *Pool) Check(all []*Queues) error {
	for {
		p.Trim(math.MaxInt)
		p.mu.Lock()
		if !p.HasExcess() && p.trimming.Load() == 0 {
			break
		}
		p.mu.Unlock() // The cleanup after a collection is at work too.
		runtime.Gosched()
	}
	defer p.mu.Unlock()

	var owned []memory
	for _, c := range all {
		for id := range c.log.all() {
			owned = append(owned, memory{*c.log.block(id), c.ages.at(id).isMapped})
		}
	}
	for _, s := range p.shelves {
		for _, data := range s.blocks {
			owned = append(owned, memory{block{data, s.size}, s.isMapped})
		}
	}
	seen, total, mapped := map[unsafe.Pointer]bool{}, 0, 0
	for _, b := range owned {
		if seen[b.data] {
			return errors.New("a block has two owners")
		}
		seen[b.data] = true
		total += b.size
		if b.isMapped {
			mapped += b.size
		}
	}
	if total != p.used+p.spare || mapped != p.slabs.allocated() {
		return fmt.Errorf("%d bytes have an owner, of %d; and %d of %d mapped ones", total, p.used+p.spare, mapped, p.slabs.allocated())
	}
	return nil
}

// allocated adds up the blocks that are not free. S may be nil.
func (s *slabs) allocated() (bytes int) {
	if s == nil {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for size, all := range s.bySize {
		for _, b := range all {
			bytes += size * bits.OnesCount64(allFree(size)&^b.free)
		}
	}
	return bytes
}

// Mapped returns a function that tells how many bytes of blocks p has mapped, for tests. It does not keep p
// alive, and must not be asked for before the first such block.
func (p *Pool) Mapped() func() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.slabs.allocated
}
