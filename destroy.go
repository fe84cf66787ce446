package dict

import (
	"slices"
	"sync/atomic"
)

// This file decides when a Destroy hook runs: at once, or after the snapshots
// that can see its key or value are released.

// reapsPerCall is how many waiting destroys an ordinary call looks at. A call
// adds at most one, so a backlog always shrinks.
const reapsPerCall = 4

// remains are what has left the dict: an entry, or an overwritten value.
type remains[K, V any] struct {
	entry[K, V]
	hasKey bool
}

// sharing is what a dict knows of its snapshots.
type sharing[K, V any] struct {
	alive atomic.Int64  // snapshots not yet released
	taken uint64        // snapshots so far
	holds []*hold[K, V] // oldest first; empty without Destroy hooks
}

// A hold is one snapshot's claim on what has left the dict since it was taken.
type hold[K, V any] struct {
	snapshot *Snapshot[K, V]
	part     int    // which of the snapshot's parts shows this dict
	serial   uint64 // sharing.taken, counting this snapshot
	graves   *grave[K, V]
}

// A grave keeps remains for the oldest snapshot that can see them. Younger ones
// inherit it, up to the last that was taken before they left the dict.
type grave[K, V any] struct {
	remains[K, V]
	lastSerial uint64
	next       *grave[K, V]
}

func (h *hold[K, V]) released() bool { return h.snapshot.image.Load() == nil }

func (h *hold[K, V]) bury(g *grave[K, V]) { g.next, h.graves = h.graves, g }

// keeper returns the oldest live snapshot that can see key, or nil. It may call
// Equal, so it must run before the entry leaves.
func (d *Dict[K, V]) keeper(key K, hash, secret uint64) *hold[K, V] {
	if d.sharing == nil {
		return nil
	}
	for _, h := range d.sharing.holds {
		if im := h.snapshot.image.Load(); im != nil {
			// No look-up can tell whether a snapshot has this very NaN.
			if v := &im.parts[h.part]; v.locate(key, v.hashAgain(key, hash, secret)).entry != nil || !d.equal(key, key) {
				return h
			}
		}
	}
	return nil
}

// dispose destroys r, or leaves it with its keeper.
func (d *Dict[K, V]) dispose(r remains[K, V], keeper *hold[K, V]) {
	if keeper == nil {
		d.hooks.destroy(r)
		return
	}
	keeper.bury(&grave[K, V]{remains: r, lastSerial: d.sharing.taken})
}

// disposeAll disposes of the entries in tables that d has let go.
func (d *Dict[K, V]) disposeAll(old view[K, V]) {
	w := old.walkFrom(0)
	persist(func() bool {
		e := w.next()
		if e == nil {
			return false
		}
		if d.sharing == nil || len(d.sharing.holds) == 0 {
			d.hooks.destroy(remains[K, V]{*e, true})
			return true
		}
		keeper := d.sharing.holds[0] // the safe answer, should a hook panic
		defer func() { d.dispose(remains[K, V]{*e, true}, keeper) }()
		keeper = d.keeper(e.key, old.hash(e.key), old.secret)
		return true
	})
}

// reapable reports whether reap has something to do. S may be nil.
func (s *sharing[K, V]) reapable() bool {
	return s != nil && s.alive.Load() < int64(max(len(s.holds), 1))
}

// reap clears up after released snapshots, in at most n moves. It keeps nothing
// across a Destroy hook, which may call it again.
func (d *Dict[K, V]) reap(n int) {
	for ; n > 0 && d.sharing.reapable(); n-- {
		s := d.sharing
		if len(s.holds) == 0 {
			d.sharing = nil
			d.setQuick()
			return
		}
		i := slices.IndexFunc(s.holds, (*hold[K, V]).released)
		g := s.holds[i].graves
		if g == nil {
			s.holds = slices.Delete(s.holds, i, i+1)
			continue
		}
		s.holds[i].graves = g.next
		if i+1 < len(s.holds) && s.holds[i+1].serial <= g.lastSerial {
			s.holds[i+1].bury(g)
		} else {
			d.hooks.destroy(g.remains)
		}
	}
}

// destroy runs the Destroy hooks; the second even if the first panics.
func (t *DictType[K, V]) destroy(r remains[K, V]) {
	if t.ValDestroy != nil {
		defer t.ValDestroy(r.val)
	}
	if t.KeyDestroy != nil && r.hasKey {
		t.KeyDestroy(r.key)
	}
}

// destroyEach destroys all keys and vals, whatever panics.
func (t *DictType[K, V]) destroyEach(keys []K, vals []V) {
	defer persistOver(vals, t.ValDestroy)
	persistOver(keys, t.KeyDestroy)
}

// destroyViews destroys the entries of tables that no dict or snapshot holds.
func (t *DictType[K, V]) destroyViews(views []view[K, V]) {
	owner := Dict[K, V]{view: view[K, V]{hasher: hasher[K, V]{hooks: t}}}
	persistOver(views, owner.disposeAll)
}

// persist calls next until it returns false. A panic does not stop it, so that
// one failing hook cannot cost the others their turn. The first panic then goes
// on its way.
func persist(next func() bool) {
	more := true
	defer func() {
		for more {
			func() {
				defer func() { _ = recover() }()
				more = next()
			}()
		}
	}()
	for more {
		more = next()
	}
}

// persistOver calls fn for each item, as persist would.
func persistOver[T any](items []T, fn func(T)) {
	next := 0
	persist(func() bool {
		if next == len(items) {
			return false
		}
		next++
		fn(items[next-1])
		return true
	})
}
