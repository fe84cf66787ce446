package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/walk"
)

// This file moves all entries out of a dict, or many into one, for saving and loading. Both go a
// few dozen entries at a time, so that the cache misses of those overlap.

// transferLen is how many entries are prefetched together.
const transferLen = 32

// A Visitor is given an entry and the storage that can read it. It reports whether it wants more.
type Visitor func(s *storage.Storage, entry unsafe.Pointer) (more bool)

// Export calls visit for each entry, until that returns false. Visit may change the dict.
func (e *Engine) Export(visit Visitor) {
	e.Pauses().BeginLoop()
	defer e.Pauses().EndLoop()
	if e.Len() > 0 {
		e.export(visit)
	}
}

// Export is [Engine.Export] for a snapshot.
func (s *Snapshot) Export(visit Visitor) {
	visitAndCheck := func(from *storage.Storage, entry unsafe.Pointer) bool {
		more := visit(from, entry)
		s.Image() // This panics if visit has released the snapshot, whose pages may then change.
		return more
	}
	for _, frozen := range s.Image().Shards {
		if frozen != nil && !frozen.view.export(visitAndCheck) {
			return
		}
	}
}

// export reports whether visit wants more.
func (v *View) export(visit Visitor) (more bool) {
	var room walk.LargeRoom
	var start walk.Room
	w := walk.Scan(v, 0, MaxLen, &start).In(&room)
	for base, offsets := w.Take(v, transferLen); len(offsets) > 0; base, offsets = w.Take(v, transferLen) {
		v.Storage.PrefetchEntries(base, offsets)

		// Visit may change the dict, and the other offsets are then stale.
		for before := v.State.Changes; len(offsets) > 0 && v.State.Changes == before; offsets = offsets[1:] {
			if !visit(v.Storage, unsafe.Add(base, offsets[0])) {
				return false
			}
		}
		w.GiveBack(len(offsets))
	}
	return true
}

// Import stores n pairs as Replace does. They lie in an array, and may be overwritten.
func (e *Engine) Import(first unsafe.Pointer, n int) {
	e.MayWrite()
	size := e.Storage.EntryType.Size()
	pairAt := func(i int) storage.Pair { return storage.Pair(unsafe.Add(first, uintptr(i)*size)) }
	var digests, hashes [transferLen]uint64
	for start := 0; start < n; start += transferLen {
		count := min(n-start, transferLen)
		for i := range count {
			digests[i] = e.Storage.Digest(e.Storage.KeyOf(pairAt(start + i)))
			hashes[i] = e.Mix(digests[i])
		}
		if e.Main.Exists() {
			e.PrefetchBuckets(hashes[:count])
		}
		for i := range count {
			e.importOne(digests[i], pairAt(start+i))
		}
	}
}

func (e *Engine) importOne(digest uint64, pair storage.Pair) {
	if e.WritePath == storage.SlowPath || e.Storage.CompactionDue() {
		e.RunBackgroundWork()
	}
	// The digest is mixed again, since a Destroy hook may have emptied the dict.
	version := e.Version
	at := e.Locate(e.Storage.KeyOf(pair), e.Mix(digest))
	if at.Entry == nil && e.WritePath == storage.PackedPath {
		e.addPacked(at.Hash, pair)
	} else {
		e.Apply(Store, at, version, pair)
	}
}

// GrowFor starts to grow the table to its size for n entries, in one rehash. It is a hint, which
// keeps no room. A dict whose growth anybody has a say in ignores it, and grows as it fills.
func (e *Engine) GrowFor(n int) {
	r := e.resizer()
	if r.policy == Enable && !r.paused && !e.Rehashing() && e.Storage.ExpandAllowed() == nil {
		r.growFor(min(n, MaxLen))
		e.choosePaths()
	}
}
