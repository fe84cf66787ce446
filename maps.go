package dict

import (
	"iter"
	"reflect"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
)

// This file holds what package maps and the compiler do for a built-in map.

// Collect returns a dict from [New] with the pairs of seq, like maps.Collect.
func Collect[K comparable, V any](seq iter.Seq2[K, V]) *Dict[K, V] {
	d := New[K, V]()
	d.Insert(seq)
	return d
}

// Insert stores each pair of seq by [Dict.Replace], like maps.Insert.
//
//go:noinline
func (d *Dict[K, V]) Insert(seq iter.Seq2[K, V]) {
	seq(func(key K, val V) bool { d.Replace(key, val); return true })
}

// Insert is [Dict.Insert]. Other goroutines see the pairs arrive one by one.
func (c *Concurrent[K, V]) Insert(seq iter.Seq2[K, V]) {
	seq(func(key K, val V) bool { c.Replace(key, val); return true })
}

// Equal reports whether two dicts have the same keys, and values that are equal by
// [reflect.DeepEqual]. It costs O(Len) and only reads. A nil dict equals an empty one. Where
// hooks compare the keys, each dict must find those of the other.
//
// Go-cmp finds this method. Reflect.DeepEqual and testify's Equal do not, and tell any two
// dicts apart, also among the values of two others.
func (d *Dict[K, V]) Equal(other *Dict[K, V]) bool {
	return equal[K](d.state(), other.state(), (*entry[K, V])(nil))
}

//go:noinline
func equal[K any](a, b *core, entryPointer any) bool {
	within := func(a, b *core) bool {
		source := a.source(entryPointer)
		for p := range source.All {
			t, at := peek(&b.view, *(*K)(p.Key.Addr().UnsafePointer()))
			if at.entry == nil || !reflect.DeepEqual(p.Val.Interface(), t.pairAt(source.Type, at.entry).Val.Interface()) {
				return false
			}
		}
		return true
	}
	if a.len() != b.len() || a.len() == 0 {
		return a.len() == b.len()
	}
	return within(a, b) && (a.typ.keyHooks == b.typ.keyHooks || within(b, a))
}

// FindBytes is m.Find(string(key)). For a [Dict], [Concurrent] or [Snapshot] without a Hash
// hook it allocates nothing, like m[string(key)], and key may lie on the caller's stack. A
// hook is given a copy, since it may keep it.
func FindBytes[V any](m interface{ Find(string) (V, bool) }, key []byte) (V, bool) {
	// No one keeps the text, so its bytes do not change while it is in use.
	text := unsafe.String(unsafe.SliceData(key), len(key))
	switch m := m.(type) {
	case *Dict[string, V]:
		if m == nil || !m.core.hasKeyHooks() {
			return valueAt[string, V]((*core)(unsafe.Pointer(m)).findText(text))
		}
	case *Snapshot[string, V]:
		if f := (*snapshot)(unsafe.Pointer(m)).load(); len(f.parts) == 0 || !f.parts[0].hasKeyHooks() {
			return valueAt[string, V](f.findText(text))
		}
	case *Concurrent[string, V]:
		if m == nil {
			return m.Find("")
		}
		if set := m.load(); set.typ.keyHooks == nil {
			digest := keyhash.DigestString(text)
			s, slot := set.beginRead(digest)
			val, found := sharedValue[string, V](s, s.dict.searchText(text, digest).entry)
			s.endRead(slot)
			return val, found
		}
	}
	return m.Find(string(key))
}

// The rest is look-ups with no way to a hook, which lets the compiler see that text does not escape.

func (v *view) hasKeyHooks() bool { return v.typ != nil && v.typ.keyHooks != nil }

func (c *core) findText(text string) (*entryType, place) {
	if c == nil {
		return nil, place{}
	}
	if c.mayWrite(); c.reads == generalWay {
		c.upkeep()
	}
	return c.typ, c.searchText(text, keyhash.DigestString(text))
}

func (f *frozen) findText(text string) (*entryType, place) {
	if len(f.parts) == 0 {
		return nil, place{}
	}
	digest := keyhash.DigestString(text)
	v := &f.parts[f.route(digest)].view
	return v.typ, v.searchText(text, digest)
}

func (v *view) searchText(text string, digest uint64) place {
	if v.typ == nil {
		return place{}
	}
	return v.search(v.mix(digest), func(stored unsafe.Pointer) bool {
		if stored != nil && v.typ.arena != nil {
			return v.typ.arena.KeyText(*refOf(stored)) == text
		}
		return stored == nil || *(*string)(stored) == text
	})
}
