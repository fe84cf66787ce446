package dict

import "sync/atomic"

// A Dict is a hash map that grows and shrinks a little with every call, never
// all at once.
//
// The zero Dict is empty and ready to use, if K is comparable. A Dict must not
// be copied.
//
// A Dict is not safe for concurrent use, and [Dict.Find] counts as a write.
// Peek, Len, Cap, All, Keys, Values, Scan, Stats and Clone may run side by side
// under a read lock. See also [Concurrent] and [Dict.Snapshot].
type Dict[K, V any] struct {
	view[K, V]
	resizing
	annex   atomic.Pointer[annex[K, V]] // nil until needed
	sharing *sharing[K, V]              // nil unless a snapshot is alive, or left work behind
}

// An annex holds what most small dicts never need.
type annex[K, V any] struct {
	walkers[K, V]
	pauses int                 // calls of PauseRehash not yet resumed
	spare  array[bucket[K, V]] // the zeroed buckets of one full page, or nil
}

// needAnnex returns the annex, after making one if need be. Readers may call it.
func (d *Dict[K, V]) needAnnex() *annex[K, V] {
	if d.annex.Load() == nil {
		d.annex.CompareAndSwap(nil, new(annex[K, V]))
	}
	return d.annex.Load()
}

// New returns an empty dict that compares keys with == and hashes them under a
// random seed. The first insert allocates its table.
func New[K comparable, V any]() *Dict[K, V] {
	return &Dict[K, V]{view: view[K, V]{hasher: comparableHasher[K, V]()}}
}

// NewWithType returns an empty dict with the hooks in t. It panics if t has an
// Equal but no Hash, or if K is not comparable and t lacks either.
func NewWithType[K, V any](t DictType[K, V]) *Dict[K, V] {
	return &Dict[K, V]{view: view[K, V]{hasher: t.hasher()}}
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
func (d *Dict[K, V]) Len() int { return d.len() }

// Find returns the value for key, and whether there is one. It costs one
// look-up and one rehash step, which makes it a write.
func (d *Dict[K, V]) Find(key K) (val V, found bool) {
	// Written just so, Find and Peek are within the compiler's budget for inlining.
	if e := d.access(key, tending).entry; e != nil {
		return e.val, true
	}
	return
}

// Peek is [Dict.Find] without the rehash step. It only reads.
func (d *Dict[K, V]) Peek(key K) (val V, found bool) {
	if e := d.access(key, peeking).entry; e != nil {
		return e.val, true
	}
	return
}

// Add stores val under key, unless key is present. It costs one look-up and one
// rehash step.
func (d *Dict[K, V]) Add(key K, val V) (added bool) {
	at := d.access(key, adding)
	if at.pos == justAdded {
		at.entry.val = val
		return true
	}
	_, added = d.addOrFind(at, key, val)
	return added
}

// AddOrFind is like [Dict.Add], and also returns the value that key now has.
func (d *Dict[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	at := d.access(key, adding)
	if at.pos == justAdded {
		at.entry.val = val
		return val, true
	}
	return d.addOrFind(at, key, val)
}

// Replace stores val under key, like m[key] = val. If key is present, the stored
// key stays, and the old value is destroyed once the new one is in place. It
// costs one look-up and one rehash step.
func (d *Dict[K, V]) Replace(key K, val V) (added bool) {
	at := d.access(key, adding)
	if at.pos == justAdded {
		at.entry.val = val
		return true
	}
	return d.replace(at, key, val)
}

// Update calls fn with the value for key, and does what fn says. It costs one
// hash, one look-up and one rehash step.
//
// Fn may use the dict. Its result then applies to the dict as fn left it, which
// takes a second look-up. [Store] destroys the old value as [Dict.Replace] does,
// so return [Keep] after changing a value in place.
func (d *Dict[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	d.update(d.access(key, tending), key, fn)
}

// Delete removes key and destroys its entry. It costs one look-up and one rehash
// step.
func (d *Dict[K, V]) Delete(key K) (deleted bool) {
	at := d.access(key, tending)
	switch {
	case at.entry == nil:
		return false
	case d.hooks == nil: // saves a call
		d.remove(at)
	default:
		d.discard(at)
	}
	return true
}

// Unlink is like [Dict.Delete], but runs no Destroy hook: it hands the stored key
// and value to the caller. A [Snapshot] taken earlier can still see them.
func (d *Dict[K, V]) Unlink(key K) (K, V, bool) {
	return d.unlink(d.access(key, tending))
}

// The rest of each call starts from a place, and serves Concurrent too.

func (d *Dict[K, V]) addOrFind(at place[K, V], key K, val V) (V, bool) {
	if at.entry != nil {
		return at.entry.val, false
	}
	return d.insert(at, key, val).val, true
}

func (d *Dict[K, V]) replace(at place[K, V], key K, val V) (added bool) {
	if at.entry != nil {
		d.overwrite(at, val)
		return false
	}
	d.insert(at, key, val)
	return true
}

func (d *Dict[K, V]) update(at place[K, V], key K, fn func(V, bool) (V, Op)) {
	secret := d.secret
	val, op := fn(at.value())
	if op == Keep {
		return
	}
	if at.version != d.version {
		at = d.locate(key, d.hashAgain(key, at.hash, secret))
	}
	switch {
	case op == Store && at.entry != nil:
		d.overwrite(at, val)
	case op == Store:
		d.insert(at, key, val)
	case op != Remove:
		panic("dict: the function given to Update returned an unknown Op; return Keep, Store or Remove")
	case at.entry != nil:
		d.discard(at)
	}
}

func (d *Dict[K, V]) unlink(at place[K, V]) (K, V, bool) {
	var e entry[K, V]
	if at.entry != nil {
		e = *at.entry
		d.remove(at)
	}
	return e.key, e.val, at.entry != nil
}
