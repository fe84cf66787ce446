package dict

import (
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/pause"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/table"
)

// This file holds the two tables of a dict, and the three ways in which an entry
// changes: insert, overwrite and remove. Nothing in it knows K or V.

// A view is all that it takes to read a dict. A Snapshot has a copy of it.
//
//	0                    boundary                    2^64
//	|------- next ----------|--------- main -----------|
//
// Outside a rehash, next is the zero table and boundary is 0.
type view struct {
	state      walk.State // the secret of the hashes, and a count of moves
	main, next table.Table
	boundary   uint64     // the rehash index, as the start of a bucket of main
	typ        *entryType // nil in a zero Dict
}

// A core is a Dict without its type parameters, or a shard of a Concurrent.
type core struct {
	version uint32 // grows with every write, and is odd during one
	edits   uint32 // grows when an entry is added or removed
	view
	memory table.Memory
	extras atomic.Pointer[extras] // nil until first needed
	pauses pause.Count
	resizing

	reads, writes way // how calls that only read get to a key, and how the others do
}

// extras holds the state that only snapshots and safe iterators need.
type extras struct {
	snapshots reclaim.Queue
	leases    *pause.Leases
}

func (c *core) needExtras() *extras {
	if c.extras.Load() == nil {
		c.extras.CompareAndSwap(nil, &extras{leases: new(pause.Leases)})
	}
	return c.extras.Load()
}

// snapshots returns the queue of snapshots, or nil if none was ever taken.
func (c *core) snapshots() *reclaim.Queue {
	if x := c.extras.Load(); x != nil {
		return &x.snapshots
	}
	return nil
}

func (c *core) init(t *entryType) {
	if t != nil && t.arena != nil {
		t = t.withArena(t.arena.Empty())
	}
	c.typ, c.state.Secret = t, chance.Uint64()
}

// bytes is MemoryUsage.
func (c *core) bytes() int {
	if c.packed() {
		return c.memory.Bytes() + c.typ.arena.Bytes()
	}
	return c.memory.Bytes()
}

func (v *view) packed() bool { return v.typ != nil && v.typ.arena != nil }

func (v *view) len() int { return v.main.Len() + v.next.Len() }

// mix returns the place of a digest in this dict's hash space.
func (v *view) mix(digest uint64) uint64 { return keyhash.Mix(digest, v.state.Secret) }

// tableOf returns the one table that may hold hash.
func (v *view) tableOf(hash uint64) *table.Table {
	if hash < v.boundary {
		return &v.next
	}
	return &v.main
}

// The next five methods make a view a walk.Source.

func (v *view) State() walk.State                { return v.state }
func (v *view) Identity() *walk.Identity         { return &v.typ.identity }
func (v *view) Hash(entry unsafe.Pointer) uint64 { return v.mix(v.typ.digest(entry)) }

func (v *view) Home(hash uint64) (t *table.Table, last uint64) {
	if hash < v.boundary {
		return &v.next, v.boundary - 1
	}
	return &v.main, math.MaxUint64
}

func (v *view) Findable(entry unsafe.Pointer) bool {
	if v.typ.findableRecord != nil {
		return v.typ.findableRecord(v.typ.arena, *refOf(entry))
	}
	if v.typ.findable != nil {
		return v.typ.findable(entry)
	}
	key := unsafe.Add(entry, v.typ.keyOffset)
	return v.typ.arena != nil || v.typ.keys.Kind != keyhash.Fields || v.typ.keys.EqualFields(key, key)
}

// prefetch starts to load the bucket for hash.
func (v *view) prefetch(hash uint64) {
	t := v.tableOf(hash)
	if p := t.Page(t.Index(hash)); p.HasMemory() {
		t.Bucket(p, t.Index(hash)).Prefetch()
	}
}

// A place is the outcome of a look-up. It is good until the dict changes.
type place struct {
	entry unsafe.Pointer // nil if the key is absent
	hash  uint64
	pos   table.Position
}

// search looks a key up, given its hash. Equal compares it with a stored key, or with
// itself if given nil.
func (v *view) search(hash uint64, equal func(stored unsafe.Pointer) bool) place {
	t, keyOffset := v.tableOf(hash), v.typ.keyOffset
	if t.Len() == 0 {
		return place{hash: hash}
	}
	i := t.Index(hash)
	p := t.Page(i)
	if !p.HasMemory() {
		return place{hash: hash}
	}
	b := t.Bucket(p, i)
	for m := b.Match(hash); m != 0; m = m.Rest() {
		if e := t.Slot(b, m.First()); equal(unsafe.Add(e, keyOffset)) {
			return place{e, hash, m.First()}
		}
	}
	if !b.MayChain(hash) {
		return place{hash: hash}
	}
	for l, first := b.Chain(), true; l != 0; l = t.Node(p, l).Next {
		if n := t.Node(p, l); n.Match(hash) {
			if equal(unsafe.Add(n.Entry(), keyOffset)) {
				return place{n.Entry(), hash, l.Position()}
			}
			// All NaNs share a chain. Searching it would make adding them quadratic.
			if first && !equal(nil) {
				break
			}
			first = false
		}
	}
	return place{hash: hash}
}

// searchFor is search for a key that no hook compares.
func (v *view) searchFor(key unsafe.Pointer, hash uint64) place {
	return v.search(hash, func(stored unsafe.Pointer) bool {
		if stored == nil {
			return v.typ.keys.Equal(key, key)
		}
		return v.typ.keys.Equal(stored, key)
	})
}

