package dict

import "unsafe"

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
	_    [0]*entry[K, V] // or a conversion could change K and V
	core core
}

// New returns an empty dict that compares keys with == and hashes them under a
// random seed. The first insert allocates its table.
func New[K comparable, V any]() *Dict[K, V] {
	d := new(Dict[K, V])
	d.core.init(plainType[K, V]())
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
func (d *Dict[K, V]) Len() int { return d.core.len() }

// Find, Peek, Replace and Delete are in fast.go.

// Add stores val under key, unless key is present. It costs one look-up and one
// rehash step.
func (d *Dict[K, V]) Add(key K, val V) (added bool) {
	_, added = d.AddOrFind(key, val)
	return added
}

// AddOrFind is like [Dict.Add], and also returns the value that key now has.
func (d *Dict[K, V]) AddOrFind(key K, val V) (actual V, added bool) {
	at, version := lookUp[K, V](&d.core, &key, d.core.writes)
	if at.entry != nil {
		return (*entry[K, V])(at.entry).val, false
	}
	return add(&d.core, at.hash, version, key, val), true
}

// Update calls fn with the value for key, and does what fn says. It costs one
// hash, one look-up and one rehash step.
//
// Fn may use the dict. Its result then applies to the dict as fn left it, which
// takes a second look-up. [Store] destroys the old value as [Dict.Replace] does,
// so return [Keep] after changing a value in place.
func (d *Dict[K, V]) Update(key K, fn func(old V, found bool) (V, Op)) {
	c := &d.core
	at, version := lookUp[K, V](c, &key, c.writes)
	secret := c.state.Secret
	val, op := fn(valueAt[K, V](at))
	if op == Keep {
		return
	}
	if c.version != version {
		if version = c.version; c.state.Secret != secret {
			at.hash = c.mix(digestOf[K, V](c.typ, key))
		}
		at = locate[K, V](&c.view, key, at.hash)
	}
	switch {
	case op == Store && at.entry == nil:
		add(c, at.hash, version, key, val)
	case op == Store && c.writes != generalWay:
		c.beginWrite()
		(*entry[K, V])(at.entry).val = val
		c.endWrite()
	default:
		commit(c, at, version, op, key, val)
	}
}

// Unlink is like [Dict.Delete], but runs no Destroy hook: it hands the stored key
// and value to the caller. A [Snapshot] taken earlier can still see them.
func (d *Dict[K, V]) Unlink(key K) (K, V, bool) {
	at, version := lookUp[K, V](&d.core, &key, d.core.writes)
	return unlink[K, V](&d.core, at, version)
}

// DeleteFunc deletes every entry for which del returns true, keys that are not
// equal to themselves included, and returns how many. It costs O(Len). Del may
// use the dict, as the body of [Dict.All] may. At the end it starts a resize
// that is due.
func (d *Dict[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	return d.core.deleteFunc(func(p unsafe.Pointer, current func() (place, uint32)) bool {
		e := *(*entry[K, V])(p)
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
func (d *Dict[K, V]) Clear() { d.core.clear() }

// Clone returns a copy with the same hooks and resize policy, in O(Len). It runs
// the Dup hooks on every entry. It panics if a Destroy hook has no matching Dup
// hook, since both dicts would then destroy the same thing.
func (d *Dict[K, V]) Clone() *Dict[K, V] {
	if d.core.typ != nil && d.core.typ.destroys {
		if t := hooksOf[K, V](d.core.typ); t.KeyDestroy != nil && t.KeyDup == nil || t.ValDestroy != nil && t.ValDup == nil {
			panic("dict: a Clone would destroy keys or values twice; set KeyDup with KeyDestroy, and ValDup with ValDestroy")
		}
	}
	clone := new(Dict[K, V])
	d.core.cloneInto(&clone.core, func(p unsafe.Pointer, hash uint64) {
		e := (*entry[K, V])(p)
		add(&clone.core, hash, clone.core.version, e.key, e.val)
	})
	return clone
}

// The functions below are the general way to a key, which serves every dict in every
// state. They are not methods, so that each is compiled only where it is needed.

// locate looks key up, given its hash.
func locate[K, V any](v *view, key K, hash uint64) place {
	if v.typ.hash == nil {
		return v.locate(unsafe.Pointer(&key), hash)
	}
	equal := hooksOf[K, V](v.typ).Equal
	return v.search(hash, func(stored unsafe.Pointer) bool {
		if stored == nil {
			return equal(key, key)
		}
		return equal(*(*K)(stored), key)
	})
}

func valueAt[K, V any](at place) (val V, found bool) {
	if at.entry == nil {
		return val, false
	}
	return (*entry[K, V])(at.entry).val, true
}

// commit is write, followed by the Destroy hooks.
func commit[K, V any](c *core, at place, version uint32, op Op, key K, val V) V {
	if !c.typ.destroys {
		return write(c, at, version, op, key, val, nil)
	}
	var old discarded[K, V]
	defer destroy(&old)
	return write(c, at, version, op, key, val, &old)
}

// write stores or removes key, whose place was found at the given version, and returns
// the value that it stored. It calls the hooks that may panic first, so that they find
// the dict whole. What is to be destroyed goes to old.
func write[K, V any](c *core, at place, version uint32, op Op, key K, val V, old *discarded[K, V]) V {
	version, needed := c.prepare(at, version, op)
	if !needed {
		return val
	}
	if op == Store && c.typ.dups {
		key, val = dup(hooksOf[K, V](c.typ), at.entry == nil, key, val, old)
	}
	c.expect(version)
	if at.entry != nil && c.typ.destroys {
		when := c.snapshots.Departure()
		discard(old, hooksOf[K, V](c.typ), (*stampedEntry[K, V])(at.entry), op, &when)
		c.snapshots.Adopt(&when)
	}
	if op == Remove {
		c.remove(at)
		return val
	}
	e := (*entry[K, V])(c.store(at))
	if e.val = val; at.entry == nil {
		e.key = key
	}
	return val
}

// dup returns what to store. If ValDup panics, the copy of the key is left in old,
// since nobody else knows of it.
func dup[K, V any](hooks *DictType[K, V], isNew bool, key K, val V, old *discarded[K, V]) (K, V) {
	orphan := isNew && hooks.KeyDup != nil && hooks.KeyDestroy != nil
	if isNew && hooks.KeyDup != nil {
		key = hooks.KeyDup(key)
	}
	if orphan {
		old.entry.key, old.keyDestroy = key, hooks.KeyDestroy
	}
	if hooks.ValDup != nil {
		val = hooks.ValDup(val)
	}
	if orphan {
		old.keyDestroy = nil
	}
	return key, val
}

func unlink[K, V any](c *core, at place, version uint32) (K, V, bool) {
	var e entry[K, V]
	if at.entry != nil {
		c.expect(version)
		e = *(*entry[K, V])(at.entry)
		c.remove(at)
	}
	return e.key, e.val, at.entry != nil
}
