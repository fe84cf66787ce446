package dict

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"unsafe"

	"github.com/dict/dict/internal/table"
)

// This file decides when to resize, and to what size.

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

	// maxRootBits bounds the root that Expand or early growth allocates, to 16 KiB. Past
	// that, which is some GiB of buckets, the table doubles as it fills.
	maxRootBits = 10

	forcedLoad = 5  // the load at which a paused or avoiding dict grows
	sparseness = 10 // a dict shrinks below load 1/sparseness

	// maxShrinkBits bounds one shrink to a factor of 8. The new table takes
	// inserts for as long as it takes to pass all buckets of the old one.
	maxShrinkBits = 3

	// callsPerTry is how many calls that neither add nor remove leave growth that was put
	// off to an insert, before one tries it. That may mean asking ExpandAllowed.
	callsPerTry = 64

	// Following the order of a walk crowds one stretch of hash space. A bucket with
	// longChain entries makes the table grow early, and one with longerChain cannot wait
	// its turn in a rehash.
	longChain, longerChain = 48, 60
)

// resizing is what a dict remembers between resizes.
type resizing struct {
	policy  uint8 // a ResizePolicy
	floor   uint8 // the order that Expand asked for
	fit     bool  // Resize has not reached its goal yet
	holdOff uint8 // removals to go before a shrink is tried again, or calls before growth is

	// The end of a loop may not write, and a hook changes its mind without telling. So
	// whoever puts a resize off notes that here. All calls then take the general way, until
	// one has taken it up.
	putOff bool
}

// Cap returns the number of entries at load factor 1, in O(1). During a rehash it
// is that of the new table. It is never less than [Dict.Expand] asked for.
func (d *Dict[K, V]) Cap() int { return d.state().cap() }

// SetResizePolicy sets when the dict resizes by itself, in O(1).
func (d *Dict[K, V]) SetResizePolicy(p ResizePolicy) { d.state().setPolicy(p) }

// Expand makes room for n entries, and keeps it until [Dict.Resize] or
// [Dict.Clear]. It costs O(1): entries move by rehash steps, after any rehash that
// is under way, and pages get their memory when an entry first lands in them.
//
// It returns [ErrCapacity] if n is negative or above 1<<40 (1<<29 on a 32-bit
// machine). That is also the largest Len.
func (d *Dict[K, V]) Expand(n int) error {
	return (*core)(unsafe.Pointer(d)).expand(n, plainType[K, V])
}

// Resize shrinks the table to fit its entries, and gives up the room that
// [Dict.Expand] kept. It costs O(1): entries move by rehash steps, after any rehash
// that is under way. It stops short where the entries crowd one part of the table,
// as they do after deleting in the order of a walk.
func (d *Dict[K, V]) Resize() { d.state().resize() }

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
	if c.policy = uint8(p); c.main.Exists() && (c.sparse() || c.full() || c.next.Exists()) {
		c.setPutOff(true)
	}
}

func (c *core) setPutOff(putOff bool) {
	if putOff && c.full() {
		c.holdOff = callsPerTry
	} else if c.putOff {
		c.holdOff = 0
	}
	c.putOff = putOff
	c.chooseWays()
}

// takeUp is startDueResize for an ordinary call, after a resize was put off.
func (c *core) takeUp() bool {
	if c.holdOff > 0 && c.full() {
		c.holdOff--
		return false
	}
	return c.startDueResize()
}

// expand is Dict.Expand. A zero Dict gets its type from plain.
//
//go:noinline
func (c *core) expand(n int, plain func() *entryType) error {
	err := checkCapacity(n, c == nil)
	if err == nil && n > 0 {
		if c.typ == nil {
			c.init(plain())
		}
		c.reserve(n)
	}
	return err
}

