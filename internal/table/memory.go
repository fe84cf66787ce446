package table

import (
	"slices"
	"unsafe"
)

// This file allocates the memory of pages, copies pages that are shared with a snapshot
// before they are written, and frees pages that have become empty.

// A Page is a group of consecutive buckets together with the nodes of their chains. It is the
// unit in which memory is allocated, freed and copied on write.
type Page struct {
	buckets   unsafe.Pointer // nil while the page has no entry
	nodes     unsafe.Pointer
	nodeCount uint32 // the length of the array of nodes
	free      Link   // the head of the list of unused nodes; see unusedTail
	len       uint32 // the number of entries, in slots and in nodes
	shared    bool   // a snapshot may see buckets and nodes
}

// unusedTail is a flag in the last link of a free list. It means that the node which the link
// refers to, and all later nodes in the array, have never been used. Such nodes need not be
// linked together, so taking one does not have to read its Next field, which would miss the
// cache.
const unusedTail Link = 1 << 31

// HasMemory reports whether the buckets of p are allocated. If not, the page has no entries.
func (p *Page) HasMemory() bool { return p.buckets != nil }

// FirstFree returns the node that the next entry of a chain would get, or 0 if p has none to spare.
func (p *Page) FirstFree() Link { return p.free &^ unusedTail }

// Memory counts the bytes that the tables of one dict have allocated. It also keeps the buckets
// of at most one freed page for reuse. The zero Memory is ready to use.
type Memory struct {
	bytes int
	spare unsafe.Pointer // the zeroed buckets of one full page, or nil
}

// Bytes returns the number of bytes that the tables currently have allocated.
func (m *Memory) Bytes() int { return m.bytes }

const (
	// CacheLine is the size of a cache line on most processors.
	CacheLine = 64

	// systemPage is the smallest virtual memory page of any system that Go runs on.
	systemPage = 4 << 10
)

// New returns an empty table of 1<<order buckets. It allocates only the root, and adds the
// root's size to m.
func New(layout *Layout, order uint8, m *Memory) Table {
	t := Table{layout: layout, shift: 63 - order}
	root := allocate[leaf](t.rootLen(), layout.padded, m)
	for i := range root {
		root[i].pages = &noPages[0]
	}
	t.root = &root[0]
	return t
}

// allocate returns a new array of n leaves or pages, and adds its size to m. If padded is true,
// the array has at least a pair of cache lines to itself, even if its size is not a power of
// two.
func allocate[T any](n int, padded bool, m *Memory) []T {
	size := int(unsafe.Sizeof(*new(T)))
	m.bytes += directoryBytes[T](n, padded)
	if padded {
		return make([]T, n, max(n, 2*CacheLine/size))
	}
	return make([]T, n)
}

// directoryBytes returns how much of the heap the result of allocate takes.
func directoryBytes[T any](n int, padded bool) int {
	size := n * int(unsafe.Sizeof(*new(T)))
	if padded {
		size = max(size, 2*CacheLine)
	}
	return AllocatedSize(size, true)
}

// Free resets t, which must be empty, to the zero Table and subtracts its memory from m. It
// also drops the spare page.
func (t *Table) Free(m *Memory) {
	if m.spare != nil {
		m.bytes -= t.layout.bucketBytes(1 << t.layout.pageBits)
		m.spare = nil
	}
	// An empty table has memory for a page only if that is its only page (invariant 2).
	m.bytes -= t.DirectoryBytes() + t.pageBytes(t.Page(0))
	*t = Table{}
}

// DirectoryBytes returns how many bytes of the heap the root and the leaves take.
func (t *Table) DirectoryBytes() int {
	bytes := directoryBytes[leaf](t.rootLen(), t.layout.padded)
	for _, l := range unsafe.Slice(t.root, t.rootLen()) {
		if l.used() {
			bytes += directoryBytes[Page](t.leafLen(), t.layout.padded)
		}
	}
	return bytes
}

// pageBytes returns how many bytes of the heap the buckets and nodes of p take.
func (t *Table) pageBytes(p *Page) int {
	if p.buckets == nil {
		return 0
	}
	return t.layout.bucketBytes(t.pageLen()) + t.layout.nodeBytes(int(p.nodeCount))
}

// Share turns on copy-on-write, so that a copy of the Table struct made now is not affected by
// later writes to t. It takes constant time: only the root is marked as shared, and copying a
// root or a leaf later marks its children.
func (t *Table) Share() { t.cow, t.rootShared = t.Exists(), t.Exists() }

