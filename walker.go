package dict

import (
	"sync"
	"sync/atomic"
)

// A walker is a walk that lets the dict change under it. The dict tells it of
// every entry that moves or leaves, so its batch always points at live entries.
// It therefore holds no copy of a key that could be destroyed or out of date.
type walker[K, V any] struct {
	walk[K, V]
	index     int  // in walkers.active
	pausing   bool // it counts in walkers.pausing
	rewritten bool // the entry reported last got a new value; the reader resets it
}

// walkers lists the open walkers of a dict. Walks count as reads, so several
// goroutines may open and close them at once, under mu. A writer has the dict to
// itself, and needs no lock.
type walkers[K, V any] struct {
	mu      sync.Mutex
	active  []*walker[K, V]
	idle    *walker[K, V] // a closed one, kept to save its allocations
	pausing atomic.Int32  // those of active that pause the rehash
}

// The values for the pausing argument of open.
const (
	pausing    = true
	notPausing = false
)

func (d *Dict[K, V]) activeWalkers() []*walker[K, V] {
	if a := d.annex.Load(); a != nil {
		return a.active
	}
	return nil
}

// open turns a walk over d into a walker, which the caller must close.
func (d *Dict[K, V]) open(plan walk[K, V], pausing bool) *walker[K, V] {
	ws := &d.needAnnex().walkers
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.idle
	if ws.idle = nil; w == nil {
		w = new(walker[K, V])
	}
	plan.batch = w.batch
	*w = walker[K, V]{walk: plan, index: len(ws.active), pausing: pausing}
	ws.active = append(ws.active, w)
	if pausing {
		ws.pausing.Add(1)
	}
	return w
}

func (d *Dict[K, V]) close(w *walker[K, V]) {
	w.finish()
	ws := &d.annex.Load().walkers
	ws.mu.Lock()
	defer ws.mu.Unlock()
	last := len(ws.active) - 1
	ws.active[w.index] = ws.active[last]
	ws.active[w.index].index = w.index
	ws.active[last] = nil
	ws.active = ws.active[:last]
	if w.pausing {
		ws.pausing.Add(-1)
	}
	if cap(w.batch) <= 4*batchLen { // a long chain may have inflated it
		ws.idle = w
	}
}

// current returns the entry reported last, or nil if it has left the dict.
func (w *walker[K, V]) current() *entry[K, V] {
	if w.taken == 0 {
		return nil
	}
	return w.batch[w.taken-1]
}

// moved notes that the entry at from is now at to, or gone if to is nil.
func (w *walker[K, V]) moved(from, to *entry[K, V]) {
	watched := w.batch[max(w.taken-1, 0):]
	for i, e := range watched {
		if e == from {
			watched[i] = to
			return
		}
	}
}

// removed notes that e is gone, and that another entry may have taken its place.
func (w *walker[K, V]) removed(e, movedFrom *entry[K, V]) {
	w.moved(e, nil)
	if movedFrom != nil {
		w.moved(movedFrom, e)
	}
}

func (w *walker[K, V]) overwritten(e *entry[K, V]) {
	w.rewritten = w.rewritten || e == w.current()
}

// follow notes that an array of buckets or nodes was replaced by a copy.
func follow[K, V, T any](w *walker[K, V], from, to []T) {
	for i, e := range w.batch {
		w.batch[i] = rebase(e, from, to)
	}
}
