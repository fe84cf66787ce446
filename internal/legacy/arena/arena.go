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

// An Arena is the records of one dict.
type Arena struct {
	root        []chunk // the directory of blocks
	key, value  *Format
	bytes       int     // of blocks and directory
	current     blockID // where records are appended, or none
	currentSize int     // of that block
	room        int     // the largest record that it can take
	open        int     // no chunk before this one has room
	frozen      bool    // a copy may see root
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
	limit      uint16  // with fewer live bytes it needs a review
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

// ValuesHaveTexts reports whether a value points to memory, of which the record has a copy.
func (a *Arena) ValuesHaveTexts() bool { return a.value.HasTexts() }

// Bytes returns what the arena has allocated.
func (a *Arena) Bytes() int { return a.bytes }

// Freeze returns a copy for reading, in O(1). Any goroutine may use it.
func (a *Arena) Freeze() *Arena {
	a.frozen = true
	return &Arena{root: a.root, key: a.key, value: a.value}
}

// block does without bounds checks. An id that is in use lies within both arrays: rule 3.
func (a *Arena) block(id blockID) *block {
	c := (*chunk)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(a.root)), uintptr(id>>chunkBits)*unsafe.Sizeof(chunk{})))
	return (*block)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(c.blocks)), uintptr(id%(1<<chunkBits))*unsafe.Sizeof(block{})))
}

// Record returns the record that r leads to.
func (a *Arena) Record(r Ref) Record {
	return Record{unsafe.Add(a.block(r.block()).data, r.offset())} // within the block: rule 3
}

// Add appends a record for the key and the value at the given addresses.
func (a *Arena) Add(key, value unsafe.Pointer, hash uint64) Ref {
	k, shortKey := a.key.short(key)
	v, shortValue := a.value.short(value)
	keySize, valueSize := a.key.shortSize(k), a.value.shortSize(v)
	if !shortKey || !shortValue {
		keySize, valueSize = a.key.size(key), a.value.size(value)
	}
	r, record := a.allocate(keySize, keyAt+keySize+valueSize)
	if shortKey && shortValue {
		a.key.packShort(record, keyAt, k)
		a.value.packShort(record, keyAt+keySize, v)
	} else {
		a.key.pack(record.bytes(keyAt + keySize)[keyAt:], key)
		a.value.pack(record.bytes(keyAt + keySize + valueSize)[keyAt+keySize:], value)
	}
	a.earn(keyAt+keySize+valueSize, true)
	return r.withHash(hash)
}

// Replace gives a record another value, and returns where it now lies. Unshared says
// that no frozen copy is in use, so that a value without texts can change in place.
func (a *Arena) Replace(old Ref, value unsafe.Pointer, unshared bool) Ref {
	from := a.Record(old)
	valueAt := keyAt + a.keySize(old, from)
	if !a.value.HasTexts() && (unshared || a.value.fixed == 0) {
		a.value.pack(from.bytes(valueAt + a.value.fixed)[valueAt:], value)
		return old
	}
	v, short := a.value.short(value)
	size := valueAt + a.value.shortSize(v)
	if !short {
		size = valueAt + a.value.size(value)
	}
	r, record := a.allocate(valueAt-keyAt, size)
	if short {
		a.value.packShort(record, valueAt, v)
	} else {
		a.value.pack(record.bytes(size)[valueAt:], value)
	}
	copy(record.bytes(valueAt), from.bytes(valueAt))
	oldSize := a.value.end(from, valueAt)
	a.kill(old, oldSize)
	a.earn(min(oldSize, maxShared)+min(size, maxShared), true)
	return r | old&hashMask
}

// Remove ends the life of a record. Its bytes stay as they are.
func (a *Arena) Remove(r Ref) {
	record := a.Record(r)
	size := a.value.end(record, keyAt+a.keySize(r, record))
	if a.kill(r, size); a.currentSize > 8*max(a.live, size, minBlock) { // blocks shrink with the arena
		a.closeBlock()
	}
	a.earn(size, false)
}

// allocate returns the memory for a new record.
func (a *Arena) allocate(keySize, size int) (Ref, Record) {
	if size > a.room {
		if size > maxShared {
			// Unlike make, Grow tells how far the allocator rounded up.
			r := newRef(a.addBlock(slices.Grow([]byte(nil), size)), 0, keySize)
			return r, a.Record(r)
		}
		a.nextBlock(size)
	}
	b := a.block(a.current)
	at := int(b.used)
	b.used, b.live, a.live, a.room = uint16(at+size), b.live+uint16(size), a.live+size, min(b.size-at-size, maxShared)
	return newRef(a.current, at, keySize), Record{unsafe.Add(b.data, at)}
}

// nextBlock starts a block with room for a record. Blocks grow with the arena, so that a
// small one is small.
func (a *Arena) nextBlock(room int) {
	a.closeBlock()
	a.currentSize = min(1<<bits.Len(uint(max(a.live/4, 2*room, minBlock)-1)), BlockBytes)
	a.current, a.capacity = a.addBlock(make([]byte, a.currentSize)), a.capacity+a.currentSize
}

// addBlock takes an id from the first chunk that has one, so that the last ones empty.
func (a *Arena) addBlock(data []byte) blockID {
	for a.open < len(a.root) && a.root[a.open].count == 1<<chunkBits {
		a.open++
	}
	if a.open == maxBlocks>>chunkBits {
		panic("dict: a packed dict is at its limit of 2^26 blocks; spread the entries over several dicts")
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
