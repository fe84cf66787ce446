package dict

import (
	"iter"
	"slices"
	"sync/atomic"
)

// A Snapshot shows a dict as it was. Any goroutine may read it, without a lock,
// while the dict goes on changing. The copy is shallow: what a value points to
// is shared with the dict.
type Snapshot[K, V any] struct {
	image atomic.Pointer[image[K, V]] // nil once released
}

// An image is the frozen state of a Dict, or of each shard of a Concurrent.
type image[K, V any] struct {
	router
	parts []part[K, V]
	len   int
}

type part[K, V any] struct {
	view[K, V]
	alive *atomic.Int64 // the count of live snapshots in its dict
}

// Snapshot returns the dict as it is now, in O(1), and counts as a write. Until
// the snapshot is released, the first write to a page copies that page.
//
// Destroy hooks for what a snapshot can see wait until after its Release. Later
// calls on the dict then run them, a few at a time; [Dict.Rehash] and [Dict.Clear]
// run them all.
func (d *Dict[K, V]) Snapshot() *Snapshot[K, V] {
	s := new(Snapshot[K, V])
	s.image.Store(&image[K, V]{parts: []part[K, V]{d.freeze(s, 0)}, len: d.len()})
	return s
}

// freeze shares the tables of d with s, as the part with the given index. It
// calls no hook.
func (d *Dict[K, V]) freeze(s *Snapshot[K, V], index int) part[K, V] {
	d.beginWrite(d.version)
	if d.sharing == nil {
		d.sharing = new(sharing[K, V])
	}
	sh := d.sharing
	sh.alive.Add(1)
	sh.taken++
	if d.hooks.destroys() {
		sh.holds = slices.DeleteFunc(sh.holds, func(h *hold[K, V]) bool { return h.graves == nil && h.released() })
		sh.holds = append(sh.holds, &hold[K, V]{snapshot: s, part: index, serial: sh.taken, byHook: sh.reaping, buried: map[*entry[K, V]]bool{}})
	}
	d.main.shared, d.next.shared = d.main.exists(), d.next.exists()
	d.setQuick()
	d.endWrite()
	return part[K, V]{d.view, &sh.alive}
}

// Len returns the number of entries, in O(1).
func (s *Snapshot[K, V]) Len() int { return s.load().len }

// Find returns the value for key, and whether there is one. It costs one look-up.
func (s *Snapshot[K, V]) Find(key K) (V, bool) {
	im := s.load()
	digest := im.parts[0].digest(key)
	v := &im.parts[im.route(digest)]
	return v.locate(key, mix(digest, v.secret)).value()
}

// All returns an iterator over the entries, in no fixed order. The whole loop
// costs O(Len).
func (s *Snapshot[K, V]) All() iter.Seq2[K, V] {
	s.load()
	return s.each
}

func (s *Snapshot[K, V]) each(yield func(K, V) bool) {
	parts := s.load().parts
	for i := range parts {
		for w := parts[i].walkAll(); w.refill(); {
			for _, e := range w.batch {
				if !yield(e.key, e.val) {
					return
				}
				s.load() // after a Release, the dict may change these pages
			}
		}
	}
}

// Release lets go of the pages that only the snapshot holds, in O(1). Any
// goroutine may call it once all reads are done, and a second call is harmless. Any
// other use of a released snapshot panics.
func (s *Snapshot[K, V]) Release() {
	if im := s.image.Swap(nil); im != nil {
		for i := range im.parts {
			im.parts[i].alive.Add(-1)
		}
	}
}

func (s *Snapshot[K, V]) load() *image[K, V] {
	im := s.image.Load()
	if im == nil {
		panic("dict: use of a released Snapshot; call Release last, or take a new Snapshot")
	}
	return im
}