// placeOf returns the place of a stored entry. Unlike search, it can find a NaN.
func (v *view) placeOf(entry unsafe.Pointer) place {
	hash := v.Hash(entry)
	if t := v.tableOf(hash); t.Len() > 0 {
		for pos, e := range t.Entries(t.Index(hash)) {
			if e == entry {
				return place{e, hash, pos}
			}
		}
	}
	panic("dict: the hash of a stored key has changed; keep stored keys as they are, and make Hash repeatable")
}

const errRace = "dict: changed by two goroutines at once, or by a hook other than a Destroy hook; " +
	"Find writes too, so use Peek under a read lock, or use Concurrent"

// mayWrite lets the race detector see a call that would write during a rehash. Otherwise tests
// with small dicts would pass where a service fails.
func (c *core) mayWrite() { race.Write(unsafe.Pointer(&c.view), unsafe.Sizeof(c.view)) }

// expect panics unless the dict is as it was at the given version.
func (c *core) expect(version uint32) {
	if c.version != version {
		panic(errRace)
	}
}

// beginWrite opens a stretch of code that changes the tables and calls no hook.
func (c *core) beginWrite() {
	if c.version++; c.version&1 == 0 {
		c.version--
		panic(errRace)
	}
}

func (c *core) endWrite() {
	if c.version&1 == 0 {
		panic(errRace)
	}
	c.version++
}

// apply carries out op at a place that was found at the given version, for a dict without
// an owner. After a Store it returns the entry, new or old, for the caller to fill.
func (c *core) apply(at place, version uint32, op Op) unsafe.Pointer {
	c.expect(version)
	mustBeStoreOrRemove(op)
	switch {
	case op == Store && at.entry == nil:
		return c.add(at.hash)
	case op == Store:
		return c.overwrite(at)
	case at.entry != nil:
		c.remove(at)
	}
	return nil
}

func mustBeStoreOrRemove(op Op) {
	if op != Store && op != Remove {
		panic("dict: the function given to Update returned an unknown Op; return Keep, Store or Remove")
	}
}

// add returns a new entry for a key that is absent.
func (c *core) add(hash uint64) unsafe.Pointer {
	if c.crowded(hash) {
		c.makeRoom(hash)
	}
	return c.insert(hash)
}

// addAt is add for a short way, which has found the bucket b and cannot use a slot of it.
func (c *core) addAt(p *table.Page, b *table.Bucket, hash uint64) unsafe.Pointer {
	if c.full() || b.MayPileUp() {
		return c.add(hash)
	}
	c.beginWrite()
	e := c.main.Extend(p, b, hash, &c.memory)
	c.inserted()
	c.endWrite()
	return e
}

// insert is add for a caller that has called makeRoom, if the dict was crowded.
func (c *core) insert(hash uint64) unsafe.Pointer {
	c.beginWrite()
	e := c.tableOf(hash).Insert(hash, &c.memory)
	c.inserted()
	c.endWrite()
	return e
}

// overwrite returns the entry at a place, ready for a new value.
func (c *core) overwrite(at place) unsafe.Pointer {
	c.beginWrite()
	if t := c.tableOf(at.hash); t.Shared() {
		at.entry = t.Writable(at.hash, at.pos, &c.memory)
		c.state.Copied()
	}
	c.endWrite()
	return at.entry
}

// remove takes an entry out of the dict. It calls no hook.
func (c *core) remove(at place) {
	c.beginWrite()
	if c.typ.arena != nil {
		c.typ.arena.Remove(*refOf(at.entry))
	}
	c.tableOf(at.hash).Remove(at.hash, at.pos, &c.memory)
	if c.removed(); c.sparse() {
		c.thinnedOut()
	} else if c.putOff {
		c.holdOff = callsPerTry
	}
	c.endWrite()
}

func (c *core) inserted() {
	c.state.Copied()
	c.edits++
}

func (c *core) removed() {
	c.state.Moved()
	c.edits++
}

// detach empties the dict and returns what it held.
func (c *core) detach() view {
	old := c.view
	c.beginWrite()
	if c.len() > 0 {
		c.edits++
	}
	c.main, c.next, c.boundary, c.memory = table.Table{}, table.Table{}, 0, table.Memory{}
	if c.packed() {
		c.typ.arena.Clear()
	}
	c.resizing = resizing{policy: c.policy}
	c.pauses.Restore()
	c.startAfresh()
	c.chooseWays()
	c.endWrite()
	return old
}

// startAfresh gives an empty dict a new secret, so that refilling it in its old
// order does not crowd one end of hash space. That ends all walks.
func (c *core) startAfresh() {
	c.state.Secret = chance.Uint64()
	c.state.Moved()
}

// clear is Dict.Clear.
func (c *core) clear() {
	var due reclaim.List
	c.takeDue(&due, math.MaxInt)
	defer c.snapshots().Run(&due)
	if old := c.detach(); old.len() > 0 && old.typ.destroys {
		old, when := old, c.departure() // these escape
		defer c.adopt(&when)
		old.destroyAll(&when)
	}
}

// destroyAll destroys the entries that detach has returned, or postpones that.
func (v *view) destroyAll(when *reclaim.Departure) {
	var room walk.Room
	w := walk.Scan(v, 0, math.MaxInt, &room)
	reclaim.Persist(func() bool {
		e := w.Next(v)
		if e != nil {
			v.typ.destroy(e, when)
		}
		return e != nil
	})
}
