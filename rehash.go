package dict

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/arena"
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
func (d *Dict[K, V]) IsRehashing() bool { return d.core.next.Exists() }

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
func (d *Dict[K, V]) Rehash(steps int) (more bool) { return d.core.rehash(math.MaxInt, steps) }

// RehashFor is like [Dict.Rehash], but works in rounds of 100 steps, and as many
// waiting Destroy hooks, until the budget is spent. It runs at least one round.
func (d *Dict[K, V]) RehashFor(budget time.Duration) (more bool) { return d.core.rehashFor(budget) }

// PauseRehash stops entries from moving until [Dict.ResumeRehash]. Pauses nest.
// So that a forgotten pause cannot ruin the dict, inserts step again once they
// have driven the load factor to 5. It costs O(1).
func (d *Dict[K, V]) PauseRehash() { d.core.pauses++ }

// ResumeRehash ends one [Dict.PauseRehash], in O(1). It panics if there is none.
func (d *Dict[K, V]) ResumeRehash() { d.core.resume() }

func (c *core) resume() {
	if c.pauses == 0 {
		panic("dict: ResumeRehash without a pause; call it once for each PauseRehash")
	}
	c.pauses--
}

func (c *core) paused() bool { return c.pauses > 0 || c.walks.Load() > 0 }

// canStep reports whether a call has a rehash step to run. It only reads.
func (c *core) canStep() bool { return c.next.Exists() && !c.paused() }

// upkeep does one call's share of the work that is waiting.
func (c *core) upkeep() {
	// A shard runs its Destroy hooks by itself, outside the lock.
	if c.snapshots.Due() && (!c.isShard || !c.typ.destroys) {
		c.runDue(destroysPerCall)
	}
	if c.canStep() {
		c.step()
	}
	if c.packed() && c.typ.arena.InDebt() {
		c.payDebt()
	}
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
		hashes = append(hashes, c.mix(c.typ.digest(t.Node(p, l).Entry())))
	}
	return hashes
}

// The rest of this file decides when to resize, and to what size.

// A ResizePolicy says when a dict resizes by itself. The load factor is
// Len / Cap. No policy stops a rehash that is under way, [Dict.Expand] or
// [Dict.Resize].
type ResizePolicy int

// The resize policies. A paused dict under ResizeEnable acts as under ResizeAvoid.
const (
	ResizeEnable ResizePolicy = iota // double at load 1, shrink below 0.1; the default
	ResizeAvoid                      // grow to fit at load 5, never shrink
	ResizeForbid                     // never grow, never shrink
)

// ErrCapacity is what [Dict.Expand] returns, wrapped, for a size out of range.
var ErrCapacity = errors.New("dict: capacity out of range")

const (
	// maxLen is the limit of Len and Expand: 1<<40, or 1<<29 with 32 bits.
	maxLen = 1 << (29 + 11*(bits.UintSize/64))

	// maxExpandRootBits bounds the root that Expand allocates, to 16 KiB. Past
	// that, which is some GiB of buckets, the table doubles as it fills.
	maxExpandRootBits = 10

	forcedLoad = 5  // the load at which a paused or avoiding dict grows
	sparseness = 10 // a dict shrinks below load 1/sparseness

	// maxShrinkBits bounds one shrink to a factor of 8. The new table takes
	// inserts for as long as it takes to pass all buckets of the old one.
	maxShrinkBits = 3
)

// resizing is what a dict remembers between resizes.
type resizing struct {
	policy  uint8 // a ResizePolicy
	floor   uint8 // the order that Expand asked for
	fit     bool  // Resize has not reached its goal yet
	forced  bool  // inserts step in spite of a pause, until this rehash ends
	holdOff uint8 // removals to go before a refused shrink is tried again
}

// Cap returns the number of entries at load factor 1, in O(1). During a rehash it
// is that of the new table. It is never less than [Dict.Expand] asked for.
func (d *Dict[K, V]) Cap() int { return d.core.cap() }

