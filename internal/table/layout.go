package table

import (
	"math/bits"
	"reflect"
	"unsafe"
)

// A Shape holds the sizes that are needed to compute the address of an entry. Its methods are
// small enough to be inlined, so when a caller gets its Shape from [ShapeOf], the compiler
// turns the sizes into constants.
//
// The arrays of a table are stored as bare pointers rather than slices. That keeps the
// directory small and a lookup free of bounds checks, but it requires pointer arithmetic. Rule
// 3 in the documentation of [unsafe.Pointer] allows that only if the result points into the
// same allocated object as the original pointer. It does here, because a bucket index is always
// less than [Table.Buckets].
type Shape struct {
	entrySize, bucketSize, nodeSize uintptr
	pageBits                        uint8 // a full page has 1<<pageBits buckets
}

// ShapeOf returns the shape of the tables for entries of type E.
func ShapeOf[E any]() Shape {
	return newShape(unsafe.Sizeof(*(*E)(nil)), unsafe.Sizeof(bucketOf[E]{}), unsafe.Sizeof(nodeOf[E]{}))
}

// newShape gives a page the largest power-of-two number of buckets that fits in PageBytes, and
// at least one bucket.
func newShape(entrySize, bucketSize, nodeSize uintptr) Shape {
	return Shape{entrySize, bucketSize, nodeSize, uint8(bits.Len(uint(PageBytes / 2 / bucketSize)))}
}

// leaf returns the leaf of t that contains bucket i.
func (s Shape) leaf(t *Table, i uint64) *leaf {
	return (*leaf)(unsafe.Add(unsafe.Pointer(t.root), uintptr(i>>(s.pageBits&63)>>leafBits)*unsafe.Sizeof(leaf{})))
}

// Page returns the page of t that contains bucket i. The page may have no memory yet.
func (s Shape) Page(t *Table, i uint64) *Page {
	// Most tables have only one leaf. Treating that case separately lets the processor load
	// the leaf without waiting for i to be computed.
	l := t.root
	if t.shift < 63-leafBits-s.pageBits {
		l = s.leaf(t, i)
	}
	return s.page(l, i)
}

// page returns the page of l that contains bucket i.
func (s Shape) page(l *leaf, i uint64) *Page {
	return (*Page)(unsafe.Add(unsafe.Pointer(l.pages), uintptr(i>>(s.pageBits&63))&(1<<leafBits-1)*unsafe.Sizeof(Page{})))
}

// Bucket returns bucket i. The page p must be the one that contains it, and must have memory.
func (s Shape) Bucket(p *Page, i uint64) *Bucket {
	return (*Bucket)(unsafe.Add(p.buckets, uintptr(i&s.pageMask())*s.bucketSize))
}

// Slot returns a pointer to the entry in the given slot of b.
func (s Shape) Slot(b *Bucket, slot Position) unsafe.Pointer {
	return unsafe.Add(unsafe.Pointer(b), unsafe.Sizeof(*b)+uintptr(slot)*s.entrySize)
}

// Node returns the node of page p that l refers to. The link must not be 0.
func (s Shape) Node(p *Page, l Link) *Node {
	return (*Node)(unsafe.Add(p.nodes, uintptr(l-1)*s.nodeSize))
}

// Follow searches the chain of bucket b in page p. It returns the link to the first node that
// may hold an entry with the given hash, or 0 if there is none.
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

// Count adds n, which may be negative, to the entry counts of t, and of the leaf and the page p
// that contain bucket i.
func (s Shape) Count(t *Table, p *Page, i uint64, n int) {
	t.len += n
	s.leaf(t, i).len += uint32(n)
	p.len += uint32(n)
}

// pageMask returns the bits of a bucket index that select the bucket within its page.
func (s Shape) pageMask() uint64 { return 1<<(s.pageBits&63) - 1 }

