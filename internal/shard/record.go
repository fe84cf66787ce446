package shard

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// This file holds the fast paths for packed values that lie in records, such as structs. They
// find a record only once. If they change it in place, they write to no other cache line than
// those of the record and of the lock.

// findRecord is the rest of [Set.Find].
func (s *shard) findRecord(key unsafe.Pointer, digest uint64, pair storage.Pair) (found bool) {
	e := &s.engine
	slot := s.beginRead()
	at, value := e.LocatePacked(key, e.Mix(digest))
	if at.Entry != nil {
		e.Storage.UnpackValueAt(unsafe.Pointer(pair), value.Record, value.At)
	}
	s.endRead(slot)
	return at.Entry != nil
}

// mayUseRecordPath reports whether a write can take the paths below. The caller must hold the write lock.
func (s *shard) mayUseRecordPath() bool {
	return s.set.hasRecordPath && s.engine.WritePath == storage.PackedPath && s.deleters == nil
}

// prefetchForStore starts to load what a new record changes besides the table. Another core may
// have written it last, and those misses then overlap with the ones of the lookup.
func (s *shard) prefetchForStore() {
	runtime.KeepAlive(byte(s.bytes)) // Otherwise the compiler would drop the load.
	s.engine.Storage.Log.PrefetchRoom()
}

// replaceRecordAndUnlock is the rest of [Set.Replace].
func (s *shard) replaceRecordAndUnlock(key unsafe.Pointer, digest uint64, pair storage.Pair) (added bool) {
	e, inPlace := &s.engine, false
	defer s.unlockAfterRecord(&inPlace)
	at, value := e.LocatePacked(key, e.Mix(digest))
	inPlace = at.Entry != nil && e.Storage.OverwriteInPlace(value, pair)
	if !inPlace {
		e.StorePacked(at, value, pair)
	}
	return at.Entry == nil
}

// updateRecordAndUnlock is the rest of [Set.Update].
func (s *shard) updateRecordAndUnlock(digest uint64, pair storage.Pair, fn func(found bool) engine.Op) {
	e, inPlace := &s.engine, false
	defer s.unlockAfterRecord(&inPlace)
	at, value := e.LocatePacked(e.Storage.KeyOf(pair), e.Mix(digest))
	if at.Entry != nil {
		e.Storage.UnpackValueAt(unsafe.Pointer(pair), value.Record, value.At)
	} else {
		e.Storage.UnshareKey(e.Storage.KeyOf(pair))
	}
	switch op := fn(at.Entry != nil); op {
	case engine.Keep:
		inPlace = true
	case engine.Store:
		inPlace = at.Entry != nil && e.Storage.OverwriteInPlace(value, pair)
		if !inPlace {
			e.StorePacked(at, value, pair)
		}
	default:
		e.Apply(op, at, e.Version, pair)
		e.CompactIfDue()
	}
}

// unlockAfterRecord releases the write lock. After a change in place there is nothing to publish.
func (s *shard) unlockAfterRecord(inPlace *bool) {
	if *inPlace {
		s.lock.Unlock()
		s.requeueIfSkipped()
	} else {
		s.unlock()
	}
}
