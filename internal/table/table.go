// Package table implements one chained hash table. It manages the memory of the entries:
// it decides where each entry is stored, when pages are allocated and freed, and when they
// are copied for a snapshot. The caller computes the hashes and compares the keys, so this
// package knows nothing about keys or hooks.
//
// Like the runtime's map, a table has no type parameters, so its code is compiled only
// once. It refers to an entry by an unsafe.Pointer, and a [Layout] supplies the size of an
// entry and the few operations that need its type.
//
// A table has 1<<order buckets, and the top order bits of a hash are the index of its
// bucket. Each bucket therefore covers one contiguous range of hashes, at every table size.
// A [Bucket] stores seven entries in its own slots, and any more in a chain of nodes.
//
// The buckets are not one large array, which would have to be allocated and copied all at
// once. They are grouped into pages, which are found through a directory of two levels: the
// root is an array of leaves, and each leaf points to an array of pages. The bits of a
// bucket's index select one element at each level:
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
//  4. An entry keeps its bucket and position until any entry is removed from that bucket,
//     or the bucket is moved to another table.
//
// Tests call [Check] to verify the first two invariants.
package table

import (
	"math"
	"math/bits"
	"unsafe"
)

// A Table is a hash table of 1<<order buckets. Leaves and pages get their memory on first use,
// so creating a table allocates only the root. A table that is too small to fill a page or a
// leaf has a shortened one. The zero Table has no buckets.
//
// To take a snapshot, call [Table.Share] and then copy the Table struct.
type Table struct {
	root       *leaf // the first element of an array of rootLen leaves
	layout     *Layout
	len        int    // the number of entries
	maxNodes   uint32 // an upper bound on the number of nodes in any one page
	shift      uint8  // 63 - order
	cow        bool   // copy on write: a snapshot is alive, so writes must obey the shared flags
	rootShared bool   // a snapshot may see the root array
}

// A leaf is one element of the root, and the lower of the directory's two levels. It describes
// a group of consecutive pages.
type leaf struct {
	pages  *Page  // the first element of an array of leafLen pages; noPages until first used
	len    uint32 // the number of entries in all its pages
	shared bool   // a snapshot may see the array of pages
}

// noPages is an array of empty pages that every unused leaf points to, so that a lookup need
// not check the leaf for nil. It is never written.
var noPages [1 << leafBits]Page

// used reports whether l has its own array of pages.
func (l *leaf) used() bool { return l.pages != &noPages[0] }

// MaxLeafLen is the largest number of entries that one leaf can hold. The limit exists because
// entry counts and links between nodes are stored in 32 bits.
const MaxLeafLen = math.MaxInt32

// CapOf returns how many entries a table of the given order holds at load factor 1, that is,
// with as many entries as slots.
func CapOf(order uint8) int { return Slots << order }

// OrderFor returns the order of the smallest table with room for n entries.
func OrderFor(n int) uint8 { return uint8(bits.Len(uint(max(n-1, 0) / Slots))) }

// Exists reports whether t has buckets, which is true of every table but the zero Table.
func (t *Table) Exists() bool { return t.root != nil }

// Len returns the number of entries.
func (t *Table) Len() int { return t.len }

// Order returns the base-2 logarithm of the number of buckets.
func (t *Table) Order() uint8 { return 63 - t.shift }

// Cap returns how many entries t holds at load factor 1. Chains let it hold more.
func (t *Table) Cap() int { return Slots << (^t.shift & 63) }

// Buckets returns the number of buckets.
func (t *Table) Buckets() uint64 { return 1 << (^t.shift & 63) }

// Index returns the index of the bucket for hash. It shifts twice because one
// machine shift cannot drop all 64 bits, as order 0 needs.
func (t *Table) Index(hash uint64) uint64 { return hash >> 1 >> (t.shift & 63) }

// Start returns the lowest hash that belongs to bucket i. If i is one past the last bucket, the
// result wraps around to 0.
func (t *Table) Start(i uint64) uint64 { return i << 1 << (t.shift & 63) }

// Confine returns hash with its top bits replaced so that it belongs to bucket i.
//
// The hash of an entry in bucket i normally belongs there already. It may not if a Hash hook
// has returned different results for one key, or if a stored key was modified. Such a key can
// no longer be found, but it must not corrupt the table.
func (t *Table) Confine(hash, i uint64) uint64 { return t.Start(i) | hash&(t.Start(1)-1) }

// LeafLen returns the number of entries in the leaf that hash belongs to.
func (t *Table) LeafLen(hash uint64) int { return int(t.leaf(t.Index(hash)).len) }

// pages returns the number of pages, including those that have no memory.
func (t *Table) pages() uint64 { return max(t.Buckets()>>t.layout.pageBits, 1) }

