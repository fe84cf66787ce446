package dict

// A page is a run of buckets together with the nodes of their chains. It is
// the unit in which memory is allocated, freed and copied on write.
type page[K, V any] struct {
	buckets   array[bucket[K, V]] // nil while the page has no entry
	nodes     array[node[K, V]]
	nodeCount uint32 // length of nodes
	free      link   // the unused nodes
	len       uint32 // entries in slots and nodes
	shared    bool   // a snapshot may see buckets and nodes
}

func (p *page[K, V]) allNodes() []node[K, V] { return p.nodes.slice(int(p.nodeCount)) }

// entry returns the entry at pos in b.
func (p *page[K, V]) entry(b *bucket[K, V], pos position) *entry[K, V] {
	if pos < bucketSlots {
		return b.slot(pos)
	}
	return &p.node(pos.link()).entry
}

// bucketLen returns the number of entries in b with its chain.
func (p *page[K, V]) bucketLen(b *bucket[K, V]) int {
	n := int(b.tags.used())
	for l := b.chain; l != 0; l = p.node(l).next {
		n++
	}
	return n
}

// appendEntries appends the entries of b with its chain.
func (p *page[K, V]) appendEntries(list []*entry[K, V], b *bucket[K, V]) []*entry[K, V] {
	// Taking all slots and cutting back saves a branch that nobody can predict.
	s, n := &b.slots, len(list)+int(b.tags.used())
	list = append(list, &s[0], &s[1], &s[2], &s[3], &s[4], &s[5], &s[6])[:n]
	for l := b.chain; l != 0; l = p.node(l).next {
		list = append(list, &p.node(l).entry)
	}
	return list
}

// positionOf returns where e lies in b, if it does.
func (p *page[K, V]) positionOf(b *bucket[K, V], e *entry[K, V]) (position, bool) {
	for i := range b.tags.used() {
		if b.slot(i) == e {
			return i, true
		}
	}
	for l := b.chain; l != 0; l = p.node(l).next {
		if &p.node(l).entry == e {
			return l.position(), true
		}
	}
	return 0, false
}

// growNodes moves the nodes, none of which is free, to an array of at least n.
func (p *page[K, V]) growNodes(n int) {
	old := p.allNodes()
	// Unlike make, append tells how far the allocator rounded up.
	nodes := append([]node[K, V](nil), make([]node[K, V], n)...)
	nodes = nodes[:cap(nodes)]
	copy(nodes, old)
	for i := len(nodes); i > len(old); i-- {
		nodes[i-1].next, p.free = p.free, link(i)
	}
	p.nodes, p.nodeCount = arrayOf(nodes), uint32(len(nodes))
}

// pushNode puts a free node at the head of b's chain and returns its entry.
func (p *page[K, V]) pushNode(b *bucket[K, V], hash uint64) *entry[K, V] {
	l := p.free
	n := p.node(l)
	p.free = n.next
	n.next, n.mark = b.chain, markOf(hash)
	b.chain = l
	b.filter |= filterBit(hash)
	return &n.entry
}

// freeNode zeroes a node that is in no chain, and returns what was its next.
func (p *page[K, V]) freeNode(l link) link {
	n := p.node(l)
	next := n.next
	*n = node[K, V]{next: p.free}
	p.free = l
	return next
}

// removeNode takes l out of b's chain.
func (p *page[K, V]) removeNode(b *bucket[K, V], l link) {
	bit := filterBit(uint64(p.node(l).mark))
	before := &b.chain
	for *before != l {
		before = &p.node(*before).next
	}
	*before = p.freeNode(l)
	for l := b.chain; l != 0; l = p.node(l).next {
		if filterBit(uint64(p.node(l).mark)) == bit {
			return
		}
	}
	b.filter &^= bit
}

// remove takes the entry at pos out of b. To keep the slots dense, another
// entry may move there; remove returns where that one was, or nil.
func (p *page[K, V]) remove(b *bucket[K, V], pos position) (movedFrom *entry[K, V]) {
	switch {
	case pos >= bucketSlots:
		p.removeNode(b, pos.link())
		return nil
	case b.chain != 0:
		head := p.node(b.chain)
		*b.slot(pos) = head.entry
		b.tags = b.tags.with(pos, tagOf(uint64(head.mark)))
		p.removeNode(b, b.chain)
		return &head.entry
	default:
		last := b.tags.used() - 1
		*b.slot(pos) = *b.slot(last)
		*b.slot(last) = entry[K, V]{}
		b.tags = b.tags.with(pos, b.tags.tag(last)).with(last, 0) - oneUsed
		return b.slot(last)
	}
}
