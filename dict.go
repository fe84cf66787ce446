package dict

import (
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/storage"
)

// This file holds the type Dict and its calls on keys. Find, Replace, Update and Delete are in
// fastpath_gen.go.
//
// Go compiles every method of a generic type again for each pair of type arguments, whether or
// not it is used. So apart from those four, the methods are short. Most put the key and
// the value in a variable called pair, and pass its address to code that is compiled only once.

// A Dict is a hash map that grows and shrinks a little at a time, never all at once.
//
// The zero Dict is empty and ready to use, if K is comparable. A Dict must not be copied. A nil
// *Dict is like a nil map: it reads as empty, removing from it does nothing, and storing panics.
//
// A Dict is not safe for concurrent use, and [Dict.Find] counts as a write. Get, Contains, Peek,
// Len, Cap, All, Keys, Values, Scan, Stats, Clone, Equal and the encoders may run side by side
// under a read lock. See also [Concurrent] and [Dict.Snapshot].
type Dict[K, V any] struct {
	_            schema.Container[K, V]
	encoderGuard `yaml:",inline"`
	engine       engine.Engine
}

const errNil = "dict: storing in a nil dict; make one first, with New or NewConcurrent"

// engineOrNil returns the engine of d, or nil if d is nil. The engine is the only field that has
// a size, so the conversion is valid.
func (d *Dict[K, V]) engineOrNil() *engine.Engine { return (*engine.Engine)(unsafe.Pointer(d)) }

// engineOrEmpty returns the engine of d. For a nil Dict that is a new, empty one.
//
//go:noinline
func (d *Dict[K, V]) engineOrEmpty() *engine.Engine { return d.engineOrNil().OrEmpty() }

// init prepares a zero Dict for use, and does nothing to any other. It panics if d is nil, or if
// K is not comparable.
//
//go:noinline
func (d *Dict[K, V]) init() {
	if d == nil {
		panic(errNil)
	}
	if d.engine.Storage == nil {
		d.engine.Init(storage.Plain[K, V]())
	}
}

// New returns an empty dict that compares keys with == and hashes them under a random seed. The
// first insert allocates its table.
func New[K comparable, V any]() *Dict[K, V] {
	d := new(Dict[K, V])
	d.init()
	return d
}

// NewWithType returns an empty dict with the hooks in t. It panics if t has an Equal but no Hash,
// or if K is not comparable and t lacks either.
func NewWithType[K, V any](t DictType[K, V]) *Dict[K, V] {
	d := new(Dict[K, V])
	d.engine.Init(storage.WithHooks(storage.Hooks[K, V](t)))
	return d
}

// An Op tells [Dict.Update] what to do with an entry.
type Op int

// The outcomes of an update.
const (
	Keep   Op = iota // leave the dict as it is
	Store            // store the returned value, adding the key if it is absent
	Remove           // delete the key, if it is present
)

// updateNil is Update for a nil dict, which can carry out any Op but Store.
func updateNil[V any](fn func(V, bool) (V, Op)) {
	var none V
	_, op := fn(none, false)
	mustNotStore(op)
}

//go:noinline
func mustNotStore(op Op) {
	engine.Op(op).MustBeKnown()
	if op == Store {
		panic(errNil)
	}
}

// Len returns the number of entries, in O(1).
func (d *Dict[K, V]) Len() int {
	if d == nil {
		return 0
	}
	return d.engine.Len()
}

// Peek returns the value for key, and whether there is one. It costs one lookup. Unlike
// [Dict.Find] it runs no rehash step, so it may be called under a read lock.
func (d *Dict[K, V]) Peek(key K) (val V, found bool) {
	if d == nil || d.engine.ReadPath != storage.SlowPath && !race.Enabled {
		// On a fast path Find has no step to run, and only reads. It would still report a write
		// to the race detector, so that build goes on below.
		return d.Find(key)
	}
	if d.engine.Storage == nil {
		// A zero Dict is empty. It still hashes the key, in order to panic where an insert would.
		storage.Plain[K, V]().Digest(unsafe.Pointer(&key))
		return val, false
	}
	return storage.ValueOf[V](d.engine.Storage, d.engine.Peek(unsafe.Pointer(&key)).Entry)
}

// Get returns the value for key, or the zero value if there is none, like m[key]. It costs one
// lookup, and may be called under a read lock.
func (d *Dict[K, V]) Get(key K) V {
	val, _ := d.Peek(key)
	return val
}

// Contains reports whether key is present. It costs one lookup, and may be called under a read lock.
func (d *Dict[K, V]) Contains(key K) bool {
	if d != nil && d.engine.Storage.HasCostlyValues() {
		return d.engine.Peek(unsafe.Pointer(&key)).Entry != nil
	}
	_, found := d.Peek(key)
	return found
}

