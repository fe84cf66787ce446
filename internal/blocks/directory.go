package blocks

import (
	"iter"
	"slices"
	"unsafe"

	"github.com/dict/dict/internal/prefetch"
)

// A Directory finds each block by its number. It has two levels, so that neither growing it
// nor copying it for a snapshot takes long:
//
//	root --> [chunk] [chunk] ..
//	            +--> [block] [block] ..
//	                    +--> the records
//
// A frozen copy shares both levels. The directory copies each part before it first changes it.
type Directory struct {
	root        []chunk
	bytes       int    // the memory of all blocks, of their notes, and of the directory itself
	firstOpen   int32  // No chunk before this one has an unused block.
	typicalSize uint16 // that of the record which opened the latest shared block
	frozen      bool   // A frozen copy may see root.
}

// An ID is the number of a block in the directory.
type ID uint32

// NoBlock is the id of no block.
const NoBlock = ^ID(0)

// A chunk describes up to 1<<chunkBits blocks.
type chunk struct {
	blocks    []block
	firstOpen uint16 // No block before this one is unused.
	count     uint16 // how many blocks are in use
	frozen    bool   // A frozen copy may see blocks.
}

// A block is memory for many records, or for one large record.
type block struct {
	data unsafe.Pointer // nil if the block is unused
	size int
}

// Bytes returns how much memory the blocks and their bookkeeping take.
func (d *Directory) Bytes() int { return d.bytes }

// Record returns the record that r refers to.
func (d *Directory) Record(r Ref) unsafe.Pointer {
	return unsafe.Add(d.block(r.Block()).data, r.offset())
}

// Prefetch starts to load the cache lines of a record together, as many as it has if its size is typical.
func (d *Directory) Prefetch(record unsafe.Pointer) { prefetch.Range(record, int(d.typicalSize)) }

// block returns the block with an id that is in use. It leaves out the bounds checks, because
// every lookup in a packed dict comes here.
func (d *Directory) block(id ID) *block {
	c := (*chunk)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.root)), uintptr(id>>chunkBits)*unsafe.Sizeof(chunk{})))
	return (*block)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(c.blocks)), uintptr(id%(1<<chunkBits))*unsafe.Sizeof(block{})))
}

// all yields the id of each block that is in use.
func (d *Directory) all() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for i, c := range d.root {
			for j, b := range c.blocks {
				if b.data != nil && !yield(ID(i<<chunkBits+j)) {
					return
				}
			}
		}
	}
}

// add enters a new block, and returns its id.
func (d *Directory) add(b block) ID {
	// Take the first chunk that has room, so that the last ones empty as the log shrinks.
	for int(d.firstOpen) < len(d.root) && d.root[d.firstOpen].count == 1<<chunkBits {
		d.firstOpen++
	}
	if d.firstOpen == maxBlocks>>chunkBits {
		panic("dict: a packed dict is at its limit of 2^26 blocks; spread the entries over several dicts")
	}
	if int(d.firstOpen) == len(d.root) {
		d.copyFrozenRoot()
		extend(&d.root, d)
	}

	// Likewise take the first unused block of that chunk, or else make the chunk longer.
	c := d.writableChunk(int(d.firstOpen))
	for int(c.firstOpen) < len(c.blocks) && c.blocks[c.firstOpen].data != nil {
		c.firstOpen++
	}
	if int(c.firstOpen) == len(c.blocks) {
		extend(&c.blocks, d)
	}
	id := ID(d.firstOpen)<<chunkBits + ID(c.firstOpen)

	*d.block(id) = b
	d.bytes += b.size
	c.count++
	return id
}

// drop lets go of a block that has no live record.
func (d *Directory) drop(id ID) {
	index := int(id >> chunkBits)
	c := d.writableChunk(index)
	d.firstOpen = min(d.firstOpen, int32(index))
	d.bytes -= d.block(id).size
	*d.block(id) = block{}
	c.firstOpen = min(c.firstOpen, uint16(id%(1<<chunkBits)))
	c.count--

	n := len(c.blocks)
	for n > 0 && c.blocks[n-1].data == nil {
		n--
	}
	truncate(&c.blocks, n, d)
}

// writableChunk returns chunk i, after copying whatever a frozen copy may see of it.
func (d *Directory) writableChunk(i int) *chunk {
	d.copyFrozenRoot()
	c := &d.root[i]
	if c.frozen {
		c.blocks = clone(c.blocks)
		c.frozen = false
	}
	return c
}

// copyFrozenRoot copies the root if it is frozen. Both roots then share the blocks of every
// chunk, so each chunk is marked as frozen in turn.
func (d *Directory) copyFrozenRoot() {
	if !d.frozen {
		return
	}
	d.root = clone(d.root)
	d.frozen = false
	for i := range d.root {
		d.root[i].frozen = true
	}
}

// extend appends a zero element to a slice whose memory d counts.
func extend[T any](s *[]T, d *Directory) {
	if n := len(*s); n == cap(*s) {
		// Append would double the slice, which is too coarse for a small cache.
		larger := append(slices.Grow([]T(nil), n+n/4+1), *s...)
		d.bytes += sizeOf(larger) - sizeOf(*s)
		*s = larger
	}
	*s = append(*s, *new(T))
}

// truncate shortens a slice whose memory d counts, and frees that memory if most of it is unused.
func truncate[T any](s *[]T, n int, d *Directory) {
	*s = (*s)[:n]
	if n == 0 || cap(*s) > 2*n+8 {
		smaller := append([]T(nil), *s...)
		d.bytes += sizeOf(smaller) - sizeOf(*s)
		*s = smaller
	}
}

// clone copies s with its capacity, which the field bytes has counted.
func clone[T any](s []T) []T { return append(make([]T, 0, cap(s)), s...) }

func sizeOf[T any](s []T) int { return cap(s) * int(unsafe.Sizeof(s[0])) }
