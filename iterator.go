package dict

import (
	"iter"
	"math"
	"unsafe"

	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/pause"
	"github.com/dict/dict/internal/table"
)

// All returns an iterator over the entries, from a random place on. The whole
// loop costs O(Len).
//
// The loop pauses the rehash until it ends, by a break or a panic too. Its body
// may make any call on the dict, and the rules of the built-in map hold: no entry
// comes twice, one that is present throughout comes once with its latest value,
// a removed one does not come, and a new one may.
func (d *Dict[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) { each(d, yield) }
}

// each is the loop of All. It is a function of its own because the compiler inlines
// nothing into a closure that it has copied to the caller.
func each[K, V any](d *Dict[K, V], yield func(K, V) bool) {
	if d == nil {
		return
	}
	c := &d.core
	c.beginPause()
	defer c.pauses.End()
	var room walk.Room
	w := walk.All(&c.view, &room)
	if yieldFrom(c, &w, yield, c.len() > longLoop) {
		eachPage(c, &w, yield)
	}
}

// longLoop is the length from which it pays to gather whole pages, once a loop has gone
// past its first few entries. The room for that is too large to clear for every loop.
const longLoop = 300

//go:noinline
func eachPage[K, V any](c *core, rest *walk.Walk, yield func(K, V) bool) {
	var room walk.LargeRoom
	w := rest.In(&room)
	yieldFrom(c, &w, yield, false)
}

// yieldFrom yields the entries of w, or of one batch, and reports whether to go on.
func yieldFrom[K, V any](c *core, w *walk.Walk, yield func(K, V) bool, oneBatch bool) (more bool) {
	for !oneBatch || !w.BetweenBatches() {
		base, offsets := w.Take(&c.view, math.MaxInt)
		if len(offsets) == 0 {
			return false
		}
		var left int
		if size := unsafe.Sizeof(*new(K)); c.typ.arena != nil {
			left, more = yieldPacked(c, base, offsets, yield)
		} else if size > 16 && size%16 != 0 && len(offsets) > 2 {
			left, more = yieldAhead(&c.state.Changes, base, offsets, yield)
		} else {
			left, more = yieldTaken(&c.state.Changes, base, offsets, yield)
		}
		if w.GiveBack(left); !more {
			return false
		}
	}
	return true
}

// yieldTaken yields entries until the dict changes, and returns how many are left. All
// that it holds is reloaded after each yield, so it holds as little as it can.
func yieldTaken[K, V any](changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	const step = unsafe.Sizeof(offsets[0])
	was, last := *changes, unsafe.Pointer(&offsets[len(offsets)-1])
	for next := unsafe.Pointer(&offsets[0]); ; next = unsafe.Add(next, step) {
		if e := (*entry[K, V])(unsafe.Add(base, *(*uintptr)(next))); !yield(e.key, e.val) {
			return 0, false
		}
		if *changes != was || next == last {
			return int((uintptr(last) - uintptr(next)) / step), true
		}
	}
}

// yieldAhead is yieldTaken for wide keys. The compiler copies such a key twice, in pieces that
// overlap, and the second copy must wait until the first has retired. So this makes the first
// a turn ahead. It leaves the last entries to yieldTaken.
func yieldAhead[K, V any](changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	was, even := *changes, (*entry[K, V])(unsafe.Add(base, offsets[0])).key
	for ; len(offsets) > 2; offsets = offsets[2:] {
		odd := (*entry[K, V])(unsafe.Add(base, offsets[1])).key
		if more = yield(even, (*entry[K, V])(unsafe.Add(base, offsets[0])).val); !more || *changes != was {
			return len(offsets) - 1, more
		}
		even = (*entry[K, V])(unsafe.Add(base, offsets[2])).key
		if more = yield(odd, (*entry[K, V])(unsafe.Add(base, offsets[1])).val); !more || *changes != was {
			return len(offsets) - 2, more
		}
	}
	return len(offsets), true
}

