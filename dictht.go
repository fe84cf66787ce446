package dict

import (
	"math"
	"math/bits"
	"slices"
)

// A table is 1<<order buckets, indexed by the top bits of the hash. They lie in
// pages, found through a two-level directory:
//
//	index:  | leaf | page in the leaf | bucket in the page |
//
//	root --> [leaf] [leaf] ..
//	            +--> [page] [page] ..
//	                    +--> [bucket] [bucket] ..
//	                    +--> [node] [node] ..
//
// Leaves and pages get their memory on first use, so making a table allocates
// only the root. A table smaller than a page or a leaf has a short one.
type table[K, V any] struct {
	root     array[leaf[K, V]] // nil in the zero table, which has no bucket
	len      int
	bytes    int    // allocated for root, leaves, buckets and nodes
	maxNodes uint32 // no page has more nodes
	order    uint8
	shift    uint8 // 63 - order
	shared   bool  // a snapshot may see root
}

// A leaf is a run of pages.
type leaf[K, V any] struct {
	pages  array[page[K, V]] // nil until first used
	len    uint32            // entries in all its pages
	shared bool              // a snapshot may see pages
}

const (
	leafMask = 1<<leafBits - 1

	// maxLeafLen keeps the 32-bit counts and links from overflowing.
	maxLeafLen = math.MaxInt32
)

// pageBitsFor returns the log2 of how many buckets of this size fit in a page.
func pageBitsFor(size uintptr) uint { return uint(bits.Len(uint(pageBytes / 2 / size))) }

// capOf returns the entries that a table of this order holds at load factor 1.
func capOf(order uint8) int { return bucketSlots << order }

// orderFor returns the order of the smallest table with room for n entries.
func orderFor(n int) uint8 { return uint8(bits.Len(uint(max(n-1, 0) / bucketSlots))) }

func newTable[K, V any](order uint8, padded bool) table[K, V] {
	t := table[K, V]{order: order, shift: 63 - order}
	t.root = allocate[leaf[K, V]](&t.bytes, t.rootLen(), padded)
	return t
}

// allocate makes part of a directory and adds its size to *bytes. Padded, it has
// a pair of cache lines to itself, also where its size is no power of two.
func allocate[T any](bytes *int, n int, padded bool) array[T] {
	*bytes += n * sizeOf[T]()
	if padded {
		n = max(n, 2*cacheLine/sizeOf[T]())
	}
	return arrayOf(make([]T, n))
}

func (t *table[K, V]) exists() bool { return t.root.first != nil }

func (t *table[K, V]) buckets() uint64 { return 1 << t.order }

func (t *table[K, V]) cap() int { return bucketSlots << (t.order & 63) }

func (t *table[K, V]) pages() uint64 { return max(t.buckets()>>pageBits[K, V](), 1) }

// The lengths of the three kinds of array.
func (t *table[K, V]) rootLen() int { return int(max(t.pages()>>leafBits, 1)) }
func (t *table[K, V]) leafLen() int { return int(min(t.pages(), 1<<leafBits)) }
func (t *table[K, V]) pageLen() int { return 1 << min(uint(t.order), pageBits[K, V]()) }

// nodesToAdd returns how many nodes to give a page that has used up its n. At load 1
// it needs about one for each bucket. A small table is soon outgrown, so it gets
// there in two copies. A large one takes more, to leave less unused.
func (t *table[K, V]) nodesToAdd(n int) int {
	if t.pages() <= 4 {
		return n/4 + t.pageLen()*5/8 + 1
	}
	return n/4 + t.pageLen()/6 + 1
}

// index returns the index of the bucket for hash. It shifts twice because one
// machine shift cannot drop all 64 bits, as order 0 needs.
func (t *table[K, V]) index(hash uint64) uint64 { return hash >> 1 >> (t.shift & 63) }

// start returns the lowest hash of bucket i. Past the last bucket it wraps to 0.
func (t *table[K, V]) start(i uint64) uint64 { return i << 1 << (t.shift & 63) }

// confine returns hash, moved into bucket i if it lies elsewhere. It does not,
// unless a Hash hook has changed its mind or a stored key was modified. Such a
// key cannot be found, but it must not corrupt the table.
func (t *table[K, V]) confine(hash, i uint64) uint64 { return t.start(i) | hash&(t.start(1)-1) }

// count adds n, which may be negative, to the lengths of t, l and p.
func (t *table[K, V]) count(l *leaf[K, V], p *page[K, V], n int) {
	t.len += n
	l.len += uint32(n)
	p.len += uint32(n)
}

// find returns bucket i and its page, or nils if they have no memory.
func (t *table[K, V]) find(i uint64) (*page[K, V], *bucket[K, V]) {
	if l := t.leaf(i); l.pages.first != nil {
		if p := l.page(i); p.buckets.first != nil {
			return p, p.bucket(i)
		}
	}
	return nil, nil
}

// bucketLen returns the number of entries in bucket i with its chain.
func (t *table[K, V]) bucketLen(i uint64) int {
	if p, b := t.find(i); b != nil {
		return p.bucketLen(b)
	}
	return 0
}

// seek returns the first bucket from i to last that has an entry, and its page.
// It passes an empty leaf or page in one move. The page is nil if there is none.
func (t *table[K, V]) seek(i, last uint64) (uint64, *page[K, V]) {
	for i <= last {
		switch l := t.leaf(i); {
		case l.len == 0:
			i |= 1<<pageBits[K, V]()<<leafBits - 1
		case l.page(i).len == 0:
			i |= 1<<pageBits[K, V]() - 1
		case l.page(i).bucket(i).tags != 0:
			return i, l.page(i)
		}
		i++
	}
	return 0, nil
}

// unshareDirectory copies whatever a snapshot may see of the way to bucket i.
// A copy shares all its children with the original, so each is marked in turn:
// that is how marking the table alone, as Snapshot does, protects every page.
func (t *table[K, V]) unshareDirectory(i uint64) {
	if t.shared {
		root := slices.Clone(t.root.slice(t.rootLen()))
		for j := range root {
			root[j].shared = root[j].pages.first != nil
		}
		t.root, t.shared = arrayOf(root), false
	}
	if l := t.leaf(i); l.shared {
		pages := slices.Clone(l.pages.slice(t.leafLen()))
		for j := range pages {
			pages[j].shared = pages[j].buckets.first != nil
		}
		l.pages, l.shared = arrayOf(pages), false
	}
}
