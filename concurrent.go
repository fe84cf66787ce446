package dict

import (
	"context"
	"iter"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/word"
)

// A Concurrent is a dict that any number of goroutines may use at once. It is made of shards, each
// a hash map like a [Dict], under a read-write lock. A call on one key is atomic, and costs one
// lookup and one rehash step in the shard of that key.
//
// The body of a range loop, the callbacks of Scan and DeleteFunc, and the Destroy hooks run with
// no lock held, and may use the dict. The function given to Update and all other hooks may call
// only Len and MemoryUsage; any other call can hang. A panic in any of them leaves no lock held.
//
// With Destroy hooks, another goroutine may destroy an entry just after a call or a loop has
// handed it out. Use it inside Update, or from a [Snapshot].
//
// The zero Concurrent is empty and ready to use, if K is comparable. A Concurrent must not be
// copied. A nil *Concurrent is like a nil map.
type Concurrent[K, V any] struct {
	_            schema.Container[K, V]
	encoderGuard `yaml:",inline"`
	set          atomic.Pointer[shard.Set] // nil in the zero value, until it is first used
}

// NewConcurrent returns an empty [Concurrent] that compares keys with == and hashes them under a
// random seed.
func NewConcurrent[K comparable, V any]() *Concurrent[K, V] {
	return newConcurrent[K, V](storage.Plain[K, V]())
}

// NewConcurrentWithType returns an empty [Concurrent] with the hooks in t, which must be safe for
// concurrent use. It panics if t has an Equal but no Hash, or if K is not comparable and t lacks
// either.
//
// ExpandAllowed is asked about one shard at a time. Its moreBytes includes what other shards were
// granted and have yet to allocate.
func NewConcurrentWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	return newConcurrent[K, V](storage.WithHooks(storage.Hooks[K, V](t)))
}

func newConcurrent[K, V any](s *storage.Storage) *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(shard.NewSet(s))
	return c
}

// shards returns the shards of c. For a nil Concurrent that is a set without any.
func (c *Concurrent[K, V]) shards() *shard.Set {
	if c == nil {
		return &shard.None
	}
	if set := c.set.Load(); set != nil {
		return set
	}
	// Several goroutines may find a zero Concurrent at once. All use the set of the first.
	c.set.CompareAndSwap(nil, shard.NewSet(storage.Plain[K, V]()))
	return c.set.Load()
}

// Find returns the value for key, and whether there is one.
//
// It takes a read lock, and skips even that in a shard that nobody has written for a while. It
// runs its rehash step only if nobody else holds the lock.
func (c *Concurrent[K, V]) Find(key K) (val V, found bool) {
	if c == nil {
		return val, false
	}
	set := c.set.Load()
	if set == nil {
		set = c.shards()
	}
	if unsafe.Sizeof(val) == word.Size && set.HasDirectWords() {
		found = set.FindWord(unsafe.Pointer(&key), unsafe.Pointer(&val))
		return val, found
	}
	if set.HasOtherDirectValues() {
		entry, reader := set.BeginFind(unsafe.Pointer(&key))
		if entry != nil {
			val = *(*V)(entry)
		}
		reader.End()
		return val, entry != nil
	}
	pair := storage.Entry[K, V]{Key: key}
	found = set.Find(storage.Pair(&pair))
	return pair.Val, found
}

// Get returns the value for key, or the zero value if there is none, like m[key]. It costs as much
// as [Concurrent.Find].
func (c *Concurrent[K, V]) Get(key K) V {
	val, _ := c.Find(key)
	return val
}

// Contains reports whether key is present. It costs as much as [Concurrent.Find], without the copy
// of the value.
func (c *Concurrent[K, V]) Contains(key K) bool {
	return c != nil && c.shards().Contains(unsafe.Pointer(&key))
}

// Add stores val under key unless key is present, and reports whether it did.
func (c *Concurrent[K, V]) Add(key K, val V) (added bool) {
	if c == nil {
		panic(errNil)
	}
	pair := storage.Entry[K, V]{Key: key, Val: val}
	return c.shards().Add(storage.Pair(&pair), storage.KeyOnly)
}

