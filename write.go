package dict

// This file holds the three ways in which an entry changes: insert, overwrite
// and remove. Each calls the hooks that may panic first, then writes, and
// destroys last (invariant 5 in docs/design.md).

const errRace = "dict: changed by two goroutines at once, or by a hook other than a Destroy hook; " +
	"Find writes too, so use Peek under a read lock, or use Concurrent"

// beginWrite opens a stretch of code that changes the tables and calls no hook.
// The caller chose what to write when the dict had the given version.
func (d *Dict[K, V]) beginWrite(version uint32) {
	if d.version != version&^1 {
		panic(errRace)
	}
	d.version = version + 1
}

func (d *Dict[K, V]) endWrite() {
	if d.version&1 == 0 {
		panic(errRace)
	}
	d.version++
}

// insert adds an entry for a key that is absent.
func (d *Dict[K, V]) insert(at place[K, V], key K, val V) *entry[K, V] {
	if d.crowded() {
		at = d.makeRoom(at, key)
	}
	if d.hooks.dups() {
		key, val = d.hooks.dup(key, val)
	}
	d.beginWrite(at.version)
	e := d.claim(d.tableOf(at.hash), at.hash)
	e.key, e.val = key, val
	d.edits++
	d.endWrite()
	return e
}

// overwrite gives an entry a new value, and destroys the old one.
func (d *Dict[K, V]) overwrite(at place[K, V], val V) {
	if d.hooks == nil {
		d.setValue(at, val)
		return
	}
	k, old := d.keeperOf(at.entry.key, valueAlone, at.hash, d.secret), remains[K, V]{entry: entry[K, V]{val: at.entry.val}}
	if d.hooks.ValDup != nil {
		val = d.hooks.ValDup(val)
	}
	d.setValue(at, val)
	if d.hooks.ValDestroy != nil {
		d.dispose(old, k)
	}
}

func (d *Dict[K, V]) setValue(at place[K, V], val V) {
	d.beginWrite(at.version)
	if d.sharing != nil {
		t := d.tableOf(at.hash)
		_, p, b := d.writable(t, t.index(at.hash))
		at.entry = p.entry(b, at.pos)
	}
	at.entry.val = val
	if ws := d.watchers(); ws != nil {
		ws.overwritten(at.entry)
	}
	d.endWrite()
}

// discard removes an entry and destroys it.
func (d *Dict[K, V]) discard(at place[K, V]) {
	if !d.hooks.destroys() {
		d.remove(at)
		return
	}
	k, old := d.keeperOf(at.entry.key, wholeEntry, at.hash, d.secret), remains[K, V]{*at.entry, true}
	d.remove(at)
	d.dispose(old, k)
}

// remove takes an entry out of the dict. It calls no hook.
func (d *Dict[K, V]) remove(at place[K, V]) {
	d.beginWrite(at.version)
	t := d.tableOf(at.hash)
	l, p, b := d.writable(t, t.index(at.hash))
	e := p.entry(b, at.pos)
	movedFrom := p.remove(b, at.pos)
	if ws := d.watchers(); ws != nil {
		ws.removed(e, movedFrom)
	}
	if t.count(l, p, -1); p.len == 0 {
		d.freePage(t, p)
	}
	d.edits++
	if d.sparse() {
		d.thinnedOut()
	}
	d.endWrite()
}

// startAfresh gives an empty dict a new secret, so that refilling it in its old
// order does not crowd one end of hash space. Open walks have nothing left.
func (d *Dict[K, V]) startAfresh() {
	d.reseed()
	if ws := d.watchers(); ws != nil {
		ws.emptied()
	}
}
