package dict

import (
	"unsafe"

	"github.com/dict/dict/internal/race"
)

// A Dict is a hash map that grows and shrinks a little at a time, never all at
// once.
//
// The zero Dict is empty and ready to use, if K is comparable. A Dict must not
// be copied. A nil *Dict is like a nil map: it reads as empty, removing from it does
// nothing, and storing panics.
//
// A Dict is not safe for concurrent use, and [Dict.Find] counts as a write. Get,
// Contains, Peek, Len, Cap, All, Keys, Values, Scan, Stats, Clone, Equal and the encoders
// may run side by side under a read lock. See also [Concurrent] and [Dict.Snapshot].
type Dict[K, V any] struct {
	_            [0]*entry[K, V] // or a conversion could change K and V
	encoderGuard `yaml:",inline"`
	core         core
}

const errNil = "dict: storing in a nil dict; make one first, with New or NewConcurrent"

// state returns the core of d. That of a nil Dict is a new one, whose changes nobody sees.
//
//go:noinline
func (d *Dict[K, V]) state() *core { return (*core)(unsafe.Pointer(d)).orEmpty() }

func (c *core) orEmpty() *core {
	if c == nil {
		return new(core)
	}
	return c
}

// New returns an empty dict that compares keys with == and hashes them under a
// random seed. The first insert allocates its table.
func New[K comparable, V any]() *Dict[K, V] {
	d := new(Dict[K, V])
	d.init()
	return d
}

