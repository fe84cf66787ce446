package table

import (
	"math/bits"
	"reflect"
	"sync/atomic"
	"unsafe"
)

// A Shape is the sizes that lead from a hash to an entry. Its methods are small enough
// to be inlined, so where a caller has one from ShapeOf, they work with constants.
//
// The arrays of a table have no lengths beside them, which keeps the directory dense and
// a look-up free of bounds checks. Each step stays within one array, as rule 3 of
// unsafe.Pointer asks, because an index is always less than Buckets.
type Shape struct {
	entrySize, bucketSize, nodeSize uintptr
	pageBits                        uint8 // the log2 of the buckets in a full page
}

// ShapeOf returns the shape of the tables for entries of type E.
func ShapeOf[E any]() Shape {
	return newShape(unsafe.Sizeof(*(*E)(nil)), unsafe.Sizeof(bucketOf[E]{}), unsafe.Sizeof(nodeOf[E]{}))
}

func newShape(entrySize, bucketSize, nodeSize uintptr) Shape {
	return Shape{entrySize, bucketSize, nodeSize, uint8(bits.Len(uint(PageBytes / 2 / bucketSize)))}
}

func (s Shape) leaf(t *Table, i uint64) *leaf {
	return (*leaf)(unsafe.Add(unsafe.Pointer(t.root), uintptr(i>>(s.pageBits&63)>>leafBits)*unsafe.Sizeof(leaf{})))
}

// Page returns the page of bucket i in t.
func (s Shape) Page(t *Table, i uint64) *Page {
	l := t.root
	if t.shift < 63-leafBits-s.pageBits { // with one leaf, the processor need not wait for i
		l = s.leaf(t, i)
	}
	return s.page(l, i)
}

func (s Shape) page(l *leaf, i uint64) *Page {
	return (*Page)(unsafe.Add(unsafe.Pointer(l.pages), uintptr(i>>(s.pageBits&63))&(1<<leafBits-1)*unsafe.Sizeof(Page{})))
}

// Bucket returns bucket i, given its page, which must have memory.
func (s Shape) Bucket(p *Page, i uint64) *Bucket {
	return (*Bucket)(unsafe.Add(p.buckets, uintptr(i&s.pageMask())*s.bucketSize))
}

// Slot returns the entry in a slot of b.
func (s Shape) Slot(b *Bucket, slot Position) unsafe.Pointer {
	return unsafe.Add(unsafe.Pointer(b), unsafe.Sizeof(*b)+uintptr(slot)*s.entrySize)
}

// Node returns the node of p that l, which is not 0, leads to.
func (s Shape) Node(p *Page, l Link) *Node {
	return (*Node)(unsafe.Add(p.nodes, uintptr(l-1)*s.nodeSize))
}

// Follow returns the first node in the chain of b that may hold hash, or 0.
func (s Shape) Follow(p *Page, b *Bucket, hash uint64) (l Link) {
	if b.filter&filterBit(hash) != 0 {
		for l = b.chain; l != 0; {
			n := s.Node(p, l)
			if n.mark == markOf(hash) {
				break
			}
			l = n.Next
		}
	}
	return l
}

// PrefetchSlots starts to load the slots of a small bucket along with its header, in a
// table that lies in the outer caches. That saves a hit one wait of three. In a larger
// table the loads would only crowd out those of other look-ups.
func (s Shape) PrefetchSlots(t *Table, b *Bucket) {
	if s.bucketSize > 2*CacheLine && s.bucketSize <= 3*CacheLine && uint(t.len-1<<13) < 1<<18 {
		atomic.LoadUint32((*uint32)(unsafe.Add(unsafe.Pointer(b), CacheLine)))
		atomic.LoadUint32((*uint32)(unsafe.Add(unsafe.Pointer(b), 2*CacheLine)))
	}
}

// Count adds n, which may be negative, to the lengths of t, and of the page p and the
// leaf of bucket i.
func (s Shape) Count(t *Table, p *Page, i uint64, n int) {
	t.len += n
	s.leaf(t, i).len += uint32(n)
	p.len += uint32(n)
}

func (s Shape) pageMask() uint64 { return 1<<(s.pageBits&63) - 1 }

