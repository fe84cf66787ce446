package cache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/keyspace"
	"github.com/dict/dict/internal/schema"
)

// A Cache holds copies of keys and values, which can expire and be evicted. Make one with [New].
// Any number of goroutines may use it at once. It need not be closed. It starts a goroutine only for a load,
// and only if its [Options] have Stale or LoadTimeout.
//
// A call on one key is atomic, and costs one lookup. A call that stores or removes also does a
// bounded share of the upkeep, and may then call OnEvict and OnDelete.
//
// A read returns a deep copy. So nothing that is done to a key or a value from the cache can change what
// it holds, and keeping one keeps none of its memory alive.
//
// A nil *Cache, like a nil map, reads as empty. The calls that may store panic, except for ReadFrom,
// which returns an error. The zero Cache is like a nil one.
type Cache[K, V any] struct {
	_     schema.Container[K, V]
	space *keyspace.Keyspace
}

// New returns an empty cache.
//
// K and V may be any types that [dict.NewPacked] accepts, but no part of K may be a float. V may also be a
// map. If the options have Marshal and Unmarshal, V may be any type at all. For other types New panics, and
// names the fields to change. It also panics if an option is negative, or if MaxBytes is set and under 64 KiB.
func New[K, V any](o Options[K, V]) *Cache[K, V] {
	config := checked(keyspace.Config{
		MaxBytes: o.MaxBytes, MaxLen: o.MaxLen, TTL: o.TTL, Stale: o.Stale, LoadTimeout: o.LoadTimeout, Now: o.Now,
		ValueType: reflect.TypeFor[V](), HasOnEvict: o.OnEvict != nil, HasOnDelete: o.OnDelete != nil,
	})
	if hasCodec(o.Marshal != nil, o.Unmarshal != nil) {
		config.Codec = codecOf(o.Marshal, o.Unmarshal)
		setStorage[K, keyspace.Encoded](&config, o.SipHash)
	} else {
		setStorage[K, V](&config, o.SipHash)
	}

	var space *keyspace.Keyspace
	onEvict, onDelete := o.OnEvict, o.OnDelete
	config.OnLeave = func(contents []byte, cause keyspace.Cause) {
		var key K
		var val V
		switch {
		case !space.Unpack(contents, unsafe.Pointer(&key), unsafe.Pointer(&val)):
		case cause == keyspace.Deleted:
			onDelete(key, val)
		default:
			onEvict(key, val, Cause(cause))
		}
	}
	space = keyspace.New(config)
	return &Cache[K, V]{space: space}
}

const errNotMade = "cache: this call needs a cache, and was given a nil or a zero one; make one with New"

// isMade reports whether c is from New.
func (c *Cache[K, V]) isMade() bool { return c != nil && c.space != nil }

// forStoring returns the keyspace of c, and panics if there is none.
func (c *Cache[K, V]) forStoring() *keyspace.Keyspace {
	if !c.isMade() {
		panic(errNotMade)
	}
	return c.space
}

// borrow returns the address of a key for a call that keeps nothing of it. The compiler cannot see
// that by itself, and would move the bytes of a string key to the heap.
func borrow[K any](key *K) unsafe.Pointer { return escape.Forget(unsafe.Pointer(key)) }

// Get returns the value for key, and whether there is one that has not expired. It counts as a use
// of the entry, which protects that from eviction, and as a hit or a miss in [Cache.Stats].
func (c *Cache[K, V]) Get(key K) (V, bool) {
	var val V
	found := c.isMade() && c.space.Get(borrow(&key), unsafe.Pointer(&val))
	return val, found
}

// GetInto does what [Cache.Get] does, but copies the value to *val. It reuses the capacity of the slices that
// *val has, and its maps, so nothing else may be using those. It leaves nothing of their old contents.
// After a miss, *val is unchanged.
//
// It allocates nothing for a value of numbers, times, and byte slices that have room.
func (c *Cache[K, V]) GetInto(key K, val *V) (found bool) {
	if val == nil {
		panic("cache: GetInto was given a nil pointer; pass the address of a variable")
	}
	return c.isMade() && c.space.GetInto(borrow(&key), unsafe.Pointer(val))
}

