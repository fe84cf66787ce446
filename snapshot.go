package dict

import (
	"iter"
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/reclaim"
)

// A Snapshot shows a dict as it was. Any goroutine may read it, without a lock,
// while the dict goes on changing. The copy is shallow: what a value points to
// is shared with the dict.
//
// A nil *Snapshot reads as empty. The zero Snapshot counts as released, and no
// decoder fills it: decode into a [Dict].
type Snapshot[K, V any] struct {
	_            [0]*entry[K, V] // or a conversion could change K and V
	encoderGuard `yaml:",inline"`
	state        snapshot
}

// A snapshot is a Snapshot without its type parameters. A pointer to one is converted to the
// other by rule 1 of unsafe.Pointer, since taking the address of a field would not keep nil.
type snapshot struct {
	frozen atomic.Pointer[frozen] // nil once released
}

// frozen is the state of a Dict, or of each shard of a Concurrent, at one instant.
type frozen struct {
	router
	parts    []part
	len      int
	encoders atomic.Int32 // that are reading it
	set      *shardSet    // of a Concurrent with Destroy hooks, which must hear of the Release
}

// noParts is the state of a nil Snapshot.
var noParts frozen

type part struct {
	view
	hold *reclaim.Hold
}

// Snapshot returns the dict as it is now, in O(1), and counts as a write. Until
// the snapshot is released, the first write to a page copies that page. Always
// release it: the dict keeps a small record of one that is only dropped.
//
// Destroy hooks for what a snapshot can see wait until after its Release. The calls
// that would run a rehash step then run them, a few at a time; [Dict.Rehash] and
// [Dict.Clear] run them all.
func (d *Dict[K, V]) Snapshot() *Snapshot[K, V] {
	s := new(Snapshot[K, V])
	s.state.take((*core)(unsafe.Pointer(d)))
	return s
}

// Len returns the number of entries, in O(1).
func (s *Snapshot[K, V]) Len() int { return (*snapshot)(unsafe.Pointer(s)).load().len }

// Find returns the value for key, and whether there is one. It costs one look-up.
func (s *Snapshot[K, V]) Find(key K) (V, bool) {
	return valueAt[K, V](locateFrozen((*snapshot)(unsafe.Pointer(s)).load(), key))
}

func locateFrozen[K any](f *frozen, key K) (*entryType, place) {
	switch len(f.parts) {
	case 0:
		return nil, place{}
	case 1:
		return peek(&f.parts[0].view, key)
	}
	digest := digestOf(f.parts[0].typ, &key)
	v := &f.parts[f.route(digest)].view
	return v.typ, locate(v, &key, v.mix(digest))
}

// All returns an iterator over the entries, in no fixed order. The whole loop
// costs O(Len).
//
//go:noinline
func (s *Snapshot[K, V]) All() iter.Seq2[K, V] {
	state := (*snapshot)(unsafe.Pointer(s))
	state.load()
	return func(yield func(K, V) bool) {
		state.each(func(t *entryType, p unsafe.Pointer) bool {
			e := entryAt[K, V](t, p)
			return yield(e.key, e.val)
		})
	}
}

// Keys is like [Snapshot.All], for the keys alone.
func (s *Snapshot[K, V]) Keys() iter.Seq[K] { return keysOf[K]((*snapshot)(unsafe.Pointer(s))) }

// Values is like [Snapshot.All], for the values alone.
//
//go:noinline
func (s *Snapshot[K, V]) Values() iter.Seq[V] {
	state := (*snapshot)(unsafe.Pointer(s))
	state.load()
	return func(yield func(V) bool) {
		state.each(func(t *entryType, p unsafe.Pointer) bool { return yield(entryAt[K, V](t, p).val) })
	}
}

//go:noinline
func keysOf[K any](s *snapshot) iter.Seq[K] {
	s.load()
	return func(yield func(K) bool) {
		s.each(func(t *entryType, p unsafe.Pointer) bool {
			if t.arena != nil {
				return yield(keyOf[K](t.arena, *refOf(p)))
			}
			return yield(*(*K)(unsafe.Add(p, t.keyOffset)))
		})
	}
}

