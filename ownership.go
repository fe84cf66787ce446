package dict

import (
	"unsafe"

	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/table"
)

// This file holds the writes of a dict with Dup or Destroy hooks. Only hookedType refers
// to it, so it is not compiled for a dict from New.

// An owner writes a dict with such hooks.
type owner[K, V any] struct {
	// commit is write, followed by the Destroy hooks.
	commit func(c *core, at place, version uint32, op Op, key K, val V) V

	hooks DictType[K, V]
}

func ownerOf[K, V any](t *entryType) *owner[K, V] { return (*owner[K, V])(t.owner) }

// own gives t the Dup and Destroy hooks.
func own[K, V any](t *entryType, hooks DictType[K, V]) {
	o := &owner[K, V]{hooks: hooks, commit: func(c *core, at place, version uint32, op Op, key K, val V) V {
		var old discarded[K, V]
		defer destroy(&old)
		return write(c, at, version, op, key, val, &old)
	}}
	t.owner = unsafe.Pointer(o)
	t.cannotClone = hooks.KeyDestroy != nil && hooks.KeyDup == nil || hooks.ValDestroy != nil && hooks.ValDup == nil
	if t.destroys = hooks.KeyDestroy != nil || hooks.ValDestroy != nil; t.destroys {
		t.layout = table.NewLayout[stampedEntry[K, V]]()
		t.destroy = func(e unsafe.Pointer, when *reclaim.Departure) {
			var old discarded[K, V]
			discard(&old, &o.hooks, (*stampedEntry[K, V])(e), Remove, when)
			destroy(&old)
		}
	}
}

// A stampedEntry is an entry of a dict with Destroy hooks.
type stampedEntry[K, V any] struct {
	entry entry[K, V]
	stamp reclaim.Stamp
}

// write is commit for an owner. It calls the hooks that may panic first, so that they find
// the dict whole. What is to be destroyed goes to old.
func write[K, V any](c *core, at place, version uint32, op Op, key K, val V, old *discarded[K, V]) V {
	hooks := &ownerOf[K, V](c.typ).hooks
	if op == Store {
		if at.entry == nil && c.crowded() {
			c.expect(version)
			c.makeRoom(at.hash)
			version = c.version
		}
		key, val = dup(hooks, at.entry == nil, key, val, old)
	}
	c.expect(version)
	mustBeStoreOrRemove(op)
	var stamp reclaim.Stamp
	if at.entry != nil && c.typ.destroys {
		e, when := (*stampedEntry[K, V])(at.entry), c.snapshots.Departure()
		discard(old, hooks, e, op, &when)
		c.snapshots.Adopt(&when)
		stamp = c.snapshots.Restamp(e.stamp)
	}
	var p unsafe.Pointer
	switch {
	case op == Store && at.entry == nil:
		p, stamp = c.insert(at.hash), c.snapshots.Stamp()
		(*entry[K, V])(p).key = key
	case op == Store:
		p = c.overwrite(at)
	case at.entry != nil:
		c.remove(at)
	}
	if p != nil {
		if (*entry[K, V])(p).val = val; c.typ.destroys {
			(*stampedEntry[K, V])(p).stamp = stamp
		}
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

// A discarded holds what a write has taken out of a dict, until the dict is whole
// again, no lock is held, and the Destroy hooks may run. The zero value has nothing.
type discarded[K, V any] struct {
	entry      entry[K, V]
	keyDestroy func(K)
	valDestroy func(V)
}

// discard notes that e has left the dict, or after a Store its value. If a snapshot
// may see that, its destroy is postponed. Otherwise it goes to old.
func discard[K, V any](old *discarded[K, V], hooks *DictType[K, V], e *stampedEntry[K, V], op Op, when *reclaim.Departure) {
	gone, born := discarded[K, V]{entry: entry[K, V]{val: e.entry.val}, valDestroy: hooks.ValDestroy}, e.stamp.Value()
	if op == Remove && hooks.KeyDestroy != nil {
		gone.entry.key, gone.keyDestroy, born = e.entry.key, hooks.KeyDestroy, e.stamp.Key()
	}
	if !when.Seen(born) {
		*old = gone
	} else if gone.keyDestroy != nil || gone.valDestroy != nil {
		waiting := gone
		when.Postpone(born, func() { destroy(&waiting) })
	}
}

// destroy runs the Destroy hooks; the second even if the first panics.
func destroy[K, V any](old *discarded[K, V]) {
	if old.valDestroy != nil {
		defer old.valDestroy(old.entry.val)
	}
	if old.keyDestroy != nil {
		old.keyDestroy(old.entry.key)
	}
}
