package table

import (
	"math/bits"
	"unsafe"
)

// A Layout describes the tables for one type of entry. It never changes.
type Layout struct {
	entrySize, bucketSize, nodeSize uintptr

	pageMask uint64 // the buckets in a full page, less one
	pageBits uint8  // their log2
	typed    typed
}

// NewLayout returns the layout for entries of type E.
func NewLayout[E any]() *Layout {
	var b bucketOf[E]
	return newLayout(unsafe.Sizeof(b.slots[0]), unsafe.Sizeof(b), unsafe.Sizeof(nodeOf[E]{}), (*entries[E])(nil))
}

//go:noinline
func newLayout(entrySize, bucketSize, nodeSize uintptr, typed typed) *Layout {
	pageBits := bits.Len(uint(PageBytes / 2 / bucketSize))
	return &Layout{entrySize, bucketSize, nodeSize, 1<<pageBits - 1, uint8(pageBits), typed}
}

// BucketSize returns the bytes of a bucket with its slots.
func (l *Layout) BucketSize() int { return int(l.bucketSize) }

// OrderForRoot returns the order of the table whose root has 1<<rootBits leaves.
func (l *Layout) OrderForRoot(rootBits uint8) uint8 { return l.pageBits + leafBits + rootBits }

// typed is all that needs the type of an entry: the collector must know what is
// allocated, and see each pointer that is written.
type typed interface {
	// newBuckets returns n buckets: copies of those at from, or zero if that is nil.
	newBuckets(from unsafe.Pointer, n int) unsafe.Pointer

	// newNodes returns at least n nodes, and how many. The first are copies of the
	// old ones at from.
	newNodes(from unsafe.Pointer, old, n int) (unsafe.Pointer, int)

	// move copies an entry and then zeroes the original, which may be the same.
	move(to, from unsafe.Pointer)

	// split moves the used slots of from into to and the bucket after it.
	split(to, from *Bucket, moves slotMoves)
}

// slotMoves says in byte i where slot i goes: bit 3 is the bucket, and the lower
// ones are the slot.
type slotMoves uint64

// Nothing is aligned to more than 8 bytes, so entries follow their headers at once.

type bucketOf[E any] struct {
	header Bucket
	slots  [Slots]E
}

type nodeOf[E any] struct {
	header Node
	entry  E
}

// entries implements typed.
type entries[E any] struct{}

func (*entries[E]) newBuckets(from unsafe.Pointer, n int) unsafe.Pointer {
	buckets := make([]bucketOf[E], n)
	if from != nil {
		copy(buckets, unsafe.Slice((*bucketOf[E])(from), n))
	}
	return unsafe.Pointer(unsafe.SliceData(buckets))
}

func (*entries[E]) newNodes(from unsafe.Pointer, old, n int) (unsafe.Pointer, int) {
	// Unlike make, append tells how far the allocator rounded up.
	nodes := append([]nodeOf[E](nil), make([]nodeOf[E], n)...)
	copy(nodes, unsafe.Slice((*nodeOf[E])(from), old))
	return unsafe.Pointer(unsafe.SliceData(nodes)), cap(nodes)
}

func (*entries[E]) move(to, from unsafe.Pointer) {
	var zero E
	*(*E)(to) = *(*E)(from)
	*(*E)(from) = zero
}

func (*entries[E]) split(to, from *Bucket, moves slotMoves) {
	halves, slots := (*[2]bucketOf[E])(unsafe.Pointer(to)), &(*bucketOf[E])(unsafe.Pointer(from)).slots
	for i := range from.tags.used() {
		halves[moves>>3&1].slots[moves&7] = slots[i]
		moves >>= 8
	}
	*slots = [Slots]E{}
}
