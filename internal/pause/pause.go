// Package pause counts the reasons why the entries of a dict should not move: loops,
// safe iterators and calls of PauseRehash.
//
// Loops may run side by side under a read lock, and the garbage collector ends the pause of
// an iterator that was dropped. So the counts are atomic, and ending a pause does nothing but
// lower one of them.
package pause

import (
	"runtime"
	"sync/atomic"
)

// A Count holds the pauses that the user's own calls begin and end. It also records whether
// the dict has overridden its pauses. The zero Count has no pause.
type Count struct {
	state  atomic.Uint32 // the overridden bit, and above it the number of pauses
	manual uint32        // calls of BeginManual that EndManual has not matched
}

const (
	overridden = 1 << iota
	onePause
)

// Begin starts a pause.
func (c *Count) Begin() { c.state.Add(onePause) }

// End ends a pause. It does nothing if there is none, which happens when the body of a loop
// has replaced the dict with a zero one.
func (c *Count) End() {
	for {
		state := c.state.Load()
		if state < onePause || c.state.CompareAndSwap(state, state-onePause) {
			return
		}
	}
}

// BeginManual starts a pause that only EndManual ends. It is not safe for concurrent use.
func (c *Count) BeginManual() {
	c.manual++
	if c.manual == 1 {
		c.Begin()
	}
}

// EndManual undoes one BeginManual, and reports whether there was one.
func (c *Count) EndManual() bool {
	if c.manual == 0 {
		return false
	}
	c.manual--
	if c.manual == 0 {
		c.End()
	}
	return true
}

// Len returns the number of pauses. All manual ones count as one.
func (c *Count) Len() int { return int(c.state.Load() / onePause) }

// Override records that entries move in spite of the pauses, until Restore is called.
func (c *Count) Override() { c.state.Or(overridden) }

// Overridden reports whether Override is in force.
func (c *Count) Overridden() bool { return c.state.Load()&overridden != 0 }

// Restore undoes Override.
func (c *Count) Restore() {
	if c.Overridden() {
		c.state.And(^uint32(overridden))
	}
}

// Leases counts the pauses that the garbage collector may end.
//
// It must be an allocation of its own, and not part of the dict. The collector then never
// writes to a dict that the user is overwriting, and a pending cleanup keeps no dict alive.
type Leases struct{ count atomic.Int32 }

// Len returns the number of leases that have not ended.
func (ls *Leases) Len() int { return int(ls.count.Load()) }

func (ls *Leases) release() { ls.count.Add(-1) }

// A Lease is a pause that also ends once it is unreachable. It must be on the heap.
type Lease struct {
	leases  *Leases // nil unless the pause is in force
	cleanup runtime.Cleanup
}

// Begin starts the pause.
func (l *Lease) Begin(ls *Leases) {
	ls.count.Add(1)
	l.leases = ls
	l.cleanup = runtime.AddCleanup(l, (*Leases).release, ls)
}

// End ends the pause, if it has begun and not ended.
func (l *Lease) End() {
	if l.leases != nil {
		l.cleanup.Stop()
		l.leases.release()
		l.leases = nil // This write also keeps l reachable until Stop has returned.
	}
}
