package dict

import (
	"context"
	"iter"
	"sync/atomic"
	"time"
	"unsafe"
)

// A Concurrent is a dict that any number of goroutines may use at once. It is
// made of shards, each a [Dict] under a read-write lock. Its methods do and cost
// what those of Dict do, except where they say otherwise.
//
// Each call on a single key is atomic. The body of a range loop, the callbacks of
// Scan and DeleteFunc, and the Destroy hooks run with no lock held, and may use
// the dict. The function given to Update and all other hooks must not. A panic in
// any of them leaves no lock held.
//
// With Destroy hooks, another goroutine may destroy an entry just after a call or a
// loop has handed it out. Use it inside Update, or from a [Snapshot].
//
// The zero Concurrent is empty and ready to use, if K is comparable. A Concurrent
// must not be copied.
type Concurrent[K, V any] struct {
	_        [0]*entry[K, V]          // or a conversion could change K and V
	set      atomic.Pointer[shardSet] // nil in the zero value, until first used
	marshals atomic.Int32             // calls of MarshalJSON under way
}

// NewConcurrent is [New] for a [Concurrent].
func NewConcurrent[K comparable, V any]() *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.load()
	return c
}

// NewConcurrentWithType is [NewWithType] for a [Concurrent]. The hooks must be
// safe for concurrent use. ExpandAllowed is asked about one shard at a time.
func NewConcurrentWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(newShardSet(hookedType(t)))
	return c
}

func (c *Concurrent[K, V]) load() *shardSet {
	if c.set.Load() == nil {
		c.set.CompareAndSwap(nil, newShardSet(plainType[K, V]()))
	}
	return c.set.Load()
}

// shardOf returns the shard for key, and the digest that chose it.
func (c *Concurrent[K, V]) shardOf(key *K) (*shard, uint64) {
	set := c.set.Load()
	if set == nil {
		set = c.load()
	}
	digest := digestOf(set.typ, key)
	return set.shardFor(digest), digest
}

// Find is [Dict.Find] under a read lock, which it skips in a shard that nobody has
// written for a while. It runs its rehash step only if nobody else holds the lock.
func (c *Concurrent[K, V]) Find(key K) (val V, found bool) {
	set := c.set.Load()
	if set == nil {
		set = c.load()
	}
	digest := digestOf(set.typ, &key)
	s := set.shardFor(digest)
	var canStep bool
	if slot := s.lock.TryBiased(); slot != nil { // so no hook can panic
		val, found = valueAt[K, V](s.dict.typ, locate(&s.dict.view, &key, s.dict.mix(digest)))
		canStep = s.dict.canStep()
		s.noteDue()
		slot.Release()
	} else {
		val, found, canStep = findLocked[K, V](s, &key, digest)
	}
	if canStep {
		s.tryStep()
	}
	return val, found
}

// findLocked looks key up, and also reports whether the shard has a step to run.
func findLocked[K, V any](s *shard, key *K, digest uint64) (val V, found, canStep bool) {
	s.lock.RLock()
	defer s.lock.RUnlock()
	if s.dict.typ.keyHooks == nil { // a hook could block
		s.lock.CountRead()
	}
	s.noteDue()
	val, found = valueAt[K, V](s.dict.typ, locate(&s.dict.view, key, s.dict.mix(digest)))
	return val, found, s.dict.canStep()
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
	var old discarded[K, V]
	defer destroy(&old)
	s.lock.Lock()
	defer s.unlock()
	at := locate(&s.dict.view, &key, s.dict.upkeepBefore(digest))
	commitLocked(s, at, Store, key, val, &old)
	return at.entry == nil
}

// Update is [Dict.Update] as one atomic step. Fn runs under the lock of the key's
// shard, so it should be short, and must not use the dict.
func (c *Concurrent[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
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
	for _, s := range c.load().shards {
		s.sweep(copyTo(&seen), func(ifUnchanged func(func(place))) {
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

// Len is [Dict.Len]. It adds up the shards one after another, so it is exact only
// while nobody writes. The Len of a [Concurrent.Snapshot] always is.
func (c *Concurrent[K, V]) Len() int { return c.load().sum((*core).len) }

// MemoryUsage is [Dict.MemoryUsage], added up over the shards.
func (c *Concurrent[K, V]) MemoryUsage() int { return c.load().memoryUsage() }

// Stats is [Dict.Stats], added up over the shards. RehashIndex is that of the first
// shard that is rehashing. It keeps writers out of each shard while it walks it.
func (c *Concurrent[K, V]) Stats() Stats { return c.load().stats() }

// Expand is [Dict.Expand], with n spread over the shards.
func (c *Concurrent[K, V]) Expand(n int) error {
	err := checkCapacity(n)
	if err == nil && n > 0 {
		c.load().reserve(n)
	}
	return err
}

// Clear is [Dict.Clear], at one instant across all shards.
func (c *Concurrent[K, V]) Clear() { c.load().clear() }

// Snapshot is [Dict.Snapshot], at one instant across all shards. Destroy hooks that
// have waited for it are run by later calls, [Concurrent.Maintain] and Clear.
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

// RandomEntry is [Dict.RandomEntry]. It also reads the length of every shard, to
// keep the chances equal.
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
// resizes that are due, carries on rehashes that no call is driving, and runs
// Destroy hooks that have waited for a [Snapshot].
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
