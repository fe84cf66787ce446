package keyspace

import (
	"math"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// A call is the state of one call that writes. It lies on the caller's stack.
//
// Under a lock, all of the user's code runs before the first change. A panic therefore leaves the
// shard as it was.
type call struct {
	k      *Keyspace
	home   *Shard      // the shard of its key
	digest uint64      // of its key
	now    blocks.Time // 0, before which nothing expires, until the clock has been read

	// This is the size of the record that it has written, or 0. It never evicts that record.
	ownSize int

	// These are what it has added to the totals and not yet freed. While a total is over its limit,
	// the call goes on freeing until these are 0.
	addedBytes, addedLen int

	// This is the expiry and eviction that the call must do; see room.go.
	bytesToFree  int
	shouldExpire bool
	allowance

	hasNothingToPublish bool // It has changed only the bytes of one record since it took the lock.

	victim *Shard  // where it evicts next, or nil for its own shard
	ownIn  [2]bool // Eviction has last met its record in this queue.

	expirations, evictions uint64
	departures             *departures // only those that a callback is to be told of
	defersReport           bool        // It goes on to further keys, and reports all departures at the end.

	minDraftLimit int64 // An any of this size is packed even if it is too large to be stored.
}

// begin prepares a zero call for a key.
func (c *call) begin(k *Keyspace, key unsafe.Pointer) { c.beginAt(k, k.storage.Digest(key)) }

// beginAt is [call.begin] for a key whose digest is known.
func (c *call) beginAt(k *Keyspace, digest uint64) {
	c.k, c.home, c.digest = k, k.shardOf(digest), digest
	c.allowBasics()
}

// moveOnTo prepares a call that defers its report for its next key.
func (c *call) moveOnTo(key unsafe.Pointer) {
	*c = call{k: c.k, expirations: c.expirations, evictions: c.evictions, departures: c.departures, defersReport: true}
	c.begin(c.k, key)
}

// isLive reports whether a slot holds an entry that is neither stale nor expired.
func (c *call) isLive(at *slot) bool { return at.lastsBeyond(c.now + c.k.stale) }

// hasStored reports whether the call has written a record.
func (c *call) hasStored() bool { return c.ownSize > 0 }

// now reads the clock. If no entry can have expired, it returns 0 instead.
func (k *Keyspace) now() blocks.Time {
	if !k.hasDeadlines.Load() {
		return 0
	}
	return k.clock.read().millisecond
}

// deadlineAfter sets the time of the call, and returns the deadline of a record with a positive time to live.
func (c *call) deadlineAfter(ttl time.Duration) (deadline blocks.Time) {
	c.now, deadline = c.k.deadlineAfter(ttl)
	return deadline
}

// deadlineAfter returns the time as [Keyspace.now] does, and the deadline of a record with a positive time to live.
func (k *Keyspace) deadlineAfter(ttl time.Duration) (now, deadline blocks.Time) {
	if ttl == Forever {
		return k.now(), blocks.Never
	}
	k.expectDeadlines()
	reading := k.clock.read()
	return reading.millisecond, k.deadlineAt(reading, ttl)
}

// deadlineAt returns the deadline of a record that has ttl left to live at an instant. It rounds down, so that no
// entry outlives its time.
func (k *Keyspace) deadlineAt(now instant, ttl time.Duration) blocks.Time {
	if ttl == Forever {
		return blocks.Never
	}
	return now.add(ttl).millisecond + k.stale
}

// timeLeft returns how long a live entry has to live, given the deadline of its record.
func (k *Keyspace) timeLeft(now instant, deadline blocks.Time) time.Duration {
	if deadline == blocks.Never {
		return Forever
	}
	return now.until(deadline - k.stale)
}

// expectDeadlines must come before an entry is given a deadline.
func (k *Keyspace) expectDeadlines() {
	if !k.hasDeadlines.Load() {
		k.hasDeadlines.Store(true)
	}
}

// countZones counts the growth of the table of zones, which belongs to no shard. The call that makes it
// grow must make room for that.
func (c *call) countZones() {
	if c.k.storage.Zones == nil {
		return
	}
	if growth := c.k.storage.Zones.TakeGrowth(); growth > 0 {
		c.k.bytes.Add(int64(growth))
		c.addedBytes += growth
	}
}

// unlock releases the write lock of a shard, and notes what the call has added or freed there.
func (c *call) unlock(s *Shard) {
	if c.hasNothingToPublish {
		c.hasNothingToPublish = false
		s.lock.Unlock()
		return
	}
	moreBytes, moreLen := s.publish()
	s.lock.Unlock()
	c.addedBytes = max(c.addedBytes+moreBytes, 0)
	c.addedLen = max(c.addedLen+moreLen, 0)
}

// hasUpkeepAt reports whether even a store that adds no byte might have something to do in [call.finish].
func (k *Keyspace) hasUpkeepAt(now blocks.Time) bool {
	return k.due.hasCome(now) || k.pool.HasExcess() || k.exceedsMaxBytes() || k.exceedsMaxLen() || k.reporter.hasBacklog()
}

// finish does the expiry and eviction that the call must do, and reports the departures. No lock may be held.
func (c *call) finish() {
	k := c.k
	if k.pool.HasExcess() {
		k.pool.Trim(blocks.TrimStep + 2*min(c.ownSize, math.MaxInt/4))
	}
	hasUpkeep := c.shouldExpire || c.bytesToFree > 0 || k.exceedsMaxBytes() || k.exceedsMaxLen()
	if !hasUpkeep && c.expirations+c.evictions == 0 && c.departures == nil && !k.reporter.hasBacklog() {
		return
	}
	depth := k.reporter.depth()
	if depth > 0 {
		// A call from OnEvict only makes room for itself. More would multiply the work of the outer call.
		c.shouldExpire, c.bytesToFree, c.workLeft, c.searches = false, 0, 0, 1
	}
	if hasUpkeep {
		c.keepUp()
	}
	if !c.defersReport {
		c.report(depth)
	}
}
