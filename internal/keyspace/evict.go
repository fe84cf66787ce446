package keyspace

import (
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// This file goes through the records of one shard, to remove or to move them. The caller must hold
// the lock. None of this runs the user's code.

const (
	// One visit to a shard removes or moves about recordsPerVisit records, or reads headersPerVisit headers.
	recordsPerVisit, headersPerVisit = 128, 256

	// The small queue is meant to hold one entry for every mainShare in the main one. The
	// paper has 9, which takes too long to let go of the old entries when other keys become popular.
	mainShare = 4
)

// drop removes the entry for record i of a batch.
func (s *Shard) drop(c *call, b *engine.RecordBatch, i int, cause Cause) {
	record := b.Records[i]
	c.noteDeparture(record.Address, cause)
	for _, w := range s.warmUps {
		if w.protects(record.Header().Marks()) {
			w.exclude(b.Digests[i], s.engine.Len())
		}
	}
	c.workLeft -= max(record.Size, 128) // A tiny record is no less work.
	s.remove(s.engine.PlaceIn(b, i), record)
}

// effort returns as how many small records the moving of one counts.
func effort(record storage.Record) int {
	if record.IsLarge() {
		return 1
	}
	return 1 + record.Size>>10
}

// expire removes expired entries. It returns how many, and how many headers it has read.
func (s *Shard) expire(c *call) (removed, seen int) {
	var b engine.RecordBatch
	for seen < headersPerVisit && s.queues.Due() <= c.now {
		seen += s.engine.Storage.ExpiredRecords(&b.Batch, c.now, headersPerVisit-seen)
		s.engine.HashBatch(&b)
		for i := range b.Len {
			s.drop(c, &b, i, Expired)
		}
		removed += b.Len
	}
	return removed, seen
}

// compact moves the records of sparse blocks to the back of their queues, without judging them. It
// stops when it has passed goal bytes of holes. It leaves what does not fit one visit to later writes.
func (s *Shard) compact(c *call, goal int) {
	for work := 0; s.log.HasSparseBlocks() && goal > 0; {
		if work >= recordsPerVisit {
			s.bytesToFree = min(s.bytesToFree+goal, maxToFree)
			return
		}
		done := s.engine.CompactStep()
		goal -= done.Freed
		c.workLeft -= done.Bytes
		work += max(done.Records, 1) + done.Bytes>>10
	}
}

// evictBytes passes the oldest records until about goal bytes are gone. It leaves what does not fit one
// visit to later writes. It reports false if the shard has nothing that the call may evict.
func (s *Shard) evictBytes(c *call, goal int) (progress bool) {
	var b engine.RecordBatch
	turn := s.queueToPass()
	for work := 0; s.hasEvictable(c) && goal > 0; {
		if work >= recordsPerVisit {
			s.bytesToFree = min(s.bytesToFree+goal, maxToFree)
			break
		}
		spares := c.spares
		removed, freed := s.pass(c, &b, &turn, goal)
		goal -= freed
		work += removed + spares - c.spares
		progress = true
	}
	return progress
}

// evictOne removes one entry. It reports false if the shard has none that the call may evict.
func (s *Shard) evictOne(c *call) (evicted bool) {
	var b engine.RecordBatch
	turn := s.queueToPass()
	for !evicted && s.hasEvictable(c) {
		removed, _ := s.pass(c, &b, &turn, 1)
		evicted = removed > 0
	}
	return evicted
}

// hasEvictable reports whether the shard has an entry other than the one that the call has stored.
func (s *Shard) hasEvictable(c *call) bool {
	if n := s.engine.Len(); n != 1 || !c.hasStored() || s != c.home {
		return n > 0
	}
	return s.engine.Storage.DigestEntry(s.engine.Pick()) != c.digest
}

// queueToPass returns the queue whose front is next to be judged.
func (s *Shard) queueToPass() blocks.Queue {
	// A few large newcomers can take the room of many proven entries.
	if s.queues.Bytes(blocks.Small) > s.queues.Bytes(blocks.Main)/mainShare && s.k.isTight() {
		return blocks.Small
	}
	// The newest entry does not count, or a tiny cache would never keep it apart from the proven ones.
	if small, main := s.queues.Len(blocks.Small), s.queues.Len(blocks.Main); main == 0 || (small-1)*mainShare >= main {
		return blocks.Small
	}
	return blocks.Main
}

// pass judges the oldest records of the queue whose turn it is, as many as span the given number of
// bytes. It returns how many it has removed and how many bytes it has freed, and says whose turn it is next.
func (s *Shard) pass(c *call, b *engine.RecordBatch, turn *blocks.Queue, span int) (removed, freed int) {
	e, from := s.engine, *turn
	e.Storage.OldestRecords(&b.Batch, from, span)
	e.HashBatch(b)
	if from == blocks.Small {
		for _, hash := range b.Hashes[:b.Len] {
			s.ghosts.Prefetch(hash)
		}
	}

	metOwn := false
	freed = b.Passed
	for i, record := range b.Records[:b.Len] {
		switch marks := record.Header().Marks(); {
		case c.hasStored() && b.Digests[i] == c.digest:
			e.MoveMarked(e.PlaceIn(b, i), record, marks) // The caller must be able to read what it has just stored.
			freed -= record.Size
			metOwn = true
		case marks.Deadline <= c.now:
			s.drop(c, b, i, Expired)
			removed++
		case marks.Uses > 0 && c.spares > 0:
			marks.Uses--
			if from == blocks.Small {
				marks.Queue, marks.Uses = blocks.Main, 0
			}
			c.spares -= effort(record)
			e.MoveMarked(e.PlaceIn(b, i), record, marks)
			freed -= record.Size
		case marks.Uses > 0 && c.postponements > 0:
			// The call has no time left to move used entries, so it looks for unused ones in the next block.
			e.Storage.LeaveRecord(record)
			s.queues.Postpone(from)
			c.postponements--
			return removed, 0
		default:
			if from == blocks.Small {
				s.ghosts.Grow(record.Size, e.Len())
				s.ghosts.Add(b.Hashes[i])
			}
			s.drop(c, b, i, Evicted)
			removed++
		}
	}

	// A queue that holds only the call's own record must not keep the turn for ever.
	*turn = s.queueToPass()
	if other := from.Other(); metOwn && s.queues.Len(from) == 1 && s.queues.Len(other) > 0 {
		*turn = other
	}
	return removed, freed
}