// SetResizePolicy sets when the dict resizes by itself, in O(1).
func (d *Dict[K, V]) SetResizePolicy(p ResizePolicy) { d.core.setPolicy(p) }

// Expand makes room for n entries, and keeps it until [Dict.Resize] or
// [Dict.Clear]. It costs O(1): entries move by rehash steps, after any rehash that
// is under way, and pages get their memory when an entry first lands in them.
//
// It returns [ErrCapacity] if n is negative or above 1<<40 (1<<29 on a 32-bit
// machine). That is also the largest Len.
func (d *Dict[K, V]) Expand(n int) error { return d.core.expand(n, plainType[K, V]) }

// Resize shrinks the table to fit its entries, and gives up the room that
// [Dict.Expand] kept. It costs O(1): entries move by rehash steps, after any rehash
// that is under way. It stops short where the entries crowd one part of the table,
// as they do after deleting in the order of a walk.
func (d *Dict[K, V]) Resize() { d.core.resize() }

//go:noinline
func (c *core) cap() int {
	switch {
	case c.next.Exists():
		return table.CapOf(max(c.next.Order(), c.floor))
	case c.main.Exists():
		return table.CapOf(max(c.main.Order(), c.floor))
	}
	return 0
}

func (c *core) setPolicy(p ResizePolicy) {
	if p < ResizeEnable || p > ResizeForbid {
		panic("dict: unknown ResizePolicy; use ResizeEnable, ResizeAvoid or ResizeForbid")
	}
	c.policy = uint8(p)
}

// expand is Dict.Expand. A zero Dict gets its type from plain.
func (c *core) expand(n int, plain func() *entryType) error {
	err := checkCapacity(n)
	if err == nil && n > 0 {
		if c.typ == nil {
			c.init(plain())
		}
		c.reserve(n)
	}
	return err
}

func checkCapacity(n int) error {
	if n < 0 || n > maxLen {
		return fmt.Errorf("%w: Expand(%d); ask for 0 to %d entries", ErrCapacity, n, maxLen)
	}
	return nil
}

func (c *core) reserve(n int) {
	c.floor = max(c.floor, table.OrderFor(n))
	if !c.main.Exists() {
		c.firstTable(c.floorOrder())
	}
	c.beginWrite()
	c.advance()
	c.endWrite()
}

func (c *core) resize() {
	if !c.main.Exists() {
		return
	}
	c.beginWrite()
	c.floor, c.fit = 0, true
	c.advance()
	c.endWrite()
}

func (c *core) newTable(order uint8) table.Table {
	return table.New(c.typ.layout, order, c.isShard, &c.memory)
}

func (c *core) firstTable(order uint8) {
	c.beginWrite()
	c.main = c.newTable(order)
	c.chooseWays()
	c.endWrite()
}

// floorOrder returns the order of the smallest table that Expand allows.
func (c *core) floorOrder() uint8 { return min(c.floor, c.typ.layout.OrderForRoot(maxExpandRootBits)) }

// effectivePolicy takes pauses into account.
func (c *core) effectivePolicy() ResizePolicy {
	if ResizePolicy(c.policy) == ResizeEnable && c.paused() {
		return ResizeAvoid
	}
	return ResizePolicy(c.policy)
}

// startDueResize starts any resize that the load calls for, and reports whether
// a rehash is under way.
func (c *core) startDueResize() bool {
	if c.main.Exists() && !c.next.Exists() {
		if c.sparse() {
			c.beginWrite()
			c.advance()
			c.endWrite()
		} else {
			c.grow(c.main.Len())
		}
	}
	return c.next.Exists()
}

