package engine

import (
	"math"

	"github.com/dict/dict/internal/pause"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/walk"
)

// This file holds the calls that go through the entries of an engine. Each is a walk, and its
// callback may change the dict unless it says otherwise.

// Each is the range loop over a dict, which may be nil. It pauses the rehash while it runs.
func Each[K, V any](e *Engine, yield func(K, V) bool) {
	if e == nil {
		return
	}
	e.Pauses().BeginLoop()
	defer e.Pauses().EndLoop()

	// The first batch is small, since many loops end early. A long loop goes on with whole pages.
	var room walk.Room
	w := walk.All(&e.View, &room)
	more := yieldBatches(e, &w, yield, e.Len() > longLoop)
	if more {
		yieldPages(e, &w, yield)
	}
}

// longLoop is the length from which it pays to collect whole pages.
const longLoop = 300

// yieldPages yields the rest of a walk. It is a function of its own, because its room is too
// large to clear for every loop.
//
//go:noinline
func yieldPages[K, V any](e *Engine, rest *walk.Walk, yield func(K, V) bool) {
	var room walk.LargeRoom
	w := rest.In(&room)
	yieldBatches(e, &w, yield, false)
}

// yieldBatches yields all entries of a walk, or only those of one batch. It reports whether the
// loop should go on.
func yieldBatches[K, V any](e *Engine, w *walk.Walk, yield func(K, V) bool, onlyOne bool) (more bool) {
	for !onlyOne || !w.BetweenBatches() {
		base, offsets := w.Take(&e.View, math.MaxInt)
		if len(offsets) == 0 {
			return false
		}
		left, more := storage.Yield(e.Storage, &e.State.Changes, base, offsets, yield)
		if !more {
			return false
		}
		w.GiveBack(left)
	}
	return true
}

// Range is [Each] without type parameters. It copies each entry to pair and calls yield, until
// that returns false.
func Range(e *Engine, pair storage.Pair, wanted storage.Wanted, yield func() bool) {
	e.Pauses().BeginLoop()
	defer e.Pauses().EndLoop()
	var room walk.Room
	w := walk.All(&e.View, &room)
	yieldUpTo(math.MaxInt, &e.View, &w, pair, wanted, yield)
}

// Sample does a call's background work. It then copies up to n distinct entries to pair, from a
// random one on, and calls yield after each.
func Sample(e *Engine, n int, pair storage.Pair, yield func() bool) {
	e.RunBackgroundWork()
	var room walk.Room
	w := e.StartSample(&room)
	yieldUpTo(n, &e.View, &w, pair, storage.KeyAndValue, yield)
}

func yieldUpTo(n int, v *View, w *walk.Walk, pair storage.Pair, wanted storage.Wanted, yield func() bool) {
	for ; n > 0; n-- {
		entry := w.Next(v)
		if entry == nil {
			return
		}
		v.Storage.LoadWanted(entry, pair, wanted)
		if !yield() {
			return
		}
	}
}

// RandomEntry does a call's background work, and copies a random entry to pair if there is one.
func RandomEntry(e *Engine, pair storage.Pair) (ok bool) {
	e.RunBackgroundWork()
	entry := e.Pick()
	if entry != nil {
		e.Storage.Load(entry, pair)
	}
	return entry != nil
}

// DeleteFunc copies each entry to pair, and deletes the entry if del then returns true. At the
// end it starts any resize that has become due.
func DeleteFunc(e *Engine, pair storage.Pair, del func() bool) (deleted int) {
	deleted = deletePaused(e, pair, del)
	e.RunSteps(0)
	return deleted
}

func deletePaused(e *Engine, pair storage.Pair, del func() bool) (deleted int) {
	e.Pauses().BeginLoop()
	defer e.Pauses().EndLoop()
	var room walk.Room
	w := walk.All(&e.View, &room)
	for entry := w.Next(&e.View); entry != nil; entry = w.Next(&e.View) {
		var hash uint64
		if e.Storage.HasKeyHooks() {
			hash = e.Hash(entry)
		}
		e.Storage.Load(entry, pair)
		if !del() {
			continue
		}

		// The callback may have moved or removed the entry, so find it again.
		version := e.Version
		entry = w.Current(&e.View)
		if entry == nil {
			continue
		}
		at := e.PlaceOf(entry)
		if e.Storage.HasKeyHooks() && at.Hash != hash {
			continue // The key was destroyed, and the memory that it points to now holds another.
		}
		e.Apply(Remove, at, version, pair)
		deleted++
		e.CompactIfDue()
	}
	return deleted
}

// Clone gives the zero engine called to the hooks, the policy and the entries of another. The
// entries pass through pair.
func Clone(to, from *Engine, pair storage.Pair) {
	to.resize.policy = from.resize.policy
	if from.Storage == nil {
		return
	}
	if !from.Storage.CanClone() {
		panic("dict: a Clone would destroy keys or values twice; set KeyDup with KeyDestroy, and ValDup with ValDestroy")
	}
	to.Init(from.Storage)
	if from.Len() == 0 {
		return
	}
	to.addTable(table.OrderFor(from.Len()))
	to.choosePaths()

	// If a hook panics, nobody else can destroy the copies that were made until then.
	complete := false
	defer func() {
		if !complete {
			to.Clear()
		}
	}()
	version := from.Version
	from.Scan(0, math.MaxInt, pair, func() {
		hash := to.Mix(to.Storage.Digest(to.Storage.KeyOf(pair)))
		to.Apply(Store, Place{Hash: hash}, to.Version, pair)
		from.Expect(version)
	})
	complete = true
}

// An Iterator steps through the entries of an engine. A nil Iterator is at its end.
type Iterator struct {
	lease  pause.Lease
	engine *Engine
	walk   walk.Walk
	safe   bool   // It pauses the rehash, and allows any change to the dict.
	edits  uint32 // of the engine, when the iterator was made
}

// NewIterator returns an iterator that starts at a random entry.
//
//go:noinline
func NewIterator(e *Engine, safe bool) *Iterator {
	it := &Iterator{engine: e, walk: walk.All(&e.View, new(walk.Room)).LongTerm(), safe: safe, edits: e.edits}
	if safe {
		e.Pauses().beginLease(&it.lease)
	}
	return it
}

// Next copies the next entry to pair, and reports whether there was one.
func (it *Iterator) Next(pair storage.Pair) bool {
	if it == nil {
		return false
	}
	e := it.engine
	if !it.safe && e.edits != it.edits {
		panic("dict: an entry was added or removed during a read-only Iterator; use SafeIterator")
	}
	entry := it.walk.Next(&e.View)
	if entry != nil {
		e.Storage.Load(entry, pair)
	}
	return entry != nil
}

// Release ends the pause of a safe iterator.
//
//go:noinline
func (it *Iterator) Release() {
	if it != nil {
		it.lease.End()
	}
}
