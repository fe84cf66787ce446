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

	visitable atomic.Bool   // see lock.go
	reapDue   atomic.Bool   // some call saw that dict has reaping to do
	id        uint32        // what a desk calls this shard; not 0
	desks     []desk        // the same for all shards
	doomed    *doomed[K, V] // nil without Destroy hooks

	_ [48 + 60*(64/bits.UintSize-1)]byte // 108 with 32 bits
}

// The Destroy hooks of a shard's dict only collect what they are given, in doomed.
// The user's hooks get it from unlock.
type doomed[K, V any] struct {
	hooks *DictType[K, V] // the user's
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
	s.dict.isShard = true
	s.dict.reseed()
	return s
}

// unlock releases the write lock, and then runs the Destroy hooks that are due.
func (s *shard[K, V]) unlock() {
	if s.dict.sharing != nil {
		s.noteReaping()
	}
	if s.doomed == nil || len(s.doomed.keys) == 0 && len(s.doomed.vals) == 0 {
		s.mu.Unlock()
		return
	}
	var (
		keyRoom [reapsPerCall]K
		valRoom [reapsPerCall]V
	)
	keys, vals := moveOut(keyRoom[:0], &s.doomed.keys), moveOut(valRoom[:0], &s.doomed.vals)
	s.mu.Unlock()
	s.doomed.hooks.destroyEach(keys, vals)
}

// noteReaping needs any kind of lock.
func (s *shard[K, V]) noteReaping() {
	if s.dict.sharing.reapable() && !s.reapDue.Load() {
		s.reapDue.Store(true)
	}
}

// moveOut appends *list to dst and empties it, keeping a small array for reuse.
func moveOut[T any](dst []T, list *[]T) []T {
	dst = append(dst, *list...)
	if *list = slices.Delete(*list, 0, len(*list)); cap(*list) > 4*reapsPerCall {
		*list = nil
	}
	return dst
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

// peek looks key up, and also reports whether the shard has a step to run.
func (s *shard[K, V]) peek(key K, digest uint64) (val V, found, canStep bool) {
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
	if s.dict.sharing != nil {
		s.noteReaping()
	}
	return val, found, s.dict.next.exists() && s.dict.canStep()
}

// tryStep runs a reader's rehash step, unless another holds the lock.
func (s *shard[K, V]) tryStep() {
	if s.tryLock() {
		defer s.unlock()
		s.dict.tend()
	}
}