// advance ends a rehash that has nothing left to move, and starts the next one
// that is owed. It runs inside a write, and calls no hook.
func (c *core) advance() {
	for !c.next.Exists() || c.main.Len() == 0 {
		if c.next.Exists() {
			c.main.Free(&c.memory)
			c.main, c.next = c.next, table.Table{}
			c.boundary, c.forced = 0, false
		}
		order := c.owedOrder()
		if order == c.main.Order() {
			break
		}
		c.next = c.newTable(order)
	}
	c.chooseWays()
}

// owedOrder returns the order that Expand, Resize or a low load asks of main.
func (c *core) owedOrder() uint8 {
	order, n := c.main.Order(), c.main.Len()
	switch {
	case order < c.floorOrder():
		return c.floorOrder()
	case c.fit:
		order = c.shrunkOrder(n)
		c.fit = order < c.main.Order() && order > max(table.OrderFor(n), c.floor)
	case order > c.floor && c.sparse() && c.holdOff == 0 && c.effectivePolicy() == ResizeEnable:
		// The headroom keeps the next few inserts from growing it again.
		if order = c.shrunkOrder(n + n/4); order == c.main.Order() {
			c.holdOff = uint8(min(n/8, math.MaxUint8))
		}
	}
	return order
}

// crowded reports whether an insert has to call makeRoom.
func (c *core) crowded() bool { return c.full() || c.next.Exists() || !c.main.Exists() }

func (c *core) full() bool {
	return c.main.Len() >= c.main.Cap() || c.main.Len() >= min(table.MaxLeafLen, maxLen)
}

// makeRoom prepares for an insert.
func (c *core) makeRoom(hash uint64) {
	switch n, t := c.len(), c.tableOf(hash); {
	case !t.Exists():
		c.firstTable(0)
	case n >= maxLen:
		panic("dict: Len is at its limit; spread the entries over several dicts")
	case n >= table.MaxLeafLen && t.LeafLen(hash) >= table.MaxLeafLen:
		panic("dict: 2^31 entries crowd one part of the table; let the dict grow, or use a better Hash")
	case !c.next.Exists():
		c.grow(n + 1)
	case c.paused():
		// The entries of a paused rehash still lie in the old table, so a far
		// larger new one must not hide the load.
		c.forced = c.forced || n/forcedLoad >= table.CapOf(min(c.next.Order(), c.main.Order()+1))
		if c.forced {
			c.step()
		}
	}
}

// grow starts a rehash if n entries overload the table, and the policy and the
// ExpandAllowed hook agree.
func (c *core) grow(n int) {
	policy, version := c.effectivePolicy(), c.version
	if n <= c.main.Cap() || policy == ResizeForbid || policy == ResizeAvoid && (n-1)/forcedLoad < c.main.Cap() {
		return
	}
	order := table.OrderFor(n)
	if c.typ.expandAllowed != nil && order > c.floor {
		bytes := min(uint64(c.typ.layout.BucketSize())<<order, math.MaxInt)
		if !c.typ.expandAllowed(int(bytes), float64(c.main.Len())/float64(c.main.Cap())) {
			return
		}
	}
	c.expect(version)
	c.beginWrite()
	c.next, c.forced, c.holdOff = c.newTable(order), c.paused(), 0
	c.chooseWays()
	c.endWrite()
}

// sparse reports whether main is below the load at which it shrinks.
func (c *core) sparse() bool { return uint64(c.main.Len())*sparseness < uint64(c.main.Cap()) }

// thinnedOut follows a removal that left main sparse.
func (c *core) thinnedOut() {
	if c.len() == 0 {
		c.startAfresh()
	}
	if c.holdOff > 0 {
		c.holdOff--
	}
	c.advance()
}

// shrunkOrder returns how far main can shrink at once on its way to room for n
// entries: perhaps not at all.
func (c *core) shrunkOrder(n int) uint8 {
	now := c.main.Order()
	order := max(table.OrderFor(n), c.floor, now-min(now, maxShrinkBits))
	for order < now && c.main.WouldPileUp(order) {
		order++
	}
	return min(order, now)
}