// A Layout describes the tables for one type of entry. It is never modified after it has been
// created, so any number of tables can share it.
type Layout struct {
	Shape
	padded      bool // the directory of a table shares no cache line with anything else
	hasPointers bool // an entry holds pointers, so the allocator may add a header

	// These functions are the only operations that need the type of an entry. The garbage
	// collector must know the type of what is allocated, and see each pointer that is written.

	// newBuckets allocates n buckets. They are copies of those at from, or zero if from is nil.
	newBuckets func(from unsafe.Pointer, n int) unsafe.Pointer

	// newNodes allocates at least n nodes, and returns them with their actual number. It copies
	// the first old of them from the array at from.
	newNodes func(from unsafe.Pointer, old, n int) (unsafe.Pointer, int)

	// move copies an entry and then zeroes the original. If to and from are the same, the entry
	// ends up zero.
	move func(to, from unsafe.Pointer)

	// split moves the entry in each used slot of from to the bucket to. If bit n of upper is
	// set, slot n goes to the bucket that follows to instead.
	split func(to, from *Bucket, upper uint64)
}

// Padded returns a copy of l for tables that different cores write at the same time. The
// directory of such a table shares no cache line with that of another, which prevents false
// sharing.
func (l *Layout) Padded() *Layout {
	padded := *l
	padded.padded = true
	return &padded
}

// IsPadded reports whether l came from [Layout.Padded].
func (l *Layout) IsPadded() bool { return l.padded }

// EntrySize returns the size of an entry in bytes, which is also the distance between two
// slots.
func (l *Layout) EntrySize() uintptr { return l.entrySize }

// BucketSize returns the size of a bucket in bytes, including its slots.
func (l *Layout) BucketSize() int { return int(l.bucketSize) }

// bucketBytes returns how much of the heap an array of n buckets takes.
func (l *Layout) bucketBytes(n int) int { return AllocatedSize(n*int(l.bucketSize), l.hasPointers) }

// nodeBytes returns how much of the heap an array of n nodes takes.
func (l *Layout) nodeBytes(n int) int { return AllocatedSize(n*int(l.nodeSize), l.hasPointers) }

// OrderForRoot returns the order of the table whose root has 1<<rootBits leaves.
func (l *Layout) OrderForRoot(rootBits uint8) uint8 { return l.pageBits + leafBits + rootBits }

// bucketOf and nodeOf are the types that buckets and nodes are allocated as. No Go type needs
// an alignment of more than 8 bytes, so there is no padding between a header and its entries.
// The zero-size first field makes the types incomparable. Without it, the compiler would
// generate an equality function for each E. It would do so for an array too, so the slots are fields.

type bucketOf[E any] struct {
	_                                               [0]func()
	header                                          Bucket
	slot0, slot1, slot2, slot3, slot4, slot5, slot6 E
}

type nodeOf[E any] struct {
	_      [0]func()
	header Node
	entry  E
}

// NewLayout returns the layout for entries of type E.
//
// It uses closures to keep binaries small. The methods of an interface would be compiled three
// times for each E, whereas the closures are compiled once, provided that NewLayout is not
// inlined.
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
			// Unlike make, append sets the capacity to what the allocator rounded the size up
			// to, so the extra room can be used for more nodes.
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
			halves := (*[2]bucketOf[E])(unsafe.Pointer(to))
			slots := (*[Slots]E)(unsafe.Add(unsafe.Pointer(from), unsafe.Sizeof(*from)))

			// Each iteration shifts old and upper, so that the tag of slot i is the low byte
			// of old and its destination is the low bit of upper.
			for i, old := 0, from.tags; i < int(from.tags.used()); i, old, upper = i+1, old>>8, upper>>1 {
				half := &halves[upper&1]
				*(*E)(unsafe.Add(unsafe.Pointer(&half.slot0), uintptr(half.header.tags.used())*unsafe.Sizeof(half.slot0))) = slots[i]
				half.header.tags = half.header.tags.push(uint64(old & 0xff))
			}
			*(*bucketOf[E])(unsafe.Pointer(from)) = bucketOf[E]{header: *from}
		},
	}
}
