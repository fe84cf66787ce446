package arena

import "unsafe"

// A directory finds each block by its number. It has two levels, so that neither growing it
// nor copying it for a snapshot takes long:
//
//	root --> [chunk] [chunk] ..
//	            +--> [block] [block] ..
//	                    +--> the records
//
// A frozen copy shares both levels. The directory copies each part before it first changes it.
type directory struct {
	root      []chunk
	bytes     int   // the memory of all blocks, and of the directory itself
	firstOpen int32 // No chunk before this one has an unused block.
	frozen    bool  // A frozen copy may see root.
}

// A blockID is the number of a block in the directory.
type blockID uint32

const none = ^blockID(0)

// A chunk describes up to 1<<chunkBits blocks.
type chunk struct {
	blocks []block
	free   blockID // the first unused block, if count is less than len(blocks)
	count  uint16  // how many blocks are in use
	frozen bool    // A frozen copy may see blocks.
}

// A block is memory for many records, or for one large record. A frozen copy reads only the
// field data, so the other fields may change while it is shared.
type block struct {
	data        unsafe.Pointer // nil if the block is unused
	size        int
	used, live  uint16  // the bytes of all records, and of the live ones; both 0 for a large record
	reviewBelow uint16  // Free calls review once live falls below this.
	queued      bool    // The block waits for compaction.
	prev, next  blockID // its neighbours in that queue; next also links the unused blocks of a chunk
}

// block returns the block with an id that is in use. It leaves out the bounds checks, because
// every lookup in a packed dict comes here.
func (d *directory) block(id blockID) *block {
	c := (*chunk)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.root)), uintptr(id>>chunkBits)*unsafe.Sizeof(chunk{})))
	return (*block)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(c.blocks)), uintptr(id%(1<<chunkBits))*unsafe.Sizeof(block{})))
}

// addBlock enters data as a new block, and returns its id.
func (d *directory) addBlock(data []byte) blockID {
	// Take the first chunk that has room, so that the last ones empty as the arena shrinks.
	for int(d.firstOpen) < len(d.root) && d.root[d.firstOpen].count == 1<<chunkBits {
		d.firstOpen++
	}
	if d.firstOpen == maxBlocks>>chunkBits {
		panic("dict: a packed dict is at its limit of 2^26 blocks; spread the entries over several dicts")
	}
	if int(d.firstOpen) == len(d.root) {
		d.copyFrozenRoot()
		d.bytes -= sizeOf(d.root)
		d.root = append(d.root, chunk{})
		d.bytes += sizeOf(d.root)
	}

	// Reuse an id of that chunk, or else make the chunk longer.
	c := d.writableChunk(int(d.firstOpen))
	id := c.free
	if int(c.count) < len(c.blocks) {
		c.free = d.block(id).next
	} else {
		id = blockID(int(d.firstOpen)<<chunkBits + len(c.blocks))
		d.bytes -= sizeOf(c.blocks)
		c.blocks = append(c.blocks, block{})
		d.bytes += sizeOf(c.blocks)
	}

	*d.block(id) = block{data: unsafe.Pointer(unsafe.SliceData(data)), size: cap(data)}
	d.bytes += cap(data)
	c.count++
	return id
}

// dropBlock lets go of a block that has no live record.
func (d *directory) dropBlock(id blockID) {
	index := int(id >> chunkBits)
	c := d.writableChunk(index)
	d.firstOpen = min(d.firstOpen, int32(index))
	d.bytes -= d.block(id).size
	*d.block(id) = block{next: c.free}
	c.free = id
	c.count--
	if c.count == 0 {
		d.bytes -= sizeOf(c.blocks)
		*c = chunk{}
	}
}

// writableChunk returns chunk i, after copying whatever a frozen copy may see of it.
func (d *directory) writableChunk(i int) *chunk {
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
func (d *directory) copyFrozenRoot() {
	if !d.frozen {
		return
	}
	d.root = clone(d.root)
	d.frozen = false
	for i := range d.root {
		d.root[i].frozen = true
	}
}

// clone copies s with its capacity, which the field bytes has counted.
func clone[T any](s []T) []T { return append(make([]T, 0, cap(s)), s...) }

func sizeOf[T any](s []T) int { return cap(s) * int(unsafe.Sizeof(s[0])) }
