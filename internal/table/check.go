package table

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"
)

// Check returns an error if the byte count of m differs from what the given tables have
// allocated, or if the spare page is not zero. The tables must be all those that use m. It is
// meant for tests.
func (m *Memory) Check(tables ...*Table) error {
	bytes := 0
	for _, t := range tables {
		if t.Exists() {
			bytes += t.DirectoryBytes()
			for n := range t.pages() {
				bytes += t.pageBytes(t.Page(n << t.layout.pageBits))
			}
		}
	}
	if m.spare != nil {
		size := tables[0].layout.bucketSize << tables[0].layout.pageBits
		bytes += tables[0].layout.bucketBytes(1 << tables[0].layout.pageBits)
		if !isZero(m.spare, size) {
			return errors.New("the spare page is not zero")
		}
	}
	if bytes != m.bytes {
		return fmt.Errorf("the tables count %d bytes and have %d", m.bytes, bytes)
	}
	return nil
}

// Check returns an error that describes the first inconsistency in t, or nil if there is none.
// It verifies invariants 1 and 2, the entry counts, and that each entry is where its hash says.
// The function hashOf must return the hash of an entry. Check reads the whole table, and is
// meant for tests.
func Check(t *Table, hashOf func(entry unsafe.Pointer) uint64) error {
	if !t.Exists() {
		return nil
	}
	entries := 0
	for i, l := range unsafe.Slice(t.root, t.rootLen()) {
		inLeaf := 0
		for j, p := range unsafe.Slice(l.pages, t.leafLen()) {
			if err := t.checkPage(&p, uint64(i<<leafBits+j)<<t.layout.pageBits, hashOf); err != nil {
				return fmt.Errorf("leaf %d, page %d: %w", i, j, err)
			}
			inLeaf += int(p.len)
		}
		if inLeaf != int(l.len) {
			return fmt.Errorf("leaf %d counts %d entries and has %d", i, l.len, inLeaf)
		}
		entries += inLeaf
	}
	if entries != t.len {
		return fmt.Errorf("a table counts %d entries and has %d", t.len, entries)
	}
	return nil
}

// checkPage verifies page p, whose first bucket has the index first.
func (t *Table) checkPage(p *Page, first uint64, hashOf func(unsafe.Pointer) uint64) error {
	if p.buckets == nil {
		if *p != (Page{}) {
			return errors.New("it has no buckets, yet is not zero")
		}
		return nil
	}

	// Check each bucket, and count the entries and the nodes that are in use.
	entries, nodes := 0, 0
	for i := first; i < first+uint64(t.pageLen()); i++ {
		if err := t.checkBucket(p, i, hashOf); err != nil {
			return fmt.Errorf("bucket %d: %w", i, err)
		}
		entries += t.BucketLen(i)
		nodes += t.BucketLen(i) - int(t.Bucket(p, i).Used())
	}

	// Follow the free list, including its never-used tail, and count those nodes too.
	for free := p.free; free != 0 && uint32(free&^unusedTail) <= p.nodeCount; {
		l := free &^ unusedTail
		if free&unusedTail != 0 {
			free++
		} else {
			free = t.Node(p, l).Next
		}
		nodes++
		if t.Node(p, l).mark != 0 || !isZero(t.Node(p, l).Entry(), t.layout.entrySize) {
			return errors.New("a free node is not zero")
		}
	}

	// Every node must be either in a chain or free.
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

// checkBucket verifies bucket i, which is in page p.
func (t *Table) checkBucket(p *Page, i uint64, hashOf func(unsafe.Pointer) uint64) error {
	b := t.Bucket(p, i)

	// Rebuild the tags and the filter from the hashes of the entries.
	var want Bucket
	for pos, e := range t.Entries(i) {
		switch hash := hashOf(e); {
		case t.Index(hash) != i:
			return errors.New("an entry lies where its hash does not lead")
		case pos < Slots:
			want.tags = want.tags.push(tagOf(hash))
		case !t.Node(p, pos.link()).Match(hash):
			return errors.New("a node has the wrong mark")
		default:
			want.filter |= filterBit(hash)
		}
	}

	// The tags must match exactly. The filter may have extra bits, but only while there is a
	// chain.
	switch free := Slots - b.Used(); {
	case b.tags != want.tags || want.filter&^b.filter != 0 || b.chain == 0 && b.filter != 0:
		return fmt.Errorf("tags %x and filter %x should be %x and %x", b.tags, b.filter, want.tags, want.filter)
	case free > 0 && b.chain != 0:
		return errors.New("it has a chain and a free slot")
	case free > 0 && !isZero(t.Slot(b, b.Used()), uintptr(free)*t.layout.entrySize):
		return errors.New("an unused slot is not zero")
	}
	return nil
}

func isZero(p unsafe.Pointer, size uintptr) bool {
	return !slices.ContainsFunc(unsafe.Slice((*byte)(p), size), func(b byte) bool { return b != 0 })
}

// LargestPage returns an upper bound on the size in bytes of any page of t, including its
// nodes. It is meant for tests.
func (t *Table) LargestPage() int {
	return t.pageLen()*int(t.layout.bucketSize) + int(t.maxNodes)*int(t.layout.nodeSize)
}
