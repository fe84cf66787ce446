package table

import (
	"slices"
	"unsafe"
)

// This file gives pages their memory, copies them when a snapshot shares them, and
// takes the memory back.

// A Page is a run of buckets together with the nodes of their chains. It is the
// unit in which memory is allocated, freed and copied on write.
type Page struct {
	buckets   unsafe.Pointer // nil while the page has no entry
	nodes     unsafe.Pointer
	nodeCount uint32 // length of nodes
	free      Link   // the unused nodes
	len       uint32 // entries in slots and nodes
	shared    bool   // a snapshot may see buckets and nodes
}

// andTheRest marks the last link of a free list, if that stands for all nodes from there
// on. They were never used, so taking one needs no load, which would miss the cache.
const andTheRest Link = 1 << 31

// HasMemory reports whether p has buckets to look at.
func (p *Page) HasMemory() bool { return p.buckets != nil }

// Memory is the account that the tables of one dict share.
type Memory struct {
	bytes int
	spare unsafe.Pointer // the zeroed buckets of one full page, or nil
}

// Bytes returns what the tables have allocated.
func (m *Memory) Bytes() int { return m.bytes }

const (
	// CacheLine is the size of a cache line on most processors.
	CacheLine = 64

	// systemPage is the smallest page of any system that Go runs on.
	systemPage = 4 << 10
)

// New returns an empty table.
func New(layout *Layout, order uint8, m *Memory) Table {
	t := Table{layout: layout, shift: 63 - order}
	root := allocate[leaf](t.rootLen(), layout.padded, m)
	for i := range root {
		root[i].pages = &noPages[0]
	}
	t.root = &root[0]
	return t
}

// allocate makes part of a directory. Padded, it has a pair of cache lines to
// itself, also where its size is no power of two.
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
	return allocatedSize(size, true)
}

// Free gives up an empty table, and the spare page.
func (t *Table) Free(m *Memory) {
	if m.spare != nil {
		m.bytes, m.spare = m.bytes-t.layout.bucketBytes(1<<t.layout.pageBits), nil
	}
	m.bytes -= t.DirectoryBytes() + t.pageBytes(t.Page(0))
	*t = Table{}
}

// DirectoryBytes returns the size of the root and the leaves.
func (t *Table) DirectoryBytes() int {
	bytes := directoryBytes[leaf](t.rootLen(), t.layout.padded)
	for _, l := range unsafe.Slice(t.root, t.rootLen()) {
		if l.used() {
			bytes += directoryBytes[Page](t.leafLen(), t.layout.padded)
		}
	}
	return bytes
}

func (t *Table) pageBytes(p *Page) int {
	if p.buckets == nil {
		return 0
	}
	return t.layout.bucketBytes(t.pageLen()) + t.layout.nodeBytes(int(p.nodeCount))
}

// Share makes t copy whatever it writes from now on, so that a copy of it stays as
// it is. Marking the root is enough, since each copy marks its children.
func (t *Table) Share() { t.cow, t.shared = t.Exists(), t.Exists() }

// Shared reports whether a write may have to copy pages.
func (t *Table) Shared() bool { return t.cow }

// Unshare says that no copy of t is in use any more.
func (t *Table) Unshare() { t.cow = false }

// writable returns the page of bucket i, with memory that no snapshot sees.
func (t *Table) writable(i uint64, m *Memory) *Page {
	if t.cow {
		t.copyShared(i)
	}
	if l := t.leaf(i); !l.used() {
		l.pages = &allocate[Page](t.leafLen(), t.layout.padded, m)[0]
	}
	p := t.Page(i)
	if p.buckets == nil {
		p.buckets = t.newBuckets(m)
	}
	return p
}

// copyShared copies whatever a snapshot may see of bucket i and the way to it.
func (t *Table) copyShared(i uint64) {
	if t.shared {
		root := slices.Clone(unsafe.Slice(t.root, t.rootLen()))
		for j := range root {
			root[j].shared = root[j].used()
		}
		t.root, t.shared = &root[0], false
	}
	if l := t.leaf(i); l.shared {
		pages := slices.Clone(unsafe.Slice(l.pages, t.leafLen()))
		for j := range pages {
			pages[j].shared = pages[j].buckets != nil
		}
		l.pages, l.shared = &pages[0], false
	}
	if p := t.Page(i); p.shared {
		p.buckets, p.shared = t.layout.newBuckets(p.buckets, t.pageLen()), false
		if n := int(p.nodeCount); n > 0 {
			p.nodes, _ = t.layout.newNodes(p.nodes, n, n)
		}
	}
}

// newBuckets returns zeroed buckets for one page.
func (t *Table) newBuckets(m *Memory) (buckets unsafe.Pointer) {
	if m.spare != nil && t.pages() > 1 {
		buckets, m.spare = m.spare, nil
		return buckets
	}
	size, n := t.layout.bucketSize, t.pageLen()
	buckets = t.layout.newBuckets(nil, n)
	m.bytes += t.layout.bucketBytes(n)
	// Memory fresh from the system faults twice if it is read before it is
	// written. Writing now also keeps all the faults within this one call.
	for i := uintptr(0); i < uintptr(n); i += max(systemPage/size, 1) {
		(*Bucket)(unsafe.Add(buckets, i*size)).tags = 0
	}
	return buckets
}

// freePage takes back the memory of an empty page. A table of one page keeps it,
// so that a small dict can empty and refill for free.
func (t *Table) freePage(p *Page, m *Memory) {
	if t.pages() == 1 {
		return
	}
	if m.bytes -= t.pageBytes(p); m.spare == nil {
		m.bytes, m.spare = m.bytes+t.layout.bucketBytes(t.pageLen()), p.buckets
	}
	*p = Page{}
}

// growNodes gives more nodes to a page that has none free. At load 1 it needs about
// one for each bucket. A small table is soon outgrown, so it gets there in two
// copies. A large one takes more, to leave less unused.
func (t *Table) growNodes(p *Page, m *Memory) {
	old, more := int(p.nodeCount), t.pageLen()/6
	if t.pages() <= 4 {
		more = t.pageLen() * 5 / 8
	}
	nodes, n := t.layout.newNodes(p.nodes, old, old+old/4+more+1)
	n = min(n, MaxLeafLen)
	p.nodes, p.nodeCount, p.free = nodes, uint32(n), Link(old+1)|andTheRest
	m.bytes += t.layout.nodeBytes(n) - t.layout.nodeBytes(old)
	t.maxNodes = max(t.maxNodes, p.nodeCount)
}
