package shard

import (
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/word"
)

// This file holds the calls on one key. Each is given a pair with that key. A call that writes
// may leave something else in the pair, namely what it has taken out of the dict.

// enter returns the shard for a digest, once the caller may use it. It first does the caller's
// share of the background work, and brings the shard past any barrier.
//
// The background work may run Destroy hooks. It comes before the call, because afterwards those
// could destroy the very result that the call is about to return.
func (set *Set) enter(digest uint64, writing bool) *shard {
	s := set.shardFor(digest)
	if !set.quiet() {
		set.prepare(s, writing)
	}
	return s
}

func (set *Set) shardFor(digest uint64) *shard { return set.shards[set.router.Route(digest)] }

// quiet reports whether there is neither a barrier nor any background work.
func (set *Set) quiet() bool { return set.barrier.Load() == nil && set.queuedWork.Load() == 0 }

func (set *Set) prepare(s *shard, writing bool) {
	if set.queuedWork.Load() > 0 {
		helped := set.helper.help(set)
		if !helped && writing && set.hasDestroyHooks() {
			s.drainDestroyBacklog()
		}
	}
	s.passBarrier()
}

// Find copies the value for the key of a pair to that pair, and reports whether there is one.
func (set *Set) Find(pair storage.Pair) (found bool) {
	key := set.storage.KeyOf(pair)
	digest := set.storage.Digest(key)
	s := set.enter(digest, false)
	if set.hasRecordPath {
		return s.findRecord(key, digest, pair)
	}
	if set.readsCallUser {
		return s.findWithHooks(pair, func(e *engine.Engine) engine.Place { return e.Locate(key, e.Mix(digest)) })
	}
	slot := s.beginRead()
	entry := s.locate(key, digest).Entry
	s.loadValue(entry, pair)
	s.endRead(slot)
	return entry != nil
}

// Contains reports whether a key is present.
func (set *Set) Contains(key unsafe.Pointer) bool {
	digest := set.storage.Digest(key)
	s := set.enter(digest, false)
	if set.storage.HasKeyHooks() {
		return s.findWithHooks(nil, func(e *engine.Engine) engine.Place { return e.Locate(key, e.Mix(digest)) })
	}
	slot := s.beginRead()
	found := s.locate(key, digest).Entry != nil
	s.endRead(slot)
	return found
}

// locate returns the place of a key. The caller must hold the lock.
func (s *shard) locate(key unsafe.Pointer, digest uint64) engine.Place {
	e := &s.engine
	if s.set.locatesPacked {
		at, _ := e.LocatePacked(key, e.Mix(digest))
		return at
	}
	return e.Locate(key, e.Mix(digest))
}

// FindString is [Set.Find] for a string key that no hook hashes or compares. It ignores the key
// of the pair, and does not let the bytes of key escape to the heap.
func (set *Set) FindString(key string, pair storage.Pair) (found bool) {
	digest := keyhash.DigestString(key)
	s := set.enter(digest, false)
	if set.readsCallUser {
		return s.findWithHooks(pair, func(e *engine.Engine) engine.Place { return e.LocateString(key, e.Mix(digest)) })
	}
	slot := s.beginRead()
	entry := s.engine.LocateString(key, s.engine.Mix(digest)).Entry
	s.loadValue(entry, pair)
	s.endRead(slot)
	return entry != nil
}

// findWithHooks is the rest of Find for a dict with an Equal hook or an UnmarshalBinary method.
// Those may block, so they must not run under the bias of the lock. They may also panic, and the
// lock must then be released. The pair is nil if the value is not wanted.
func (s *shard) findWithHooks(pair storage.Pair, locate func(*engine.Engine) engine.Place) (found bool) {
	s.lock.RLock()
	panicked := true
	defer func() {
		if panicked {
			s.readUnlock()
		} else {
			s.endRead(nil)
		}
	}()
	entry := locate(&s.engine).Entry
	if pair != nil {
		s.loadValue(entry, pair)
	}
	panicked = false
	return entry != nil
}

// loadValue copies the value of an entry, unless that is nil, for a caller that is only a reader.
func (s *shard) loadValue(entry unsafe.Pointer, pair storage.Pair) {
	switch set := s.set; {
	case entry == nil:
	case set.words != word.None:
		set.words.Load(unsafe.Pointer(pair), unsafe.Add(entry, set.wordOffset))
	default:
		s.engine.Storage.LoadValue(entry, pair)
	}
}

// Replace stores a pair, and reports whether its key was new.
func (set *Set) Replace(pair storage.Pair) (added bool) {
	key := set.storage.KeyOf(pair)
	digest := set.storage.Digest(key)
	s := set.shardFor(digest)
	if !set.quiet() { // This is enter, without the cost of a call.
		set.prepare(s, true)
	}

	// A value of one word is stored atomically, so that does not even need to shut readers out.
	if set.words != word.None {
		if slot := s.lock.TryBiased(); slot != nil {
			entry := s.locateForOverwrite(key, digest)
			if entry != nil {
				set.words.Store(unsafe.Add(entry, set.wordOffset), unsafe.Pointer(pair))
			}
			s.lock.Release(slot)
			if entry != nil {
				return false
			}
		}
		return s.lockAndReplaceWord(key, digest, pair)
	}

	s.lock.Lock()
	if set.hasRecordPath {
		s.prefetchForStore()
	}
	if s.mayUseRecordPath() {
		return s.replaceRecordAndUnlock(key, digest, pair)
	}
	return s.applyAndUnlock(engine.Store, digest, pair)
}