// Shared reports whether copy-on-write is on, so that a write may have to copy pages.
func (t *Table) Shared() bool { return t.cow }

// Unshare turns off copy-on-write. Call it only when no snapshot of t is in use any more.
// The shared flags stay set. They mean nothing now, and the next Share would set them again anyway.
func (t *Table) Unshare() { t.cow = false }

// writable returns the page that contains bucket i, ready to be written: it has memory, and no
// snapshot can see that memory.
func (t *Table) writable(i uint64, m *Memory) *Page {
	if t.cow {
		t.copyShared(i)
	}

	// Allocate the leaf's pages and the page's buckets if this is their first use.
	if l := t.leaf(i); !l.used() {
		l.pages = &allocate[Page](t.leafLen(), t.layout.padded, m)[0]
	}
	p := t.Page(i)
	if p.buckets == nil {
		p.buckets = t.newBuckets(m)
	}
	return p
}

// copyShared copies the root, the leaf and the page on the path to bucket i, each only if a
// snapshot may still see it.
func (t *Table) copyShared(i uint64) {
	if t.rootShared {
		// The old and the new root point to the same arrays of pages, so those become shared.
		root := slices.Clone(unsafe.Slice(t.root, t.rootLen()))
		for j := range root {
			root[j].shared = root[j].used()
		}
		t.root = &root[0]
		t.rootShared = false
	}
	if l := t.leaf(i); l.shared {
		// Likewise, the old and the new pages point to the same buckets and nodes.
		pages := slices.Clone(unsafe.Slice(l.pages, t.leafLen()))
		for j := range pages {
			pages[j].shared = pages[j].buckets != nil
		}
		l.pages = &pages[0]
		l.shared = false
	}
	if p := t.Page(i); p.shared {
		// Links are indexes rather than pointers, so they stay valid in the copy.
		p.buckets = t.layout.newBuckets(p.buckets, t.pageLen())
		p.shared = false
		if n := int(p.nodeCount); n > 0 {
			p.nodes, _ = t.layout.newNodes(p.nodes, n, n)
		}
	}
}

// newBuckets returns zeroed buckets for one page, reusing the spare page if it can.
func (t *Table) newBuckets(m *Memory) (buckets unsafe.Pointer) {
	if m.spare != nil && t.pages() > 1 {
		buckets = m.spare
		m.spare = nil
		return buckets
	}
	size, n := t.layout.bucketSize, t.pageLen()
	buckets = t.layout.newBuckets(nil, n)
	m.bytes += t.layout.bucketBytes(n)

	// Write to each virtual memory page once. Memory that is fresh from the operating system
	// causes two page faults if it is read before it is written, and only one otherwise.
	// Writing now also keeps all the faults within this one call.
	for i := uintptr(0); i < uintptr(n); i += max(systemPage/size, 1) {
		(*Bucket)(unsafe.Add(buckets, i*size)).tags = 0
	}
	return buckets
}

// freePage releases the memory of the empty page p. A table with only one page keeps it, so
// that a small dict can be emptied and refilled without allocating.
func (t *Table) freePage(p *Page, m *Memory) {
	if t.pages() == 1 {
		return
	}
	m.bytes -= t.pageBytes(p)
	if m.spare == nil {
		// Keep the buckets for the next page that needs memory. They still count as allocated.
		m.bytes += t.layout.bucketBytes(t.pageLen())
		m.spare = p.buckets
	}
	*p = Page{}
}

// growNodes enlarges the array of nodes of p, which has no free node left.
func (t *Table) growNodes(p *Page, m *Memory) {
	// At load factor 1, a page needs about one node per bucket. A small table is soon outgrown,
	// so it takes large steps and gets there in two allocations. A large table takes smaller
	// steps, which leave fewer nodes unused.
	old, more := int(p.nodeCount), t.pageLen()/6
	if t.pages() <= 4 {
		more = t.pageLen() * 5 / 8
	}
	nodes, n := t.layout.newNodes(p.nodes, old, old+old/4+more+1)
	n = min(n, MaxLeafLen)
	p.nodes = nodes
	p.nodeCount = uint32(n)
	p.free = Link(old+1) | unusedTail // All the added nodes are free.
	m.bytes += t.layout.nodeBytes(n) - t.layout.nodeBytes(old)
	t.maxNodes = max(t.maxNodes, p.nodeCount)
}
