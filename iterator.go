package dict

import (
	"iter"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// All returns an iterator over the entries, from a random place on. The whole loop costs O(Len).
//
// The loop pauses the rehash until it ends, whether normally, by a break or by a panic. Its body
// may make any call on the dict, and the rules of the built-in map hold. No entry comes twice. One
// that is present throughout comes once, with its latest value. A removed one does not come, and a
// new one may.
func (d *Dict[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) { engine.Each(d.engineOrNil(), yield) }
}

// Keys returns an iterator over the keys. The rules and the cost are those of [Dict.All].
func (d *Dict[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		if d == nil || !d.engine.Storage.HasCostlyValues() {
			engine.Each(d.engineOrNil(), func(key K, _ V) bool { return yield(key) })
			return
		}
		var pair storage.Entry[K, V]
		engine.Range(&d.engine, storage.Pair(&pair), storage.KeyOnly, func() bool { return yield(pair.Key) })
	}
}

// Values returns an iterator over the values. The rules and the cost are those of [Dict.All].
func (d *Dict[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		if d == nil || !d.engine.Storage.HasCostlyKeys() {
			engine.Each(d.engineOrNil(), func(_ K, val V) bool { return yield(val) })
			return
		}
		var pair storage.Entry[K, V]
		engine.Range(&d.engine, storage.Pair(&pair), storage.ValueOnly, func() bool { return yield(pair.Val) })
	}
}

// Scan calls fn for about count entries, and returns the cursor for the next call. Start at cursor
// 0; the scan is done when it returns 0. Each call does O(count) work, and a count below 1 is
// taken as 1.
//
// The cursor is the only state, so a scan pauses nothing and can be abandoned at any point. A key
// that is present throughout comes exactly once, however the table grows or shrinks between calls.
// Fn may change the dict.
//
// Any cursor is harmless, but one means something only to the dict that returned it. Do not store it.
func (d *Dict[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	var pair storage.Entry[K, V]
	return d.engineOrEmpty().Scan(cursor, count, storage.Pair(&pair), func() { fn(pair.Key, pair.Val) })
}

// An Iterator steps through the entries of a [Dict], from a random place on. Get one from
// [Dict.SafeIterator] or [Dict.Iterator].
//
// Next takes a copy of the entry, like the variables of a range loop. With Destroy hooks, do not
// use that copy once you have removed or overwritten the entry.
type Iterator[K, V any] struct {
	state *engine.Iterator // nil once released
	pair  storage.Entry[K, V]
	valid bool // The field pair holds what Next has found.
}

// SafeIterator returns an iterator during which the dict may be changed, by the rules of
// [Dict.All]. It costs O(1). It pauses the rehash until it reaches its end, is released, or is
// found unreachable by the garbage collector.
func (d *Dict[K, V]) SafeIterator() *Iterator[K, V] {
	return &Iterator[K, V]{state: engine.NewIterator(d.engineOrEmpty(), true)}
}

// Iterator returns a read-only iterator, in O(1). It pauses nothing and needs no Release. Finds
// and overwrites are fine meanwhile, but once an entry has been added or removed, Next panics.
func (d *Dict[K, V]) Iterator() *Iterator[K, V] {
	return &Iterator[K, V]{state: engine.NewIterator(d.engineOrEmpty(), false)}
}

// Next moves to the next entry and reports whether there is one, in O(1) on average. At the end
// it releases the iterator.
func (it *Iterator[K, V]) Next() bool {
	it.valid = it.state.Next(storage.Pair(&it.pair))
	if !it.valid {
		it.Release()
	}
	return it.valid
}

// Key returns the key that Next found. It panics unless the last call of Next returned true.
func (it *Iterator[K, V]) Key() K {
	mustBeAtEntry(it.valid)
	return it.pair.Key
}

// Value returns the value as Next found it. It panics unless the last call of Next returned true.
func (it *Iterator[K, V]) Value() V {
	mustBeAtEntry(it.valid)
	return it.pair.Val
}

// Release ends the iteration and its pause, in O(1). Calling it again is harmless.
func (it *Iterator[K, V]) Release() {
	it.state.Release()
	*it = Iterator[K, V]{}
}

func mustBeAtEntry(valid bool) {
	if !valid {
		panic("dict: the Iterator is not at an entry; call Key and Value only after Next has returned true")
	}
}
