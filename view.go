package dict

// A view is all that it takes to read a dict. A Dict has one, and a Snapshot
// has a copy of it.
//
//	0                    boundary                    2^64
//	|------- next ----------|--------- main -----------|
//
// Outside a rehash, next is the zero table and boundary is 0.
type view[K, V any] struct {
	// What a write changes comes first: in a shard, on the cache line of the lock.
	version  uint32 // grows with every write, and is odd during one
	edits    uint32 // grows when an entry is added or removed
	main     table[K, V]
	next     table[K, V]
	boundary uint64 // the rehash index, as the start of a bucket of main
	hasher[K, V]
}

func (v *view[K, V]) len() int { return v.main.len + v.next.len }

// tableOf returns the one table that may hold hash.
func (v *view[K, V]) tableOf(hash uint64) *table[K, V] {
	if hash < v.boundary {
		return &v.next
	}
	return &v.main
}

// A place is the outcome of a look-up. It is good until the dict changes.
type place[K, V any] struct {
	entry   *entry[K, V] // nil if the key is absent
	hash    uint64
	pos     position
	version uint32 // of the dict, before the look-up called any hook
}

// locate looks key up, given its hash.
func (v *view[K, V]) locate(key K, hash uint64) place[K, V] {
	at := place[K, V]{hash: hash, version: v.version}
	t := v.tableOf(hash)
	if t.len == 0 {
		return at
	}
	i := t.index(hash)
	l := t.leaf(i)
	if l.pages.first == nil || l.page(i).buckets.first == nil {
		return at
	}
	p := l.page(i)
	b := p.bucket(i)
	for m := b.tags.match(hash); m != 0; m = m.rest() {
		e, equal := b.slot(m.first()), false
		switch { // the first two cases save a call
		case isWord(v.kind, &key):
			equal = word(&e.key) == word(&key)
		case isString(v.kind, &key):
			equal = asString(&e.key) == asString(&key)
		default:
			equal = v.equal(e.key, key)
		}
		if equal {
			at.entry, at.pos = e, m.first()
			return at
		}
	}
	if b.filter&filterBit(hash) != 0 {
		return v.searchChain(key, hash, p, b.chain)
	}
	return at
}

// searchChain is the rest of locate, from link l on.
func (v *view[K, V]) searchChain(key K, hash uint64, p *page[K, V], l link) place[K, V] {
	at := place[K, V]{hash: hash, version: v.version}
	for first := true; l != 0; l = p.node(l).next {
		n := p.node(l)
		if n.mark != markOf(hash) {
			continue
		}
		if isWord(v.kind, &key) && word(&n.key) == word(&key) || v.equal(n.key, key) { // the first saves a call
			at.entry, at.pos = &n.entry, l.position()
			break
		}
		// All NaNs share a chain. Searching it would make adding them quadratic.
		if first && !v.equal(key, key) {
			break
		}
		first = false
	}
	return at
}

// placeOf returns the place of a stored entry. Unlike locate, it can find a NaN.
func (v *view[K, V]) placeOf(e *entry[K, V]) place[K, V] {
	hash := v.hash(e.key)
	t := v.tableOf(hash)
	if p, b := t.find(t.index(hash)); b != nil {
		if pos, ok := p.positionOf(b, e); ok {
			return place[K, V]{e, hash, pos, v.version}
		}
	}
	panic("dict: the hash of a stored key has changed; keep stored keys as they are, and make Hash repeatable")
}

// value returns the value at p, if there is one.
func (p place[K, V]) value() (val V, found bool) {
	if p.entry == nil {
		return val, false
	}
	return p.entry.val, true
}
