package keyspace

import (
	"cmp"
	"math"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
)

// This file decides how much upkeep a call does, and in which shard. The file evict.go does it.
//
// Room is made in four ways, the least harmful first: by removing expired entries, by compacting sparse
// blocks, by shrinking shards that were once much fuller, and by evicting. Each visit to a shard does a
// bounded amount of one of them.

const (
	// For each write, headersPerWrite headers are read, and more if its record is large. So at most
	// about one entry in that many has expired and is still there.
	headersPerWrite = 4

	// A write frees the bytesToFree of its shard once they have reached freeingBatch, or half a block. That
	// is enough records for their cache misses to overlap. No more than maxToFree is carried over.
	freeingBatch, maxToFree = 4 << 10, 16 << 10
)

// An allowance bounds the work of a call that is not strictly needed.
type allowance struct {
	searches        int // visits in search of expired entries, before live ones are evicted
	spares          int // the effort of moving entries that were used
	postponements   int // blocks with such entries to pass after that; then eviction spares none
	earlyCompaction int // bytes of blocks to compact for a few expired entries, before live ones are evicted
	workLeft        int // bytes to remove or move toward an excess that others have left, as SetLimits does
}

// allowBasics gives a call the allowance that every call has. Only stores and Maintain evict an excess.
func (a *allowance) allowBasics() {
	a.searches, a.spares, a.postponements = 16, 1024, blocksPerShard
	a.earlyCompaction, a.workLeft = 0, 0
}

// allowForStore gives a call the allowance for storing a record of the given size.
func (a *allowance) allowForStore(size int) {
	a.allowBasics()
	a.searches += size >> 12
	a.spares += min(size>>2, 1<<16)
	a.earlyCompaction = 16 * min(size, 256<<10)
	a.workLeft = min(size, math.MaxInt/2)/2*3 + 24<<10 // The first two thirds only make room for the record itself.
}

// scheduleExpiry notes a write of the given size, and may have the call look for expired entries.
func (c *call) scheduleExpiry(size int) {
	if !c.k.due.hasCome(c.now) {
		return
	}
	s := c.home
	s.headersToRead += headersPerWrite + size>>6
	if s.headersToRead >= min(headersPerVisit, s.engine.Len()) {
		s.headersToRead = 0
		c.shouldExpire = true
	}
}

// scheduleFreeing notes that a write has added or freed some bytes. If memory is tight, or the shard has
// many holes, twice as much must be freed. Once that adds up to a batch, the call takes it on.
func (c *call) scheduleFreeing(size int) {
	s := c.home
	if !s.log.IsWasteful() && (!c.hasStored() || !c.k.isTight()) {
		return
	}
	s.bytesToFree = min(s.bytesToFree+2*min(size, maxToFree), maxToFree)
	if s.bytesToFree >= min(freeingBatch, c.k.maxBlock()/2) {
		c.bytesToFree, s.bytesToFree = s.bytesToFree, 0
	}
}

// evictAtHome follows the insert of an entry. If the cache was full, it usually evicts one of the same
// shard before the lock is released. The total length then stays as it is, and no other core is disturbed.
func (c *call) evictAtHome() {
	k := c.k
	maxLen := k.limits.maxLen.Load()
	if maxLen > 0 && k.len.Load() >= maxLen && c.dueShard() == nil {
		c.home.evictOne(c)
	}
}

// keepUp does the upkeep of a call. No lock may be held.
func (c *call) keepUp() {
	k := c.k
	if c.shouldExpire {
		c.lockAndExpire()
	}
	switch {
	case c.bytesToFree == 0:
	case c.hasStored() && k.isTight():
		c.freeAhead()
	default:
		c.lockAndCompact(c.home, c.bytesToFree)
	}
	c.meetLimits()
}

// freeAhead frees a batch while memory is tight, before the limit is reached. A large record uses up the
// headroom faster, so its store makes more visits if those only spare entries.
func (c *call) freeAhead() {
	for range 1 + c.ownSize>>8 {
		spares, evictions := c.spares, c.evictions
		c.freeBytes(c.bytesToFree)
		if c.spares == spares || c.evictions > evictions || c.spares < 2*recordsPerVisit {
			return
		}
	}
}

// meetLimits frees what the call has added beyond the limits, and some of any further excess.
func (c *call) meetLimits() {
	k := c.k
	for progress := true; progress; {
		switch {
		case k.exceedsMaxLen() && (c.addedLen > 0 || c.workLeft > 0):
			progress = c.freeEntry()
		case k.exceedsMaxBytes() && (c.addedBytes > 0 || c.workLeft > 0):
			progress = c.freeBytes(min(freeingBatch, k.maxBlock()))
		default:
			return
		}
	}
}

