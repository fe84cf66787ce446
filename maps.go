package dict

import (
	"iter"
	"reflect"
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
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

// Insert stores each pair of seq by [Concurrent.Replace], like maps.Insert. Other goroutines
// see the pairs arrive one by one.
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
	return equal(d.engineOrEmpty(), other.engineOrEmpty())
}

//go:noinline
func equal(a, b *engine.Engine) bool {
	if a.Len() != b.Len() || a.Len() == 0 {
		return a.Len() == b.Len()
	}
	// With different hooks, two keys of one dict may count as the same key in the other.
	return includes(b, a) && (a.Storage.ComparesKeysLike(b.Storage) || includes(a, b))
}

// includes reports whether whole has each key of part, with a deeply equal value. Neither is empty.
func includes(whole, part *engine.Engine) bool {
	want, wantPair := newPair(part.Storage.EntryType)
	got, gotPair := newPair(part.Storage.EntryType)
	same := true
	engine.Range(part, wantPair, storage.KeyAndValue, func() bool {
		entry := whole.Peek(part.Storage.KeyOf(wantPair)).Entry
		if entry != nil {
			whole.Storage.LoadValue(entry, gotPair)
		}
		same = entry != nil && reflect.DeepEqual(want.Val.Interface(), got.Val.Interface())
		return same
	})
	return same
}

// FindBytes returns the value for string(key) in m, and whether there is one.
//
// For a [Dict], [Concurrent] or [Snapshot] without a Hash hook it allocates nothing, like
// m[string(key)], and key may lie on the caller's stack. A hook is given a copy, since it may keep it.
func FindBytes[V any](m interface{ Find(string) (V, bool) }, key []byte) (V, bool) {
	// The lookups below do not keep this string, so its bytes cannot change while it is in use.
	s := unsafe.String(unsafe.SliceData(key), len(key))
	var pair storage.Entry[string, V]
	switch m := m.(type) {
	case *Dict[string, V]:
		if m == nil || m.engine.Storage == nil {
			return pair.Val, false
		}
		if !m.engine.Storage.HasKeyHooks() {
			entry := engine.FindString(&m.engine, s)
			return storage.ValueOf[V](m.engine.Storage, entry)
		}
	case *Snapshot[string, V]:
		if image := m.stateOrNil().Image(); image.Storage == nil || !image.Storage.HasKeyHooks() {
			val, found := storage.ValueOf[V](image.FindString(s))
			runtime.KeepAlive(image)
			return val, found
		}
	case *Concurrent[string, V]:
		if m == nil {
			return pair.Val, false
		}
		if !m.shards().HasKeyHooks() {
			found := m.shards().FindString(s, storage.Pair(&pair))
			return pair.Val, found
		}
	}
	return m.Find(string(key))
}
