package dict

import "slices"

// This file gives the pages of a dict their memory, copies them when a snapshot
// shares them, and takes the memory back. All of it runs inside a write.

// MemoryUsage returns the bytes that the dict has allocated for its tables, in
// O(1). It leaves out what keys and values point to, the allocator's rounding,
// and pages that only a [Snapshot] still holds.
func (d *Dict[K, V]) MemoryUsage() int {
	bytes := d.main.bytes + d.next.bytes
	if a := d.annex.Load(); a != nil && a.spare.first != nil {
		bytes += sizeOf[bucket[K, V]]() << pageBits[K, V]()
	}
	return bytes
}

// claim returns an unused entry in the bucket for hash, and counts it as used.
func (d *Dict[K, V]) claim(t *table[K, V], hash uint64) *entry[K, V] {
	l, p, b := d.writable(t, t.index(hash))
	t.count(l, p, 1)
	if b.tags.used() < bucketSlots {
		return b.push(hash)
	}
	return d.claimNode(t, p, b, hash)
}

func (d *Dict[K, V]) claimNode(t *table[K, V], p *page[K, V], b *bucket[K, V], hash uint64) *entry[K, V] {
	if p.free == 0 {
		d.growNodes(t, p)
	}
	return p.pushNode(b, hash)
}

// writable returns bucket i, with its leaf and page, ready to be changed.
func (d *Dict[K, V]) writable(t *table[K, V], i uint64) (*leaf[K, V], *page[K, V], *bucket[K, V]) {
	if l := t.leaf(i); d.sharing == nil && l.pages.first != nil {
		if p := l.page(i); p.buckets.first != nil {
			return l, p, p.bucket(i)
		}
	}
	return d.makeWritable(t, i)
}

func (d *Dict[K, V]) makeWritable(t *table[K, V], i uint64) (*leaf[K, V], *page[K, V], *bucket[K, V]) {
	if d.sharing != nil {
		d.unshare(t, i)
	}
	l := t.leaf(i)
	if l.pages.first == nil {
		l.pages = allocate[page[K, V]](&t.bytes, t.leafLen(), d.isShard)
	}
	p := l.page(i)
	if p.buckets.first == nil {
		p.buckets = d.newBuckets(t)
		t.bytes += t.pageLen() * sizeOf[bucket[K, V]]()
	}
	return l, p, p.bucket(i)
}

// newBuckets returns zeroed buckets for one page of t.
func (d *Dict[K, V]) newBuckets(t *table[K, V]) array[bucket[K, V]] {
	if t.pages() > 1 {
		// This also makes the annex in time for freePage, which must not allocate.
		if spare := d.needAnnex().spare; spare.first != nil {
			d.dropSpare()
			return spare
		}
	}
	buckets := make([]bucket[K, V], t.pageLen())
	// Memory fresh from the system faults twice if it is read before it is
	// written. Writing now also keeps all the faults within this one call.
	for i := 0; i < len(buckets); i += max(systemPage/sizeOf[bucket[K, V]](), 1) {
		buckets[i].tags = 0
	}
	return arrayOf(buckets)
}

// systemPage is the smallest page of any system that Go runs on.
const systemPage = 4 << 10

// freePage takes back the memory of an empty page. A table of one page keeps it,
// so that a small dict can empty and refill for free.
func (d *Dict[K, V]) freePage(t *table[K, V], p *page[K, V]) {
	if t.pages() == 1 {
		return
	}
	t.bytes -= t.pageLen()*sizeOf[bucket[K, V]]() + int(p.nodeCount)*sizeOf[node[K, V]]()
	d.annex.Load().spare = p.buckets
	*p = page[K, V]{}
}

func (d *Dict[K, V]) dropSpare() {
	if a := d.annex.Load(); a != nil {
		a.spare.first = nil
	}
}

func (d *Dict[K, V]) growNodes(t *table[K, V], p *page[K, V]) {
	old := *p
	p.growNodes(int(old.nodeCount) + t.nodesToAdd(int(old.nodeCount)))
	t.bytes += int(p.nodeCount-old.nodeCount) * sizeOf[node[K, V]]()
	t.maxNodes = max(t.maxNodes, p.nodeCount)
	if ws := d.watchers(); ws != nil {
		ws.copied(&old, p, t.pageLen())
	}
}

// unshare copies whatever a snapshot may see of bucket i and the way to it.
func (d *Dict[K, V]) unshare(t *table[K, V], i uint64) {
	t.unshareDirectory(i)
	p, _ := t.find(i)
	if p == nil || !p.shared {
		return
	}
	old := *p
	p.buckets, p.nodes = arrayOf(slices.Clone(old.buckets.slice(t.pageLen()))), arrayOf(slices.Clone(old.allNodes()))
	p.shared = false
	if ws := d.watchers(); ws != nil {
		ws.copied(&old, p, t.pageLen())
	}
}
