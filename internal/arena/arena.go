// Package arena keeps records in blocks of memory that hold no pointer, so that the
// collector has one object to mark for hundreds of records, and nothing to scan. It owns
// their format and their compaction, and knows no table.
//
//	record   [dead] [key] [value]         each as its Format says
//	block    [record] [record] .. [unused]
//
// An arena guarantees that:
//
//  1. The texts of a record are never rewritten, and its memory is never used again. So a
//     string may point straight into a block, which the collector then keeps alive.
//  2. A frozen copy finds the records that were live when it was made.
//  3. A block of which under 60% is live waits for compaction. Each write earns enough
//     of that to keep 60% of all blocks live, as long as stores keep up with removals.
//
// A record has no alignment, so it is only ever read as bytes.
package arena

import (
	"math/bits"
	"slices"
	"unsafe"
)

// A Ref leads to a record. It also has the size of the packed key, which saves a reader
// that wants only the key a look at the record.
//
//	| block: 40 bits | offset: 16 | size of the key, or longKey: 8 |
type Ref uint64

const longKey = 0xff

func newRef(id blockID, offset, keySize int) Ref {
	return Ref(id)<<24 | Ref(offset)<<8 | Ref(min(keySize, longKey))
}

func (r Ref) block() blockID { return blockID(r >> 24) }
func (r Ref) offset() int    { return int(uint16(r >> 8)) }

// An Arena is the records of one dict.
type Arena struct {
	root       []chunk // the directory of blocks
	key, value *Format
	bytes      int     // of blocks and directory
	current    blockID // where records are appended, or none
	open       int     // no chunk before this one has room
	frozen     bool    // a copy may see root
	compaction
}

// A blockID is the index of a block in the directory.
type blockID uint32

const none = ^blockID(0)

// A chunk is part of the directory.
type chunk struct {
	blocks []block // up to 1<<chunkBits
	free   blockID // the first unused one
	count  uint16  // used ones
	frozen bool    // a copy may see blocks
}

// A block is memory for many records, or for a large one alone. A frozen copy reads only
// its data, so the rest may change while it is shared.
type block struct {
	data       unsafe.Pointer // nil if unused
	size       int
	used, live uint16  // bytes; both 0 for a large record
	sparse     bool    // it waits for compaction
	prev, next blockID // among those that do; next also links the unused
}

// New returns an empty arena for records of such keys and values.
func New(key, value *Format) *Arena {
	return &Arena{key: key, value: value, current: none, compaction: compaction{first: none, last: none}}
}

// Empty returns an empty arena with the formats of a.
func (a *Arena) Empty() *Arena { return New(a.key, a.value) }

// Clear drops all records, in O(1).
func (a *Arena) Clear() { *a = *a.Empty() }

// ValuesHaveSlices reports whether a value holds memory that its owner may change.
func (a *Arena) ValuesHaveSlices() bool { return a.value.hasSlices }

// Bytes returns what the arena has allocated.
func (a *Arena) Bytes() int { return a.bytes }

// Freeze returns a copy for reading, in O(1). Any goroutine may use it.
func (a *Arena) Freeze() *Arena {
	a.frozen = true
	return &Arena{root: a.root, key: a.key, value: a.value}
}

func (a *Arena) block(id blockID) *block { return &a.root[id>>chunkBits].blocks[id&(1<<chunkBits-1)] }

// Record returns the record that r leads to.
func (a *Arena) Record(r Ref) Record {
	return Record{unsafe.Add(a.block(r.block()).data, r.offset())} // within the block: rule 3
}

// Add appends a record for the key and the value at the given addresses.
func (a *Arena) Add(key, value unsafe.Pointer) Ref {
	keySize := a.key.size(key)
	r, record := a.allocate(keySize, a.value.size(value))
	a.key.pack(record[keyAt:], key)
	a.value.pack(record[keyAt+keySize:], value)
	a.earn(len(record), true)
	return r
}

