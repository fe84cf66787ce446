package dict

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
)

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
	forcedLoad = 5  // a paused or avoiding dict grows at this load
	sparseness = 10 // a dict shrinks below load 1/sparseness

	// maxShrinkBits bounds one shrink to a factor of 8. The new table takes
	// inserts for as long as it takes to pass all buckets of the old one.
	maxShrinkBits = 3

	// maxLen is the limit of Len and Expand: 1<<40, or 1<<29 with 32 bits.
	maxLen = 1 << (29 + 11*(bits.UintSize/64))

	// maxExpandRootBits bounds the root that Expand allocates, to 16 KiB. Past
	// that, which is some GiB of buckets, the table doubles as it fills.
	maxExpandRootBits = 10
)

// resizing is what a dict remembers between resizes.
type resizing struct {
	padded  bool
	quick   keyKind
	pauses  int32 // calls of PauseRehash not yet resumed
	policy  uint8 // a ResizePolicy
	floor   uint8 // the order that Expand asked for
	fit     bool  // Resize has not reached its goal yet
	forced  bool  // inserts step in spite of a pause, until this rehash ends
	holdOff uint8 // removals to go before a refused shrink is tried again
}

// Cap returns the number of entries at load factor 1, in O(1). During a rehash it
// is that of the new table. It is never less than [Dict.Expand] asked for.
func (d *Dict[K, V]) Cap() int {
	if !d.main.exists() {
		return 0
	}
	return capOf(max(d.newest().order, d.floor))
}

// SetResizePolicy sets when the dict resizes by itself, in O(1).
func (d *Dict[K, V]) SetResizePolicy(p ResizePolicy) {
	if p < ResizeEnable || p > ResizeForbid {
		panic("dict: unknown ResizePolicy; use ResizeEnable, ResizeAvoid or ResizeForbid")
	}
	d.policy = uint8(p)
}

// Expand makes room for n entries, and keeps it until [Dict.Resize] or
// [Dict.Clear]. It costs O(1): entries move by rehash steps, after any rehash that
// is under way, and pages get their memory when an entry first lands in them.
//
// It returns [ErrCapacity] if n is negative or above 1<<40 (1<<29 on a 32-bit
// machine). That is also the largest Len.
func (d *Dict[K, V]) Expand(n int) error {
	err := checkCapacity(n)
	if err == nil && n > 0 {
		d.reserve(n)
	}
	return err
}

func (d *Dict[K, V]) reserve(n int) {
	d.floor = max(d.floor, orderFor(n))
	if !d.main.exists() {
		d.firstTable(d.floorOrder())
	}
	d.beginWrite(d.version)
	d.settle()
	d.endWrite()
}

func checkCapacity(n int) error {
	if n < 0 || n > maxLen {
		return fmt.Errorf("%w: Expand(%d); ask for 0 to %d entries", ErrCapacity, n, maxLen)
	}
	return nil
}

// Resize shrinks the table to fit its entries, and gives up the room that
// [Dict.Expand] kept. It costs O(1): entries move by rehash steps, after any rehash
// that is under way. It stops short where the entries crowd one part of the table,
// as they do after deleting in the order of a walk.
func (d *Dict[K, V]) Resize() {
	if !d.main.exists() {
		return
	}
	d.beginWrite(d.version)
	d.floor, d.fit = 0, true
	d.settle()
	d.endWrite()
}

// newest returns the table in which all entries will end up.
func (d *Dict[K, V]) newest() *table[K, V] {
	if d.next.exists() {
		return &d.next
	}
	return &d.main
}

// floorOrder returns the order of the smallest table that Expand allows.
func (d *Dict[K, V]) floorOrder() uint8 {
	return min(d.floor, uint8(pageBits[K, V]()+leafBits+maxExpandRootBits))
}

// effectivePolicy takes pauses into account.
func (d *Dict[K, V]) effectivePolicy() ResizePolicy {
	if ResizePolicy(d.policy) == ResizeEnable && d.paused() {
		return ResizeAvoid
	}
	return ResizePolicy(d.policy)
}

// crowded reports whether an insert has to call makeRoom.
func (d *Dict[K, V]) crowded() bool {
	// Subtracting one makes the unsigned comparison catch an empty table too.
	return uint(d.main.len-1) >= uint(min(d.main.cap(), maxLeafLen, maxLen)-1) || d.next.exists()
}

// makeRoom prepares for an insert at the given place, and brings it up to date.
func (d *Dict[K, V]) makeRoom(at place[K, V], key K) place[K, V] {
	if d.version != at.version {
		panic(errRace)
	}
	switch n, t := d.len(), d.tableOf(at.hash); {
	case !t.exists():
		known := d.kind != unsetKeys
		if d.firstTable(0); !known {
			at.hash = d.hash(key)
		}
	case n >= maxLen:
		panic("dict: Len is at its limit; spread the entries over several dicts")
	case n >= maxLeafLen && t.leaf(t.index(at.hash)).len >= maxLeafLen:
		panic("dict: 2^31 entries crowd one part of the table; let the dict grow, or use a better Hash")
	case !d.next.exists():
		d.grow(n + 1)
	case d.paused():
		// The entries of a paused rehash still lie in the old table, so a far
		// larger new one must not hide the load.
		d.forced = d.forced || n/forcedLoad >= capOf(min(d.next.order, d.main.order+1))
		if d.forced {
			d.step()
		}
	}
	at.version = d.version
	return at
}