// lockAndReplaceWord is the rest of [Set.Replace] for a value of one word, if the bias of the lock was of no help.
func (s *shard) lockAndReplaceWord(key unsafe.Pointer, digest uint64, pair storage.Pair) (added bool) {
	s.lock.Lock()
	entry := s.locateForOverwrite(key, digest)
	if entry == nil {
		return s.applyAndUnlock(engine.Store, digest, pair)
	}
	s.set.words.Store(unsafe.Add(entry, s.set.wordOffset), unsafe.Pointer(pair))
	s.lock.UnlockAsReader() // Such writes count toward the bias, under which they are fastest.
	s.requeueIfSkipped()
	return false
}

// mayOverwriteValueAlone reports whether an overwrite needs to change nothing but the value of its entry.
func (s *shard) mayOverwriteValueAlone() bool {
	return s.engine.WritePath != storage.SlowPath && s.deleters == nil
}

// locateForOverwrite returns the entry for a key, if there is one and an overwrite needs to
// change only its value. It calls no hook, and works under any kind of lock.
func (s *shard) locateForOverwrite(key unsafe.Pointer, digest uint64) unsafe.Pointer {
	if !s.mayOverwriteValueAlone() {
		return nil
	}
	if s.set.hasDirectValues {
		return s.engine.LocateDirect(key, s.engine.Mix(digest))
	}
	return s.locate(key, digest).Entry
}

// Delete removes and destroys the entry for the key of a pair, and reports whether there was one.
func (set *Set) Delete(pair storage.Pair) (deleted bool) {
	s, digest := set.lock(pair)
	wasAbsent := s.applyAndUnlock(engine.Remove, digest, pair)
	return !wasAbsent
}

// applyAndUnlock stores or removes the key of a pair, releases the write lock, and then runs the
// Destroy hooks. It reports whether the key was absent.
func (s *shard) applyAndUnlock(op engine.Op, digest uint64, pair storage.Pair) (wasAbsent bool) {
	var discards storage.Discards
	defer s.unlockAndDestroy(pair, &discards)
	at := s.stepAndLocate(digest, pair)
	s.change(op, at, pair, &discards)
	return at.Entry == nil
}

// Add stores a pair if its key is absent. Either way, if a value is wanted, it leaves in the pair
// the one that the dict now holds.
func (set *Set) Add(pair storage.Pair, wanted storage.Wanted) (added bool) {
	var discards storage.Discards
	s, digest := set.lock(pair)
	defer s.unlockAndDestroy(pair, &discards)
	at := s.stepAndLocate(digest, pair)
	entry := at.Entry
	if entry == nil {
		entry = s.engine.Write(engine.Store, at, s.engine.Version, pair, &discards)
	}
	if wanted == storage.KeyAndValue {
		s.engine.Storage.LoadValue(entry, pair)
	}
	return at.Entry == nil
}

// Update copies the value for the key of a pair to that pair, if there is one, and calls fn under
// the lock. Fn may change the value of the pair, and says what to do with it.
func (set *Set) Update(pair storage.Pair, fn func(found bool) engine.Op) {
	s, digest := set.lock(pair)
	if s.mayUseRecordPath() {
		s.updateRecordAndUnlock(digest, pair, fn)
		return
	}
	var discards storage.Discards
	defer s.unlockAndDestroy(pair, &discards)
	at := s.stepAndLocate(digest, pair)
	if at.Entry != nil {
		s.engine.Storage.LoadValue(at.Entry, pair)
	} else {
		set.storage.UnshareKey(set.storage.KeyOf(pair))
	}
	op := fn(at.Entry != nil)
	if op != engine.Keep {
		s.change(op, at, pair, &discards)
	}
}

// Unlink removes the entry for the key of a pair, and moves its key and value to that pair.
func (set *Set) Unlink(pair storage.Pair) (found bool) {
	s, digest := set.lock(pair)
	defer s.unlock()
	at := s.stepAndLocate(digest, pair)
	s.warnDeleters(at)
	s.engine.Unlink(at, s.engine.Version, pair)
	return at.Entry != nil
}

// lock takes the write lock of the shard for the key of a pair. It also returns the key's digest.
func (set *Set) lock(pair storage.Pair) (s *shard, digest uint64) {
	digest = set.storage.Digest(set.storage.KeyOf(pair))
	s = set.enter(digest, true)
	s.lock.Lock()
	return s, digest
}

func (s *shard) unlockAndDestroy(pair storage.Pair, discards *storage.Discards) {
	s.unlock()
	if *discards != (storage.Discards{}) {
		s.set.storage.Destroy(pair, discards)
	}
}

// stepAndLocate does the background work of a write in its own shard, and returns the place of
// the key of a pair. The caller must hold the write lock.
func (s *shard) stepAndLocate(digest uint64, pair storage.Pair) engine.Place {
	e := &s.engine
	if e.WritePath == storage.SlowPath || e.Storage.CompactionDue() {
		e.PrefetchForStep(digest)
		e.Snapshots().NoteReleases()
		e.RehashAndCompact()
	}
	return s.locate(e.Storage.KeyOf(pair), digest)
}

// change stores a pair at its place, or removes the entry there. The caller must hold the write lock.
func (s *shard) change(op engine.Op, at engine.Place, pair storage.Pair, discards *storage.Discards) {
	e := &s.engine
	s.warnDeleters(at)
	if op == engine.Store && at.Entry != nil && e.WritePath != storage.SlowPath {
		e.Storage.Overwrite(at.Entry, pair, storage.PreparedValue{}, nil) // This leaves the cache line of the version alone.
		return
	}
	e.Write(op, at, e.Version, pair, discards)
}
