package keyspace

import (
	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/fifo"
)

// This file decides how much upkeep a call does, and in which part. The file evict.go does it.
//
// Room is made in three ways, the least harmful first: by removing expired entries, by compacting
// sparse blocks, and by evicting. Each visit to a part does a bounded amount of one of them.

const (
	// For each write, sweepsPerWrite headers are read, and more if its record is large. So at most
	// about one entry in that many has expired and is still there.
	sweepsPerWrite = 4

	// A write frees the bytesToFree of its part once they have reached freeingBatch, or half a block. That
	// is enough records for their cache misses to overlap. No more than maxToFree is carried over.
	freeingBatch, maxToFree = 4 << 10, 16 << 10
)

// An allowance bounds the work of a call that is not strictly needed.
type allowance struct {
	sweeps        int // visits in search of expired entries, before live ones are evicted
	spares        int // the effort of moving entries that were used
	postponements int // blocks with such entries to pass after that; then eviction spares none
	workLeft      int // bytes to remove or move toward an excess that others have left, as SetLimits does
}

// baseAllowance is that of every call. Only stores and Maintain work off an excess.
var baseAllowance = allowance{sweeps: 16, spares: 1024, postponements: blocksPerPart}

// allowanceFor returns the allowance of a call that stores a record of the given size.
func allowanceFor(size int) allowance {
	a := baseAllowance
	a.sweeps += size >> 12
	a.spares += min(size>>2, 1<<16)
	a.workLeft = min(size, 1<<20) + 24<<10
	return a
}

// scheduleSweep notes a write of the given size, and may have the call look for expired entries.
func (c *call) scheduleSweep(size int) {
	if c.now == 0 {
		return
	}
	p := c.home
	p.headersToRead += sweepsPerWrite + size>>6
	if p.headersToRead >= min(headersPerVisit, p.engine.Len()) {
		p.headersToRead = 0
		c.shouldSweep = true
	}
}

// scheduleFreeing notes that a write has added or freed some bytes. If memory is tight, or the part has
// many holes, twice as much must be freed. Once that adds up to a batch, the call takes it on.
func (c *call) scheduleFreeing(size int) {
	p := c.home
	if !p.log.IsWasteful() && (!c.hasStored() || !c.k.isTight()) {
		return
	}
	p.bytesToFree = min(p.bytesToFree+2*min(size, maxToFree), maxToFree)
	if p.bytesToFree >= min(freeingBatch, p.maxBlock/2) {
		c.bytesToFree, p.bytesToFree = p.bytesToFree, 0
	}
}

// evictAtHome follows the insert of an entry. If the cache was full, it evicts one of the same part
// before the lock is released. The total length then stays as it is, and no other core is disturbed.
func (c *call) evictAtHome() {
	k := c.k
	maxLen := k.limits.maxLen.Load()
	if maxLen > 0 && k.len.Load() >= maxLen && c.homeHasItsShare(maxLen) && c.duePart() == nil {
		c.home.evictOne(c)
	}
}

// homeHasItsShare reports whether the call's part holds nearly its share of maxLen entries.
func (c *call) homeHasItsShare(maxLen int64) bool {
	return int64(c.home.engine.Len())*int64(len(c.k.parts)) >= maxLen-maxLen/8
}

// keepUp does the upkeep of a call. No lock may be held.
func (c *call) keepUp() {
	k := c.k
	if c.shouldSweep {
		c.lockAndSweep()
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
	for c.sweeps > 0 && k.sparse.isEmpty() && k.isTight() {
		c.lockAndSweep()
	}
	if !k.isTight() && !k.exceedsMaxBytes() { // The two can disagree while SetLimits runs.
		return true
	}
	if i, ok := k.sparse.next(c.home.index); ok {
		c.lockAndCompact(k.parts[i], goal)
		return true
	}
	return c.evict(func(p *part) bool {
		// Evicting ahead of need must leave the share that MaxBytes promises.
		return !k.exceedsMaxBytes() && p.isWithinPromise() || p.evictBytes(c, goal)
	})
}

// freeEntry takes one step toward removing an entry. It reports false if there is none that it could.
func (c *call) freeEntry() (progress bool) {
	k := c.k
	for c.sweeps > 0 && k.exceedsMaxLen() {
		c.lockAndSweep()
	}
	c.victim = nil
	return !k.exceedsMaxLen() || c.evict(func(p *part) bool {
		// Take the entry off the total first. Otherwise two calls could each evict for the same one.
		// If there turns out to be nothing to evict, publish puts it back.
		n := k.len.Load()
		if n <= k.limits.maxLen.Load() || !k.len.CompareAndSwap(n, n-1) {
			return true
		}
		p.len--
		c.addedLen--
		return p.evictOne(c)
	})
}

// evict chooses a part and calls from under its lock. If that finds nothing to evict, it tries the
// other parts in turn. It reports whether any had something.
func (c *call) evict(from func(*part) (progress bool)) (progress bool) {
	parts := c.k.parts
	if c.victim == nil {
		c.victim = c.chooseVictim()
	}
	for i, first := 0, c.victim.index; i < len(parts) && !progress; i++ {
		p := parts[(first+i)%len(parts)]
		c.victim = p
		p.shard.Lock()
		progress = from(p)
		c.unlock(p)
	}
	return progress
}

// chooseVictim returns the call's own part, unless another that it picks at random has clearly
// more entries. Keys spread evenly, so parts of equal length keep their entries equally long.
//
// But large newcomers do not spread evenly, and a part that is full of them comes first.
func (c *call) chooseVictim() *part {
	k, victim := c.k, c.home
	other := k.parts[chance.Below(len(k.parts))]
	if own := victim.shard.Len(); other.shard.Len() > own+own/16 {
		victim = other
	}
	if i, ok := k.crowded.next(victim.index); ok && k.isTight() {
		return k.parts[i]
	}
	return victim
}

// lockAndCompact moves records out of the sparse blocks of a part, toward freeing goal bytes.
func (c *call) lockAndCompact(p *part, goal int) {
	p.shard.Lock()
	p.compact(c, goal)
	c.unlock(p)
}

// duePart returns a part that may have expired entries, or nil. It prefers the call's own.
func (c *call) duePart() *part {
	k := c.k
	for i := 0; i < len(k.parts) && c.now != 0; i++ {
		if j := (c.home.index + i) & (len(k.parts) - 1); fifo.Time(k.due[j].Load()) <= c.now {
			return k.parts[j]
		}
	}
	return nil
}

// lockAndSweep removes some expired entries from a part that may have any. It uses up the call's allowance
// of sweeps if another would hardly be worthwhile.
func (c *call) lockAndSweep() {
	p := c.duePart()
	if p == nil {
		c.sweeps = 0
		return
	}
	p.shard.Lock()
	removed, seen := p.sweep(c)
	// A thin yield means that deadlines are spread out, and other blocks will be no better. None at all
	// means that the entries have got later deadlines, which costs each block only this one visit.
	if seen >= headersPerVisit && removed > 0 && 8*removed < seen {
		c.sweeps = 0
	} else {
		c.sweeps--
		p.headersToRead = headersPerVisit // The next write there goes on.
	}
	// No write may come to empty the blocks that these entries have left sparse.
	if p.log.IsWasteful() {
		p.compact(c, 2*arena.BlockBytes)
	}
	c.unlock(p)
}
