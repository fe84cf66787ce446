package dict

import (
	"context"
	"iter"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/word"
)

// A Concurrent is a dict that any number of goroutines may use at once. It is
// made of shards, each a [Dict] under a read-write lock. Its methods do and cost
// what those of Dict do, except where they say otherwise.
//
// Each call on a single key is atomic. The body of a range loop, the callbacks of
// Scan and DeleteFunc, and the Destroy hooks run with no lock held, and may use
// the dict. The function given to Update and all other hooks may call only Len and
// MemoryUsage; any other call can hang. A panic in any of them leaves no lock held.
//
// With Destroy hooks, another goroutine may destroy an entry just after a call or a
// loop has handed it out. Use it inside Update, or from a [Snapshot].
//
// The zero Concurrent is empty and ready to use, if K is comparable. A Concurrent
// must not be copied. A nil *Concurrent is like a nil map.
type Concurrent[K, V any] struct {
	_            [0]*entry[K, V] // or a conversion could change K and V
	encoderGuard `yaml:",inline"`
	set          atomic.Pointer[shardSet] // nil in the zero value, until first used
}

// NewConcurrent is [New] for a [Concurrent].
func NewConcurrent[K comparable, V any]() *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.load()
	return c
}

// NewConcurrentWithType is [NewWithType] for a [Concurrent]. The hooks must be
// safe for concurrent use. ExpandAllowed is asked about one shard at a time, and its
// moreBytes includes what other shards were granted and have yet to allocate.
func NewConcurrentWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(newShardSet(hookedType(t)))
	return c
}

// load returns the shards.
func (c *Concurrent[K, V]) load() *shardSet {
	if c == nil {
		return &noShards
	}
	if c.set.Load() == nil {
		c.set.CompareAndSwap(nil, newShardSet(plainType[K, V]()))
	}
	return c.set.Load()
}

// shardOf returns the shard for a write to key, and the digest that chose it.
func (c *Concurrent[K, V]) shardOf(key *K) (*shard, uint64) {
	if c == nil {
		panic(errNil)
	}
	set := c.set.Load()
	if set == nil {
		set = c.load()
	}
	digest := digestOf(set.typ, key)
	s := set.shards[set.route(digest)]
	if !set.quiet() {
		set.prepare(s, true)
	}
	return s, digest
}

// Find is [Dict.Find] under a read lock, which it skips in a shard that nobody has
// written for a while. It runs its rehash step only if nobody else holds the lock.
func (c *Concurrent[K, V]) Find(key K) (val V, found bool) {
	if c == nil {
		return val, false
	}
	set := c.set.Load()
	if set == nil {
		set = c.load()
	}
	var digest uint64
	if unsafe.Sizeof(key) == stringSize && set.typ.keys.Kind == keyhash.String { // which saves a call
		digest = keyhash.DigestString(*(*string)(unsafe.Pointer(&key)))
	} else {
		digest = digestOf(set.typ, &key)
	}
	s, slot := set.beginRead(digest)
	if set.typ.keyHooks != nil {
		return findHooked[K, V](s, &key, digest)
	}
	val, found = sharedValue[K, V](s, probe[K, V](&s.dict, &key, digest))
	s.endRead(slot)
	return val, found
}

// sharedValue is valueAt for a reader of s.
func sharedValue[K, V any](s *shard, e unsafe.Pointer) (val V, found bool) {
	switch set := s.set; {
	case e == nil:
		return val, false
	case isWord[V](set):
		set.words.Load(unsafe.Pointer(&val), unsafe.Add(e, set.wordOffset))
		return val, true
	case set.typ.arena == nil:
		return (*entry[K, V])(e).val, true
	}
	return valueAt[K, V](s.dict.typ, place{entry: e})
}

// findHooked is the rest of Find, under the read lock.
func findHooked[K, V any](s *shard, key *K, digest uint64) (V, bool) {
	searched := false
	defer func() {
		if searched {
			s.endRead(nil)
		} else { // a hook has panicked
			s.lock.RUnlock()
			s.requeueIfSkipped()
		}
	}()
	at := locate(&s.dict.view, key, s.dict.mix(digest))
	searched = true
	return valueAt[K, V](s.dict.typ, at)
}

// isWord reports whether values are overwritten atomically, under the bias of the lock. Readers
// and such writers then share no cache line but that of the entry.
func isWord[V any](set *shardSet) bool {
	return unsafe.Sizeof(*(*V)(nil)) == word.Size && set.words != word.None
}

