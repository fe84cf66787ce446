package dict

import (
	"iter"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/legacy/walk"
)

// RandomEntry returns an entry, each with the same chance, or false if the dict
// is empty. It costs one rehash step and a few probes; in a nearly empty table,
// one pass over a page and the directory above it.
func (d *Dict[K, V]) RandomEntry() (key K, val V, ok bool) {
	if p := d.state().randomEntry(); p != nil {
		e := entryAt[K, V](d.core.typ, p)
		return e.key, e.val, true
	}
	return key, val, false
}

// Sample returns an iterator over min(n, Len) distinct entries: a random one and
// its neighbours in the table. That is fair enough for eviction, but entries are
// not drawn independently. Each loop takes a new sample, for one rehash step and
// O(n). Its body may change the dict, as that of [Dict.All] may.
func (d *Dict[K, V]) Sample(n int) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		d.state().sample(n, func(p unsafe.Pointer) bool {
			e := entryAt[K, V](d.core.typ, p)
			return yield(e.key, e.val)
		})
	}
}

func (c *core) randomEntry() unsafe.Pointer {
	c.upkeep()
	return c.pick()
}

func (c *core) sample(n int, yield func(entry unsafe.Pointer) bool) {
	c.upkeep()
	var room walk.Room
	for w := c.walkSample(&room); n > 0; n-- {
		if e := w.Next(&c.view); e == nil || !yield(e) {
			return
		}
	}
}

// walkSample returns a walk from the bucket of a random entry. A random hash
// would favour the entries that follow an empty stretch.
func (v *view) walkSample(room *walk.Room) walk.Walk {
	var hash uint64
	if e := v.pick(); e != nil {
		hash = v.Hash(e)
	}
	return walk.Sample(v, hash, room)
}

// pick returns an entry, each with the same chance, or nil if there is none.
func (v *view) pick() unsafe.Pointer {
	switch {
	case v.len() == 0:
		return nil
	case v.next.Len() > 0 && chance.Below(v.len()) < v.next.Len():
		return v.next.Pick()
	}
	return v.main.Pick()
}
