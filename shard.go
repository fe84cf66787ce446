package dict

import (
	"math/bits"
	"slices"
	"sync/atomic"
)

// A router sends each key to one of 1<<bits shards. The zero router has one.
type router struct {
	secret uint64
	bits   uint8
}

func (r router) route(digest uint64) uint64 { return mix(digest, r.secret) >> (64 - r.bits) }

// A shard is a Dict under a lock. It is allocated by itself, in 256 bytes that the
// allocator aligns, so it shares a cache line with nothing.
type shard[K, V any] struct {
	mu   shardLock
	dict Dict[K, V]

	visitable atomic.Bool // see lock.go
	id        uint32
	desks     []desk // of all shards

	// The Destroy hooks of dict only collect what they are given. The user's
	// hooks get it from unlock.
	doomed *doomed[K, V]

	_ [40 + 52*(64/bits.UintSize-1)]byte
}

type doomed[K, V any] struct {
	hooks *DictType[K, V]
	keys  []K
	vals  []V
}

func newShard[K, V any](h hasher[K, V], id int, desks []desk) *shard[K, V] {
	s := new(shard[K, V])
	s.id, s.desks = uint32(id), desks
	if h.hooks.destroys() {
		s.doomed = &doomed[K, V]{hooks: h.hooks}
		collecting := *h.hooks
		if collecting.KeyDestroy != nil {
			collecting.KeyDestroy = func(key K) { s.doomed.keys = append(s.doomed.keys, key) }
		}
		if collecting.ValDestroy != nil {
			collecting.ValDestroy = func(val V) { s.doomed.vals = append(s.doomed.vals, val) }
		}
		h.hooks = &collecting
	}
	s.dict.hasher = h
	s.dict.padded = true
	s.dict.reseed()
	return s
}

// unlock releases the write lock, and then runs the Destroy hooks that are due.
func (s *shard[K, V]) unlock() {
	if s.doomed == nil || len(s.doomed.keys) == 0 && len(s.doomed.vals) == 0 {
		s.mu.Unlock()
		return
	}
	var (
		keyRoom [reapsPerCall + 1]K
		valRoom [reapsPerCall + 1]V
	)
	keys, vals := moveOut(keyRoom[:0], &s.doomed.keys), moveOut(valRoom[:0], &s.doomed.vals)
	s.mu.Unlock()
	s.doomed.hooks.destroyEach(keys, vals)
}

// moveOut appends *list to dst and empties it, keeping a small array for reuse.
func moveOut[T any](dst []T, list *[]T) []T {
	dst = append(dst, *list...)
	if *list = slices.Delete(*list, 0, len(*list)); cap(*list) > 4*reapsPerCall {
		*list = nil
	}
	return dst
}

// destroyEach destroys all keys and vals, whatever panics.
func (t *DictType[K, V]) destroyEach(keys []K, vals []V) {
	i := -1
	persist(func() bool {
		switch i++; {
		case i < len(keys):
			t.KeyDestroy(keys[i])
		case i < len(keys)+len(vals):
			t.ValDestroy(vals[i-len(keys)])
		default:
			return false
		}
		return true
	})
}

// destroyViews destroys the entries of tables that no dict or snapshot holds.
func (t *DictType[K, V]) destroyViews(views []view[K, V]) {
	owner := Dict[K, V]{view: view[K, V]{hasher: hasher[K, V]{hooks: t}}}
	i := -1
	persist(func() bool {
		if i++; i < len(views) {
			owner.disposeAll(&views[i])
		}
		return i < len(views)
	})
}

// read calls fn under the read lock.
func (s *shard[K, V]) read(fn func(*Dict[K, V])) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	fn(&s.dict)
}

// write calls fn under the write lock.
func (s *shard[K, V]) write(fn func(*Dict[K, V])) {
	s.lock()
	defer s.unlock()
	fn(&s.dict)
}

// peek looks key up, and also reports whether the shard needs upkeep.
func (s *shard[K, V]) peek(key K, digest uint64) (val V, found, behind bool) {
	var d *desk
	if s.visitable.Load() {
		d = s.signIn()
	}
	if d != nil {
		defer d.signOut()
	} else {
		s.mu.RLock()
		defer s.mu.RUnlock()
		s.countRead()
	}
	if e := s.dict.locate(key, mix(digest, s.dict.secret)).entry; e != nil {
		val, found = e.val, true
	}
	return val, found, s.dict.quick == unsetKeys && s.dict.behind()
}

// tryTend does a reader's share of the upkeep, unless it would have to wait.
func (s *shard[K, V]) tryTend() {
	if s.mu.TryLock() {
		defer s.unlock()
		if s.visitable.Load() {
			s.turnOutVisitors()
		}
		s.dict.tend()
	}
}

// A shardWalker holds the read lock only while it fetches one entry.
type shardWalker[K, V any] struct {
	shard  *shard[K, V]
	walker *walker[K, V]
}

func (s *shard[K, V]) open(plan func(*view[K, V]) walk[K, V], pausing bool) shardWalker[K, V] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return shardWalker[K, V]{s, s.dict.open(plan(&s.dict.view), pausing)}
}

func (w shardWalker[K, V]) next() (key K, val V, ok bool) {
	w.shard.mu.RLock()
	defer w.shard.mu.RUnlock()
	w.walker.rewritten = false
	if e := w.walker.next(); e != nil {
		return e.key, e.val, true
	}
	return key, val, false
}

func (w shardWalker[K, V]) close() {
	w.shard.mu.RLock()
	defer w.shard.mu.RUnlock()
	w.shard.dict.close(w.walker)
}

// each yields the entries of a walk, and reports whether it got to the end.
func (s *shard[K, V]) each(plan func(*view[K, V]) walk[K, V], yield func(K, V) bool) (next uint64, ended bool) {
	w := s.open(plan, notPausing)
	defer w.close()
	for key, val, ok := w.next(); ok; key, val, ok = w.next() {
		if !yield(key, val) {
			return 0, false
		}
	}
	s.read(func(*Dict[K, V]) { next = w.walker.from })
	return next, true
}

// deleteFunc is Dict.DeleteFunc with del running outside the lock.
func (s *shard[K, V]) deleteFunc(del func(K, V) bool) (deleted int) {
	w := s.open((*view[K, V]).walkAll, pausing)
	defer w.close()
	for key, val, ok := w.next(); ok; key, val, ok = w.next() {
		if del(key, val) {
			s.write(func(d *Dict[K, V]) {
				if !w.walker.rewritten && d.deleteCurrent(w.walker) {
					deleted++
				}
			})
		}
	}
	return deleted
}