// yieldPacked is yieldTaken for a packed dict. Short strings and plain bytes save it a call each.
//
//go:noinline
func yieldPacked[K, V any](c *core, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	var e entry[K, V]
	for was := c.state.Changes; len(offsets) > 0 && c.state.Changes == was; offsets = offsets[1:] {
		t, p, key, val := c.typ, unsafe.Add(base, offsets[0]), unsafe.Pointer(&e.key), unsafe.Pointer(&e.val)
		r := *refOf(p)
		record, keySize, done := t.arena.Record(r), r.KeySize(), true
		switch size := unsafe.Sizeof(e.key); {
		case size == stringSize && t.stringKey && uint(keySize-2) < arena.MaxShortText:
			*(*string)(key) = unsafe.String((*byte)(record.Key(1)), keySize-1)
		case t.rawKey:
			keySize = int(size)
			record.CopyAfter(0, key, size)
		default:
			keySize = t.arena.Key(r, key)
		}
		switch size := unsafe.Sizeof(e.val); {
		case liesInline(size):
			e.val = *(*V)(unsafe.Pointer(&(*inlineEntry)(p).val))
		case size == stringSize && t.stringVal:
			*(*string)(val), done = record.StringAfter(keySize)
		case t.rawVal:
			record.CopyAfter(keySize, val, size)
		default:
			done = false
		}
		if !done {
			t.arena.ValueAfter(record, keySize, val)
		}
		if !yield(e.key, e.val) {
			return 0, false
		}
	}
	return len(offsets), true
}

// Keys is like [Dict.All], for the keys alone.
func (d *Dict[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) { each(d, func(key K, _ V) bool { return yield(key) }) }
}

// Values is like [Dict.All], for the values alone.
func (d *Dict[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) { each(d, func(_ K, val V) bool { return yield(val) }) }
}

