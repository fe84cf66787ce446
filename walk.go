package dict

import (
	"math"
	"slices"
)

// A walk reports the entries of a stretch of hash space, a batch at a time.
// Every way of reading the whole dict is one.
//
// An entry keeps its hash wherever it moves, and a walk gathers each hash once.
// That is all there is to "exactly once".
type walk[K, V any] struct {
	view     *view[K, V]
	batch    []*entry[K, V] // nil where an entry was removed since
	taken    int            // entries of batch already reported
	from     uint64         // the lowest hash not yet gathered
	stop     uint64         // where from ends, perhaps after wrapping around
	done     bool           // from has reached stop
	budget   int            // entries still wanted; the last bucket may exceed it
	sampling bool           // gather single buckets, and shuffle each, so none is cut unfairly
	shuffle  int            // entries to put in random order in the next batch
}

// walkFrom returns a walk once around hash space, from the bucket for hash.
func (v *view[K, V]) walkFrom(hash uint64) walk[K, V] {
	t := v.tableOf(hash)
	start := t.start(t.index(hash))
	return walk[K, V]{view: v, from: start, stop: start, done: v.len() == 0, budget: math.MaxInt}
}

// walkAll returns a walk over all entries that starts at a random one.
func (v *view[K, V]) walkAll() walk[K, V] {
	w := v.walkFrom(random())
	w.shuffle = 1
	return w
}

// next returns the next entry, or nil at the end.
func (w *walk[K, V]) next() *entry[K, V] {
	for w.taken < len(w.batch) || w.refill() {
		e := w.batch[w.taken]
		if w.taken++; e != nil {
			return e
		}
	}
	return nil
}

// refill gathers the next batch, and reports whether there is one.
func (w *walk[K, V]) refill() bool {
	if w.batch == nil && !w.done {
		w.batch = make([]*entry[K, V], 0, min(w.view.len(), batchLen)+2*bucketSlots)
	}
	w.batch, w.taken = w.batch[:0], 0
	want := min(w.budget, batchLen)
	if w.sampling {
		want, w.shuffle = 1, w.budget
	}
	for len(w.batch) == 0 {
		if w.done || w.budget <= 0 {
			return false
		}
		last := uint64(math.MaxUint64)
		if w.from < w.stop {
			last = w.stop - 1
		}
		w.batch, w.from = w.view.gather(w.batch, w.from, last, want)
		w.done = w.from == w.stop
	}
	w.budget -= len(w.batch)
	for i := range min(w.shuffle, len(w.batch)) {
		j := i + randomBelow(len(w.batch)-i)
		w.batch[i], w.batch[j] = w.batch[j], w.batch[i]
	}
	w.shuffle = 0
	return true
}

// finish ends the walk early.
func (w *walk[K, V]) finish() {
	clear(w.batch[:cap(w.batch)])
	w.batch, w.taken, w.from, w.done = w.batch[:0], 0, w.stop, true
}

// gather fills the empty batch with the entries whose hashes lie in a stretch
// that begins at from and reaches no further than last. It takes whole buckets
// of one page until it has want entries, and returns the hash after the stretch.
func (v *view[K, V]) gather(batch []*entry[K, V], from, last uint64, want int) ([]*entry[K, V], uint64) {
	t, end := &v.main, last
	if from < v.boundary {
		t, end = &v.next, min(last, v.boundary-1)
	}
	if t.len == 0 {
		return batch, end + 1
	}
	final := t.index(end)
	i, p := t.seek(t.index(from), final)
	if p == nil {
		return batch, end + 1
	}
	if t.start(i) < from || t.start(i+1)-1 > last {
		// A shrink has merged this bucket with one outside the stretch.
		batch = slices.DeleteFunc(p.appendEntries(batch, p.bucket(i)), func(e *entry[K, V]) bool {
			hash := t.confine(v.hash(e.key), i)
			return hash < from || hash > last
		})
		i++
	} else {
		whole := min(final, i|uint64(t.pageLen()-1))
		if t.start(whole+1)-1 > last {
			whole--
		}
		if i%uint64(t.pageLen()) == 0 && want == batchLen { // a long walk enters a page
			touchLines(bytesOf(p.buckets.slice(t.pageLen())))
			touchLines(bytesOf(p.allNodes()))
		}
		for ; i <= whole && len(batch) < want; i++ {
			batch = p.appendEntries(batch, p.bucket(i))
		}
	}
	if i > final {
		return batch, end + 1
	}
	return batch, t.start(i)
}
