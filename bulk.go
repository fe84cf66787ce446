package dict

import "math"

// DeleteFunc deletes every entry for which del returns true, keys that are not
// equal to themselves included, and returns how many. It costs O(Len). Del may
// use the dict, as the body of [Dict.All] may. At the end it starts a resize
// that is due.
func (d *Dict[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	func() {
		w := d.open(d.walkAll(), pausing)
		defer d.close(w)
		for e := w.next(); e != nil; e = w.next() {
			if del(e.key, e.val) && d.deleteCurrent(w) {
				deleted++
			}
		}
	}()
	d.runSteps(0)
	return deleted
}

// deleteCurrent deletes the entry that w reported last, if it is still there.
func (d *Dict[K, V]) deleteCurrent(w *walker[K, V]) bool {
	e := w.current()
	if e == nil {
		return false
	}
	d.discard(d.placeOf(e))
	return true
}

// Clear removes all entries and frees the tables. It costs O(1), or O(Len) with
// Destroy hooks, and then also runs those that have waited for a released
// [Snapshot]. Pauses and the resize policy stay.
func (d *Dict[K, V]) Clear() {
	if old := d.detach(); d.hooks.destroys() {
		d.disposeAll(old)
	}
	d.reap(math.MaxInt)
}

// detach empties d and returns what it held.
func (d *Dict[K, V]) detach() view[K, V] {
	old := d.view
	d.beginWrite(d.version)
	if d.len() > 0 {
		d.edits++
	}
	d.main, d.next, d.boundary = table[K, V]{}, table[K, V]{}, 0
	d.dropSpare()
	d.resizing = resizing{isShard: d.isShard, policy: d.policy}
	d.startAfresh()
	d.endWrite()
	return old
}

// Clone returns a copy with the same hooks and resize policy, in O(Len). It runs
// the Dup hooks on every entry. It panics if a Destroy hook has no matching Dup
// hook, since both dicts would then destroy the same thing.
func (d *Dict[K, V]) Clone() *Dict[K, V] {
	if t := d.hooks; t != nil && (t.KeyDestroy != nil && t.KeyDup == nil || t.ValDestroy != nil && t.ValDup == nil) {
		panic("dict: a Clone would destroy keys or values twice; set KeyDup with KeyDestroy, and ValDup with ValDestroy")
	}
	c := &Dict[K, V]{view: view[K, V]{hasher: d.hasher}, resizing: resizing{policy: d.policy}}
	c.reseed()
	if d.len() == 0 {
		return c
	}
	c.firstTable(orderFor(d.len()))
	complete := false
	defer func() {
		if !complete { // a hook panicked, and nobody else can destroy the copies
			c.Clear()
		}
	}()
	w, version := d.walkFrom(0), d.version
	for e := w.next(); e != nil; e = w.next() {
		c.insert(place[K, V]{hash: c.hash(e.key), version: c.version}, e.key, e.val)
		if d.version != version {
			panic(errRace)
		}
	}
	complete = true
	return c
}
