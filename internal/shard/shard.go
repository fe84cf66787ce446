package shard

import (
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/word"
)

// A shard is an engine under a lock. Each is an allocation of exactly 256 bytes, so it shares no
// cache line with another.
type shard struct {
	_ [256 - unsafe.Sizeof(shardState{})]byte
	shardState
}

// A shardState has its fields in the order of how often they are written. The first cache line
// ends in the middle of the lock, and changes so seldom that every core keeps a copy.
type shardState struct {
	set      *Set
	deleters *deleter // a list of the calls of DeleteFunc that are in this shard
	promised int      // its part of set.promised
	index    uint32
	work     atomic.Uint32 // noWork, workQueued or workSkipped
	lock     rwlock.Lock

	len    atomic.Int64 // the length of the engine, for callers that hold no lock
	engine engine.Engine
	bytes  int // its part of set.bytes
}

func newShard(set *Set, index int, locks *rwlock.Group) *shard {
	s := &shard{shardState: shardState{set: set, index: uint32(index)}}
	s.lock.Init(index, locks)
	own := set.storage
	if allowed := own.ExpandAllowed(); allowed != nil {
		// All shards tend to grow at about the same time. So the hook is also told of what the
		// others were granted, or each could be given the same free memory.
		own = own.WithExpandAllowed(func(moreBytes int, load float64) bool {
			return allowed(s.promise(moreBytes), load)
		})
	}
	s.engine.Init(own)
	s.lock.Expect(s.usualHold())
	return s
}

// cachedShardBytes is a guess at the largest shard that stays in the processor's caches, together with all the others.
const cachedShardBytes = 32 << 10

// usualHold returns how long a call usually holds the lock of the shard.
func (s *shard) usualHold() rwlock.Hold {
	switch {
	case s.set.storage.IsPacked():
		return rwlock.BatchHold // Compaction and eviction move a batch of records under the lock.
	case s.bytes > cachedShardBytes:
		return rwlock.LongHold
	}
	return rwlock.ShortHold
}

// promise notes how many bytes the shard is about to allocate, and returns the total of all shards.
func (s *shard) promise(bytes int) int {
	total := s.set.promised.Load()
	if bytes != s.promised {
		total = s.set.promised.Add(int64(bytes - s.promised))
		s.promised = bytes
	}
	return int(min(total, math.MaxInt))
}

// unlock publishes what a write has changed, and releases the write lock. It writes a counter
// only if that differs, since each write takes a cache line away from the other cores.
func (s *shard) unlock() {
	e := &s.engine
	s.publishLen()
	if bytes := e.MemoryUsage(); bytes != s.bytes {
		s.set.bytes.Add(int64(bytes - s.bytes))
		s.bytes = bytes
		s.lock.Expect(s.usualHold())
	}
	if e.Storage.ExpandAllowed() != nil {
		s.promise(e.GrowthToCome())
	}
	if e.Shrinking() && !e.Pauses().Any() && !s.set.isManaged {
		s.queueWork() // The memory must come back even if nobody uses this shard again.
	}
	s.lock.Unlock()
	s.requeueIfSkipped()
}

func (s *shard) publishLen() {
	if n := int64(s.engine.Len()); n != s.len.Load() {
		s.len.Store(n)
	}
}

// readUnlock releases the read lock.
func (s *shard) readUnlock() {
	s.lock.RUnlock()
	s.requeueIfSkipped()
}

// read calls fn while no entry of the shard can change.
func (s *shard) read(fn func(*engine.Engine)) {
	if s.set.words != word.None {
		// One-word values are overwritten under a read lock, so copying entries needs the write lock.
		s.write(fn)
		return
	}
	s.passBarrier()
	s.lock.RLock()
	defer s.readUnlock()
	fn(&s.engine)
}

// write calls fn under the write lock.
func (s *shard) write(fn func(*engine.Engine)) {
	s.passBarrier()
	s.lock.Lock()
	defer s.unlock()
	fn(&s.engine)
}

// tryWrite calls fn under the write lock, unless another caller holds the lock. It is for
// background work, which changes no key or value, and so may ignore a barrier.
func (s *shard) tryWrite(fn func(*engine.Engine)) {
	if s.lock.TryLock() {
		defer s.unlock()
		fn(&s.engine)
	}
}

// tryStep runs the rehash step of a reader, unless another caller holds the lock.
func (s *shard) tryStep() {
	s.tryWrite(func(e *engine.Engine) {
		e.Snapshots().NoteReleases()
		e.StepForReader()
	})
	s.requeueIfSkipped() // Even a failed try can have made a helper skip the shard.
}

// beginRead starts a lookup. It returns the slot in which the caller holds the lock if that is
// biased toward readers. Otherwise it takes the read lock, and returns nil.
func (s *shard) beginRead() *rwlock.ReaderSlot {
	if slot := s.lock.Announce(); slot != nil { // This is TryBiased, without the cost of a call.
		if s.lock.Biased() {
			return slot
		}
		s.lock.Release(slot)
	}
	s.readLock()
	return nil
}

// readLock takes the read lock for a lookup, which counts toward the bias.
func (s *shard) readLock() {
	s.lock.RLock()
	s.lock.CountRead()
}

// endRead ends a lookup, and then runs its rehash step.
func (s *shard) endRead(slot *rwlock.ReaderSlot) {
	shouldStep := s.engine.ReadPath == storage.SlowPath && s.engine.ReaderShouldStep()
	if slot != nil {
		s.lock.Release(slot)
	} else {
		s.readUnlock()
	}
	if shouldStep {
		s.tryStep()
	}
}
