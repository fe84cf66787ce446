package dict

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Taking a read lock writes to the lock, so readers on different cores pass its
// cache line to and fro. That costs several times as much as a look-up. A shard
// that has seen no write for a while is therefore opened to visitors: a reader
// signs in at a desk of its own, and only reads the shard. The next writer closes
// it again and waits until no desk names it.
//
// The idea is that of BRAVO (Dice and Kogan, USENIX ATC 2019).

// quietReads is how many reads in a row open a shard. Closing costs a cache miss
// for each busy desk, so it must be rare.
const quietReads = 64

// A shardLock is the part of a shard that every lock holder writes to.
type shardLock struct {
	sync.RWMutex
	reads       atomic.Uint32 // by Find, under the read lock
	lastVersion atomic.Uint32 // of the dict, when reads last passed a multiple of quietReads
}

// A desk holds the id of the shard that a visitor is reading, or 0.
type desk struct {
	shard atomic.Uint32
	_     [2*cacheLine - 4]byte // processors fetch lines in pairs
}

// signIn returns the desk at which the caller may now read s without a lock, or nil.
func (s *shard[K, V]) signIn() *desk {
	// Goroutines have stacks of their own, so they mostly get different desks.
	d := &s.desks[mix(stackAddress()>>10, 0)&uint64(len(s.desks)-1)]
	if !d.shard.CompareAndSwap(0, s.id) {
		return nil
	}
	if !s.visitable.Load() { // a writer came first, and may not have seen the desk
		d.signOut()
		return nil
	}
	return d
}

func (d *desk) signOut() { d.shard.Store(0) }

// countRead opens s to visitors if it is quiet. It needs the read lock. A writer
// waits for visitors by spinning, so none may call a hook, which could block.
func (s *shard[K, V]) countRead() {
	if s.dict.kind == hookedKeys || s.mu.reads.Add(1)%quietReads != 0 {
		return
	}
	if s.mu.lastVersion.Swap(s.dict.version) == s.dict.version {
		s.visitable.Store(true)
	}
}

// lock takes the write lock.
func (s *shard[K, V]) lock() {
	s.mu.Lock()
	if s.visitable.Load() {
		s.turnOutVisitors()
	}
}

// tryLock takes the write lock if nobody holds it.
func (s *shard[K, V]) tryLock() bool {
	locked := s.mu.TryLock()
	if locked && s.visitable.Load() {
		s.turnOutVisitors()
	}
	return locked
}

func (s *shard[K, V]) turnOutVisitors() {
	s.visitable.Store(false)
	for i := range s.desks {
		for s.desks[i].shard.Load() == s.id {
			runtime.Gosched()
		}
	}
}