// AddOrFind stores val under key unless key is present. It returns the value that key now has,
// and whether it was added.
func (c *Concurrent[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	if c == nil {
		panic(errNil)
	}
	pair := storage.Entry[K, V]{Key: key, Val: val}
	added = c.shards().Add(storage.Pair(&pair), storage.KeyAndValue)
	return pair.Val, added
}

// Replace stores val under key, like m[key] = val, and reports whether the key was new. If key is
// present, the stored key stays, and the old value is destroyed once the new one is in place.
func (c *Concurrent[K, V]) Replace(key K, val V) (added bool) {
	if c == nil {
		panic(errNil)
	}
	set := c.set.Load()
	if set == nil {
		set = c.shards()
	}
	if !set.HasOtherDirectValues() {
		pair := storage.Entry[K, V]{Key: key, Val: val}
		if unsafe.Sizeof(val) == word.Size && set.HasDirectWords() {
			return set.ReplaceWord(storage.Pair(&pair))
		}
		return set.Replace(storage.Pair(&pair))
	}
	entry, writer := set.BeginReplace(unsafe.Pointer(&key))
	if entry == nil {
		pair := storage.Entry[K, V]{Key: key, Val: val}
		return writer.StoreAndEnd(storage.Pair(&pair))
	}
	*(*V)(entry) = val
	writer.End()
	return false
}

// Update calls fn with the value for key, or with the zero value and false, and does what the
// returned [Op] says. All that is one atomic step.
//
// Fn runs under the lock of the key's shard, so it should be short. A call on the dict from there
// can hang. [Store] destroys the old value, so return [Keep] after changing a value in place.
func (c *Concurrent[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	if c == nil {
		updateNil(fn)
		return
	}
	pair := storage.Entry[K, V]{Key: key}
	c.shards().Update(storage.Pair(&pair), func(found bool) engine.Op {
		var op Op
		pair.Val, op = fn(pair.Val, found)
		return engine.Op(op)
	})
}

// Delete removes key and destroys its entry. It reports whether the key was present.
func (c *Concurrent[K, V]) Delete(key K) (deleted bool) {
	pair := storage.Entry[K, V]{Key: key}
	return c != nil && c.shards().Delete(storage.Pair(&pair))
}

// Unlink removes key, and returns the stored key, its value, and whether it was present. It runs
// no Destroy hook, so both now belong to the caller. A [Snapshot] that was taken earlier can still
// see them.
func (c *Concurrent[K, V]) Unlink(key K) (K, V, bool) {
	pair := storage.Entry[K, V]{Key: key}
	found := c != nil && c.shards().Unlink(storage.Pair(&pair))
	if !found {
		pair = storage.Entry[K, V]{}
	}
	return pair.Key, pair.Val, found
}

// DeleteFunc deletes every entry for which del returns true, and returns how many. That includes
// keys which are not equal to themselves, such as NaNs. It costs O(Len).
//
// Del runs with no lock held. If it returns true for an entry that has got a new value meanwhile, it is
// called again with that value. After it has returned true for 32 values of one key in a row, the entry
// is deleted even if it has changed again.
func (c *Concurrent[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	var pair storage.Entry[K, V]
	return c.shards().DeleteFunc(storage.Pair(&pair), func() bool { return del(pair.Key, pair.Val) })
}

// Len returns the number of entries, and takes no lock. It adds up the shards one after another,
// so it is exact only while nobody writes. The Len of a [Concurrent.Snapshot] is always exact.
func (c *Concurrent[K, V]) Len() int { return c.shards().Len() }

// MemoryUsage returns the bytes that all shards have allocated, in O(1) and without a lock.
// [Dict.MemoryUsage] says what that includes.
func (c *Concurrent[K, V]) MemoryUsage() int { return c.shards().MemoryUsage() }

// Stats describes how the entries are spread over the buckets of all shards, in O(Len).
// RehashIndex is that of the first shard that is rehashing. It holds a lock for one batch at a
// time, so it is exact only while nobody writes.
func (c *Concurrent[K, V]) Stats() Stats { return Stats(c.shards().Stats()) }

// Resize shrinks each shard to fit its entries, and gives up the room that [Concurrent.Expand]
// kept. It costs O(1) for each shard. Later calls move the entries, whichever keys they use.
func (c *Concurrent[K, V]) Resize() { c.shards().ShrinkToFit() }

// Expand makes room for n entries, spread over the shards, and keeps it until [Concurrent.Resize]
// or [Concurrent.Clear]. It costs O(1) for each shard. It returns [ErrCapacity] if n is negative
// or above 1<<40 (1<<29 on a 32-bit machine).
func (c *Concurrent[K, V]) Expand(n int) error {
	err := checkCapacity(n, c == nil)
	if err == nil && n > 0 {
		c.shards().Reserve(n)
	}
	return err
}

// Clear removes all entries and frees the tables. To other calls it seems to happen at one moment,
// though it locks only one shard at a time.
//
// It costs O(1) for each shard, or O(Len) with Destroy hooks. It then also runs the Destroy calls
// that have waited for a [Snapshot] which has since been released.
func (c *Concurrent[K, V]) Clear() { c.shards().Clear() }

// Snapshot returns the entries of all shards as they are at one moment, in O(1) for each shard. It
// locks only one shard at a time. Until the snapshot is released, the first write to each page of
// a table copies that page. The garbage collector releases a snapshot that is dropped, but only when
// it next runs, so call [Snapshot.Release].
//
// Destroy calls for what a snapshot can see wait until after its Release. Later calls on any key
// then run them, a few at a time, and so do [Concurrent.Maintain] and [Concurrent.Clear].
func (c *Concurrent[K, V]) Snapshot() *Snapshot[K, V] {
	s := new(Snapshot[K, V])
	c.shards().Snapshot(&s.snapshot)
	return s
}

// All returns an iterator over the entries, from a random place on. The whole loop costs O(Len),
// and pauses no rehash.
//
// Any goroutine may change the dict meanwhile. No entry comes twice, and one that is present
// throughout comes once. For the entries of one moment, use [Concurrent.Snapshot].
func (c *Concurrent[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var pair storage.Entry[K, V]
		c.shards().Range(storage.Pair(&pair), storage.KeyAndValue, func() bool { return yield(pair.Key, pair.Val) })
	}
}

// Keys returns an iterator over the keys. The rules and the cost are those of [Concurrent.All].
func (c *Concurrent[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		var pair storage.Entry[K, V]
		c.shards().Range(storage.Pair(&pair), storage.KeyOnly, func() bool { return yield(pair.Key) })
	}
}

// Values returns an iterator over the values. The rules and the cost are those of [Concurrent.All].
func (c *Concurrent[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		var pair storage.Entry[K, V]
		c.shards().Range(storage.Pair(&pair), storage.ValueOnly, func() bool { return yield(pair.Val) })
	}
}

// Scan calls fn for about count entries, and returns the cursor for the next call. Start at cursor
// 0; the scan is done when it returns 0. Each call does O(count) work, and a count below 1 is
// taken as 1.
//
// A key that is present throughout comes exactly once, whatever other goroutines do. A cursor means
// something only to the dict that returned it. Do not store it.
func (c *Concurrent[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	var pair storage.Entry[K, V]
	return c.shards().Scan(cursor, count, storage.Pair(&pair), func() { fn(pair.Key, pair.Val) })
}

// RandomEntry returns an entry, each with the same chance, or false if the dict is empty. It reads
// the length of every shard, to keep the chances equal, and then locks one.
func (c *Concurrent[K, V]) RandomEntry() (key K, val V, ok bool) {
	var pair storage.Entry[K, V]
	ok = c.shards().RandomEntry(storage.Pair(&pair))
	return pair.Key, pair.Val, ok
}

// Sample returns an iterator over min(n, Len) distinct entries: a random one and its neighbours in
// the table. That is fair enough for eviction, but the entries are not drawn independently. Each
// loop takes a new sample, which reads the length of every shard and then costs O(n).
func (c *Concurrent[K, V]) Sample(n int) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var pair storage.Entry[K, V]
		c.shards().Sample(n, storage.Pair(&pair), func() bool { return yield(pair.Key, pair.Val) })
	}
}

// Maintain looks after the dict until ctx ends. Once in every interval it starts resizes that are
// due, carries on rehashes that no call is driving, compacts packed blocks, and runs Destroy calls
// that have waited for a [Snapshot].
//
// It works in rounds of 100 steps, at least one, until the budget is spent. It locks one shard for
// one round at a time. It starts no goroutine, so give it one. It panics if every is not positive.
func (c *Concurrent[K, V]) Maintain(ctx context.Context, every, budget time.Duration) {
	c.shards().Maintain(ctx, every, budget)
}
