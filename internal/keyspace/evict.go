package keyspace

import (
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/policy"
	"github.com/dict/dict/internal/storage"
)

// This file goes through the records of one shard, to remove or to move them. The caller must hold
// the lock. None of this runs the user's code.

const (
	// One visit to a shard removes or moves about recordsPerVisit records, or reads headersPerVisit headers.
	recordsPerVisit, headersPerVisit = 128, 256

	// Removing a record is as much work as minWork bytes, however tiny it is.
	minWork = 128

	// A shard that shrinks copies all its entries in one visit, if they count for no more than maxRewritten bytes.
	maxRewritten = 256 << 10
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
	c.workLeft -= max(record.Size, minWork)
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
		if b.Len > 0 && c.earlyCompaction > 0 && s.k.exceedsMaxBytes() {
			// These holes may be too few to make their block sparse. But live entries would be evicted instead.
			s.log.ListEarly(b.Records[0].Ref, b.Passed)
			c.earlyCompaction -= s.k.maxBlock()
		}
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

// shrink gives back what the shard has needed only for a higher limit, or for many more entries. If it has
// many, it only starts a rehash.
func (s *Shard) shrink(c *call) {
	e := s.engine
	s.k.oversized.put(s.index, false)
	s.peakLen = 0
	s.policy.ForgetGhosts()
	e.Snapshots().NoteReleases()
	e.RebuildTable()

	// A few old blocks, and their places in the directory, matter only beside few entries. Those move to new blocks.
	if charge(e.Len(), s.queues.Bytes(blocks.Small)+s.queues.Bytes(blocks.Main)) > maxRewritten {
		return
	}
	e.RunSteps(maxRewritten / minWork)
	var b engine.RecordBatch
	for _, q := range [...]blocks.Queue{blocks.Small, blocks.Main} {
		for left := s.queues.Len(q); left > 0; left -= b.Len {
			e.Storage.OldestRecords(&b.Batch, q, blocks.BlockBytes)
			e.HashBatch(&b)
			for i, record := range b.Records[:b.Len] {
				e.CopyMarked(e.PlaceIn(&b, i), record, record.Header().Marks())
			}
			c.workLeft -= b.Passed
		}
	}
}

// evictBytes passes the oldest records until about goal bytes are gone. It leaves what does not fit one
// visit to later writes. It reports false if it was not the shard's turn.
func (s *Shard) evictBytes(c *call, goal int) (progress bool) {
	var b engine.RecordBatch
	for work := 0; goal > 0; progress = true {
		from, hasTurn := s.queueToPass(c, policy.Bytes)
		if !hasTurn && !progress {
			return false
		}
		if !hasTurn || work >= recordsPerVisit {
			s.bytesToFree = min(s.bytesToFree+goal, maxToFree)
			break
		}
		spares := c.spares
		removed, freed := s.pass(c, &b, from, policy.Bytes, goal)
		goal -= freed
		work += max(removed+spares-c.spares, 1)
	}
	return true
}

// evictOne removes one entry. It reports false if the shard's turn has ended before that.
func (s *Shard) evictOne(c *call) (evicted bool) {
	var b engine.RecordBatch
	for {
		from, hasTurn := s.queueToPass(c, policy.Entries)
		if !hasTurn {
			return false
		}
		if removed, _ := s.pass(c, &b, from, policy.Entries, 1); removed > 0 {
			return true
		}
	}
}

// queueToPass returns the queue whose front is next to be judged, if that is to happen in this shard. It sets
// the call's victim to the shard where it should go on, or to nil if the call may evict nothing.
func (s *Shard) queueToPass(c *call, unit policy.Unit) (q blocks.Queue, hasTurn bool) {
	k := s.k
	s.tellPolicy()
	q = k.policy.QueueToPass(unit)
	if c.isAloneIn(q) {
		q = q.Other()
	}

	index := s.index
	if unit == policy.Entries || !k.exceedsMaxBytes() || !s.queues.IsMidBlock(q) { // No memory comes back before the end of a block.
		index = s.policy.WhoseTurn(q)
	}
	switch {
	case index >= 0:
		c.victim = k.shards[index]
	case k.policy.Total(policy.Entries) > 1:
		c.victim = s // Another call has just emptied that queue, so this one must choose again.
	default:
		c.victim = nil
	}
	return q, index == s.index
}

// isAloneIn reports whether a queue is known to hold nothing but the record that the call has written.
func (c *call) isAloneIn(q blocks.Queue) bool { return c.ownIn[q] && c.k.policy.HasAtMostOne(q) }

// pass judges the oldest records of a queue, as many as span the given number of bytes. It returns how many it
// has removed, and how many bytes it has freed.
func (s *Shard) pass(c *call, b *engine.RecordBatch, from blocks.Queue, unit policy.Unit, span int) (removed, freed int) {
	e := s.engine
	e.Storage.OldestRecords(&b.Batch, from, span)
	e.HashBatch(b)
	for _, digest := range b.Digests[:b.Len] {
		s.policy.Prefetch(digest)
	}

	freed = b.Passed
	for i, record := range b.Records[:b.Len] {
		marks := record.Header().Marks()
		switch isSpared := policy.Spares(from, marks.Uses); {
		case c.hasStored() && b.Digests[i] == c.digest: // The caller must be able to read what it has just stored.
			c.ownIn[from], c.ownIn[from.Other()] = true, false
			s.policy.Passed(from, 1)
			e.MoveMarked(e.PlaceIn(b, i), record, marks)
			freed -= record.Size
		case marks.Deadline <= c.now:
			s.policy.Passed(from, 1)
			s.drop(c, b, i, Expired)
			removed++
		case isSpared && c.spares > 0:
			marks.Queue, marks.Uses = blocks.Main, s.policy.Spared(from, marks.Uses)
			c.spares -= effort(record)
			e.MoveMarked(e.PlaceIn(b, i), record, marks)
			freed -= record.Size
		case isSpared && c.postponements > 0:
			// The call has no time left to move used entries, so it looks for unused ones in the next block.
			s.policy.Postponed(from, min(max(s.k.maxBlock()/record.Size, 1), s.queues.Len(from)))
			e.Storage.LeaveRecord(record)
			s.queues.Postpone(from)
			c.postponements--
			return removed, 0
		default:
			s.policy.Evicted(from, b.Digests[i], record.Size, unit)
			s.drop(c, b, i, c.unlessExpired(record.Address, Evicted))
			removed++
		}
	}
	return removed, freed
}
