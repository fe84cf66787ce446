// Package pause counts what keeps the entries of a dict from moving. It owns the rules
// for when a pause ends, and for how long one stays overridden.
//
// Loops run side by side under a read lock, and the collector ends the pause of a lost
// iterator. So all of this is one atomic word, and the end of a pause does nothing else.
package pause

import (
	"runtime"
	"sync/atomic"
)

// A Count is the pauses of one dict. The zero Count has none.
type Count struct{ state atomic.Uint32 }

const (
	overridden = 1 << iota
	one
)

// Begin starts a pause. The first of a series forgets that the last series was overridden.
func (c *Count) Begin() {
	if c.state.Add(one) == one|overridden {
		c.Restore()
	}
}

// End ends a pause.
func (c *Count) End() { c.state.Add(^uint32(one - 1)) }

// Len returns the number of pauses.
func (c *Count) Len() int { return int(c.state.Load() / one) }

// Override lets entries move in spite of the pauses, until all have ended or Restore.
func (c *Count) Override() { c.state.Or(overridden) }

// Overridden reports whether that is so. It means nothing without a pause.
func (c *Count) Overridden() bool { return c.state.Load()&overridden != 0 }

// Restore undoes Override.
func (c *Count) Restore() { c.state.And(^uint32(overridden)) }

// A Lease is a pause that also ends once nobody can reach it. It must be on the heap.
type Lease struct {
	count   *Count
	cleanup runtime.Cleanup
}

// Begin starts the pause.
func (l *Lease) Begin(c *Count) {
	c.Begin()
	l.count, l.cleanup = c, runtime.AddCleanup(l, endLost, refer(c))
}

func endLost(r reference) {
	if c := r.Value(); c != nil {
		c.End()
	}
}

// End ends the pause, if it has begun and not ended.
func (l *Lease) End() {
	if l.count != nil {
		l.cleanup.Stop()
		l.count.End()
		l.count = nil // this also keeps l reachable across Stop
	}
}
