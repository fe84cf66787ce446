package blocks

import (
	"errors"
	"fmt"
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
