package dict

import (
	"errors"
	"fmt"
	"strings"
)

// audit checks the numbered invariants of docs/design.md, and all the counts.
func (d *Dict[K, V]) audit() error {
	switch {
	case d.version&1 != 0:
		return errors.New("a write was left open")
	case d.quick != unsetKeys != (d.main.exists() && !d.busy()):
		return errors.New("the short cut of access is set wrongly")
	case !d.next.exists() && (d.boundary != 0 || d.forced):
		return errors.New("the state of a rehash outlived it")
	case d.next.exists() && d.main.start(d.main.index(d.boundary)) != d.boundary:
		return errors.New("the boundary lies inside a bucket of main")
	case d.next.exists() && (d.main.len == 0 || d.next.order == d.main.order):
		return errors.New("a rehash has nothing to do")
	}
	if a := d.annex.Load(); a != nil && a.spare.first != nil && !allZero(a.spare.slice(1<<pageBits[K, V]())) {
		return errors.New("the spare page is not zero")
	}
	return errors.Join(d.auditTable(&d.main), d.auditTable(&d.next))
}

func (d *Dict[K, V]) auditTable(t *table[K, V]) error {
	entries, bytes := 0, 0
	if t.exists() {
		bytes = t.rootLen() * sizeOf[leaf[K, V]]()
		for i, l := range t.root.slice(t.rootLen()) {
			if l.pages.first == nil {
				continue
			}
			bytes += t.leafLen() * sizeOf[page[K, V]]()
			inLeaf := 0
			for j, p := range l.pages.slice(t.leafLen()) {
				if err := d.auditPage(t, &p, uint64(i<<leafBits+j)<<pageBits[K, V]()); err != nil {
					return fmt.Errorf("leaf %d, page %d: %w", i, j, err)
				}
				if p.buckets.first != nil {
					bytes += t.pageLen()*sizeOf[bucket[K, V]]() + len(p.allNodes())*sizeOf[node[K, V]]()
				}
				inLeaf += int(p.len)
			}
			if inLeaf != int(l.len) {
				return fmt.Errorf("leaf %d counts %d entries and has %d", i, l.len, inLeaf)
			}
			entries += inLeaf
		}
	}
	if entries != t.len || bytes != t.bytes {
		return fmt.Errorf("a table counts %d entries in %d bytes, and has %d in %d", t.len, t.bytes, entries, bytes)
	}
	return nil
}

func (d *Dict[K, V]) auditPage(t *table[K, V], p *page[K, V], first uint64) error {
	if p.buckets.first == nil {
		if *p != (page[K, V]{}) {
			return errors.New("it has no buckets, yet is not zero")
		}
		return nil
	}
	entries, nodes := 0, 0
	for i := first; i < first+uint64(t.pageLen()); i++ {
		b := p.bucket(i)
		if err := d.auditBucket(t, p, i); err != nil {
			return fmt.Errorf("bucket %d: %w", i, err)
		}
		entries += p.bucketLen(b)
		nodes += p.bucketLen(b) - int(b.tags.used())
	}
	for l := p.free; l != 0; l = p.node(l).next {
		if nodes++; p.node(l).mark != 0 || !allZero([]entry[K, V]{p.node(l).entry}) {
			return errors.New("a free node is not zero")
		}
	}
	switch {
	case entries != int(p.len):
		return fmt.Errorf("it counts %d entries and has %d", p.len, entries)
	case entries == 0 && t.pages() > 1:
		return errors.New("it is empty and was not freed")
	case nodes != int(p.nodeCount) || p.nodeCount > t.maxNodes:
		return fmt.Errorf("%d of %d nodes are accounted for; the most is %d", nodes, p.nodeCount, t.maxNodes)
	}
	return nil
}

func (d *Dict[K, V]) auditBucket(t *table[K, V], p *page[K, V], i uint64) error {
	b := p.bucket(i)
	var want tags
	var filter uint32
	for n, e := range p.appendEntries(nil, b) {
		hash := d.hash(e.key)
		if d.tableOf(hash) != t || t.index(hash) != i {
			return errors.New("an entry lies where its hash does not lead")
		}
		if n < int(b.tags.used()) {
			want = want.push(tagOf(hash))
		} else {
			filter |= filterBit(hash)
		}
	}
	for l := b.chain; l != 0; l = p.node(l).next {
		if p.node(l).mark != markOf(d.hash(p.node(l).key)) {
			return errors.New("a node has the wrong mark")
		}
	}
	switch {
	case b.tags != want || b.filter != filter:
		return fmt.Errorf("tags %x and filter %x should be %x and %x", b.tags, b.filter, want, filter)
	case b.chain != 0 && b.tags.used() < bucketSlots:
		return errors.New("it has a chain and a free slot")
	case !allZero(b.slots[b.tags.used():]):
		return errors.New("an unused slot is not zero")
	}
	return nil
}

func allZero[T any](s []T) bool { return strings.Count(bytesOf(s), "\x00") == len(bytesOf(s)) }

// dicts returns the Dict of each shard.
func (c *Concurrent[K, V]) dicts() []*Dict[K, V] {
	shards := c.load().shards
	dicts := make([]*Dict[K, V], len(shards))
	for i := range shards {
		dicts[i] = &shards[i].dict
	}
	return dicts
}