// The arrays do not store their lengths, so these methods compute them: the number of leaves in
// the root, of pages in a leaf, and of buckets in a page.
func (t *Table) rootLen() int { return int(max(t.pages()>>leafBits, 1)) }
func (t *Table) leafLen() int { return int(min(t.pages(), 1<<leafBits)) }
func (t *Table) pageLen() int { return 1 << min(t.Order(), t.layout.pageBits) }

// leaf returns the leaf that contains bucket i.
func (t *Table) leaf(i uint64) *leaf { return t.layout.leaf(t, i) }

// Page returns the page that contains bucket i. The page may have no memory yet.
func (t *Table) Page(i uint64) *Page { return t.layout.page(t.leaf(i), i) }

// Bucket returns bucket i. The page p must be the one that contains it, and must have memory.
func (t *Table) Bucket(p *Page, i uint64) *Bucket { return t.layout.Bucket(p, i) }

// Slot returns a pointer to the entry in the given slot of b.
func (t *Table) Slot(b *Bucket, slot Position) unsafe.Pointer { return t.layout.Slot(b, slot) }

// Node returns the node of page p that l refers to. The link must not be 0.
func (t *Table) Node(p *Page, l Link) *Node { return t.layout.Node(p, l) }

// entry returns the entry at pos in bucket b of page p, whether that is a slot or a node.
func (t *Table) entry(p *Page, b *Bucket, pos Position) unsafe.Pointer {
	if pos < Slots {
		return t.Slot(b, pos)
	}
	return t.Node(p, pos.link()).Entry()
}

// Insert adds a zero entry to the bucket for hash, and returns it for the caller to fill in. It
// does not check whether the key is already present.
func (t *Table) Insert(hash uint64, m *Memory) unsafe.Pointer {
	i := t.Index(hash)
	p := t.Page(i)
	if p.buckets == nil || t.cow {
		p = t.writable(i, m)
	}
	t.count(i, p, 1)

	// Use a free slot if there is one. Only a full bucket may have a chain (invariant 1).
	b := t.Bucket(p, i)
	if b.Used() < Slots {
		return t.Slot(b, b.Push(hash))
	}
	return t.pushNode(p, b, hash, m)
}

// Extend adds a zero entry to the chain of b, and returns it for the caller to fill in. It is a
// shortcut for [Table.Insert] when the caller has already found the bucket b and the page p for
// hash. The bucket must have no free slot, and the table must not be shared.
func (t *Table) Extend(p *Page, b *Bucket, hash uint64, m *Memory) unsafe.Pointer {
	t.count(t.Index(hash), p, 1)
	return t.pushNode(p, b, hash, m)
}

// pushNode puts an unused node at the head of b's chain and returns its entry.
func (t *Table) pushNode(p *Page, b *Bucket, hash uint64, m *Memory) unsafe.Pointer {
	if p.free == 0 {
		t.growNodes(p, m)
	}

	// Take the first node off the page's free list.
	l := p.free &^ unusedTail
	n := t.Node(p, l)
	switch {
	case p.free == l: // The node was used before, so it links to the next free one.
		p.free = n.Next
	case uint32(l) < p.nodeCount: // The node was never used, and neither was the one after it.
		p.free++
	default: // That was the last free node.
		p.free = 0
	}

	// Link it in at the head of the chain, and record its hash for lookups.
	n.Next = b.chain
	n.mark = markOf(hash)
	b.chain = l
	b.filter |= filterBit(hash)
	return n.Entry()
}

// Writable returns the entry at pos in the bucket for hash, so that the caller can change it.
// If a snapshot can see the entry, Writable copies its page first.
func (t *Table) Writable(hash uint64, pos Position, m *Memory) unsafe.Pointer {
	i := t.Index(hash)
	p := t.Page(i)
	if t.cow {
		p = t.writable(i, m)
	}
	return t.entry(p, t.Bucket(p, i), pos)
}

// Remove deletes the entry at pos in the bucket for hash. To keep the bucket dense, it may move
// another entry of that bucket to pos.
func (t *Table) Remove(hash uint64, pos Position, m *Memory) {
	i := t.Index(hash)
	p := t.Page(i)
	if t.cow {
		p = t.writable(i, m)
	}
	b := t.Bucket(p, i)
	e := t.entry(p, b, pos)
	t.count(i, p, -1)
	t.layout.move(e, t.Vacate(p, b, pos, m))
}

