package dict

import (
	"iter"
)

// RandomEntry returns an entry, each with the same chance, or false if the dict
// is empty. It costs one rehash step and a few probes; in a nearly empty table,
// one pass over a page and the directory above it.
func (d *Dict[K, V]) RandomEntry() (key K, val V, ok bool) {
	d.tend()
	if e := d.pick(); e != nil {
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
		d.tend()
		w := d.open(d.walkSample(n), notPausing)
		defer d.close(w)
		for left := n; left > 0; left-- {
			w.budget = left
			if e := w.next(); e == nil || !yield(e.key, e.val) {
				return
			}
		}
	}
}

// walkSample returns a walk from the bucket of a random entry. A random hash
// would favour the entries that follow an empty stretch.
func (v *view[K, V]) walkSample(n int) walk[K, V] {
	var hash uint64
	if e := v.pick(); e != nil {
		hash = v.hash(e.key)
	}
	w := v.walkFrom(hash)
	w.budget, w.sampling = n, true
	return w
}

// pick returns an entry, each with the same chance, or nil if there is none.
func (v *view[K, V]) pick() *entry[K, V] {
	switch {
	case v.len() == 0:
		return nil
	case v.next.len > 0 && randomBelow(v.len()) < v.next.len:
		return v.next.pick()
	}
	return v.main.pick()
}

// maxProbes is where probing has cost about as much as counting would.
const maxProbes = 64

// pick draws among all slots and nodes until it meets a used one. If that takes
// too long, it counts its way to a random entry. Either way is fair.
func (t *table[K, V]) pick() *entry[K, V] {
	slots := uint64(t.pageLen()) * bucketSlots
	cells := slots + uint64(t.maxNodes)
	for range maxProbes {
		p, _ := t.find(randomBelow(t.pages()) << pageBits[K, V]())
		if p == nil {
			continue
		}
		if cell := randomBelow(cells); cell < slots {
			if b, pos := p.bucket(cell/bucketSlots), position(cell%bucketSlots); pos < b.tags.used() {
				return b.slot(pos)
			}
		} else if l := link(cell - slots + 1); uint32(l) <= p.nodeCount && p.node(l).mark != 0 {
			return &p.node(l).entry
		}
	}
	_, e := t.nth(randomBelow(t.len))
	return e
}

// nth returns the entry that has n others before it, and the index of its bucket.
// It passes a whole leaf or page by its count.
func (t *table[K, V]) nth(n int) (uint64, *entry[K, V]) {
	var i uint64
	for ; n >= int(t.leaf(i).len); i += 1 << pageBits[K, V]() << leafBits {
		n -= int(t.leaf(i).len)
	}
	l := t.leaf(i)
	for ; n >= int(l.page(i).len); i += 1 << pageBits[K, V]() {
		n -= int(l.page(i).len)
	}
	p := l.page(i)
	for size := p.bucketLen(p.bucket(i)); n >= size; size = p.bucketLen(p.bucket(i)) {
		n -= size
		i++
	}
	b := p.bucket(i)
	if n < bucketSlots {
		return i, b.slot(position(n))
	}
	at := b.chain
	for range n - bucketSlots {
		at = p.node(at).next
	}
	return i, &p.node(at).entry
}
