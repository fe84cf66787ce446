package fifo

import "github.com/dict/dict/internal/arena"

// This file reads the records at the front of a block, for eviction and for compaction.

// Oldest returns records from the front of a queue that is not empty, in the memory of buffer and
// up to its capacity. It returns at least one, and stops once they span the given number of bytes.
// They stay in the log until the caller frees or moves them.
func (l *Log) Oldest(q Queue, span int, buffer []Item) []Item {
	if l.blocks.At(l.queues[q].blocks.First).live == 0 {
		l.close(q) // Only the open block can be empty, and those of large records follow it.
	}
	id := l.queues[q].blocks.First
	l.blocks.At(id).isDraining = true
	return l.front(id, span, buffer)
}

// Postpone sends the oldest block of a queue to the back of that queue, without copying any record.
func (l *Log) Postpone(q Queue) {
	blocks := &l.queues[q].blocks
	id := blocks.First
	blocks.Remove(id, l.queueLink)
	blocks.Push(id, l.queueLink)
	l.blocks.At(id).isDraining = false
	if id != l.queues[q].open {
		l.review(id)
	}
}

// Sparse is like [Log.Oldest], for the block that has been sparse the longest. There must be one.
func (l *Log) Sparse(buffer []Item) []Item { return l.front(l.sparse.First, arena.BlockBytes, buffer) }

// front returns the first live records of a block that has some.
func (l *Log) front(id arena.BlockID, span int, buffer []Item) []Item {
	b := l.blocks.At(id)
	l.prefetch(id, b.start, min(span, cap(buffer)*128))
	items := buffer[:0]
	for at := b.start; at < b.used && len(items) < cap(items) && at < b.start+span; {
		it := l.itemIn(id, at)
		at += it.Size
		switch {
		case !it.Header().isDead():
			items = append(items, it)
		case len(items) == 0:
			b.start = at
			l.held -= it.Size
		}
	}
	return items
}

// itemIn returns the record, live or dead, whose header lies at an offset of a block.
func (l *Log) itemIn(id arena.BlockID, offset int) Item {
	r := arena.NewRef(id, offset+recordAt)
	return l.ItemAt(r, l.directory.Record(r))
}

// prefetch loads up to n bytes of a block, from an offset on, into the processor's cache.
func (l *Log) prefetch(id arena.BlockID, offset, n int) {
	arena.PrefetchRange(l.directory.Record(arena.NewRef(id, 0)), offset, min(offset+n, l.blocks.At(id).used))
}
