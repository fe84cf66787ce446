package keyspace

import (
	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/fifo"
)

// This file goes through the records of one part, to remove or to move them. The caller must hold
// the lock. None of this runs the user's code.

const (
	// One visit to a part removes or moves about recordsPerVisit records, or reads headersPerVisit headers.
	recordsPerVisit, headersPerVisit = 128, 256

	// batchLen is how many records are looked up together, so that their cache misses overlap.
	batchLen = 16

	// The small queue is meant to hold one entry for every mainShare in the main one. The
	// paper has 9, which takes too long to let go of the old entries when other keys become popular.
	mainShare = 4
)

// A batch is some records, with what it takes to find their entries.
type batch struct {
	items           [batchLen]fifo.Item
	digests, hashes [batchLen]uint64
}

// prepare hashes the keys of the first n items of a batch, and starts to load their buckets.
func (p *part) prepare(b *batch, n int) {
	for i, it := range b.items[:n] {
		b.digests[i] = p.engine.Storage.DigestRecord(it.Ref)
		b.hashes[i] = p.engine.Mix(b.digests[i])
	}
	if n > 1 {
		p.engine.PrefetchBuckets(b.hashes[:n])
	}
}

func (p *part) placeOf(b *batch, i int) engine.Place {
	return p.engine.LocateRecord(b.items[i].Ref, b.hashes[i])
}

// drop removes the entry for item i of a batch.
func (p *part) drop(c *call, b *batch, i int, cause Cause) {
	c.noteDeparture(b.items[i].Record, cause)
	for _, w := range p.warmUps {
		if w.protects(b.items[i].Header().Marks()) {
			w.exclude(b.digests[i], p.engine.Len())
		}
	}
	c.workLeft -= max(b.items[i].Size, 128) // A tiny record is no less work.
	p.remove(p.placeOf(b, i), b.items[i])
}

// move sends the record of item i of a batch to the back of a queue.
func (p *part) move(b *batch, i int, marks fifo.Marks) {
	at, it := p.placeOf(b, i), b.items[i]
	it.Ref = *(*arena.Ref)(at.Entry) // This one has the hints.
	p.engine.SetRef(at, p.log.Move(it, marks))
}

// effort returns as how many small records the moving of one counts.
func effort(it fifo.Item) int { return 1 + it.BytesToMove()>>10 }

// sweep removes expired entries. It returns how many, and how many headers it has read.
func (p *part) sweep(c *call) (removed, seen int) {
	var b batch
	for seen < headersPerVisit && p.log.Due() <= c.now {
		items, n := p.log.Expired(c.now, headersPerVisit-seen, b.items[:])
		p.prepare(&b, len(items))
		for i := range items {
			p.drop(c, &b, i, Expired)
		}
		removed += len(items)
		seen += n
	}
	return removed, seen
}

// compact moves the records of sparse blocks to the back of their queues, without judging them. It
// stops when it has passed goal bytes of holes. It leaves what does not fit one visit to later writes.
func (p *part) compact(c *call, goal int) {
	var b batch
	target := p.log.Held() - goal
	for work := 0; p.log.HasSparseBlocks() && p.log.Held() > target; {
		if work >= recordsPerVisit {
			p.bytesToFree = min(p.bytesToFree+p.log.Held()-target, maxToFree)
			return
		}
		items := p.log.Sparse(b.items[:])
		p.prepare(&b, len(items))
		for i, it := range items {
			if marks := it.Header().Marks(); marks.Deadline <= c.now {
				p.drop(c, &b, i, Expired)
			} else {
				p.move(&b, i, marks)
				c.workLeft -= it.Size
			}
			work += effort(it)
		}
	}
}

// evictBytes passes the oldest records until about goal bytes are gone. It leaves what does not fit one
// visit to later writes. It reports false if the part has nothing that the call may evict.
func (p *part) evictBytes(c *call, goal int) (progress bool) {
	var b batch
	target, turn := p.log.Held()-goal, p.queueToPass()
	for work := 0; p.hasEvictable(c) && p.log.Held() > target; {
		if work >= recordsPerVisit {
			p.bytesToFree = min(p.bytesToFree+p.log.Held()-target, maxToFree)
			break
		}
		spares := c.spares
		n := p.pass(c, &b, &turn, p.log.Held()-target)
		work += n + spares - c.spares
		progress = true
	}
	return progress
}

// evictOne removes one entry. It reports false if the part has none that the call may evict.
func (p *part) evictOne(c *call) (evicted bool) {
	var b batch
	turn := p.queueToPass()
	for !evicted && p.hasEvictable(c) {
		evicted = p.pass(c, &b, &turn, 1) > 0
	}
	return evicted
}

// hasEvictable reports whether the part has an entry other than the one that the call has stored.
func (p *part) hasEvictable(c *call) bool {
	if n := p.engine.Len(); n != 1 || !c.hasStored() || p != c.home {
		return n > 0
	}
	return p.engine.Storage.DigestEntry(p.engine.Pick()) != c.digest
}

// queueToPass returns the queue whose front is next to be judged.
func (p *part) queueToPass() fifo.Queue {
	// A few large newcomers can take the room of many proven entries.
	if p.log.Bytes(fifo.Small) > p.log.Bytes(fifo.Main)/mainShare && p.k.isTight() {
		return fifo.Small
	}
	// The newest entry does not count, or a tiny cache would never keep it apart from the proven ones.
	if small, main := p.log.Len(fifo.Small), p.log.Len(fifo.Main); main == 0 || (small-1)*mainShare >= main {
		return fifo.Small
	}
	return fifo.Main
}

// pass judges the oldest records of the queue whose turn it is, as many as span the given number of
// bytes and at least one. It returns how many it has removed, and says whose turn it is next.
func (p *part) pass(c *call, b *batch, turn *fifo.Queue, span int) (removed int) {
	from := *turn
	items := p.log.Oldest(from, span, b.items[:])
	p.prepare(b, len(items))

	if from == fifo.Small {
		for _, hash := range b.hashes[:len(items)] {
			p.ghosts.Prefetch(hash)
		}
	}

	metOwn := false
	for i, it := range items {
		switch marks := it.Header().Marks(); {
		case c.hasStored() && b.digests[i] == c.digest:
			p.move(b, i, marks) // The caller must be able to read what it has just stored.
			metOwn = true
		case marks.Deadline <= c.now:
			p.drop(c, b, i, Expired)
			removed++
		case marks.Uses > 0 && c.spares > 0:
			marks.Uses--
			if from == fifo.Small {
				marks.Queue, marks.Uses = fifo.Main, 0
			}
			p.move(b, i, marks)
			c.spares -= effort(it)
		case marks.Uses > 0 && c.postponements > 0:
			// The call has no time left to move used entries, so it looks for unused ones in the next block.
			p.log.Postpone(from)
			c.postponements--
			return removed
		default:
			if from == fifo.Small {
				p.ghosts.Earn(it.Size, p.engine.Len())
				p.ghosts.Add(b.hashes[i])
			}
			p.drop(c, b, i, Evicted)
			removed++
		}
	}

	// A queue that holds only the call's own record must not keep the turn for ever.
	*turn = p.queueToPass()
	if other := from.Other(); metOwn && p.log.Len(from) == 1 && p.log.Len(other) > 0 {
		*turn = other
	}
	return removed
}
