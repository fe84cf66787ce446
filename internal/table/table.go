// Package table is one chained hash table. It owns the memory of the entries: where
// each lies, when pages come and go, and when they are copied for a snapshot. It is
// given hashes, and knows no key and no hook.
//
// Like the runtime's map it is compiled once. An entry is an unsafe.Pointer, and a
// [Layout] supplies its size and the few operations that need its type.
//
// The top bits of a hash choose the bucket, so a bucket is a range of hash space at
// every size. Buckets lie in pages, which are found through a directory:
//
//	index:  | leaf | page in the leaf | bucket in the page |
//
//	root --> [leaf] [leaf] ..
//	            +--> [page] [page] ..
//	                    +--> [bucket] [bucket] ..
//	                    +--> [node] [node] ..
//
// A table guarantees that:
//
//  1. A bucket is dense. Used slots come first, and only a full bucket has a chain.
//     Unused slots and nodes are zero, so they keep nothing alive.
//  2. An empty page has no memory, unless it is the only page of its table.
//  3. What a snapshot can see is never written.
//  4. An entry keeps its bucket and position until one is removed from that bucket,
//     or the bucket is moved.
//
// [Check] checks the first two.
package table

import (
	"math"
	"math/bits"
	"unsafe"
)

// A Table is 1<<order buckets. Leaves and pages get their memory on first use, so
// making one allocates only the root. A table smaller than a page or a leaf has a
// short one. The zero Table has no bucket.
//
// A copy of a Table is a snapshot, provided that [Table.Share] was called first.
type Table struct {
	root     *leaf
	layout   *Layout
	len      int
	maxNodes uint32 // no page has more nodes
	shift    uint8  // 63 - order
	cow      bool   // a snapshot is alive, so the shared flags count
	shared   bool   // a snapshot may see root
}

// A leaf is a run of pages.
type leaf struct {
	pages  *Page  // noPages until first used
	len    uint32 // entries in all its pages
	shared bool   // a snapshot may see pages
}

// noPages stands in for the pages of every unused leaf, which saves each look-up a
// test. It is never written.
var noPages [1 << leafBits]Page

func (l *leaf) used() bool { return l.pages != &noPages[0] }

// MaxLeafLen is the most entries in one leaf, whose counts and links have 32 bits.
const MaxLeafLen = math.MaxInt32

// CapOf returns the entries that a table of this order holds at load factor 1.
func CapOf(order uint8) int { return Slots << order }

// OrderFor returns the order of the smallest table with room for n entries.
func OrderFor(n int) uint8 { return uint8(bits.Len(uint(max(n-1, 0) / Slots))) }

// Exists reports whether t is not the zero Table.
func (t *Table) Exists() bool { return t.root != nil }

// Len returns the number of entries.
func (t *Table) Len() int { return t.len }

// Order returns the log2 of the number of buckets.
func (t *Table) Order() uint8 { return 63 - t.shift }

// Cap returns the number of entries at load factor 1.
func (t *Table) Cap() int { return Slots << (^t.shift & 63) }

// Buckets returns the number of buckets.
func (t *Table) Buckets() uint64 { return 1 << (^t.shift & 63) }

// Index returns the index of the bucket for hash. It shifts twice because one
// machine shift cannot drop all 64 bits, as order 0 needs.
func (t *Table) Index(hash uint64) uint64 { return hash >> 1 >> (t.shift & 63) }

// Start returns the lowest hash of bucket i. Past the last bucket it wraps to 0.
func (t *Table) Start(i uint64) uint64 { return i << 1 << (t.shift & 63) }

// Confine returns hash, moved into bucket i if it lies elsewhere. It does not,
// unless a Hash hook has changed its mind or a stored key was modified. Such a
// key cannot be found, but it must not corrupt the table.
func (t *Table) Confine(hash, i uint64) uint64 { return t.Start(i) | hash&(t.Start(1)-1) }

// LeafLen returns the number of entries that share a leaf with hash.
func (t *Table) LeafLen(hash uint64) int { return int(t.leaf(t.Index(hash)).len) }

func (t *Table) pages() uint64 { return max(t.Buckets()>>t.layout.pageBits, 1) }

// The lengths of the three kinds of array.
func (t *Table) rootLen() int { return int(max(t.pages()>>leafBits, 1)) }
func (t *Table) leafLen() int { return int(min(t.pages(), 1<<leafBits)) }
func (t *Table) pageLen() int { return 1 << min(t.Order(), t.layout.pageBits) }

func (t *Table) leaf(i uint64) *leaf { return t.layout.leaf(t, i) }

// Page is [Shape.Page] for the shape of t.
func (t *Table) Page(i uint64) *Page { return t.layout.page(t.leaf(i), i) }

// Bucket is [Shape.Bucket] for the shape of t.
func (t *Table) Bucket(p *Page, i uint64) *Bucket { return t.layout.Bucket(p, i) }

// Slot is [Shape.Slot] for the shape of t.
func (t *Table) Slot(b *Bucket, slot Position) unsafe.Pointer { return t.layout.Slot(b, slot) }

// Node is [Shape.Node] for the shape of t.
func (t *Table) Node(p *Page, l Link) *Node { return t.layout.Node(p, l) }

func (t *Table) entry(p *Page, b *Bucket, pos Position) unsafe.Pointer {
	if pos < Slots {
		return t.Slot(b, pos)
	}
	return t.Node(p, pos.link()).Entry()
}

// Insert returns an unused entry in the bucket for hash, for the caller to fill.
func (t *Table) Insert(hash uint64, m *Memory) unsafe.Pointer {
	i := t.Index(hash)
	p := t.Page(i)
	if p.buckets == nil || t.cow {
		p = t.writable(i, m)
	}
	t.count(i, p, 1)
	b := t.Bucket(p, i)
	if b.Used() < Slots {
		return t.Slot(b, b.Push(hash))
	}
	return t.pushNode(p, b, hash, m)
}