// GetWithTTL does what [Cache.Get] does, and also returns how long the entry has left to live. That is
// [Forever] if it has no deadline.
func (c *Cache[K, V]) GetWithTTL(key K) (val V, left time.Duration, found bool) {
	if c.isMade() {
		left, found = c.space.GetWithTTL(borrow(&key), unsafe.Pointer(&val))
	}
	return val, left, found
}

// Peek returns what [Cache.Get] would. It counts as no use of the entry, and in no statistic.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	var val V
	found := c.isMade() && c.space.Peek(borrow(&key), unsafe.Pointer(&val))
	return val, found
}

// Touch does what [Cache.Get] does, and makes the entry expire after ttl from now. If ttl is zero or
// less, it returns the value and removes the key.
func (c *Cache[K, V]) Touch(key K, ttl time.Duration) (V, bool) {
	var val V
	found := c.isMade() && c.space.Touch(borrow(&key), unsafe.Pointer(&val), ttl)
	return val, found
}

// TTL returns how long the entry for key has left to live, and whether there is one. The time is
// [Forever] if the entry has no deadline. It counts as no use, and in no statistic.
func (c *Cache[K, V]) TTL(key K) (time.Duration, bool) {
	if !c.isMade() {
		return 0, false
	}
	return c.space.TimeLeft(borrow(&key))
}

// unshared returns a copy of key that nobody else can change. Only a byte slice needs any work for that.
func unshared[K any](key K) K {
	if reflect.TypeFor[K]().Kind() == reflect.Slice {
		content := (*[]byte)(unsafe.Pointer(&key))
		*content = slices.Clone(*content)
	}
	return key
}

// Set stores a copy of key and val, which expires after the TTL of the cache's [Options]. It evicts
// other entries if a limit calls for that, and the value can be read as soon as it returns.
//
// The usual error is [ErrTooLarge]. Others are that the value cannot be encoded, which wraps the error of
// Marshal or MarshalBinary, and that the operating system has refused memory. After any error the old
// value is removed, since it is out of date.
//
// What val points to, such as the array of a byte slice, escapes to the heap, since the compiler cannot tell
// that no MarshalBinary will keep it. Reuse one buffer to avoid that allocation.
func (c *Cache[K, V]) Set(key K, val V) error {
	space := c.forStoring()
	return space.Set(borrow(&key), unsafe.Pointer(&val), space.TTL())
}

// SetFor does what [Cache.Set] does, but makes the entry expire after ttl, which may be [Forever].
// A ttl of zero or less has expired already, so the call only removes the key.
func (c *Cache[K, V]) SetFor(key K, val V, ttl time.Duration) error {
	return c.forStoring().Set(borrow(&key), unsafe.Pointer(&val), ttl)
}

// Add does what [Cache.Set] does if key is absent or has expired, and reports whether it has stored
// the value. It leaves an entry that is present as it is.
func (c *Cache[K, V]) Add(key K, val V) (added bool, err error) {
	space := c.forStoring()
	return space.Add(borrow(&key), unsafe.Pointer(&val), space.TTL())
}

// AddFor does what [Cache.Add] does, but makes the entry expire after ttl, which may be [Forever].
// With a ttl of zero or less it stores nothing, and returns false.
func (c *Cache[K, V]) AddFor(key K, val V, ttl time.Duration) (added bool, err error) {
	return c.forStoring().Add(borrow(&key), unsafe.Pointer(&val), ttl)
}

// Update calls fn with the value for key, or with the zero value and false, and does what the
// returned [dict.Op] says. All that is one atomic step, and counts as a use. An entry that was
// present keeps its deadline, and a new one gets the TTL of the cache's [Options]. The error is that
// of [Cache.Set].
//
// Fn runs under a lock, so it should be short. It may call Len, MemoryUsage and Stats. Any other call
// on the cache can hang.
func (c *Cache[K, V]) Update(key K, fn func(old V, found bool) (V, dict.Op)) error {
	var val V
	space := c.forStoring()
	return space.Update(borrow(&key), unsafe.Pointer(&val), func(left time.Duration) (time.Duration, engine.Op) {
		var op dict.Op
		val, op = fn(val, left > 0)
		return cmp.Or(left, space.TTL()), engine.Op(op)
	})
}