// A Layout describes the tables for one type of entry. It never changes.
type Layout struct {
	Shape
	padded      bool // the directory of a table shares no cache line with anything else
	hasPointers bool // an entry holds pointers, so the allocator may add a header

	// The functions are all that needs the type of an entry: the collector must know what is
	// allocated, and see each pointer that is written.

	// newBuckets returns n buckets: copies of those at from, or zero if that is nil.
	newBuckets func(from unsafe.Pointer, n int) unsafe.Pointer

	// newNodes returns at least n nodes, and how many. The first are copies of the
	// old ones at from.
	newNodes func(from unsafe.Pointer, old, n int) (unsafe.Pointer, int)

	// move copies an entry and then zeroes the original, which may be the same.
	move func(to, from unsafe.Pointer)

	// split moves each used slot of from into to, or into the bucket after that if its bit
	// in upper is set.
	split func(to, from *Bucket, upper uint64)
}

// Padded returns a copy of l for tables that different cores write side by side. The directory
// of such a table shares no cache line with that of another.
func (l *Layout) Padded() *Layout {
	padded := *l
	padded.padded = true
	return &padded
}

// IsPadded reports whether l came from [Layout.Padded].
func (l *Layout) IsPadded() bool { return l.padded }

// EntrySize returns the distance between two slots.
func (l *Layout) EntrySize() uintptr { return l.entrySize }

// BucketSize returns the bytes of a bucket with its slots.
func (l *Layout) BucketSize() int { return int(l.bucketSize) }

// bucketBytes returns how much of the heap an array of n buckets takes.
func (l *Layout) bucketBytes(n int) int { return allocatedSize(n*int(l.bucketSize), l.hasPointers) }

// nodeBytes returns how much of the heap an array of n nodes takes.
func (l *Layout) nodeBytes(n int) int { return allocatedSize(n*int(l.nodeSize), l.hasPointers) }

// OrderForRoot returns the order of the table whose root has 1<<rootBits leaves.
func (l *Layout) OrderForRoot(rootBits uint8) uint8 { return l.pageBits + leafBits + rootBits }

// Nothing is aligned to more than 8 bytes, so entries follow their headers at once.

type bucketOf[E any] struct {
	_      [0]func() // or the compiler would write an == for each E
	header Bucket
	slots  [Slots]E
}

type nodeOf[E any] struct {
	_      [0]func()
	header Node
	entry  E
}

// NewLayout returns the layout for entries of type E. The methods of an interface would be
// compiled three times for each E, and these closures are once, unless it is inlined.
//
//go:noinline
func NewLayout[E any]() *Layout {
	return &Layout{
		Shape:       ShapeOf[E](),
		hasPointers: hasPointers(reflect.TypeOf((*E)(nil)).Elem()),
		newBuckets: func(from unsafe.Pointer, n int) unsafe.Pointer {
			buckets := make([]bucketOf[E], n)
			if from != nil {
				copy(buckets, unsafe.Slice((*bucketOf[E])(from), n))
			}
			return unsafe.Pointer(unsafe.SliceData(buckets))
		},
		newNodes: func(from unsafe.Pointer, old, n int) (unsafe.Pointer, int) {
			// Unlike make, append tells how far the allocator rounded up.
			nodes := append([]nodeOf[E](nil), make([]nodeOf[E], n)...)
			copy(nodes, unsafe.Slice((*nodeOf[E])(from), old))
			return unsafe.Pointer(unsafe.SliceData(nodes)), cap(nodes)
		},
		move: func(to, from unsafe.Pointer) {
			var zero E
			*(*E)(to) = *(*E)(from)
			*(*E)(from) = zero
		},
		split: func(to, from *Bucket, upper uint64) {
			halves, slots := (*[2]bucketOf[E])(unsafe.Pointer(to)), &(*bucketOf[E])(unsafe.Pointer(from)).slots
			for i, old := 0, from.tags; i < int(from.tags.used()); i, old, upper = i+1, old>>8, upper>>1 {
				half := &halves[upper&1]
				half.slots[half.header.tags.used()] = slots[i]
				half.header.tags = half.header.tags.push(uint64(old & 0xff))
			}
			*slots = [Slots]E{}
		},
	}
}
