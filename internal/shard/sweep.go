package shard

import (
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/walk"
)

// A sweep is the progress of one DeleteFunc.
//
// The callback judges a copy of an entry, with no lock held. If another goroutine overwrites the
// entry meanwhile, the verdict is about an old value, and the entry must stay. So a sweep enters
// itself in its shard, and every write there tells it which entry is about to change.
type sweep struct {
	walk  walk.Walk
	room  walk.Room
	stale bool   // The entry that the walk reported last has changed since, or there is none.
	next  *sweep // another sweep in the same shard
}

// DeleteFunc copies each entry to pair, and deletes the entry if del then returns true. It
// returns how many it has deleted.
func (set *Set) DeleteFunc(pair storage.Pair, del func() bool) (deleted int) {
	sw := new(sweep)
	for _, s := range set.shards {
		if s.len.Load() > 0 {
			deleted += sw.run(s, pair, del)
		}
	}
	return deleted
}

// run sweeps one shard.
func (sw *sweep) run(s *shard, pair storage.Pair, del func() bool) (deleted int) {
	sw.enter(s)
	defer sw.leave(s)
	for sw.copyNext(s, pair) {
		if del() && sw.deleteCurrent(s, pair) {
			deleted++
		}
	}
	return deleted
}

func (sw *sweep) enter(s *shard) {
	s.write(func(e *engine.Engine) {
		sw.walk = walk.All(&e.View, &sw.room).LongTerm()
		sw.stale = true
		sw.next = s.sweeps
		s.sweeps = sw
		e.Pauses().BeginLoop()
	})
}

// leave also starts any resize that has become due.
func (sw *sweep) leave(s *shard) {
	s.write(func(e *engine.Engine) {
		link := &s.sweeps
		for *link != sw {
			link = &(*link).next
		}
		*link = sw.next
		e.Pauses().EndLoop()
		more := e.RunSteps(0)
		if more {
			s.queueWork()
		}
	})
}

// copyNext copies the next entry to pair, and reports whether there was one.
func (sw *sweep) copyNext(s *shard, pair storage.Pair) (ok bool) {
	s.read(func(e *engine.Engine) {
		sw.stale = true // A Hash hook may panic in the next line.
		entry := sw.walk.Next(&e.View)
		if entry != nil {
			e.Storage.Load(entry, pair)
			sw.stale = false
			ok = true
		}
	})
	return ok
}

// deleteCurrent deletes the entry that was copied last, unless it has changed or left since.
func (sw *sweep) deleteCurrent(s *shard, pair storage.Pair) (deleted bool) {
	var discards storage.Discards
	defer s.set.storage.Destroy(pair, &discards)
	s.write(func(e *engine.Engine) {
		if sw.stale {
			return
		}
		entry := sw.walk.Current(&e.View)
		if entry == nil {
			return
		}
		at := e.PlaceOf(entry)
		sw.stale = true
		s.change(engine.Remove, at, pair, &discards)
		deleted = true
		e.CompactIfDue()
	})
	return deleted
}

// warnSweeps tells the sweeps of a shard that the entry at a place, if any, is about to change.
func (s *shard) warnSweeps(at engine.Place) {
	if s.sweeps != nil && at.Entry != nil {
		s.sweeps.markStale(&s.engine, at)
	}
}

// markStale marks each sweep of a list whose current entry is the one at a place.
func (sw *sweep) markStale(e *engine.Engine, at engine.Place) {
	for ; sw != nil; sw = sw.next {
		// A NaN is never overwritten. If it is deleted, the walk notices that by itself.
		if !sw.stale && e.Storage.Findable(at.Entry) && sw.walk.Current(&e.View) == at.Entry {
			sw.stale = true
		}
	}
}