func checkCapacity(n int, isNil bool) error {
	if n < 0 || n > maxLen {
		return fmt.Errorf("%w: Expand(%d); ask for 0 to %d entries", ErrCapacity, n, maxLen)
	}
	if isNil && n > 0 {
		return errors.New(errNil)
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
	return table.New(c.typ.layout, order, &c.memory)
}

func (c *core) firstTable(order uint8) {
	c.beginWrite()
	c.main = c.newTable(order)
	c.chooseWays()
	c.endWrite()
}

// floorOrder returns the order of the smallest table that Expand allows.
func (c *core) floorOrder() uint8 { return min(c.floor, c.typ.layout.OrderForRoot(maxRootBits)) }

// startDueResize starts any resize that the load calls for, and reports whether
// a rehash is under way. The dict must not be paused.
func (c *core) startDueResize() bool {
	if c.main.Exists() && !c.next.Exists() {
		if c.setPutOff(false); c.sparse() {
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
			c.main, c.next, c.boundary = c.next, table.Table{}, 0
			c.pauses.Restore()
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
	case order <= c.floor || !c.sparse() || c.holdOff > 0 || ResizePolicy(c.policy) != ResizeEnable:
	case c.paused():
		c.putOff = true
	default:
		// The headroom keeps the next few inserts from growing it again.
		if order = c.shrunkOrder(n + n/4); order == c.main.Order() {
			c.holdOffShrinking()
		}
	}
	return order
}

func (c *core) holdOffShrinking() { c.holdOff = uint8(min(c.len()/8, math.MaxUint8)) }

// crowded reports whether an insert has to call makeRoom.
func (c *core) crowded(hash uint64) bool {
	return c.full() || c.next.Exists() || !c.main.Exists() || c.main.MayPileUp(hash)
}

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
	case !c.next.Exists() && n >= t.Cap():
		c.grow(n + 1)
		c.spreadIfPaused(hash)
	case c.paused():
		c.stepIfOverloaded()
		c.spreadIfPaused(hash)
	case ResizePolicy(c.policy) != ResizeEnable || n > 2*t.Cap():
	case !c.next.Exists() && t.PilesUp(hash, t.Order(), longChain):
		c.growEarly(hash)
	case c.next.Exists() && t.PilesUp(hash, c.next.Order(), longerChain):
		c.hurry()
	}
}

// hurry runs a round of the rehash that is under way.
func (c *core) hurry() {
	for i := 0; i < stepsPerRound && c.next.Exists(); i++ {
		c.step()
	}
}

// spreadIfPaused overrides the pauses where one stretch is far past forcedLoad, though the
// whole table is not. A forgotten pause would otherwise make a cache that evicts by Scan quadratic.
func (c *core) spreadIfPaused(hash uint64) {
	t := c.tableOf(hash)
	if !c.paused() || ResizePolicy(c.policy) != ResizeEnable || !t.PilesUp(hash, t.Order(), longerChain+2*table.Slots*(c.len()/t.Cap()+1)) {
		return
	}
	if !c.next.Exists() {
		c.growEarly(hash)
	}
	c.hurry()
}

// stepIfOverloaded overrides the pauses once inserts have driven the load to forcedLoad.
func (c *core) stepIfOverloaded() {
	if !c.next.Exists() {
		return
	}
	// The entries still lie in the old table, so a far larger new one must not hide the load.
	order := min(c.next.Order(), c.main.Order()+maxShrinkBits)
	if c.floor >= order {
		order = min(order, c.main.Order()+1)
	}
	if c.len() >= c.next.Cap() {
		c.setPutOff(true) // this rehash will not be the last
	}
	if c.len()/forcedLoad >= table.CapOf(order) {
		c.pauses.Override()
	}
	if c.pauses.Overridden() {
		c.step()
	}
}

// grow starts a rehash if n entries overload the table, and the policy, the pauses and the
// ExpandAllowed hook agree.
func (c *core) grow(n int) {
	policy, paused, mild := ResizePolicy(c.policy), c.paused(), (n-1)/forcedLoad < c.main.Cap()
	switch {
	case n <= c.main.Cap() || policy == ResizeForbid || policy == ResizeAvoid && mild:
	case paused && mild || !c.startGrowth(table.OrderFor(n)):
		c.setPutOff(true)
	case paused:
		c.pauses.Override()
	}
}

// growEarly starts a rehash to the size at which the bucket for hash has room again. The
// table is then sparse, but its empty pages have no memory.
func (c *core) growEarly(hash uint64) {
	hashes := make([]uint64, 0, longChain)
	for _, e := range c.main.Entries(c.main.Index(hash)) {
		if hashes = append(hashes, c.Hash(e)); len(hashes) == longChain {
			break
		}
	}
	limit := min(c.typ.layout.OrderForRoot(maxRootBits), table.OrderFor(maxLen)-1)
	if order := min(max(table.OrderToSpread(hashes), c.main.Order()+1), limit); order > c.main.Order() && c.startGrowth(order) {
		c.holdOffShrinking()
	}
}

// startGrowth starts a rehash, unless the ExpandAllowed hook vetoes it.
func (c *core) startGrowth(order uint8) bool {
	version := c.version
	if c.typ.expandAllowed != nil && order > c.floor &&
		!c.typ.expandAllowed(c.bucketBytes(order), float64(c.main.Len())/float64(c.main.Cap())) {
		return false
	}
	c.expect(version)
	c.beginWrite()
	c.next, c.holdOff = c.newTable(order), 0
	c.setPutOff(false)
	c.endWrite()
	return true
}

// bucketBytes returns the size of all buckets in a table of this order.
func (c *core) bucketBytes(order uint8) int {
	return int(min(uint64(c.typ.layout.BucketSize())<<order, math.MaxInt))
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
