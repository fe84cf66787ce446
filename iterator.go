package dict

import "iter"

// All returns an iterator over the entries, from a random place on. The whole
// loop costs O(Len).
//
// The loop pauses the rehash until it ends, by a break or a panic too. Its body
// may make any call on the dict, and the rules of the built-in map hold: no entry
// comes twice, one that is present throughout comes once with its latest value,
// a removed one does not come, and a new one may.
func (d *Dict[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) { d.each(yield) }
}

// each is the loop of All, with walk.next written out. It is a method because the
// compiler inlines nothing into a closure that it has copied to the caller.
func (d *Dict[K, V]) each(yield func(K, V) bool) {
	w := d.open(d.walkAll(), pausing)
	defer d.close(w)
	for w.refill() {
		for uint(w.taken) < uint(len(w.batch)) {
			e := w.batch[w.taken]
			if w.taken++; e != nil && !yield(e.key, e.val) {
				return
			}
		}
	}
}

// Keys is like [Dict.All], for the keys alone.
func (d *Dict[K, V]) Keys() iter.Seq[K] { return keysOf(d.All()) }

// Values is like [Dict.All], for the values alone.
func (d *Dict[K, V]) Values() iter.Seq[V] { return valuesOf(d.All()) }

func keysOf[K, V any](all iter.Seq2[K, V]) iter.Seq[K] {
	return func(yield func(K) bool) {
		all(func(key K, _ V) bool { return yield(key) })
	}
}

func valuesOf[K, V any](all iter.Seq2[K, V]) iter.Seq[V] {
	return func(yield func(V) bool) {
		all(func(_ K, val V) bool { return yield(val) })
	}
}

// An Iterator steps through the entries of a [Dict], from a random place on.
// Get one from [Dict.SafeIterator] or [Dict.Iterator].
//
// Next takes a copy of the entry, like the variables of a range loop. With Destroy
// hooks, do not use that copy once you have removed or overwritten the entry.
type Iterator[K, V any] struct {
	source source[K, V] // nil once released
	entry  entry[K, V]
	valid  bool // entry is what Next found
}

// A source is what tells the two kinds of Iterator apart.
type source[K, V any] interface {
	next() *entry[K, V]
	close()
}

// SafeIterator returns an iterator with the rules of [Dict.All], in O(1). It
// pauses the rehash until its end or its Release.
func (d *Dict[K, V]) SafeIterator() *Iterator[K, V] {
	w := d.open(d.walkAll(), pausing)
	w.parkable = true
	return &Iterator[K, V]{source: &safeSource[K, V]{w, d}}
}

// Iterator returns a read-only iterator, in O(1). It pauses nothing and needs no
// Release. Finds and overwrites are fine meanwhile, but once an entry was added
// or removed, Next panics.
func (d *Dict[K, V]) Iterator() *Iterator[K, V] {
	return &Iterator[K, V]{source: &readSource[K, V]{walk: d.walkAll(), edits: d.edits}}
}

// Next moves to the next entry and reports whether there is one, in O(1) on
// average. At the end it releases the iterator.
func (it *Iterator[K, V]) Next() bool {
	if it.source != nil {
		if e := it.source.next(); e != nil {
			it.entry, it.valid = *e, true
			return true
		}
	}
	it.Release()
	return false
}

// Key returns the key that Next found. It panics unless Next returned true.
func (it *Iterator[K, V]) Key() K { return it.current().key }

// Value returns the value as Next found it. It panics unless Next returned true.
func (it *Iterator[K, V]) Value() V { return it.current().val }

// Release ends the iteration, in O(1). Calling it again is harmless.
func (it *Iterator[K, V]) Release() {
	if it.source != nil {
		it.source.close()
	}
	*it = Iterator[K, V]{}
}

func (it *Iterator[K, V]) current() *entry[K, V] {
	if !it.valid {
		panic("dict: the Iterator is not at an entry; call Key and Value only after Next has returned true")
	}
	return &it.entry
}

type safeSource[K, V any] struct {
	walker *walker[K, V]
	dict   *Dict[K, V]
}

func (s *safeSource[K, V]) next() *entry[K, V] {
	s.dict.annex.Load().resume(s.walker)
	return s.walker.next()
}

func (s *safeSource[K, V]) close() { s.dict.close(s.walker) }

// A readSource is unknown to its dict, so it cannot keep pointers to entries,
// which a Find may move. It copies each batch. No key can leave meanwhile.
type readSource[K, V any] struct {
	walk    walk[K, V]
	copies  []entry[K, V] // of the batch, from the back
	version uint32        // of the dict, when they were made
	edits   uint32        // of the dict, at the start
}

func (s *readSource[K, V]) next() *entry[K, V] {
	v := s.walk.view
	if v.edits != s.edits {
		panic("dict: an entry was added or removed during a read-only Iterator; use SafeIterator")
	}
	if len(s.copies) == 0 {
		if !s.walk.refill() {
			return nil
		}
		for i := len(s.walk.batch) - 1; i >= 0; i-- {
			s.copies = append(s.copies, *s.walk.batch[i])
		}
		s.version = v.version
	}
	e := &s.copies[len(s.copies)-1]
	s.copies = s.copies[:len(s.copies)-1]
	if v.version != s.version {
		// The value may be stale. A NaN is not found, but cannot be overwritten.
		if at := v.locate(e.key, v.hash(e.key)); at.entry != nil {
			return at.entry
		}
	}
	return e
}

func (s *readSource[K, V]) close() {}