// Get is [Dict.Get], by way of [Concurrent.Find].
func (c *Concurrent[K, V]) Get(key K) V {
	val, _ := c.Find(key)
	return val
}

// Contains is [Dict.Contains], by way of [Concurrent.Find].
func (c *Concurrent[K, V]) Contains(key K) bool {
	_, found := c.Find(key)
	return found
}

// Add is [Dict.Add].
func (c *Concurrent[K, V]) Add(key K, val V) (added bool) {
	_, added = c.AddOrFind(key, val)
	return added
}

// AddOrFind is [Dict.AddOrFind].
func (c *Concurrent[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	s, digest := c.shardOf(&key)
	var old discarded[K, V]
	defer destroy(&old)
	s.lock.Lock()
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	if at.entry != nil {
		actual, _ = valueAt[K, V](s.dict.typ, at)
		return actual, false
	}
	return commitLocked(s, at, Store, key, val, &old), true
}

// Replace is [Dict.Replace].
func (c *Concurrent[K, V]) Replace(key K, val V) (added bool) {
	s, digest := c.shardOf(&key)
	if isWord[V](s.set) {
		if slot := s.lock.TryBiased(); slot != nil {
			e := probe[K, V](&s.dict, &key, digest)
			done := e != nil && s.writesInPlace()
			if done {
				s.set.words.Store(unsafe.Add(e, s.set.wordOffset), unsafe.Pointer(&val))
			}
			if s.lock.Release(slot); done {
				return false
			}
		}
	}
	s.lock.Lock()
	if (isWord[V](s.set) || s.dict.writes > packedWay) && s.writesInPlace() {
		if e := probe[K, V](&s.dict, &key, digest); e != nil && isWord[V](s.set) {
			s.set.words.Store(unsafe.Add(e, s.set.wordOffset), unsafe.Pointer(&val))
			s.lock.UnlockAsReader()
			s.requeueIfSkipped()
			return false
		} else if e != nil {
			(*entry[K, V])(e).val = val
			s.lock.Unlock()
			s.requeueIfSkipped()
			return false
		}
	}
	return replaceLocked(s, key, val, digest)
}

// replaceLocked is the rest of Replace, under the write lock.
func replaceLocked[K, V any](s *shard, key K, val V, digest uint64) (added bool) {
	var old discarded[K, V]
	defer destroy(&old)
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	commitLocked(s, at, Store, key, val, &old)
	return at.entry == nil
}

// Update is [Dict.Update] as one atomic step. Fn runs under the lock of the key's
// shard, so it should be short. A call on the dict from there can hang.
func (c *Concurrent[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	if c == nil {
		updateNil(fn)
		return
	}
	s, digest := c.shardOf(&key)
	var old discarded[K, V]
	defer destroy(&old)
	s.lock.Lock()
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	if val, op := fn(valueAt[K, V](s.dict.typ, at)); op != Keep {
		commitLocked(s, at, op, key, val, &old)
	}
}

// Delete is [Dict.Delete].
func (c *Concurrent[K, V]) Delete(key K) (deleted bool) {
	if c == nil {
		return false
	}
	s, digest := c.shardOf(&key)
	var old discarded[K, V]
	defer destroy(&old)
	s.lock.Lock()
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	commitLocked(s, at, Remove, key, old.entry.val, &old)
	return at.entry != nil
}

// commitLocked is commit, but leaves in old what is to be destroyed.
func commitLocked[K, V any](s *shard, at place, op Op, key K, val V, old *discarded[K, V]) V {
	switch s.changing(at); {
	case s.dict.typ.arena != nil:
	case s.dict.typ.owner != nil:
		return write(&s.dict, at, s.dict.version, op, key, val, old)
	case op == Store && at.entry != nil && s.dict.writes != generalWay:
		(*entry[K, V])(at.entry).val = val // which leaves the cache line of the version alone
		return val
	}
	return commit(&s.dict, at, s.dict.version, op, key, val)
}

// Unlink is [Dict.Unlink].
func (c *Concurrent[K, V]) Unlink(key K) (K, V, bool) {
	if c == nil {
		return unlink[K, V](nil, place{}, 0)
	}
	s, digest := c.shardOf(&key)
	s.lock.Lock()
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	s.changing(at)
	return unlink[K, V](&s.dict, at, s.dict.version)
}

// DeleteFunc is [Dict.DeleteFunc]. Del runs with no lock held. An entry that gets a
// new value meanwhile stays, since del has not seen that value.
func (c *Concurrent[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	var seen entry[K, V]
	var old discarded[K, V]
	sw, room := new(sweep), new(walk.Room)
	for _, s := range c.load().shards {
		s.sweep(sw, room, copyTo(&seen), func(ifUnchanged func(func(place))) {
			if !del(seen.key, seen.val) {
				return
			}
			old = discarded[K, V]{}
			ifUnchanged(func(at place) {
				commitLocked(s, at, Remove, seen.key, seen.val, &old)
				deleted++
			})
			destroy(&old)
		})
	}
	return deleted
}

// Len is [Dict.Len], and takes no lock. It adds up the shards one after another, so it is
// exact only while nobody writes. The Len of a [Concurrent.Snapshot] always is.
func (c *Concurrent[K, V]) Len() int { return c.load().len() }

// MemoryUsage is [Dict.MemoryUsage], and takes no lock.
func (c *Concurrent[K, V]) MemoryUsage() int { return int(c.load().bytes.Load()) }

// Stats is [Dict.Stats], added up over the shards. RehashIndex is that of the first shard
// that is rehashing. It holds a lock for a batch at a time, so it is exact only while
// nobody writes.
func (c *Concurrent[K, V]) Stats() Stats { return c.load().stats() }

// Resize is [Dict.Resize] for each shard. Later calls move the entries, whichever keys they use.
func (c *Concurrent[K, V]) Resize() { c.load().resize() }

// Expand is [Dict.Expand], with n spread over the shards.
func (c *Concurrent[K, V]) Expand(n int) error {
	err := checkCapacity(n, c == nil)
	if err == nil && n > 0 {
		c.load().reserve(n)
	}
	return err
}

// Clear is [Dict.Clear], at one instant across all shards. It locks one at a time.
func (c *Concurrent[K, V]) Clear() { c.load().clear() }

// Snapshot is [Dict.Snapshot], at one instant across all shards. It locks one at a time.
// Destroy hooks that have waited for it are run by later calls, [Concurrent.Maintain] and Clear.
func (c *Concurrent[K, V]) Snapshot() *Snapshot[K, V] {
	s := new(Snapshot[K, V])
	c.load().snapshot(&s.state)
	return s
}

// All is [Dict.All], but pauses no rehash. Its rules hold against the writes of all
// goroutines. For the entries of one instant, use [Concurrent.Snapshot].
func (c *Concurrent[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var e entry[K, V]
		c.load().each(reader{copyTo(&e), func() bool { return yield(e.key, e.val) }})
	}
}

// Keys is like [Concurrent.All], for the keys alone.
func (c *Concurrent[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) { c.All()(func(key K, _ V) bool { return yield(key) }) }
}

// Values is like [Concurrent.All], for the values alone.
func (c *Concurrent[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) { c.All()(func(_ K, val V) bool { return yield(val) }) }
}

// Scan is [Dict.Scan], and reports each key exactly once across all shards.
func (c *Concurrent[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	var e entry[K, V]
	return c.load().scan(cursor, count,
		reader{copyTo(&e), func() bool { fn(e.key, e.val); return true }})
}

// RandomEntry is [Dict.RandomEntry]. It reads the length of every shard, to keep the
// chances equal, and locks one.
func (c *Concurrent[K, V]) RandomEntry() (key K, val V, ok bool) {
	var e entry[K, V]
	ok = c.load().pick(copyTo(&e))
	return e.key, e.val, ok
}

// Sample is [Dict.Sample]. It also reads the length of every shard.
func (c *Concurrent[K, V]) Sample(n int) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var e entry[K, V]
		c.load().sample(n, reader{copyTo(&e), func() bool { return yield(e.key, e.val) }})
	}
}

// Maintain looks after the dict until ctx ends. Once in every interval it starts
// resizes that are due, carries on rehashes that no call is driving, compacts packed
// blocks, and runs Destroy hooks that have waited for a [Snapshot].
//
// Like [Dict.RehashFor] it works in rounds of 100 steps, at least one, until the
// budget is spent. It locks one shard for one round at a time. It starts no
// goroutine, so give it one. It panics if every is not positive.
func (c *Concurrent[K, V]) Maintain(ctx context.Context, every, budget time.Duration) {
	c.load().maintain(ctx, every, budget)
}

func copyTo[K, V any](e *entry[K, V]) copier {
	return func(t *entryType, p unsafe.Pointer) { *e = entryAt[K, V](t, p) }
}
