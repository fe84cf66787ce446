package dict

import (
	"slices"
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
	parking[K, V]
}

// walkers lists the open walkers of a dict. Walks count as reads, so several
// goroutines may open and close them at once, under mu. A writer has the dict to
// itself, and needs no lock.
type walkers[K, V any] struct {
	mu      sync.Mutex
	active  []*walker[K, V]
	lot     *lot[K, V]    // nil unless some are parked
	idle    *walker[K, V] // a closed one, kept to save its allocations
	pausing atomic.Int32  // those of active that pause the rehash
}

// The values for the pausing argument of open.
const (
	pausing    = true
	notPausing = false
)

// watchers returns the walkers to tell of a change, or nil if there are none.
func (d *Dict[K, V]) watchers() *walkers[K, V] {
	if a := d.annex.Load(); a != nil && (len(a.active) > 0 || a.lot != nil) {
		return &a.walkers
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
	*w = walker[K, V]{walk: plan, pausing: pausing}
	ws.add(w)
	if pausing {
		ws.pausing.Add(1)
	}
	return w
}

func (d *Dict[K, V]) close(w *walker[K, V]) {
	ws := &d.annex.Load().walkers
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.unpark(w)
	ws.drop(w)
	w.finish()
	if w.pausing {
		ws.pausing.Add(-1)
	}
	if cap(w.batch) <= 4*batchLen { // a long chain may have inflated it
		ws.idle = w
	}
}

func (ws *walkers[K, V]) add(w *walker[K, V]) {
	w.index = len(ws.active)
	ws.active = append(ws.active, w)
}

func (ws *walkers[K, V]) drop(w *walker[K, V]) {
	last := len(ws.active) - 1
	ws.active[w.index] = ws.active[last]
	ws.active[w.index].index = w.index
	ws.active[last] = nil
	ws.active = ws.active[:last]
}

// current returns the entry reported last, or nil if it has left the dict.
func (w *walker[K, V]) current() *entry[K, V] {
	if w.taken == 0 {
		return nil
	}
	return w.batch[w.taken-1]
}

// moved notes that the entry at from is now at to, or gone if to is nil.
func (ws *walkers[K, V]) moved(from, to *entry[K, V]) {
	ws.thin()
	for _, w := range ws.active {
		watched := w.batch[max(w.taken-1, 0):]
		if i := slices.Index(watched, from); i >= 0 {
			watched[i] = to
		}
	}
	ws.lot.moved(from, to)
}

// removed notes that e is gone, and that another entry may have taken its place.
func (ws *walkers[K, V]) removed(e, movedFrom *entry[K, V]) {
	ws.moved(e, nil)
	if movedFrom != nil && movedFrom != e {
		ws.moved(movedFrom, e)
	}
}

func (ws *walkers[K, V]) overwritten(e *entry[K, V]) {
	ws.thin()
	for _, w := range ws.active {
		w.rewritten = w.rewritten || e == w.current()
	}
}

// copied notes that the arrays of a page with this many buckets were replaced by copies.
func (ws *walkers[K, V]) copied(from, to *page[K, V], buckets int) {
	ws.thin()
	follow := func(e *entry[K, V]) *entry[K, V] {
		return rebase(rebase(e, from.buckets.slice(buckets), to.buckets.slice(buckets)), from.allNodes(), to.allNodes())
	}
	for _, w := range ws.active {
		for i, e := range w.batch {
			w.batch[i] = follow(e)
		}
	}
	for i := 0; ws.lot != nil && i < buckets; i++ {
		for _, e := range from.appendEntries(nil, from.bucket(uint64(i))) {
			ws.lot.moved(e, follow(e))
		}
	}
}

// emptied ends all walks.
func (ws *walkers[K, V]) emptied() {
	ws.thin()
	for _, w := range ws.active {
		w.finish()
	}
	ws.lot = nil
}