// UpdateFor does what [Cache.Update] does, but fn is also given how long the entry has left to live, and
// returns the time to live for the value that it stores. Returning left keeps the deadline exactly.
//
// If the key is absent, left is 0. As with [Cache.SetFor], storing for zero or less only removes the key, so
// fn must choose a time for a new entry.
func (c *Cache[K, V]) UpdateFor(key K, fn func(old V, left time.Duration, found bool) (V, time.Duration, dict.Op)) error {
	var val V
	return c.forStoring().Update(borrow(&key), unsafe.Pointer(&val), func(left time.Duration) (ttl time.Duration, _ engine.Op) {
		var op dict.Op
		val, ttl, op = fn(val, left, left > 0)
		return ttl, engine.Op(op)
	})
}

// Delete removes key, and reports whether it was present and had not expired. It also removes a stale entry.
func (c *Cache[K, V]) Delete(key K) (deleted bool) { return c.isMade() && c.space.Delete(borrow(&key)) }

// DeleteFunc deletes every entry for which del returns true, and returns how many. It tests and counts
// stale entries too. It costs O(Len).
//
// Del runs with no lock held, and may use the cache. If it returns true for an entry that has got
// another value meanwhile, it is called again with that value, as [dict.Concurrent.DeleteFunc] describes.
//
// Del cannot be asked about values that have yet to arrive. So no load that is under way is stored,
// and a [Cache.ReadFrom] that is under way adds no more entries. If the key alone decides, use [Cache.DeleteKeys].
func (c *Cache[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	if !c.isMade() {
		return 0
	}
	var key K
	var val V
	return c.space.DeleteFunc(unsafe.Pointer(&key), unsafe.Pointer(&val), func() bool { return del(unshared(key), val) })
}

// DeleteKeys deletes every key for which del returns true, and returns how many entries that were. It tests
// and counts stale entries too. It costs O(Len), and unpacks no value unless OnDelete or OnEvict needs it.
//
// Del runs with no lock held, and may use the cache. It is also asked about the keys that are being loaded, so a
// key may come twice. The loads of those that match are not stored, and all others are. A [Cache.ReadFrom] that
// is under way adds no more entries.
func (c *Cache[K, V]) DeleteKeys(del func(K) bool) (deleted int) {
	if !c.isMade() {
		return 0
	}
	var variable K
	return c.space.DeleteKeys(unsafe.Pointer(&variable), func(key unsafe.Pointer) bool { return del(unshared(*(*K)(key))) })
}

// Clear removes all entries, in O(1). To other calls it seems to happen at one moment. It does not call
// OnEvict, and the statistics stay. Later stores give the memory back to the system a little at a time,
// and whatever is left goes after the next garbage collection.
//
// If there is an OnDelete, Clear then tells it of every entry, even of those that had expired. That costs
// O(Len), with no lock held.
func (c *Cache[K, V]) Clear() {
	if c.isMade() {
		c.space.Clear()
	}
}

// All returns an iterator over the entries that have not expired, in no fixed order. The whole loop
// costs O(Len), and counts as no use.
//
// The body of the loop runs with no lock held, and any goroutine may change the cache meanwhile. No
// entry comes twice, and one that is present throughout comes once.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		if c.isMade() {
			var key K
			var val V
			c.space.Range(unsafe.Pointer(&key), unsafe.Pointer(&val), func() bool { return yield(key, val) })
		}
	}
}

// Keys returns an iterator over the keys, as [Cache.All] does over the entries. It unpacks no value.
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		if c.isMade() {
			var key K
			c.space.Range(unsafe.Pointer(&key), nil, func() bool { return yield(key) })
		}
	}
}