// firstTable gives the dict a table, and a zero Dict its hasher.
func (d *Dict[K, V]) firstTable(order uint8) {
	if d.kind == unsetKeys {
		d.hasher = defaultHasher[K, V]()
	}
	d.beginWrite(d.version)
	d.main = newTable[K, V](order, d.padded)
	d.setQuick()
	d.endWrite()
}

// grow starts a rehash if n entries overload the table, and the policy and the
// ExpandAllowed hook agree.
func (d *Dict[K, V]) grow(n int) {
	policy, version := d.effectivePolicy(), d.version
	if n <= d.main.cap() || policy == ResizeForbid || policy == ResizeAvoid && (n-1)/forcedLoad < d.main.cap() {
		return
	}
	order := orderFor(n)
	if d.hooks != nil && d.hooks.ExpandAllowed != nil && order > d.floor {
		bytes := min(uint64(sizeOf[bucket[K, V]]())<<order, math.MaxInt)
		if !d.hooks.ExpandAllowed(int(bytes), float64(d.main.len)/float64(d.main.cap())) {
			return
		}
	}
	d.beginWrite(version)
	d.next, d.forced, d.holdOff = newTable[K, V](order, d.padded), d.paused(), 0
	d.setQuick()
	d.endWrite()
}

// sparse reports whether main is below the load at which it shrinks.
func (d *Dict[K, V]) sparse() bool { return d.main.len <= (d.main.cap()-1)/sparseness }

// thinnedOut follows a removal that left main sparse.
func (d *Dict[K, V]) thinnedOut() {
	if d.len() == 0 {
		d.startAfresh()
	}
	if d.holdOff > 0 {
		d.holdOff--
	}
	d.settle()
}

// startDueResize starts any resize that the load calls for, and reports whether
// a rehash is under way.
func (d *Dict[K, V]) startDueResize() bool {
	if d.main.exists() && !d.next.exists() {
		if d.sparse() {
			d.beginWrite(d.version)
			d.settle()
			d.endWrite()
		} else {
			d.grow(d.main.len)
		}
	}
	return d.next.exists()
}

// settle ends a rehash that has nothing left to move, and starts the next one
// that is owed. It runs inside a write, and calls no hook.
func (d *Dict[K, V]) settle() {
	for !d.next.exists() || d.main.len == 0 {
		if d.next.exists() {
			d.main, d.next = d.next, table[K, V]{}
			d.boundary, d.forced, d.spare.first = 0, false, nil
		}
		order := d.owedOrder()
		if order == d.main.order {
			break
		}
		d.next = newTable[K, V](order, d.padded)
	}
	d.setQuick()
}

// owedOrder returns the order that Expand, Resize or a low load asks of main.
func (d *Dict[K, V]) owedOrder() uint8 {
	order, n := d.main.order, d.main.len
	switch {
	case order < d.floorOrder():
		return d.floorOrder()
	case d.fit:
		order = d.shrunkOrder(n)
		d.fit = order < d.main.order && order > max(orderFor(n), d.floor)
	case order > d.floor && d.sparse() && d.holdOff == 0 && d.effectivePolicy() == ResizeEnable:
		// The headroom keeps the next few inserts from growing it again.
		if order = d.shrunkOrder(n + n/4); order == d.main.order {
			d.holdOff = uint8(min(n/8, math.MaxUint8))
		}
	}
	return order
}

// shrunkOrder returns how far main can shrink at once on its way to room for n
// entries: perhaps not at all.
func (d *Dict[K, V]) shrunkOrder(n int) uint8 {
	t := &d.main
	order := max(orderFor(n), d.floor, t.order-min(t.order, maxShrinkBits))
	for order < t.order && t.wouldPileUp(order) {
		order++
	}
	return min(order, t.order)
}

// wouldPileUp reports whether shrinking t to the given order would make long
// chains. The average load cannot tell: deleting in the order of a walk empties
// one end of hash space and leaves the other full. So it asks a few entries how
// many neighbours they would get.
func (t *table[K, V]) wouldPileUp(order uint8) bool {
	const samples = 16
	if t.len <= bucketSlots {
		return false
	}
	merged := uint64(1) << (t.order - order)
	before, after := 0, 0
	for range samples {
		i, _ := t.nth(randomBelow(t.len))
		before += t.bucketLen(i)
		for j := range merged {
			after += t.bucketLen(i&^(merged-1) + j)
		}
	}
	// With an even spread, an entry's bucket holds itself and the average.
	// A chain that is long already, under a weak hash, gets no worse.
	even := 1 + t.len>>order
	return after > samples*(even+bucketSlots) && after > before+before/2
}
