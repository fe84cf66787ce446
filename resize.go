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
	// maxLen is the limit of Len and Expand: 1<<40, or 1<<29 with 32 bits.
	maxLen = 1 << (29 + 11*(bits.UintSize/64))

	// maxExpandRootBits bounds the root that Expand allocates, to 16 KiB. Past
	// that, which is some GiB of buckets, the table doubles as it fills.
	maxExpandRootBits = 10
)

// resizing is what a dict remembers between resizes.
type resizing struct {
	policy  uint8   // a ResizePolicy
	floor   uint8   // the order that Expand asked for
	fit     bool    // Resize has not reached its goal yet
	forced  bool    // inserts step in spite of a pause, until this rehash ends
	holdOff uint8   // removals to go before a refused shrink is tried again
	isShard bool    // of a Concurrent
	quick   keyKind // the dict's kind while access may take its short cut; else unsetKeys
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
			d.boundary, d.forced = 0, false
			d.dropSpare()
		}
		order := d.owedOrder()
		if order == d.main.order {
			break
		}
		d.next = newTable[K, V](order, d.isShard)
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
