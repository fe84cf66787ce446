package dict

import (
	"context"
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"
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
	set      atomic.Pointer[shardSet[K, V]] // nil in the zero value, until first used
	marshals atomic.Int32                   // calls of MarshalJSON under way
}

// A shardSet does not change once it is made, so all cores keep it in their caches.
type shardSet[K, V any] struct {
	hasher[K, V] // for digests; each shard has a secret of its own
	router
	shards  []*shard[K, V]
	reaping *atomic.Bool
}

// The number of shards is a power of two: 16 for each processor, within these bounds.
const (
	shardsPerProc = 16
	minShards     = 64
	maxShards     = 256
)

// NewConcurrent is [New] for a [Concurrent].
func NewConcurrent[K comparable, V any]() *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(newShardSet(comparableHasher[K, V]()))
	return c
}

// NewConcurrentWithType is [NewWithType] for a [Concurrent]. The hooks must be
// safe for concurrent use. ExpandAllowed is asked about one shard at a time.
func NewConcurrentWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(newShardSet(t.hasher()))
	return c
}

func newShardSet[K, V any](h hasher[K, V]) *shardSet[K, V] {
	n := min(max(shardsPerProc*runtime.GOMAXPROCS(0), minShards), maxShards)
	set := &shardSet[K, V]{hasher: h, router: router{random(), uint8(bits.Len(uint(n - 1)))}}
	set.reaping = new(atomic.Bool)
	set.shards = make([]*shard[K, V], 1<<set.bits)
	desks := make([]desk, len(set.shards))
	for i := range set.shards {
		set.shards[i] = newShard(h, i+1, desks)
	}
	return set
}

func (c *Concurrent[K, V]) load() *shardSet[K, V] {
	if set := c.set.Load(); set != nil {
		return set
	}
	c.set.CompareAndSwap(nil, newShardSet(defaultHasher[K, V]()))
	return c.set.Load()
}

// shardOf returns the shard for key, and the digest that chose it. It first runs a
// few waiting Destroy hooks: afterwards, they could destroy the result of the call.
func (c *Concurrent[K, V]) shardOf(key K) (*shard[K, V], uint64) {
	set := c.set.Load()
	if set == nil {
		set = c.load()
	}
	var digest uint64
	if isWord(set.kind, &key) { // saves a call
		digest = digestWord(word(&key))
	} else {
		digest = set.digest(key)
	}
	s := set.shards[set.route(digest)]
	if s.reapDue.Load() {
		set.reap(s)
	}
	return s, digest
}

// reap lets one call at a time reap, so the calls that its hooks make do not.
func (set *shardSet[K, V]) reap(s *shard[K, V]) {
	if set.reaping.CompareAndSwap(false, true) {
		defer set.reaping.Store(false)
		s.write(func(d *Dict[K, V]) {
			s.reapDue.Store(false)
			d.reap(reapsPerCall)
		})
	}
}

// Find is [Dict.Find] under a read lock, which it skips in a shard that nobody has
// written for a while. It runs its rehash step only if nobody else holds the lock.
func (c *Concurrent[K, V]) Find(key K) (V, bool) {
	s, digest := c.shardOf(key)
	val, found, canStep := s.peek(key, digest)
	if canStep {
		s.tryStep()
	}
	return val, found
}

// Add is [Dict.Add].
func (c *Concurrent[K, V]) Add(key K, val V) (added bool) {
	_, added = c.AddOrFind(key, val)
	return added
}

// AddOrFind is [Dict.AddOrFind].
func (c *Concurrent[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	s, digest := c.shardOf(key)
	s.lock()
	defer s.unlock()
	return s.dict.addOrFind(s.dict.accessByDigest(key, digest), key, val)
}

// Replace is [Dict.Replace].
func (c *Concurrent[K, V]) Replace(key K, val V) (added bool) {
	s, digest := c.shardOf(key)
	s.lock()
	defer s.unlock()
	return s.dict.replace(s.dict.accessByDigest(key, digest), key, val)
}

// Update is [Dict.Update] as one atomic step. Fn runs under the lock of the key's
// shard, so it should be short, and must not use the dict.
func (c *Concurrent[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	s, digest := c.shardOf(key)
	s.lock()
	defer s.unlock()
	s.dict.update(s.dict.accessByDigest(key, digest), key, fn)
}

// Delete is [Dict.Delete].
func (c *Concurrent[K, V]) Delete(key K) (deleted bool) {
	s, digest := c.shardOf(key)
	s.lock()
	defer s.unlock()
	at := s.dict.accessByDigest(key, digest)
	if at.entry != nil {
		s.dict.discard(at)
	}
	return at.entry != nil
}

// Unlink is [Dict.Unlink].
func (c *Concurrent[K, V]) Unlink(key K) (K, V, bool) {
	s, digest := c.shardOf(key)
	s.lock()
	defer s.unlock()
	return s.dict.unlink(s.dict.accessByDigest(key, digest))
}

// Maintain looks after the dict until ctx ends. Once in every interval it starts
// resizes that are due, carries on rehashes that no call is driving, and runs
// Destroy hooks that have waited for a [Snapshot].
//
// Like [Dict.RehashFor] it works in rounds of 100 steps, at least one, until the
// budget is spent. It locks one shard for one round at a time. It starts no
// goroutine, so give it one. It panics if every is not positive.
func (c *Concurrent[K, V]) Maintain(ctx context.Context, every, budget time.Duration) {
	if every <= 0 {
		panic("dict: Maintain was given no interval; pass a positive duration for every")
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for next := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			next = c.load().maintain(ctx, next, budget)
		}
	}
}

// maintain gives the shards a round each in turn, from shard i on, until none has
// work left. It returns where to go on, so that a small budget starves no shard.
func (set *shardSet[K, V]) maintain(ctx context.Context, i int, budget time.Duration) (next int) {
	if set.reaping.CompareAndSwap(false, true) { // or the calls that the hooks make would reap
		defer set.reaping.Store(false)
	}
	serials := make([]uint64, len(set.shards))
	for j, s := range set.shards {
		s.read(func(d *Dict[K, V]) { serials[j] = d.sharing.newest() })
	}
	for start, idle := time.Now(), 0; idle < len(set.shards) && ctx.Err() == nil; {
		idle++
		set.shards[i].write(func(d *Dict[K, V]) {
			if d.round(serials[i]) {
				idle = 0
			}
		})
		if i = (i + 1) % len(set.shards); time.Since(start) >= budget {
			break
		}
	}
	return i
}
