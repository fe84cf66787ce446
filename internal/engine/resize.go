package engine

import (
	"math"
	"math/bits"

	"github.com/dict/dict/internal/pause"
	"github.com/dict/dict/internal/table"
)

// This file decides when a rehash starts and ends, and when a dict shrinks. The file grow.go
// decides when it grows.
//
// The size of a table is given as its order: it has 1<<order buckets. Its load is the number of
// entries divided by the number of slots.

// A Policy says when a dict resizes by itself. Its values are those of dict.ResizePolicy.
type Policy uint8

// The policies.
const (
	Enable Policy = iota // Grow at load 1, and shrink below load 0.1.
	Avoid                // Grow at forcedLoad, and never shrink.
	Forbid               // Never grow or shrink.
)

const (
	// MaxLen is the limit of Len and Expand: 1<<40, or 1<<29 on a 32-bit processor.
	MaxLen = 1 << (29 + 11*(bits.UintSize/64))

	// maxRootBits bounds the top level of the page directory that Expand or early growth allocates, to 16 KiB.
	// That is enough for some GiB of buckets. Beyond that, the table doubles as it fills.
	maxRootBits = 10

	// A dict shrinks when its load is below 1/sparseness.
	sparseness = 10

	// maxShrinkBits bounds one shrink to a factor of 8. The new table must take inserts for as
	// long as the rehash needs to pass all buckets of the old one.
	maxShrinkBits = 3

	// callsPerRetry is how many calls go by before one of them retries growth that was blocked.
	// A retry may have to ask ExpandAllowed. An insert always retries, and a removal restarts the count.
	callsPerRetry = 64
)

// resizeState is what a dict remembers between resizes.
type resizeState struct {
	policy Policy
	floor  uint8 // the order that Expand has asked for; the table shrinks no further
	fit    bool  // Resize was called, and has not reached its goal yet.

	// A resize is due but was blocked. A range loop pauses the rehash and may end under a read
	// lock, where it cannot start a resize. ExpandAllowed can change its answer at any time. So
	// later calls must retry, and they take the slow path to do so.
	pending bool

	shrinkBackoff uint8 // how many removals must go by before a shrink is tried again
	growBackoff   uint8 // how many calls must go by before pending growth is tried again
}

// A resizer applies the resize policy to the tables of a dict. It is put together for one call,
// and the Engine must choose its paths again afterwards.
type resizer struct {
	*resizeState
	t      *Tables
	pauses *pause.Count // for overriding them
	paused bool
}

func (e *Engine) resizer() resizer { return resizer{&e.resize, &e.Tables, &e.pauses, e.Pauses().Any()} }

// Full reports whether Main has reached load 1, or the limit of its size.
func (v *View) Full() bool {
	return v.Main.Len() >= v.Main.Cap() || v.Main.Len() >= min(table.MaxLeafLen, MaxLen)
}

// Sparse reports whether Main is below the load at which it shrinks.
func (v *View) Sparse() bool { return uint64(v.Main.Len())*sparseness < uint64(v.Main.Cap()) }

// setPolicy changes the policy. If the old one has held a resize back, later calls will start it.
func (r resizer) setPolicy(p Policy) {
	r.policy = p
	if r.t.Main.Exists() && (r.t.Sparse() || r.t.Full() || r.t.Rehashing()) {
		r.setPending(true)
	}
}

func (r resizer) setPending(pending bool) {
	r.growBackoff = 0
	if pending && r.t.Full() {
		r.growBackoff = callsPerRetry
	} else if r.pending {
		r.shrinkBackoff = 0 // The retry should not have to wait for removals.
	}
	r.pending = pending
}

// reserve makes room for n entries, and keeps it.
func (r resizer) reserve(n int) {
	r.floor = max(r.floor, table.OrderFor(n))
	if !r.t.Main.Exists() {
		r.t.addTable(r.floorOrder())
	}
	r.finishAndRestart()
}

// growFor makes room for n entries without keeping it. No rehash may be under way.
func (r resizer) growFor(n int) {
	order := min(table.OrderFor(n), r.t.Storage.Layout.OrderForRoot(maxRootBits))
	if !r.t.Main.Exists() || order > r.t.Main.Order() {
		r.t.addTable(order)
	}
	if r.t.Rehashing() && r.t.Main.Len() == 0 {
		r.t.finishRehash()
	}
	// The table may still be sparse when the rehash ends, and would then shrink again at once.
	// This puts a shrink off until something is removed.
	r.shrinkBackoff = max(r.shrinkBackoff, 1)
}