// Scan calls fn for about count entries, and returns the cursor for the next
// call. Start at cursor 0; the scan is done when it returns 0. Each call does
// O(count) work, and a count below 1 is taken as 1.
//
// The cursor is the only state, so a scan pauses nothing and can be abandoned at
// any point. A key that is present throughout comes exactly once, however the
// table grows or shrinks between calls. Fn may change the dict.
//
// Any cursor is harmless, but one means something only to the dict that
// returned it. Do not store it.
func (d *Dict[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	return d.state().scan(cursor, count, func(p unsafe.Pointer) {
		e := entryAt[K, V](d.core.typ, p)
		fn(e.key, e.val)
	})
}

func (v *view) scan(cursor uint64, count int, fn func(entry unsafe.Pointer)) (next uint64) {
	var room walk.Room
	w := walk.Scan(v, cursor, count, &room)
	for e := w.Next(v); e != nil; e = w.Next(v) {
		fn(e)
	}
	return w.Cursor()
}

// deleteFunc is the loop of DeleteFunc. Visit reports whether it has deleted the entry,
// whose place it gets from current.
func (c *core) deleteFunc(visit func(entry unsafe.Pointer, current func() (place, uint32)) bool) (deleted int) {
	func() {
		c.beginPause()
		defer c.pauses.End()
		var room walk.Room
		w := walk.All(&c.view, &room)
		var hash uint64
		current := func() (place, uint32) {
			at, version := c.currentPlace(&w)
			if c.typ.keyHooks != nil && at.hash != hash { // its key was destroyed, and the memory used for another
				at = place{}
			}
			return at, version
		}
		for e := w.Next(&c.view); e != nil; e = w.Next(&c.view) {
			if c.typ.keyHooks != nil {
				hash = c.Hash(e)
			}
			if visit(e, current) {
				deleted++
				c.payAnyDebt()
			}
		}
	}()
	c.runSteps(0)
	return deleted
}

// currentPlace returns the place of the entry that w has just reported, if it is still
// there, and the version of the dict.
func (c *core) currentPlace(w *walk.Walk) (at place, version uint32) {
	version = c.version
	if e := w.Current(&c.view); e != nil {
		at = c.placeOf(e)
	}
	return at, version
}

// cloneInto is the loop of Clone. Store copies an entry into the zero core to.
func (c *core) cloneInto(to *core, store func(entry unsafe.Pointer, hash uint64)) {
	if c.typ != nil && c.typ.cannotClone {
		panic("dict: a Clone would destroy keys or values twice; set KeyDup with KeyDestroy, and ValDup with ValDestroy")
	}
	to.init(c.typ)
	if to.policy = c.policy; c.len() == 0 {
		return
	}
	to.firstTable(table.OrderFor(c.len()))
	complete, version := false, c.version
	defer func() {
		if !complete { // a hook panicked, and nobody else can destroy the copies
			to.clear()
		}
	}()
	c.scan(0, math.MaxInt, func(e unsafe.Pointer) {
		store(e, to.mix(c.typ.digest(e)))
		c.expect(version)
	})
	complete = true
}

// An Iterator steps through the entries of a [Dict], from a random place on.
// Get one from [Dict.SafeIterator] or [Dict.Iterator].
//
// Next takes a copy of the entry, like the variables of a range loop. With Destroy
// hooks, do not use that copy once you have removed or overwritten the entry.
type Iterator[K, V any] struct {
	cursor *cursor // nil once released
	entry  entry[K, V]
	valid  bool // entry is what Next found
}

// SafeIterator returns an iterator with the rules of [Dict.All], in O(1). It
// pauses the rehash until its end or its Release, or until the collector finds it unreachable.
func (d *Dict[K, V]) SafeIterator() *Iterator[K, V] {
	return &Iterator[K, V]{cursor: d.state().newCursor(true)}
}

// Iterator returns a read-only iterator, in O(1). It pauses nothing and needs no
// Release. Finds and overwrites are fine meanwhile, but once an entry was added
// or removed, Next panics.
func (d *Dict[K, V]) Iterator() *Iterator[K, V] {
	return &Iterator[K, V]{cursor: d.state().newCursor(false)}
}

// Next moves to the next entry and reports whether there is one, in O(1) on
// average. At the end it releases the iterator.
func (it *Iterator[K, V]) Next() bool {
	e := it.cursor.next()
	if e == nil {
		it.Release()
		return false
	}
	it.entry, it.valid = entryAt[K, V](it.cursor.dict.typ, e), true
	return true
}

// Key returns the key that Next found. It panics unless Next returned true.
func (it *Iterator[K, V]) Key() K {
	mustBeAtEntry(it.valid)
	return it.entry.key
}

// Value returns the value as Next found it. It panics unless Next returned true.
func (it *Iterator[K, V]) Value() V {
	mustBeAtEntry(it.valid)
	return it.entry.val
}

// Release ends the iteration, in O(1). Calling it again is harmless.
func (it *Iterator[K, V]) Release() {
	it.cursor.release()
	*it = Iterator[K, V]{}
}

func mustBeAtEntry(valid bool) {
	if !valid {
		panic("dict: the Iterator is not at an entry; call Key and Value only after Next has returned true")
	}
}

// A cursor is an Iterator without its type parameters. A nil one is at its end.
type cursor struct {
	pause pause.Lease
	dict  *core
	walk  walk.Walk
	safe  bool
	edits uint32 // of the dict, at the start
}

//go:noinline
func (c *core) newCursor(safe bool) *cursor {
	cur := &cursor{dict: c, walk: walk.All(&c.view, new(walk.Room)).MayRest(), safe: safe, edits: c.edits}
	if safe {
		c.forgetOverride()
		cur.pause.Begin(c.needExtras().leases)
	}
	return cur
}

func (c *cursor) next() unsafe.Pointer {
	if c == nil {
		return nil
	}
	if !c.safe && c.dict.edits != c.edits {
		panic("dict: an entry was added or removed during a read-only Iterator; use SafeIterator")
	}
	return c.walk.Next(&c.dict.view)
}

//go:noinline
func (c *cursor) release() {
	if c != nil {
		c.pause.End()
	}
}
