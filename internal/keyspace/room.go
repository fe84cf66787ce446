package keyspace

import (
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/chance"
)

// This file decides how much upkeep a call does, and in which shard. The file evict.go does it.
//
// Room is made in three ways, the least harmful first: by removing expired entries, by compacting
// sparse blocks, and by evicting. Each visit to a shard does a bounded amount of one of them.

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
	searches      int // visits in search of expired entries, before live ones are evicted
	spares        int // the effort of moving entries that were used
	postponements int // blocks with such entries to pass after that; then eviction spares none
	workLeft      int // bytes to remove or move toward an excess that others have left, as SetLimits does
}

// baseAllowance is that of every call. Only stores and Maintain evict an excess.
var baseAllowance = allowance{searches: 16, spares: 1024, postponements: blocksPerShard}

// allowanceFor returns the allowance of a call that stores a record of the given size.
func allowanceFor(size int) allowance {
	a := baseAllowance
	a.searches += size >> 12
	a.spares += min(size>>2, 1<<16)
	a.workLeft = min(size, 1<<20) + 24<<10
	return a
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
	if s.bytesToFree >= min(freeingBatch, s.maxBlock/2) {
		c.bytesToFree, s.bytesToFree = s.bytesToFree, 0
	}
}

// evictAtHome follows the insert of an entry. If the cache was full, it evicts one of the same shard
// before the lock is released. The total length then stays as it is, and no other core is disturbed.
func (c *call) evictAtHome() {
	k := c.k
	maxLen := k.limits.maxLen.Load()
	if maxLen > 0 && k.len.Load() >= maxLen && c.homeHasItsShare(maxLen) && c.dueShard() == nil {
		c.home.evictOne(c)
	}
}

// homeHasItsShare reports whether the call's shard holds nearly its share of maxLen entries.
func (c *call) homeHasItsShare(maxLen int64) bool {
	return int64(c.home.engine.Len())*int64(len(c.k.shards)) >= maxLen-maxLen/8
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
			progress = c.freeBytes(freeingBatch)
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
	return c.evict(func(s *Shard) bool {
		// Evicting ahead of need must leave the share that MaxBytes promises.
		return !k.exceedsMaxBytes() && s.isUnderPromisedShare() || s.evictBytes(c, goal)
	})
}

// freeEntry takes one step toward removing an entry. It reports false if there is none that it could.
func (c *call) freeEntry() (progress bool) {
	k := c.k
	for c.searches > 0 && k.exceedsMaxLen() {
		c.lockAndExpire()
	}
	c.victim = nil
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

// evict chooses a shard and calls from under its lock. If that finds nothing to evict, it tries the
// other shards in turn. It reports whether any had something.
func (c *call) evict(from func(*Shard) (progress bool)) (progress bool) {
	shards := c.k.shards
	if c.victim == nil {
		c.victim = c.chooseVictim()
	}
	for i, first := 0, c.victim.index; i < len(shards) && !progress; i++ {
		s := shards[(first+i)%len(shards)]
		c.victim = s
		s.lock.Lock()
		progress = from(s)
		c.unlock(s)
	}
	return progress
}

// chooseVictim returns the call's own shard, unless another that it picks at random has clearly
// more entries. Keys spread evenly, so shards of equal length keep their entries equally long.
//
// But large newcomers do not spread evenly, and a shard that is full of them comes first.
func (c *call) chooseVictim() *Shard {
	k, victim := c.k, c.home
	other := k.shards[chance.Below(len(k.shards))]
	if own := victim.lock.Len(); other.lock.Len() > own+own/16 {
		victim = other
	}
	if i, ok := k.crowded.next(victim.index); ok && k.isTight() {
		return k.shards[i]
	}
	return victim
}

// lockAndCompact moves records out of the sparse blocks of a shard, toward freeing goal bytes.
func (c *call) lockAndCompact(s *Shard, goal int) {
	s.lock.Lock()
	s.compact(c, goal)
	c.unlock(s)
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
	if seen >= headersPerVisit && removed > 0 && 8*removed < seen {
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
