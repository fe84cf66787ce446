package dict

import (
	"math"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/word"
)

// This file holds one shard of a Concurrent. Nothing in it knows K or V.

// A shard is a dict under a lock. It is allocated by itself, in 256 bytes, so it
// shares no cache line with another.
type shard struct {
	_ [256 - unsafe.Sizeof(shardState{})]byte
	shardState
}

// A shardState is laid out by how often each cache line is written.
type shardState struct {
	set      *shardSet
	sweeps   *sweep // the calls of DeleteFunc that are in this shard
	promised int    // its part of the set's promised bytes
	index    uint32
	work     atomic.Uint32 // noWork, workQueued or workSkipped
	lock     rwlock.Lock

	len   atomic.Int64 // of dict, for those who hold no lock
	dict  core
	bytes int // its part of the set's bytes
}

// unlock ends a write, and tells the set what has changed.
func (s *shard) unlock() {
	c := &s.dict
	if n := int64(c.len()); n != s.len.Load() {
		s.len.Store(n)
	}
	if bytes := c.bytes(); bytes != s.bytes {
		s.set.bytes.Add(int64(bytes - s.bytes))
		s.bytes = bytes
	}
	if c.typ.expandAllowed != nil {
		s.promise(c.growthToCome())
	}
	if c.shrinking() && !c.paused() {
		s.queueWork() // the memory must come back even if nobody uses this shard again
	}
	s.lock.Unlock()
	s.requeueIfSkipped()
}

// The states of a shard's background work.
const (
	noWork      = iota
	workQueued  // calls on any key will visit the shard
	workSkipped // a visitor found it locked, so whoever unlocks it must queue it again
)

func (s *shard) queueWork() {
	if s.work.Load() != workQueued && s.work.Swap(workQueued) != workQueued {
		s.set.chores.Add(1)
	}
}

// requeueIfSkipped must follow every release of the lock.
func (s *shard) requeueIfSkipped() {
	if s.work.Load() == workSkipped {
		s.queueWork()
	}
}

// promise notes how many bytes the shard is about to allocate, and returns that for all shards.
func (s *shard) promise(bytes int) int {
	total := s.set.promised.Load()
	if bytes != s.promised {
		total, s.promised = s.set.promised.Add(int64(bytes-s.promised)), bytes
	}
	return int(min(total, math.MaxInt))
}

// growthToCome returns the bytes of the buckets that a larger table has yet to allocate.
func (c *core) growthToCome() int {
	if !c.next.Exists() || c.shrinking() {
		return 0
	}
	bytes, _ := bits.Mul64(uint64(c.bucketBytes(c.next.Order())), ^c.boundary)
	return int(bytes)
}

// read calls fn while nothing in the shard changes.
func (s *shard) read(fn func(*core)) {
	if s.set.words != word.None { // those change under the bias
		s.write(fn)
		return
	}
	s.catchUp()
	s.lock.RLock()
	defer s.requeueIfSkipped()
	defer s.lock.RUnlock()
	fn(&s.dict)
}

// readAndStep is read, followed by a rehash step as in Find.
func (s *shard) readAndStep(fn func(*core)) {
	wantsStep := false
	if s.read(func(c *core) { fn(c); wantsStep = s.wantsStep() }); wantsStep {
		s.tryStep()
	}
}

// write calls fn under the write lock.
func (s *shard) write(fn func(*core)) {
	s.catchUp()
	s.lock.Lock()
	defer s.unlock()
	fn(&s.dict)
}

// tryWrite is write for upkeep, which changes no entry. It gives up if another holds the lock.
func (s *shard) tryWrite(fn func(*core)) (done bool) {
	if !s.lock.TryLock() {
		return false
	}
	defer s.unlock()
	fn(&s.dict)
	return true
}

// catchUp brings the shard past the instant that is under way, if there is one.
func (s *shard) catchUp() {
	if in := s.set.instant.Load(); in != nil && !in.passed[s.index].Load() {
		s.lock.Lock()
		defer s.unlock()
		if !in.passed[s.index].Load() {
			in.apply(int(s.index), &s.dict)
			in.passed[s.index].Store(true)
		}
	}
}

// writesInPlace reports whether an overwrite needs to change only the value. It needs any kind of lock.
func (s *shard) writesInPlace() bool { return s.dict.writes != generalWay && s.sweeps == nil }