// shrinkToFit gives up the room that reserve has kept, and shrinks the table to fit its entries.
func (r resizer) shrinkToFit() {
	if r.t.Main.Exists() {
		r.floor, r.fit = 0, true
		r.finishAndRestart()
	}
}

// floorOrder returns the order of the smallest table that satisfies Expand.
func (r resizer) floorOrder() uint8 {
	return min(r.floor, r.t.Storage.Layout.OrderForRoot(maxRootBits))
}

// step runs one step of the rehash that is under way, and ends that rehash if it was the last.
func (r resizer) step() {
	r.t.moveNextBucket()
	if r.t.Main.Len() == 0 {
		r.finishAndRestart()
	}
}

// runSteps starts any resize that is due, and runs up to the given number of steps. It reports
// whether more could be run.
func (r resizer) runSteps(steps int) (more bool) {
	if r.paused {
		return false
	}
	for ; ; steps-- {
		r.startDueResize()
		if !r.t.Rehashing() || steps <= 0 {
			return r.t.Rehashing()
		}
		r.step()
	}
}

// retryResize is how an ordinary call tries a pending resize again.
func (r resizer) retryResize() {
	if r.growBackoff > 0 && r.t.Full() {
		r.growBackoff--
		return
	}
	r.startDueResize()
}

// startDueResize starts any resize that the load calls for. The dict must not be paused.
func (r resizer) startDueResize() {
	if !r.t.Main.Exists() || r.t.Rehashing() {
		return
	}
	r.setPending(false)
	if r.t.Sparse() {
		r.finishAndRestart()
	} else {
		r.grow(r.t.Main.Len())
	}
}

// afterRemoval must follow a removal that has left Main sparse, or a resize pending.
func (r resizer) afterRemoval() {
	if !r.t.Sparse() {
		r.growBackoff = callsPerRetry
		return
	}
	if r.t.Len() == 0 {
		r.t.changeSecret()
	}
	if r.shrinkBackoff > 0 {
		r.shrinkBackoff--
	}
	r.finishAndRestart()
}

// finishAndRestart ends a rehash that has nothing left to move. It then starts the next one, if Expand,
// Resize or a low load calls for it. It calls no hook.
func (r resizer) finishAndRestart() {
	// The loop repeats only for an empty dict, whose rehashes end as soon as they start.
	for !r.t.Rehashing() || r.t.Main.Len() == 0 {
		if r.t.Rehashing() {
			r.t.finishRehash()
			r.pauses.Restore() // An override lasts for one rehash.
		}
		order := r.wantedOrder()
		if order == r.t.Main.Order() {
			return
		}
		r.t.addTable(order)
	}
}

// wantedOrder returns the order to which Expand, Resize or a low load would take Main now. It
// also notes if a shrink has to wait.
func (r resizer) wantedOrder() uint8 {
	order, n := r.t.Main.Order(), r.t.Main.Len()
	switch {
	case order < r.floorOrder():
		return r.floorOrder()

	case r.fit:
		smaller := r.shrunkOrder(n)
		// Resize goes on with another rehash if this one makes progress but stops short.
		r.fit = smaller < order && smaller > max(table.OrderFor(n), r.floor)
		return smaller

	case order <= r.floor || !r.t.Sparse() || r.shrinkBackoff > 0 || r.policy != Enable:
		return order

	case r.paused:
		r.pending = true
		return order
	}
	// The extra quarter keeps the next few inserts from growing the table again.
	smaller := r.shrunkOrder(n + n/4)
	if smaller == order {
		r.backOffShrinking()
	}
	return smaller
}

// shrunkOrder returns how far Main can shrink in one rehash, on its way to room for n entries.
// If the entries are concentrated in a hot spot, that may be not at all.
func (r resizer) shrunkOrder(n int) uint8 {
	now := r.t.Main.Order()
	order := max(table.OrderFor(n), r.floor, now-min(now, maxShrinkBits))
	for order < now && r.t.Main.WouldPileUp(order) {
		order++
	}
	return min(order, now)
}

// backOffShrinking keeps the next removals from trying a shrink that is bound to be declined.
func (r resizer) backOffShrinking() { r.shrinkBackoff = uint8(min(r.t.Len()/8, math.MaxUint8)) }