// Extend is Insert for a table that is not shared, and a caller that has found the bucket for
// hash to be b in page p, with no slot left.
func (t *Table) Extend(p *Page, b *Bucket, hash uint64, m *Memory) unsafe.Pointer {
	t.count(t.Index(hash), p, 1)
	return t.pushNode(p, b, hash, m)
}

// pushNode puts an unused node at the head of b's chain and returns its entry.
func (t *Table) pushNode(p *Page, b *Bucket, hash uint64, m *Memory) unsafe.Pointer {
	if p.free == 0 {
		t.growNodes(p, m)
	}
	l := p.free &^ andTheRest
	n := t.Node(p, l)
	switch {
	case p.free == l:
		p.free = n.Next
	case uint32(l) < p.nodeCount:
		p.free++
	default:
		p.free = 0
	}
	n.Next, n.mark = b.chain, markOf(hash)
	b.chain = l
	b.filter |= filterBit(hash)
	return n.Entry()
}

// Writable returns the entry at pos in the bucket for hash, ready to be changed.
func (t *Table) Writable(hash uint64, pos Position, m *Memory) unsafe.Pointer {
	i := t.Index(hash)
	p := t.Page(i)
	if t.cow {
		p = t.writable(i, m)
	}
	return t.entry(p, t.Bucket(p, i), pos)
}

// Remove takes out the entry at pos in the bucket for hash. To keep the bucket
// dense, another entry may move there.
func (t *Table) Remove(hash uint64, pos Position, m *Memory) {
	e := t.Writable(hash, pos, m)
	t.layout.move(e, t.Vacate(hash, pos, m))
}

// Vacate is Remove for a table that is not shared, and a caller that knows the type of
// the entries. It must copy the entry that Vacate returns to pos, and then zero it.
func (t *Table) Vacate(hash uint64, pos Position, m *Memory) (last unsafe.Pointer) {
	i := t.Index(hash)
	p := t.Page(i)
	b := t.Bucket(p, i)
	t.count(i, p, -1)
	if b.chain == 0 {
		slot := b.tags.used() - 1
		last, b.tags = t.Slot(b, slot), b.tags.with(pos, b.tags.tag(slot)).with(slot, 0)-oneUsed
		if p.len == 0 {
			t.freePage(p, m)
		}
		return last
	}
	// The head of the chain fills the gap, so no link but the first has to change.
	l := b.chain
	head := t.Node(p, l)
	if pos < Slots {
		b.tags = b.tags.with(pos, tagOf(uint64(head.mark)))
	} else {
		t.Node(p, pos.link()).mark = head.mark
	}
	filter := b.filter
	if head.Next == 0 {
		filter = 0
	}
	b.chain, b.filter = head.Next, filter
	*head, p.free = Node{Next: p.free}, l
	return head.Entry()
}

// MoveBucket moves the entries of bucket i into another table, which has none of that
// range yet if it is the larger one. Hashes has theirs, in the order of Entries.
func (t *Table) MoveBucket(i uint64, hashes []uint64, to *Table, m *Memory) {
	p := t.Page(i)
	if t.cow {
		p = t.writable(i, m)
	}
	b := t.Bucket(p, i)
	if t.SplitsInto(to) {
		to.split(p, b, 2*i, hashes, m)
	} else {
		inSlots := min(len(hashes), Slots)
		for slot, hash := range hashes[:inSlots] {
			t.layout.move(to.Insert(t.Confine(hash, i), m), t.Slot(b, Position(slot)))
		}
		for _, hash := range hashes[inSlots:] {
			t.layout.move(to.Insert(t.Confine(hash, i), m), t.popNode(p, b))
		}
	}
	*b = Bucket{}
	if t.count(i, p, -len(hashes)); p.len == 0 {
		t.freePage(p, m)
	}
}

// SplitsInto reports whether each bucket of t becomes two neighbours in another table. Of
// a hash, MoveBucket then needs only the bit that chooses between them, and the LowBits of a node.
func (t *Table) SplitsInto(to *Table) bool { return to.shift == t.shift-1 && t.layout.pageBits > 0 }

// split deals the entries of from, a bucket in page old of a table half as large, to buckets
// i and i+1. They are empty and share a page.
func (t *Table) split(old *Page, from *Bucket, i uint64, hashes []uint64, m *Memory) {
	p := t.Page(i)
	if p.buckets == nil || t.cow {
		p = t.writable(i, m)
	}
	t.count(i, p, len(hashes))
	inSlots, upper := min(len(hashes), Slots), uint64(0)
	for slot := inSlots - 1; slot >= 0; slot-- {
		upper = upper<<1 | t.Index(hashes[slot])&1
	}
	t.layout.split(t.Bucket(p, i), from, upper)
	for _, hash := range hashes[inSlots:] {
		if b := t.Bucket(p, i|t.Index(hash)&1); b.Used() < Slots {
			t.layout.move(t.Slot(b, b.Push(hash)), t.popNode(old, from))
		} else {
			t.layout.move(t.pushNode(p, b, hash, m), t.popNode(old, from))
		}
	}
}

// popNode frees the head of b's chain. The caller must move the entry that it returns.
func (t *Table) popNode(p *Page, b *Bucket) unsafe.Pointer {
	l := b.chain
	n := t.Node(p, l)
	b.chain, *n, p.free = n.Next, Node{Next: p.free}, l
	return n.Entry()
}

func (t *Table) count(i uint64, p *Page, n int) { t.layout.Count(t, p, i, n) }