// Scan goes through about count entries, calls fn for those that have not expired, and returns the
// cursor for the next call. Start at cursor 0; the scan is done when it returns 0. Each call does
// O(count) work, and a count below 1 is taken as 1.
//
// Fn runs with no lock held. A key that is present throughout comes exactly once, whatever other
// goroutines do. A cursor means something only to the cache that returned it. Do not store it.
func (c *Cache[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	if !c.isMade() {
		return 0
	}
	var key K
	var val V
	return c.space.Scan(cursor, count, unsafe.Pointer(&key), unsafe.Pointer(&val), func() { fn(key, val) })
}

// Len returns the number of entries, and takes no lock. It counts stale entries, and one that has expired
// until a store or [Cache.Maintain] has reclaimed it.
func (c *Cache[K, V]) Len() int {
	if !c.isMade() {
		return 0
	}
	return c.space.Len()
}

// MemoryUsage returns the bytes that the cache has allocated, with its index and its bookkeeping. It
// takes no lock. It leaves out spare blocks, and those that only a running save needs; see docs/cache.md.
func (c *Cache[K, V]) MemoryUsage() int {
	if !c.isMade() {
		return 0
	}
	return c.space.MemoryUsage()
}

// Stats returns the counts of what has happened since [New]. It takes no lock, so a call that is
// under way may be counted only in part.
func (c *Cache[K, V]) Stats() Stats {
	if !c.isMade() {
		return Stats{}
	}
	return statsOf(c.space)
}

// SetLimits replaces the MaxBytes and the MaxLen of the cache's [Options]. Zero means no limit. It
// panics for the same numbers as [New].
//
// It evicts nothing itself. After a limit is lowered, each store evicts a bounded part of the
// excess, and so does [Cache.Maintain]. A cache whose entries have many time zones or IPv6 zones keeps
// a table of them, of up to 1 MiB or an eighth of its first MaxBytes. Leave room for that.
func (c *Cache[K, V]) SetLimits(maxBytes, maxLen int) {
	mustBeLimits(maxBytes, maxLen)
	c.forStoring().SetLimits(maxBytes, maxLen)
}

// Maintain looks after the cache until ctx ends. Once in every interval it reclaims expired entries,
// gives back unused memory, and evicts any excess over the limits. A cache that is being stored
// to does all that by itself, so only one that may fall idle needs Maintain.
//
// It works in short rounds, at least one, until the budget is spent. If there is no work it takes
// no lock. It starts no goroutine, so give it one. It panics if every is not positive.
func (c *Cache[K, V]) Maintain(ctx context.Context, every, budget time.Duration) {
	mustBeSchedule(ctx, every)
	if !c.isMade() {
		<-ctx.Done()
		return
	}
	c.space.Maintain(ctx, every, budget)
}

// WriteTo saves the entries that have not expired, as they are at one moment, and returns how many bytes it wrote. It holds
// no lock while it writes to w, so other goroutines go on using the cache. The format is that of
// [dict.Dict.WriteTo], with the deadline of each entry and whether it is in frequent use. To save to a
// file, use [dict.SaveFile].
//
// Until it returns, it keeps alive the memory that the cache had at that moment. MaxBytes does not
// count this, so a busy cache can take up to twice its limit.
func (c *Cache[K, V]) WriteTo(w io.Writer) (int64, error) {
	if !c.isMade() {
		return keyspace.WriteEmpty(w, reflect.TypeOf((*keyspace.SavedEntry[K, V])(nil)))
	}
	return c.space.WriteTo(w)
}

// ReadFrom reads one saved cache or dict from r, and returns how many bytes it read. It adds the
// entries within the limits of this cache, and one that is too large counts as evicted.
// [dict.Dict.ReadFrom] has the errors, and the rules for types that have changed. To load a file, use
// [dict.LoadFile].
//
// The cache may be in use meanwhile, and the file never undoes what the program has done. It adds only
// keys that are absent, and none that the program has stored or removed since ReadFrom began. After
// [Cache.Clear], [Cache.DeleteFunc] or [Cache.DeleteKeys], it adds no more. It remembers 16,384 such keys for
// each shard, or as many as the shard holds, and beyond that adds no more there.
//
// An entry from a cache keeps its deadline, and is skipped if that has passed by Stale or more. Whatever the
// date is, it gets no more time than it had when it was saved. An entry from a dict gets the TTL of the cache's
// [Options]. On the real clock, saving and loading can each bring a deadline forward by up to a millisecond.
func (c *Cache[K, V]) ReadFrom(r io.Reader) (int64, error) {
	if !c.isMade() {
		return 0, errors.New(errNotMade)
	}
	return c.space.ReadFrom(r)
}
