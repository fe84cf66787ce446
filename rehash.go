package dict

import (
	"math"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/table"
)

const (
	maxEmptyVisits = 10  // empty buckets that one step may pass
	stepsPerRound  = 100 // steps between two looks at the clock

	// destroysPerCall is how many waiting destroys an ordinary call runs. A call
	// adds at most one, so a backlog always shrinks.
	destroysPerCall = 4
)

// IsRehashing reports whether entries are on their way to a new table, in O(1).
func (d *Dict[K, V]) IsRehashing() bool { return d != nil && d.core.next.Exists() }

// Rehash runs up to the given number of rehash steps, after starting a resize
// that is due. A step moves one bucket with its chain, and passes at most ten
// empty buckets. Rehash also runs all Destroy hooks that have waited for a
// released [Snapshot]. Those that the hooks add meanwhile wait for a later call,
// and do not count as work. In a packed dict, it runs as many steps of compaction.
//
// It reports whether another call would do any work, so this loop ends even
// while rehashing is paused:
//
//	for d.Rehash(100) {
//	}
func (d *Dict[K, V]) Rehash(steps int) (more bool) { return d.state().rehash(math.MaxInt, steps) }

// RehashFor is like [Dict.Rehash], but works in rounds of 100 steps, and as many
// waiting Destroy hooks, until the budget is spent. It runs at least one round.
func (d *Dict[K, V]) RehashFor(budget time.Duration) (more bool) { return d.state().rehashFor(budget) }

// PauseRehash stops entries from moving until [Dict.ResumeRehash]. Pauses nest.
// So that a forgotten pause cannot ruin the dict, inserts step again once they
// have driven the load factor to 5, or crowded one bucket far beyond that. It costs O(1).
func (d *Dict[K, V]) PauseRehash() { d.state().pause() }

// ResumeRehash ends one [Dict.PauseRehash], in O(1). It panics if there is none. Once the
// last pause has ended, the next call that runs a step starts any resize that was put off.
func (d *Dict[K, V]) ResumeRehash() {
	if d != nil {
		d.core.resume()
	}
}

//go:noinline
func (c *core) pause() {
	c.forgetOverride()
	c.pauses.BeginManual()
}

//go:noinline
func (c *core) resume() {
	if !c.pauses.EndManual() {
		panic("dict: ResumeRehash without a pause; call it once for each PauseRehash")
	}
}

func (c *core) beginPause() {
	c.forgetOverride()
	c.pauses.Begin()
}

// forgetOverride comes before each pause, so that the first of a series is not overridden.
func (c *core) forgetOverride() {
	if !c.paused() {
		c.pauses.Restore()
	}
}

func (c *core) shrinking() bool { return c.next.Exists() && c.next.Order() < c.main.Order() }

func (c *core) paused() bool {
	x := c.extras.Load()
	return c.pauses.Len() > 0 || x != nil && x.leases.Len() > 0
}

// canStep reports whether a call has a rehash step to run, or a resize to take up. It only reads.
func (c *core) canStep() bool { return (c.next.Exists() || c.putOff) && !c.paused() }

// upkeep does one call's share of the work that is waiting.
func (c *core) upkeep() {
	c.mayWrite()
	// A shard runs its Destroy hooks by itself, outside the lock.
	if c.snapshots().Due() && (c.typ == nil || !c.typ.isShard || !c.typ.destroys) {
		c.runDue(destroysPerCall)
	}
	if c.canStep() && (c.next.Exists() || c.takeUp()) {
		c.step()
	}
	c.payAnyDebt()
}

// upkeepBefore is upkeep before a look-up, and returns the hash for that.
func (c *core) upkeepBefore(digest uint64) (hash uint64) {
	if c.next.Exists() && c.memory.Bytes() > cachedBytes { // the step will hide the cache miss
		c.prefetch(c.mix(digest))
	}
	c.upkeep()
	return c.mix(digest) // a Destroy hook may have changed the secret
}

// rehash runs some waiting destroys and some steps, and reports whether any are left.
func (c *core) rehash(destroys, steps int) (more bool) {
	c.mayWrite()
	c.runDue(destroys)
	return c.tidy(steps) || c.owesDestroys()
}

// tidy runs some steps of the rehash, and as many of compaction.
func (c *core) tidy(steps int) (more bool) {
	more = c.runSteps(steps)
	return c.compactSteps(steps) || more
}

func (c *core) rehashFor(budget time.Duration) (more bool) {
	for start := time.Now(); c.rehash(stepsPerRound, stepsPerRound); {
		if time.Since(start) >= budget {
			return true
		}
	}
	return false
}

func (c *core) runSteps(steps int) (more bool) {
	if c.paused() {
		return false
	}
	for ; c.startDueResize(); steps-- {
		if steps <= 0 {
			return true
		}
		c.step()
	}
	return false
}

// step moves the next bucket of main that has entries, if it lies near enough.
func (c *core) step() {
	t, version := &c.main, c.version
	i := t.Index(c.boundary)
	var hashes []uint64
	if last := min(i+maxEmptyVisits, t.Buckets()) - 1; t.Len() > 0 {
		var found bool
		if i, found = t.Seek(i, last); found {
			// Hashing comes before the first write, since a Hash hook may panic.
			hashes = c.hashBucket(make([]uint64, 0, 4*table.Slots), i)
		} else {
			i = last
		}
	}
	c.expect(version)
	c.beginWrite()
	if len(hashes) > 0 {
		t.MoveBucket(i, hashes, &c.next, &c.memory)
	}
	c.boundary = t.Start(i + 1)
	c.state.Moved()
	if t.Len() == 0 {
		c.advance()
	}
	c.endWrite()
}

// hashBucket returns the hashes of the entries in bucket i of main: slots, then chain.
// It starts in the room that it is given.
func (c *core) hashBucket(hashes []uint64, i uint64) []uint64 {
	t, kt := &c.main, &c.typ.keys
	p := t.Page(i)
	b := t.Bucket(p, i)
	hashes = hashes[:b.Used()]
	if c.typ.arena != nil && t.SplitsInto(&c.next) && t.Order()-arena.SkippedBits < arena.HashBits {
		return c.splitHashes(hashes, p, b)
	}
	if c.typ.keyHooks == nil && c.typ.arena == nil {
		kt.HashEach(hashes, unsafe.Add(t.Slot(b, 0), c.typ.keyOffset), c.typ.layout.EntrySize(), c.state.Secret)
	} else {
		if c.typ.arena != nil {
			c.prefetchRecords(b)
		}
		for slot := range hashes {
			hashes[slot] = c.Hash(t.Slot(b, table.Position(slot)))
		}
	}
	for l := b.Chain(); l != 0; l = t.Node(p, l).Next {
		hashes = append(hashes, c.mix(c.typ.digest(t.Node(p, l).Entry()))) // c.Hash would be one more call
	}
	return hashes
}
