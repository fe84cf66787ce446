package keyspace

import (
	"runtime"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// This file holds the calls that only read. They take a read lock, and leave an expired entry to a
// later write.

// Get copies the value for a key, and reports whether there is one. It counts a use, and a hit or a miss.
func (k *Keyspace) Get(key, value unsafe.Pointer) (found bool) {
	found = k.find(key, value, isUse).deadline != 0
	k.countLookup(found)
	return found
}

// GetInto is [Keyspace.Get] that reuses the slices and the maps of the variable.
func (k *Keyspace) GetInto(key, value unsafe.Pointer) (found bool) {
	found = k.find(key, value, isUse|reuses).deadline != 0
	k.countLookup(found)
	return found
}

// GetWithTTL is [Keyspace.Get] that also returns how long the entry has to live.
func (k *Keyspace) GetWithTTL(key, value unsafe.Pointer) (left time.Duration, found bool) {
	left, found = k.timeLeftOf(k.find(key, value, isUse))
	k.countLookup(found)
	return left, found
}

// A State says what a call has found for a key.
type State uint8

// The states.
const (
	Absent State = iota
	Stale
	Live
)

// GetOrStale is [Keyspace.Get] for the calls that load, which also take a stale entry.
func (k *Keyspace) GetOrStale(key, value unsafe.Pointer) State {
	seen := k.find(key, value, isUse|acceptsStale)
	k.countLookup(seen.deadline != 0)
	switch {
	case seen.deadline > seen.now.millisecond+k.stale:
		return Live
	case seen.deadline == 0:
		return Absent
	}
	k.stripe().staleHits.Add(1)
	return Stale
}

// Peek is [Keyspace.Get] without any counting.
func (k *Keyspace) Peek(key, value unsafe.Pointer) (found bool) {
	return k.find(key, value, 0).deadline != 0
}

// TimeLeft returns how long the entry for a key has to live, and whether there is one.
func (k *Keyspace) TimeLeft(key unsafe.Pointer) (left time.Duration, found bool) {
	return k.timeLeftOf(k.find(key, nil, 0))
}

func (k *Keyspace) timeLeftOf(seen lookup) (left time.Duration, found bool) {
	if seen.deadline == 0 {
		return 0, false
	}
	return k.timeLeft(seen.now, seen.deadline), true
}

// readFlags say how a read differs from the simplest one.
type readFlags uint8

const (
	isUse        readFlags = 1 << iota // It counts a use of the entry.
	reuses                             // It reuses the slices and the maps of the variable.
	acceptsStale                       // It takes a stale entry for present.
	leavesPacked                       // It copies the packed bytes to a buffer, to be decoded with no lock held.
)

// isVisible reports whether a read takes a record with the given deadline for present.
func (k *Keyspace) isVisible(deadline blocks.Time, now instant, how readFlags) bool {
	return deadline > now.millisecond+k.stale || how&acceptsStale != 0 && deadline > now.millisecond
}

// A lookup is what a read has found out.
type lookup struct {
	deadline blocks.Time // of the record, or 0 if the key is absent or has expired
	now      instant     // may be zero unless the entry has a deadline
}

// find copies the value for a key, unless value is nil.
func (k *Keyspace) find(key, value unsafe.Pointer, how readFlags) lookup {
	digest := k.storage.Digest(key)
	h := k.set.Handle(k.set.IndexOf(digest))
	if k.readsCallUser {
		return k.findCallingUser(h, key, digest, value, how)
	}
	reader := h.BeginRead(false)
	seen := k.findLocked(h.Engine(), key, digest, value, how)
	h.EndRead(reader)
	return seen
}

// findCallingUser is the rest of [Keyspace.find] if the read may block or panic.
func (k *Keyspace) findCallingUser(h shard.Handle, key unsafe.Pointer, digest uint64, value unsafe.Pointer, how readFlags) (seen lookup) {
	found := k.readAndDecode(key, value, how, func(to unsafe.Pointer, how readFlags) bool {
		defer h.EndRead(h.BeginRead(k.clock.now != nil))
		seen = k.findLocked(h.Engine(), key, digest, to, how)
		return seen.deadline != 0
	})
	if !found {
		return lookup{}
	}
	return seen
}

// readAndDecode calls read, which must lock the entry for a key and copy the value as its arguments say.
// If decoding runs the user's code, read is given a buffer, and the decoding follows with no lock held.
func (k *Keyspace) readAndDecode(key, value unsafe.Pointer, how readFlags, read func(to unsafe.Pointer, how readFlags) (found bool)) (found bool) {
	if !k.decodingMayFail || value == nil {
		return read(escape.Forget(value), how)
	}
	b := newBuffer()
	defer b.release()
	return read(unsafe.Pointer(b), how|leavesPacked) && k.decodeOrDiscard(key, value, b.bytes, how)
}

func (k *Keyspace) findLocked(e *engine.Engine, key unsafe.Pointer, digest uint64, value unsafe.Pointer, how readFlags) lookup {
	// In a large shard the bucket is a cache miss, during which the clock can be read for free.
	var now instant
	hash := e.Mix(digest)
	readsClockFirst := e.Len() >= k.largeShardLen && k.hasDeadlines.Load()
	if readsClockFirst {
		e.PrefetchFor(hash, false)
		now = k.clock.read()
	}

	// This is locate, without the cost of a call.
	var at slot
	if k.storage.HasKeyHooks() {
		at.locate(e, key, digest)
	} else {
		at.Place, at.value = e.LocatePacked(key, hash)
	}
	if at.value.Record == nil {
		if how&isUse != 0 {
			k.shardOf(digest).policy.Missed(digest)
		}
		return lookup{}
	}
	header := at.header()
	deadline := header.Deadline()
	if deadline != blocks.Never && !readsClockFirst {
		now = k.clock.read()
	}
	if !k.isVisible(deadline, now, how) {
		return lookup{}
	}

	if how&isUse != 0 && !header.HasMaxUses() {
		k.countRead(header, at.Entry, digest)
	}
	switch {
	case how&leavesPacked != 0:
		k.copyPacked((*buffer)(escape.Forget(value)), at.value)
	case value != nil:
		k.storage.CopyValue(value, at.value, how&reuses != 0)
	}
	runtime.KeepAlive(k) // Otherwise the record could be unmapped during this last use of the cache.
	return lookup{deadline, now}
}

// countRead counts the read of an entry as a use.
func (k *Keyspace) countRead(h *storage.Header, entry unsafe.Pointer, digest uint64) {
	isEarly := false
	if h.Queue() == blocks.Small {
		queues := k.shardOf(digest).queues
		isEarly = k.policy.IsEarly(queues.BytesSince(storage.RefOf(entry)), queues.Bytes(blocks.Small))
	}
	h.CountUse(isEarly)
}