// Release lets go of the pages that only the snapshot holds, in O(1). Any
// goroutine may call it once all reads are done, and a second call is harmless. Any
// other use of a released snapshot panics.
func (s *Snapshot[K, V]) Release() { (*snapshot)(unsafe.Pointer(s)).release() }

//go:noinline
func (s *snapshot) take(c *core) {
	f := new(frozen)
	if c != nil {
		f.parts = []part{c.freeze()}
	}
	s.publish(f)
}

func (s *snapshot) publish(f *frozen) {
	for i := range f.parts {
		f.len += f.parts[i].len()
	}
	s.frozen.Store(f)
}

//go:noinline
func (s *snapshot) load() *frozen {
	if s == nil {
		return &noParts
	}
	f := s.frozen.Load()
	if f == nil {
		panic("dict: use of a released Snapshot, or of a zero one; call Release last, take a new Snapshot, or decode into a *Dict")
	}
	return f
}

func (s *snapshot) each(yield func(t *entryType, entry unsafe.Pointer) bool) {
	var room walk.Room
	parts := s.load().parts
	for i := range parts {
		v := &parts[i].view
		w := walk.All(v, &room)
		for base, offsets := w.Take(v, math.MaxInt); len(offsets) > 0; base, offsets = w.Take(v, math.MaxInt) {
			for _, offset := range offsets {
				if !yield(v.typ, unsafe.Add(base, offset)) {
					return
				}
				s.load() // after a Release, the dict may change these pages
			}
		}
	}
}

func (s *snapshot) release() {
	if s == nil {
		return
	}
	if f := s.frozen.Swap(nil); f != nil {
		for i := range f.parts {
			f.parts[i].hold.Release()
		}
		if f.set != nil {
			f.set.leaveChores()
		}
	}
}

// The rest is the side of the dict.

// freeze shares the tables with a snapshot. It calls no hook.
func (c *core) freeze() part {
	c.beginWrite()
	c.needExtras()
	c.main.Share()
	c.next.Share()
	p := part{c.view, c.snapshots().Hold()}
	if c.packed() {
		p.typ = c.typ.withArena(c.typ.arena.Freeze())
	}
	c.chooseWays()
	c.endWrite()
	return p
}

// runDue runs up to n of the destroys that have waited for a snapshot.
func (c *core) runDue(n int) {
	var due reclaim.List
	c.takeDue(&due, n)
	c.snapshots().Run(&due)
}

// takeDue moves up to n of those destroys to list.
func (c *core) takeDue(list *reclaim.List, n int) {
	if c.snapshots().Due() {
		c.snapshots().Take(list, n)
		c.snapshotsChanged()
	}
}

// owesDestroys reports whether destroys are due that no hook has added.
func (c *core) owesDestroys() bool {
	defer c.snapshotsChanged()
	return c.snapshots().Owes()
}

// departure returns the present instant, for what is about to leave the dict.
func (c *core) departure() reclaim.Departure {
	c.noteReleases() // a snapshot that was released should delay nothing
	return c.snapshots().Departure()
}

// noteReleases takes note of some released snapshots, and reports whether there may be more.
func (c *core) noteReleases() (more bool) {
	if c.snapshots().Due() {
		more = c.snapshots().NoteReleases()
		c.snapshotsChanged()
	}
	return more
}

// unlinking notes that an entry is about to be handed to the caller, who may store it again.
func (c *core) unlinking(entry unsafe.Pointer) {
	if !c.typ.destroys {
		return
	}
	stamp := *(*reclaim.Stamp)(unsafe.Add(entry, c.typ.stampOffset))
	if when := c.departure(); when.Seen(stamp.Key()) {
		c.snapshots().Lend(c.typ.digest(entry), stamp)
	}
}

// adopt makes the destroys wait that were postponed when entries left.
func (c *core) adopt(when *reclaim.Departure) {
	c.snapshots().Adopt(when)
	c.snapshotsChanged()
}

// snapshotsChanged must follow whatever may have taken note of a Release.
func (c *core) snapshotsChanged() {
	if !c.snapshots().Held() {
		c.main.Unshare()
		c.next.Unshare()
	}
	c.chooseWays()
}