// Vacate does the bookkeeping for deleting the entry at pos in bucket b of page p, and returns
// the entry that has to fill the gap. The table must not be shared, and the caller must already
// have taken the entry off the lengths, by [Shape.Count]. Afterwards it must copy the returned
// entry to pos and then zero the original, which may be the entry at pos itself.
//
// A caller that has found the bucket and knows the type of the entries saves time by using Vacate
// instead of [Table.Remove].
func (t *Table) Vacate(p *Page, b *Bucket, pos Position, m *Memory) (last unsafe.Pointer) {
	if b.chain == 0 {
		// Without a chain, the last used slot fills the gap, and its tag moves with it.
		slot := b.tags.used() - 1
		last = t.Slot(b, slot)
		b.tags = b.tags.with(pos, b.tags.tag(slot)).with(slot, 0) - oneUsed
		if p.len == 0 {
			t.freePage(p, m)
		}
		return last
	}

	// Otherwise the head of the chain fills the gap, so only the first link has to change.
	// The gap takes over the head's hash bits, as a tag or as a mark.
	l := b.chain
	head := t.Node(p, l)
	if pos < Slots {
		b.tags = b.tags.with(pos, tagOf(uint64(head.mark)))
	} else {
		t.Node(p, pos.link()).mark = head.mark
	}

	// Other nodes may share the head's filter bit, so the filter is cleared only when the chain
	// becomes empty.
	filter := b.filter
	if head.Next == 0 {
		filter = 0
	}
	b.chain = head.Next
	b.filter = filter

	// Put the head on the free list. Its entry stays intact for the caller to move.
	*head = Node{Next: p.free}
	p.free = l
	return head.Entry()
}

// MoveBucket moves all entries of bucket i into the table to. The slice hashes holds their
// hashes, in the order in which [Table.Entries] yields them. If to is the larger table, it must
// not have any entries in the hash range of bucket i yet.
func (t *Table) MoveBucket(i uint64, hashes []uint64, to *Table, m *Memory) {
	p := t.Page(i)
	if t.cow {
		p = t.writable(i, m)
	}
	b := t.Bucket(p, i)
	if t.SplitsInto(to) {
		// The table is doubling, which is the common case and has a fast path.
		to.split(p, b, 2*i, hashes, m)
	} else {
		// Insert the entries one at a time: first those in slots, then those in the chain.
		inSlots := min(len(hashes), Slots)
		for slot, hash := range hashes[:inSlots] {
			t.layout.move(to.Insert(t.Confine(hash, i), m), t.Slot(b, Position(slot)))
		}
		for _, hash := range hashes[inSlots:] {
			t.layout.move(to.Insert(t.Confine(hash, i), m), t.popNode(p, b))
		}
	}

	// The old bucket is now empty. If its whole page is too, free the page (invariant 2).
	*b = Bucket{}
	t.count(i, p, -len(hashes))
	if p.len == 0 {
		t.freePage(p, m)
	}
}

// SplitsInto reports whether each bucket of t corresponds to two adjacent buckets in one page
// of the table to. In that case [Table.MoveBucket] does not need complete hashes. It reads only
// the bit that chooses between the two buckets and, for a chained entry, the bits that
// [Node.LowBits] returns.
func (t *Table) SplitsInto(to *Table) bool { return to.shift == t.shift-1 && t.layout.pageBits > 0 }

// split distributes the entries of the bucket from between buckets i and i+1 of t, which must
// be empty and in the same page. The bucket from is in page old of a table half as large.
func (t *Table) split(old *Page, from *Bucket, i uint64, hashes []uint64, m *Memory) {
	p := t.Page(i)
	if p.buckets == nil || t.cow {
		p = t.writable(i, m)
	}
	t.count(i, p, len(hashes))

	// Move the entries in slots with one call. Bit n of upper is set if slot n goes to
	// bucket i+1.
	inSlots := min(len(hashes), Slots)
	var upper uint64
	for slot := inSlots - 1; slot >= 0; slot-- {
		upper = upper<<1 | t.Index(hashes[slot])&1
	}
	t.layout.split(t.Bucket(p, i), from, upper)

	// Move each chained entry to a free slot of its new bucket, or else to that bucket's chain.
	for _, hash := range hashes[inSlots:] {
		if b := t.Bucket(p, i|t.Index(hash)&1); b.Used() < Slots {
			t.layout.move(t.Slot(b, b.Push(hash)), t.popNode(old, from))
		} else {
			t.layout.move(t.pushNode(p, b, hash, m), t.popNode(old, from))
		}
	}
}

// popNode unlinks the head of b's chain, puts it on the free list and returns its entry. The
// caller must move the entry elsewhere, which also zeroes it.
func (t *Table) popNode(p *Page, b *Bucket) unsafe.Pointer {
	l := b.chain
	n := t.Node(p, l)
	b.chain = n.Next
	*n = Node{Next: p.free}
	p.free = l
	return n.Entry()
}

// count adds n to the entry counts of t, and of the leaf and the page p that contain bucket i.
func (t *Table) count(i uint64, p *Page, n int) { t.layout.Count(t, p, i, n) }