// FindMany looks up all keys and returns how many it found. It sets vals[i] to the value for
// keys[i], or to the zero value, and found[i] to whether there is one. Found may be nil. It panics
// if vals, or a found that is not nil, is shorter than keys.
//
// It costs one lookup for each key, and one rehash step in all. In a dict that is too large for
// the processor's caches it is faster than a loop over [Dict.Find], since it waits for many cache
// misses at once.
func (d *Dict[K, V]) FindMany(keys []K, vals []V, found []bool) (hits int) {
	if len(vals) < len(keys) || found != nil && len(found) < len(keys) {
		panic("dict: FindMany has more keys than room for results; make vals, and found unless nil, as long as keys")
	}
	if d != nil && len(keys) > 0 {
		d.init()
	}
	e := d.engineOrEmpty()
	e.RunBackgroundWork()
	var batch engine.Batch
	for first := 0; first < len(keys); first += engine.BatchLen {
		n := min(engine.BatchLen, len(keys)-first)
		hits += engine.FindBatch(e, keys[first:first+n], &batch)
		storage.ValuesOf(e.Storage, batch.Entries[:n], vals[first:])
		if found != nil {
			batch.Found(found[first : first+n])
		}
	}
	return hits
}

// Add stores val under key unless key is present, and reports whether it did. It costs one lookup
// and one rehash step.
func (d *Dict[K, V]) Add(key K, val V) (added bool) {
	_, added = d.addOrLocate(key, val)
	return added
}

// AddOrFind stores val under key unless key is present. It returns the value that key now has,
// and whether it was added. It costs one lookup and one rehash step.
func (d *Dict[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	entry, added := d.addOrLocate(key, val)
	actual, _ = storage.ValueOf[V](d.engine.Storage, entry)
	return actual, added
}

// addOrLocate stores val under key unless key is present, and returns the entry that key now has.
func (d *Dict[K, V]) addOrLocate(key K, val V) (entry unsafe.Pointer, added bool) {
	if d == nil || d.engine.Storage == nil {
		d.init()
	}
	e := &d.engine
	at, version := engine.Lookup(e, &key, e.WritePath)
	entry = at.Entry
	if entry == nil {
		pair := storage.Entry[K, V]{Key: key, Val: val}
		entry = e.Apply(engine.Store, at, version, storage.Pair(&pair))
	}
	return entry, at.Entry == nil
}

// Unlink removes key, and returns the stored key, its value, and whether it was present. It runs
// no Destroy hook, so both now belong to the caller. A [Snapshot] that was taken earlier can still
// see them. It costs one lookup and one rehash step.
func (d *Dict[K, V]) Unlink(key K) (K, V, bool) {
	var pair storage.Entry[K, V]
	var at engine.Place
	if d != nil {
		d.init()
		var version uint32
		at, version = engine.Lookup(&d.engine, &key, d.engine.WritePath)
		d.engine.Unlink(at, version, storage.Pair(&pair))
	}
	return pair.Key, pair.Val, at.Entry != nil
}

// DeleteFunc deletes every entry for which del returns true, and returns how many. That includes
// keys which are not equal to themselves, such as NaNs. It costs O(Len).
//
// Del may use the dict, as the body of a loop over [Dict.All] may. At the end, DeleteFunc starts
// any resize that has become due.
func (d *Dict[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	var pair storage.Entry[K, V]
	return engine.DeleteFunc(d.engineOrEmpty(), storage.Pair(&pair), func() bool { return del(pair.Key, pair.Val) })
}

// Clear removes all entries and frees the tables. Pauses and the resize policy stay.
//
// It costs O(1), or O(Len) with Destroy hooks. It then also runs the Destroy calls that have
// waited for a [Snapshot] which has since been released.
func (d *Dict[K, V]) Clear() { d.engineOrEmpty().Clear() }

// Clone returns a copy with the same hooks and resize policy, in O(Len). It runs the Dup hooks on
// every entry. It panics if a Destroy hook has no matching Dup hook, since both dicts would then
// destroy the same thing.
func (d *Dict[K, V]) Clone() *Dict[K, V] {
	if d == nil {
		return nil
	}
	var pair storage.Entry[K, V]
	clone := new(Dict[K, V])
	engine.Clone(&clone.engine, &d.engine, storage.Pair(&pair))
	return clone
}

// The compiler inlines a function of an internal package into a user's program only if it has
// inlined that function somewhere in this package. These instantiations see to that.
var (
	_, _, _ = (*Dict[int8, int8]).Find, (*Concurrent[int8, int8]).Find, engine.Each[int8, int8]
)