// freeBytes takes one step toward freeing about goal bytes. It reports false if there is nothing
// that it could free.
func (c *call) freeBytes(goal int) (progress bool) {
	k := c.k
	for c.searches > 0 && k.sparse.isEmpty() && k.isTight() {
		c.lockAndExpire()
	}
	if !k.isTight() && !k.exceedsMaxBytes() { // The two can disagree while SetLimits runs.
		return true
	}
	if i, ok := k.sparse.next(c.home.index); ok {
		c.lockAndCompact(k.shards[i], goal)
		return true
	}

	// A table takes extra memory until its rehash has ended.
	isThin := k.isChargedUnder(75)
	if c.workLeft > 0 && ((isThin || k.exceedsMaxBytes()) && c.lockAndRehash() || isThin && c.lockAndShrink()) {
		return true
	}
	if !k.exceedsMaxBytes() && k.isChargedUnder(64) {
		return true // Evicting ahead of need must leave the share that MaxBytes promises.
	}
	if c.evict(func(s *Shard) bool { return s.evictBytes(c, goal) }) {
		return true
	}
	c.freeIdleMemory()
	return false
}

// freeIdleMemory is the last resort if there is nothing to evict. It makes the empty shards give up what they keep.
func (c *call) freeIdleMemory() {
	for _, s := range c.k.shards {
		s.lock.Lock()
		s.policy.ForgetGhosts()
		c.unlock(s)
	}
}

// freeEntry takes one step toward removing an entry. It reports false if there is none that it could.
func (c *call) freeEntry() (progress bool) {
	k := c.k
	for c.searches > 0 && k.exceedsMaxLen() {
		c.lockAndExpire()
	}
	return !k.exceedsMaxLen() || c.evict(func(s *Shard) bool {
		// Take the entry off the total first. Otherwise two calls could each evict for the same one.
		// If there turns out to be nothing to evict, publish puts it back.
		n := k.len.Load()
		if n <= k.limits.maxLen.Load() || !k.len.CompareAndSwap(n, n-1) {
			return true
		}
		s.len--
		c.addedLen--
		return s.evictOne(c)
	})
}

// evict calls from under the lock of the call's victim. If that finds that it is another shard's turn, it goes on
// there. It reports false if no shard has anything to evict.
func (c *call) evict(from func(*Shard) (progress bool)) (progress bool) {
	for s := cmp.Or(c.victim, c.home); s != nil && !progress; s = c.victim {
		s.lock.Lock()
		progress = from(s)
		c.unlock(s)
	}
	return progress
}

// lockAndCompact moves records out of the sparse blocks of a shard, toward freeing goal bytes.
func (c *call) lockAndCompact(s *Shard, goal int) {
	s.lock.Lock()
	s.compact(c, goal)
	c.unlock(s)
}

// lockAndShrink shrinks a shard that is oversized, and reports whether there was one.
func (c *call) lockAndShrink() bool {
	i, ok := c.k.oversized.next(c.home.index)
	if ok {
		s := c.k.shards[i]
		s.lock.Lock()
		s.shrink(c)
		c.unlock(s)
	}
	return ok
}

// lockAndRehash runs a round of steps in a shard whose table is being resized, and reports whether there was one.
func (c *call) lockAndRehash() bool {
	i, ok := c.k.rehashing.next(c.home.index)
	if ok {
		s := c.k.shards[i]
		s.lock.Lock()
		s.engine.Snapshots().NoteReleases()
		s.engine.RunSteps(engine.StepsPerRound)
		c.workLeft -= engine.StepsPerRound * minWork / 2
		c.unlock(s)
	}
	return ok
}

// dueShard returns a shard that may have expired entries, or nil. It prefers the call's own.
func (c *call) dueShard() *Shard {
	k := c.k
	for i := 0; i < len(k.shards) && k.due.hasCome(c.now); i++ {
		if j := (c.home.index + i) & (len(k.shards) - 1); k.due.of(j) <= c.now {
			return k.shards[j]
		}
	}
	return nil
}

// lockAndExpire removes some expired entries from a shard that may have any. It uses up the call's allowance
// of searches if another would hardly be worthwhile.
func (c *call) lockAndExpire() {
	s := c.dueShard()
	if s == nil {
		c.searches = 0
		return
	}
	s.lock.Lock()
	removed, seen := s.expire(c)
	// If few of these records have expired, the rest are unlikely to, so stop searching. If none has,
	// they have got later deadlines, which costs each block only this one visit.
	if seen >= headersPerVisit && removed > 0 && 32*removed < seen && !c.k.exceedsMaxBytes() {
		c.searches = 0
	} else {
		c.searches--
		s.headersToRead = headersPerVisit // The next write there goes on.
	}
	// No write may come to empty the blocks that these entries have left sparse.
	if s.log.IsWasteful() {
		s.compact(c, 2*blocks.BlockBytes)
	}
	c.unlock(s)
}
