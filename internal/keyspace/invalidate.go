package keyspace

import (
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/storage"
)

// This file keeps older data from undoing what the program has done. Such data is on its way while a
// load runs, and while ReadFrom reads a file. The caller must hold the lock of the shard.

// voidLoad must be called when the user stores or removes a key. A load of that key is then not stored,
// and later callers start one of their own instead of waiting for it.
func (s *Shard) voidLoad(key unsafe.Pointer, digest uint64) {
	if s.flights == nil {
		return
	}
	if f := s.flightFor(key, digest); f != nil {
		s.voidFlight(f)
	}
}

// invalidate must be called when the user removes a key, whether or not it is present.
func (s *Shard) invalidate(key unsafe.Pointer, digest uint64) {
	s.voidLoad(key, digest)
	for _, w := range s.warmUps {
		w.exclude(digest, s.engine.Len())
	}
}

// invalidateAll must be called when the user removes keys that cannot be listed.
func (s *Shard) invalidateAll() {
	for f := range s.allFlights {
		f.isVoid = true
	}
	s.flights = nil
	s.excludeAllFromFiles()
}

// excludeAllFromFiles makes each ReadFrom that is under way add no more entries.
func (s *Shard) excludeAllFromFiles() {
	for _, w := range s.warmUps {
		w.excludeAll()
	}
}

// A warmUp is what one shard knows of a call of ReadFrom: the keys that it must not add.
type warmUp struct {
	start       blocks.Time
	excluded    map[uint64]struct{} // the digests of those keys
	excludesAll bool
}

// minExclusions is how many keys a warmUp can remember even in an empty shard.
const minExclusions = 1 << 14

// exclude remembers a key. A file may be slow to arrive, so the memory for that is bounded by the number
// of entries in the shard. Beyond that, it is safe to add no more.
func (w *warmUp) exclude(digest uint64, entries int) {
	switch {
	case w.excludesAll:
	case len(w.excluded) >= max(entries, minExclusions):
		w.excludeAll()
	case w.excluded == nil:
		w.excluded = map[uint64]struct{}{digest: {}}
	default:
		w.excluded[digest] = struct{}{}
	}
}

func (w *warmUp) excludeAll() { w.excluded, w.excludesAll = nil, true }

// protects reports whether an entry was the program's own at some time since the start. The file must
// not take its place, even after it has expired or was evicted.
func (w *warmUp) protects(marks storage.Marks) bool {
	return !marks.IsFromFile && marks.Deadline > w.start
}

// mayAdd reports whether the file may store into the slot for a key.
func (w *warmUp) mayAdd(at *slot, digest uint64, isLive bool) bool {
	if _, isExcluded := w.excluded[digest]; isExcluded || w.excludesAll {
		return false
	}
	return at.Entry == nil || !isLive && !w.protects(at.header().Marks())
}
