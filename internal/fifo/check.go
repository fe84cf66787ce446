package fifo

import (
	"errors"
	"fmt"

	"github.com/dict/dict/internal/arena"
)

// Check reports what is wrong with the log, for tests. It must be given a set that has each of its
// live records and none of its dead ones, and how many live ones it should have.
func (l *Log) Check(records map[arena.Record]bool, wantLen int) error {
	var held, closed, sparse, withDeadlines, total int
	for q := range Queue(len(l.queues)) {
		n, live := 0, 0
		for id := l.queues[q].blocks.First; id != arena.NoBlock; id = l.queueLink(id).Next {
			b := l.blocks.At(id)
			inBlock, err := l.checkBlock(id, q, records)
			if err != nil {
				return fmt.Errorf("block %d: %w", id, err)
			}
			n += inBlock
			live += b.live
			held += b.used - b.start
			if id != l.queues[q].open {
				closed += b.size
			}
			if b.isSparse {
				sparse++
			}
			if b.earliest != Never {
				withDeadlines++
			}
		}
		if n != l.Len(q) || live != l.Bytes(q) {
			return fmt.Errorf("queue %d counts %d records of %d bytes, and has %d of %d", q, l.Len(q), l.Bytes(q), n, live)
		}
		total += n
	}

	for id := l.sparse.First; id != arena.NoBlock; id = l.sparseLink(id).Next {
		sparse--
	}
	for i, id := range l.heap {
		if int(l.blocks.At(id).heapIndex) != i+1 || l.earliestAt(i) < l.earliestAt((i-1)/2) {
			return errors.New("the heap is out of order")
		}
	}
	got := [...]int{l.held, l.closed, 0, len(l.heap), wantLen}
	if want := [...]int{held, closed, sparse, withDeadlines, total}; got != want {
		return fmt.Errorf("the totals are %v and should be %v", got, want)
	}
	return nil
}

// checkBlock checks one block of a queue, and returns how many live records it has.
func (l *Log) checkBlock(id arena.BlockID, q Queue, records map[arena.Record]bool) (n int, err error) {
	b, live := l.blocks.At(id), 0
	for at := b.start; at < b.used; at += l.itemIn(id, at).Size {
		it := l.itemIn(id, at)
		awaitsSweep := l.sweeping == id && at >= l.swept
		switch marks := it.Header().Marks(); {
		case it.Header().isDead() == records[it.Record]:
			return 0, errors.New("a record and the table disagree on whether it is live")
		case it.Header().isDead():
			continue
		case marks.Queue != q || b.queue != q:
			return 0, errors.New("a record lies in the wrong queue")
		case marks.Deadline < b.earliest && !awaitsSweep:
			return 0, errors.New("a record expires before its block is due")
		}
		n++
		live += it.Size
	}

	isClosed := id != l.queues[q].open
	isThin := int64(live)*100 < int64(b.size)*sparsePercent && l.itemIn(id, 0).Header().sharedSize() > 0
	switch {
	case live != b.live:
		return 0, fmt.Errorf("it counts %d live bytes and has %d", b.live, live)
	case isClosed && live == 0:
		return 0, errors.New("it is empty and was not dropped")
	case isClosed && isThin && !b.isSparse && !b.isDraining:
		return 0, errors.New("it is sparse and not on the list")
	}
	return n, nil
}