// wantsStep reports whether a reader should call tryStep. It needs any kind of lock.
func (s *shard) wantsStep() bool {
	// Readers cannot count their calls, so chance does.
	c := &s.dict
	return c.canStep() && (c.next.Exists() || !c.full() || chance.Below(callsPerTry) == 0)
}

// endRead gives up a reader's slot, or without one its read lock, and runs its rehash step.
func (s *shard) endRead(slot *rwlock.ReaderSlot) {
	wantsStep := s.dict.reads == generalWay && s.wantsStep()
	if slot != nil {
		s.lock.Release(slot)
	} else {
		s.lock.RUnlock()
		s.requeueIfSkipped()
	}
	if wantsStep {
		s.tryStep()
	}
}

// tryStep runs a reader's rehash step, unless another holds the lock.
func (s *shard) tryStep() {
	s.tryWrite(func(c *core) {
		if c.putOff {
			c.holdOff = 0
		}
		c.upkeep()
	})
}

// relieve runs two waiting destroys, if many wait and a snapshot lets writers add more. Only
// one call at a time does a chore, and many writers could outrun it. The writes of a hook are
// let off, or it would work through the whole backlog, one call inside the other.
func (s *shard) relieve() {
	var due reclaim.List
	s.write(func(c *core) {
		if c.noteReleases(); c.snapshots().Held() && c.snapshots().Waiting() > c.len()/4 && !reclaim.InHook() {
			c.takeDue(&due, 2)
		}
	})
	s.set.run(&due)
}

// A copier keeps a copy of a stored entry.
type copier func(t *entryType, entry unsafe.Pointer)

// A reader takes the entries of a walk: copy gets each under the read lock, and use is
// then called with no lock held. It reports whether to go on.
type reader struct {
	copy copier
	use  func() bool
}

// walk gives r the entries of w, and reports whether it got to the end.
func (s *shard) walk(w *walk.Walk, r reader) (ended bool) {
	for s.next(w, r.copy) {
		if !r.use() {
			return false
		}
	}
	return true
}

func (s *shard) next(w *walk.Walk, copyEntry copier) (more bool) {
	s.read(func(c *core) {
		if e := w.Next(&c.view); e != nil {
			copyEntry(c.typ, e)
			more = true
		}
	})
	return more
}

// A sweep is one DeleteFunc in one shard. It must spare an entry that changes while the
// callback looks at a copy.
type sweep struct {
	walk    walk.Walk
	spare   bool // the entry that it reported last has changed, or there is none
	another *sweep
}

// changing tells the sweeps that the entry at a place is about to change.
func (s *shard) changing(at place) {
	if s.sweeps != nil && at.entry != nil {
		s.spare(at.entry)
	}
}

func (s *shard) spare(entry unsafe.Pointer) {
	for sw := s.sweeps; sw != nil; sw = sw.another {
		sw.spare = sw.spare || s.dict.Findable(entry) && sw.walk.Current(&s.dict.view) == entry
	}
}

// sweep is the loop of DeleteFunc. CopyEntry gets each entry under the read lock. Visit then
// runs with no lock held, and may pass ifUnchanged a function to run under the write lock.
func (s *shard) sweep(sw *sweep, room *walk.Room, copyEntry copier, visit func(ifUnchanged func(func(place)))) {
	if s.len.Load() == 0 {
		return
	}
	sw.spare = true
	s.write(func(c *core) {
		sw.walk = walk.All(&c.view, room).MayRest()
		c.beginPause()
		sw.another, s.sweeps = s.sweeps, sw
	})
	defer s.write(func(c *core) {
		link := &s.sweeps
		for *link != sw {
			link = &(*link).another
		}
		*link = sw.another
		c.pauses.End()
		if c.runSteps(0) {
			s.queueWork()
		}
	})
	next := func() (more bool) {
		s.read(func(c *core) {
			sw.spare = true
			if e := sw.walk.Next(&c.view); e != nil {
				copyEntry(c.typ, e)
				sw.spare, more = false, true
			}
		})
		return more
	}
	ifUnchanged := func(change func(place)) {
		s.write(func(c *core) {
			if at, _ := c.currentPlace(&sw.walk); at.entry != nil && !sw.spare {
				sw.spare = true
				change(at)
				c.payAnyDebt()
			}
		})
	}
	for next() {
		visit(ifUnchanged)
	}
}
