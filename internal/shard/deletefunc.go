package shard

import (
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/walk"
)

// A deleter is the progress of one DeleteFunc.
//
// The callback judges a copy of an entry, with no lock held. If another goroutine overwrites the
// entry meanwhile, the verdict is about an old value, and the new one must be tested. So a deleter
// enters itself in its shard, and every write there tells it which entry is about to change.
type deleter struct {
	walk  walk.Walk
	room  walk.Room
	stale bool     // The entry that the walk reported last has changed since, or there is none.
	next  *deleter // another deleter in the same shard
}

// MaxTests is how many values of one key DeleteFunc tests. If the callback has wanted them all deleted,
// and each was overwritten during its test, the entry is deleted with whatever value it has. A key that
// is written without pause could otherwise keep DeleteFunc going for ever, or else outlast it.
const MaxTests = 32

// DeleteFunc copies each entry to pair, and deletes the entry if del then returns true. It
// returns how many it has deleted.
func (set *Set) DeleteFunc(pair storage.Pair, del func() bool) (deleted int) {
	d := new(deleter)
	for _, s := range set.shards {
		if s.len.Load() > 0 {
			deleted += d.run(s, pair, del)
		}
	}
	return deleted
}

// run goes through one shard.
func (d *deleter) run(s *shard, pair storage.Pair, del func() bool) (deleted int) {
	d.enter(s)
	defer d.leave(s)
	for d.copyNext(s, pair) {
		result := changed
		for tests := 1; result == changed && del(); tests++ {
			result = d.deleteCurrent(s, pair, tests == MaxTests)
		}
		if result == removed {
			deleted++
		}
	}
	return deleted
}

func (d *deleter) enter(s *shard) {
	s.write(func(e *engine.Engine) {
		d.walk = walk.All(&e.View, &d.room).LongTerm()
		d.stale = true
		d.next = s.deleters
		s.deleters = d
		e.Pauses().BeginLoop()
	})
}

// leave also starts any resize that has become due.
func (d *deleter) leave(s *shard) {
	s.write(func(e *engine.Engine) {
		link := &s.deleters
		for *link != d {
			link = &(*link).next
		}
		*link = d.next
		e.Pauses().EndLoop()
		more := e.RunSteps(0)
		if more {
			s.queueWork()
		}
	})
}

// copyNext copies the next entry to pair, and reports whether there was one.
func (d *deleter) copyNext(s *shard, pair storage.Pair) (ok bool) {
	s.read(func(e *engine.Engine) {
		d.stale = true // A Hash hook may panic in the next line.
		entry := d.walk.Next(&e.View)
		if entry != nil {
			e.Storage.Load(entry, pair)
			d.stale = false
			ok = true
		}
	})
	return ok
}

// An outcome is what has become of an entry that the callback wants deleted.
type outcome uint8

const (
	gone    outcome = iota // Another call has removed it.
	changed                // It has another value, which the pair now holds.
	removed
)

// deleteCurrent deletes the entry that was copied last. If that has changed since, it copies it again
// instead, unless this is the last try.
func (d *deleter) deleteCurrent(s *shard, pair storage.Pair, isLastTry bool) (result outcome) {
	var discards storage.Discards
	defer s.set.storage.Destroy(pair, &discards)
	s.write(func(e *engine.Engine) {
		entry := d.walk.Current(&e.View)
		if entry == nil {
			return
		}
		if d.stale && !isLastTry {
			e.Storage.Load(entry, pair)
			d.stale, result = false, changed
			return
		}
		at := e.PlaceOf(entry)
		d.stale = true
		s.change(engine.Remove, at, pair, &discards)
		result = removed
		e.CompactIfDue()
	})
	return result
}

// warnDeleters tells the deleters of a shard that the entry at a place, if any, is about to change.
func (s *shard) warnDeleters(at engine.Place) {
	if s.deleters != nil && at.Entry != nil {
		s.deleters.markStale(&s.engine, at)
	}
}

// markStale marks each deleter of a list whose current entry is the one at a place.
func (d *deleter) markStale(e *engine.Engine, at engine.Place) {
	for ; d != nil; d = d.next {
		// A NaN is never overwritten. If it is deleted, the walk notices that by itself.
		if !d.stale && e.Storage.Findable(at.Entry) && d.walk.Current(&e.View) == at.Entry {
			d.stale = true
		}
	}
}
