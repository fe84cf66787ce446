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
	alive   atomic.Int64  // snapshots not yet released
	reaping bool          // reap is running a Destroy hook
	taken   uint64        // snapshots so far
	holds   []*hold[K, V] // oldest first; empty without Destroy hooks
}

// A hold is one snapshot's claim on what has left the dict since it was taken.
type hold[K, V any] struct {
	snapshot *Snapshot[K, V]
	part     int    // which of the snapshot's parts shows this dict
	serial   uint64 // sharing.taken, counting this snapshot
	byHook   bool   // a Destroy hook took it while reap ran
	graves   *grave[K, V]
	buried   map[*entry[K, V]]bool // entries of the snapshot whose value has left; true if the key has too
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

// A keeper is the oldest live snapshot that may see some remains, and where.
type keeper[K, V any] struct {
	hold  *hold[K, V]  // nil if none can see them
	entry *entry[K, V] // nil if hold.buried must not record them
}

// A leaving says what leaves the dict.
type leaving uint8

const (
	valueAlone leaving = iota
	wholeEntry
	// Entries of a cleared table are disposed of late. By then their keys may have
	// come and gone again, in snapshots too, so hold.buried cannot speak for them.
	wholeTable
)

// keeperOf returns the keeper for what leaves under key. It may call Equal, so it must
// run beforehand. A snapshot sees only the first key and value to leave, so a key
// that is written often does not pile up graves.
func (d *Dict[K, V]) keeperOf(key K, what leaving, hash, secret uint64) keeper[K, V] {
	if d.sharing == nil {
		return keeper[K, V]{}
	}
	for _, h := range d.sharing.holds {
		im := h.snapshot.image.Load()
		if im == nil {
			continue
		}
		v := &im.parts[h.part]
		e := v.locate(key, v.hashAgain(key, hash, secret)).entry
		switch keyLeft, valLeft := h.buried[e]; {
		case e == nil:
			if !d.equal(key, key) { // no look-up can tell whether it has this very NaN
				return keeper[K, V]{hold: h}
			}
		case what == wholeTable:
			return keeper[K, V]{hold: h}
		case !valLeft, what == wholeEntry && !keyLeft:
			return keeper[K, V]{h, e}
		}
	}
	return keeper[K, V]{}
}

// dispose destroys r, or leaves it with its keeper.
func (d *Dict[K, V]) dispose(r remains[K, V], k keeper[K, V]) {
	if k.hold == nil {
		d.hooks.destroy(r)
		return
	}
	k.hold.bury(&grave[K, V]{remains: r, lastSerial: d.sharing.taken})
	if k.entry != nil {
		k.hold.buried[k.entry] = r.hasKey
	}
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
		k := keeper[K, V]{hold: d.sharing.holds[0]} // the safe answer, should a hook panic
		defer func() { d.dispose(remains[K, V]{*e, true}, k) }()
		k = d.keeperOf(e.key, wholeTable, old.hash(e.key), old.secret)
		return true
	})
}

// reapable reports whether reap has something to do. S may be nil.
func (s *sharing[K, V]) reapable() bool {
	return s != nil && !s.reaping && s.alive.Load() < int64(max(len(s.holds), 1))
}

// owes reports whether reap has work that no Destroy hook has added. S may be nil.
func (s *sharing[K, V]) owes() bool {
	return s.reapable() && slices.ContainsFunc(s.holds, func(h *hold[K, V]) bool { return h.released() && !h.byHook })
}

// newest returns the serial of the newest snapshot. S may be nil.
func (s *sharing[K, V]) newest() uint64 {
	if s == nil {
		return 0
	}
	return s.taken
}

// reap clears up after released snapshots, in at most n moves.
func (d *Dict[K, V]) reap(n int) { d.reapUpTo(d.sharing.newest(), n) }

// reapUpTo leaves alone the snapshots after the given serial. Hooks may take and
// release ever more of them.
func (d *Dict[K, V]) reapUpTo(serial uint64, n int) (more bool) {
	for ; n > 0 && d.sharing.reapable(); n-- {
		s := d.sharing
		if len(s.holds) == 0 {
			d.sharing = nil
			d.setQuick()
			return false
		}
		i := slices.IndexFunc(s.holds, (*hold[K, V]).released)
		if s.holds[i].serial > serial {
			return false
		}
		g := s.holds[i].graves
		if g == nil {
			s.holds = slices.Delete(s.holds, i, i+1)
			continue
		}
		s.holds[i].graves = g.next
		if i+1 < len(s.holds) && s.holds[i+1].serial <= g.lastSerial {
			s.holds[i+1].bury(g)
		} else {
			s.destroy(g, d.hooks)
		}
	}
	return d.sharing.reapable()
}

// destroy keeps the calls that the hook makes from reaping too. They would work
// through the whole backlog, one call inside the other.
func (s *sharing[K, V]) destroy(g *grave[K, V], hooks *DictType[K, V]) {
	s.reaping = true
	defer func() { s.reaping = false }()
	hooks.destroy(g.remains)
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
