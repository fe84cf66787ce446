package blocks

import "github.com/dict/dict/internal/reclaim"

// This file passes the blocks of a cache between its log, its saves and its pool.
//
// A save reads a frozen copy of the log without any lock. So each block has a stamp, which is the number
// of saves that began before it was added. While a later save is running, the records of the block do not
// change. If the log drops it meanwhile, it goes to the pool only when that save has ended.

// Reserve makes sure that a record of the given size can be appended to a queue. It fails if the system
// refuses the memory. Otherwise the caller must append that record next.
func (c *Queues) Reserve(q Queue, size int) error {
	if size <= int(min(c.tailOf(q).room, c.log.maxShared)) {
		return nil
	}
	return c.reserveBlock(size)
}

func (c *Queues) reserveBlock(size int) (err error) {
	if !c.IsLarge(size) {
		size = c.log.nextBlockSize(size)
	}
	c.reserved, err = c.pool.get(size)
	return err
}

// newBlock returns the block that was reserved, if there is one. Otherwise a record is being moved, which
// must not fail, and frees as much as it takes.
func (c *Queues) newBlock(size int) memory {
	b := c.reserved
	if b.data != nil {
		c.reserved = memory{}
		return b
	}
	b, err := c.pool.get(size)
	if err != nil {
		return c.pool.getFromHeap(size)
	}
	return b
}

// IsSeen reports whether a save may be reading a record, which must then not change.
func (c *Queues) IsSeen(r Ref) bool {
	now := c.saves.Departure()
	return c.saves.Held() && now.Seen(uint64(c.ages.at(r.Block()).stamp))
}

// giveBack passes on a block that the log has dropped.
func (c *Queues) giveBack(b block, a *age) {
	c.blockBytes -= b.size
	pool, dropped, now := c.pool, memory{b, a.isMapped}, c.saves.Departure()
	if !now.Seen(uint64(a.stamp)) {
		pool.put(dropped)
		return
	}
	now.Postpone(uint64(a.stamp), func() { pool.put(dropped) })
	c.saves.Adopt(&now)
}

// giveBackAll passes on all blocks, in O(1). The log must then forget them.
func (c *Queues) giveBackAll() {
	d, pool := &c.log.Directory, c.pool
	if len(d.root) <= 1 {
		for id := range d.all() {
			c.giveBack(*d.block(id), c.ages.at(id))
		}
		return
	}
	if pool.abandon(c.blockBytes) {
		return
	}

	// The pool goes through the old directory later, once for the blocks that no save can see, and once for the rest.
	now := c.saves.Departure()
	old := clearedLog{Directory{root: d.root}, c.ages, now}
	pool.retire(old.blocks(false))
	if now.Seen(0) {
		now.Postpone(0, func() { pool.retire(old.blocks(true)) })
		c.saves.Adopt(&now)
	}
}

// A clearedLog has the blocks that a log had when it was cleared. It never changes.
type clearedLog struct {
	Directory
	ages notes[age]
	when reclaim.Departure
}

// blocks returns a function for [Pool.retire], which goes through the blocks that a save could see, or
// through the others.
func (l *clearedLog) blocks(areSeen bool) func() (b memory, more bool) {
	var next ID
	return func() (b memory, more bool) {
		id := next
		next++
		if int(id%(1<<chunkBits)) < len(l.root[id>>chunkBits].blocks) && l.block(id).data != nil {
			if a := l.ages.at(id); l.when.Seen(uint64(a.stamp)) == areSeen {
				b = memory{*l.block(id), a.isMapped}
			}
		}
		return b, int(next>>chunkBits) < len(l.root)
	}
}