// Replace gives a record another value, and returns where it now lies. Unshared says
// that no frozen copy is in use, so that a value without texts can change in place.
func (a *Arena) Replace(old Ref, value unsafe.Pointer, unshared bool) Ref {
	from := a.Record(old)
	keySize := a.keySize(old, from)
	if len(a.value.texts) == 0 && (unshared || a.value.fixed == 0) {
		a.value.pack(from.bytes(keyAt + keySize + a.value.fixed)[keyAt+keySize:], value)
		return old
	}
	r, record := a.allocate(keySize, a.value.size(value))
	copy(record[keyAt:], from.bytes(keyAt + keySize)[keyAt:])
	a.value.pack(record[keyAt+keySize:], value)
	a.Remove(old)
	a.earn(len(record), true)
	return r
}

// Remove ends the life of a record. Its bytes stay as they are.
func (a *Arena) Remove(r Ref) {
	record := a.Record(r)
	size := a.value.end(record, keyAt+a.keySize(r, record))
	a.kill(r, size)
	a.earn(size, false)
}

// allocate returns the memory for a new record.
func (a *Arena) allocate(keySize, valueSize int) (Ref, []byte) {
	size := keyAt + keySize + valueSize
	if size > maxShared {
		// Unlike make, Grow tells how far the allocator rounded up.
		r := newRef(a.addBlock(slices.Grow([]byte(nil), size)), 0, keySize)
		return r, a.Record(r).bytes(size)
	}
	if a.current == none || int(a.block(a.current).used)+size > a.block(a.current).size {
		a.nextBlock(size)
	}
	b := a.block(a.current)
	r, record := newRef(a.current, int(b.used), keySize), Record{unsafe.Add(b.data, b.used)}
	b.used, b.live, a.live = b.used+uint16(size), b.live+uint16(size), a.live+size
	return r, record.bytes(size)
}

// nextBlock starts a block with room for a record. Blocks grow with the arena, so that a
// small one is small.
func (a *Arena) nextBlock(room int) {
	full, size := a.current, min(1<<bits.Len(uint(max(a.live/4, 2*room, minBlock)-1)), BlockBytes)
	a.current, a.capacity = a.addBlock(make([]byte, size)), a.capacity+size
	if full != none {
		a.review(full)
	}
}

// addBlock takes an id from the first chunk that has one, so that the last ones empty.
func (a *Arena) addBlock(data []byte) blockID {
	for a.open < len(a.root) && a.root[a.open].count == 1<<chunkBits {
		a.open++
	}
	if a.open == len(a.root) {
		a.thaw()
		a.bytes -= sizeOf(a.root)
		a.root = append(a.root, chunk{})
		a.bytes += sizeOf(a.root)
	}
	c := a.writable(a.open)
	id := c.free
	if int(c.count) == len(c.blocks) {
		id = blockID(a.open<<chunkBits + len(c.blocks))
		a.bytes -= sizeOf(c.blocks)
		c.blocks = append(c.blocks, block{})
		a.bytes += sizeOf(c.blocks)
	} else {
		c.free = a.block(id).next
	}
	*a.block(id) = block{data: unsafe.Pointer(unsafe.SliceData(data)), size: cap(data)}
	a.bytes += cap(data)
	c.count++
	return id
}

// dropBlock lets go of a block that has no live record.
func (a *Arena) dropBlock(id blockID) {
	c := a.writable(int(id >> chunkBits))
	a.bytes, a.open = a.bytes-a.block(id).size, min(a.open, int(id>>chunkBits))
	*a.block(id), c.free = block{next: c.free}, id
	if c.count--; c.count == 0 {
		a.bytes -= sizeOf(c.blocks)
		*c = chunk{}
	}
}

// writable returns chunk i, which no frozen copy then sees.
func (a *Arena) writable(i int) *chunk {
	a.thaw()
	c := &a.root[i]
	if c.frozen {
		c.blocks, c.frozen = clone(c.blocks), false
	}
	return c
}

// thaw copies the root if it is frozen. The copy shares all chunks with the original.
func (a *Arena) thaw() {
	if a.frozen {
		a.root, a.frozen = clone(a.root), false
		for i := range a.root {
			a.root[i].frozen = true
		}
	}
}

// clone keeps the capacity, which is accounted for.
func clone[T any](s []T) []T { return append(make([]T, 0, cap(s)), s...) }

func sizeOf[T any](s []T) int { return cap(s) * int(unsafe.Sizeof(s[0])) }