// NewWithType returns an empty dict with the hooks in t. It panics if t has an
// Equal but no Hash, or if K is not comparable and t lacks either.
func NewWithType[K, V any](t DictType[K, V]) *Dict[K, V] {
	d := new(Dict[K, V])
	d.core.init(hookedType(t))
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

// Len returns the number of entries, in O(1).
func (d *Dict[K, V]) Len() int {
	if d == nil {
		return 0
	}
	return d.core.len()
}

// init gives a zero Dict its type.
//
//go:noinline
func (d *Dict[K, V]) init() {
	if d == nil {
		panic(errNil)
	}
	d.core.init(plainType[K, V]())
}

// Find and Replace are in fast.go.

// Peek is [Dict.Find] without the rehash step. It only reads.
func (d *Dict[K, V]) Peek(key K) (val V, found bool) {
	if d == nil || d.core.reads != generalWay && !race.Enabled {
		return d.Find(key) // which has no step to run
	}
	return valueAt[K, V](peek(&d.core.view, key))
}

// Get returns the value for key, or the zero value, like m[key]. Like [Dict.Peek] it only reads.
func (d *Dict[K, V]) Get(key K) V {
	val, _ := d.Peek(key)
	return val
}

// Contains reports whether key is present. Like [Dict.Peek] it only reads.
func (d *Dict[K, V]) Contains(key K) bool {
	_, found := d.Peek(key)
	return found
}

// Add stores val under key, unless key is present. It costs one look-up and one
// rehash step.
func (d *Dict[K, V]) Add(key K, val V) (added bool) {
	_, added = d.AddOrFind(key, val)
	return added
}

// AddOrFind is like [Dict.Add], and also returns the value that key now has.
func (d *Dict[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	if d == nil || d.core.typ == nil {
		d.init()
	}
	at, version := lookUp(&d.core, &key, d.core.writes)
	if at.entry != nil {
		actual, _ = valueAt[K, V](d.core.typ, at)
		return actual, false
	}
	return commit(&d.core, at, version, Store, key, val), true
}

// Update calls fn with the value for key, and does what fn says. It costs one
// hash, one look-up and one rehash step.
//
// Fn may use the dict. Its result then applies to the dict as fn left it, which
// takes a second look-up. [Store] destroys the old value as [Dict.Replace] does,
// so return [Keep] after changing a value in place.
func (d *Dict[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	if d == nil {
		updateNil(fn)
		return
	}
	c := &d.core
	if c.typ == nil {
		d.init()
	}
	at, version := lookUp(c, &key, c.writes)
	secret := c.state.Secret
	val, op := fn(valueAt[K, V](c.typ, at))
	if op == Keep {
		return
	}
	if c.version != version {
		if version = c.version; c.state.Secret != secret {
			at.hash = c.mix(digestOf(c.typ, &key))
		}
		at = locate(&c.view, &key, at.hash)
	}
	commit(c, at, version, op, key, val)
}

// updateNil is Update for a nil dict.
func updateNil[V any](fn func(V, bool) (V, Op)) {
	var none V
	if _, op := fn(none, false); op != Keep {
		mustNotStore(op)
	}
}

//go:noinline
func mustNotStore(op Op) {
	if mustBeStoreOrRemove(op); op == Store {
		panic(errNil)
	}
}

// Delete removes key and destroys its entry. It costs one look-up and one rehash
// step.
func (d *Dict[K, V]) Delete(key K) (deleted bool) {
	if d == nil {
		return false
	}
	c := &d.core
	if c.typ == nil {
		d.init()
	}
	at, version := lookUp(c, &key, c.writes)
	if at.entry == nil {
		return false
	}
	var none entry[K, V]
	switch c.writes {
	case generalWay:
		commit(c, at, version, Remove, key, none.val)
		return true
	case packedWay:
		c.remove(at)
		return true
	}
	c.beginWrite()
	last := (*entry[K, V])(c.main.Vacate(at.hash, at.pos, &c.memory))
	*(*entry[K, V])(at.entry) = *last
	*last = none
	if c.removed(); c.sparse() {
		c.thinnedOut()
	}
	c.endWrite()
	return true
}

// Unlink is like [Dict.Delete], but runs no Destroy hook: it hands the stored key
// and value to the caller. A [Snapshot] taken earlier can still see them.
func (d *Dict[K, V]) Unlink(key K) (K, V, bool) {
	if d == nil {
		return unlink[K, V](nil, place{}, 0)
	}
	if d.core.typ == nil {
		d.init()
	}
	at, version := lookUp(&d.core, &key, d.core.writes)
	return unlink[K, V](&d.core, at, version)
}

// DeleteFunc deletes every entry for which del returns true, keys that are not
// equal to themselves included, and returns how many. It costs O(Len). Del may
// use the dict, as the body of [Dict.All] may. At the end it starts a resize
// that is due.
func (d *Dict[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	return d.state().deleteFunc(func(p unsafe.Pointer, current func() (place, uint32)) bool {
		e := entryAt[K, V](d.core.typ, p)
		if !del(e.key, e.val) {
			return false
		}
		at, version := current()
		commit(&d.core, at, version, Remove, e.key, e.val)
		return at.entry != nil
	})
}

// Clear removes all entries and frees the tables. It costs O(1), or O(Len) with
// Destroy hooks, and then also runs those that have waited for a released
// [Snapshot]. Pauses and the resize policy stay.
func (d *Dict[K, V]) Clear() { d.state().clear() }

// Clone returns a copy with the same hooks and resize policy, in O(Len). It runs
// the Dup hooks on every entry. It panics if a Destroy hook has no matching Dup
// hook, since both dicts would then destroy the same thing.
func (d *Dict[K, V]) Clone() *Dict[K, V] {
	if d == nil {
		return nil
	}
	clone := new(Dict[K, V])
	d.core.cloneInto(&clone.core, func(p unsafe.Pointer, hash uint64) {
		e := entryAt[K, V](d.core.typ, p)
		commit(&clone.core, place{hash: hash}, clone.core.version, Store, e.key, e.val)
	})
	return clone
}

// The functions below are not methods, so that each is compiled only where it is needed.

// peek looks key up, and only reads.
func peek[K any](v *view, key K) (*entryType, place) {
	if v.typ == nil {
		digestOf(plainType[K, struct{}](), &key) // panics where an insert would
		return nil, place{}
	}
	return v.typ, locate(v, &key, v.mix(digestOf(v.typ, &key)))
}

// valueAt returns the value at a place, if there is one.
func valueAt[K, V any](t *entryType, at place) (val V, found bool) {
	switch {
	case at.entry == nil:
		return val, false
	case t.arena == nil:
		return (*entry[K, V])(at.entry).val, true
	}
	var stored V
	t.unpackValue(at.entry, unsafe.Pointer(&stored))
	return stored, true
}

// entryAt returns a copy of a stored entry. Inlined, it would add to every build.
//
//go:noinline
func entryAt[K, V any](t *entryType, p unsafe.Pointer) (e entry[K, V]) {
	if t.arena == nil {
		return *(*entry[K, V])(p)
	}
	t.unpack(p, unsafe.Pointer(&e.key), unsafe.Pointer(&e.val))
	return e
}

// commit stores or removes key, whose place was found at the given version, and returns
// the value that it stored.
func commit[K, V any](c *core, at place, version uint32, op Op, key K, val V) V {
	if c.typ.owner != nil {
		return ownerOf[K, V](c.typ).commit(c, at, version, op, key, val)
	}
	if e := (*entry[K, V])(c.apply(at, version, op)); e != nil {
		if e.val = val; at.entry == nil {
			e.key = key
		}
	}
	return val
}

func unlink[K, V any](c *core, at place, version uint32) (K, V, bool) {
	var e entry[K, V]
	if at.entry != nil {
		c.unlinking(at.entry)
		c.expect(version)
		e = entryAt[K, V](c.typ, at.entry)
		c.remove(at)
	}
	return e.key, e.val, at.entry != nil
}
