package table

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// A Batch records the entries of a run of buckets in one page: where each lay, and
// what its bytes were. It holds no pointer into the table, so it keeps nothing
// alive. The bytes are only for telling entries apart; they must never be read as
// pointers.
//
//	saved  [bucket] [bucket] ..  [link, bucket | entry] [link, bucket | entry] ..
//	       |------- run -------| |------------------ chained ------------------|
type Batch struct {
	Cells []Cell // may be put in any order
	saved []byte
	first uint64  // the index of the first bucket
	run   uintptr // the bytes of the buckets in saved

	// Of the table:
	shift                uint8
	bucketSize, nodeSize uintptr
}

// A Cell names an entry of a batch, by its offset in the saved bytes.
type Cell uintptr

// chainedHeader is the size of the two numbers before a chained entry.
const chainedHeader = 8

// Room is memory for a batch, which may lie on the stack. A batch that outgrows it
// moves to the heap.
type Room struct {
	cells [112]Cell
	saved [2560]byte
}

// Batch returns an empty batch in r, or on the heap if r is nil.
func (r *Room) Batch() Batch {
	if r == nil {
		return Batch{}
	}
	return Batch{Cells: r.cells[:0], saved: r.saved[:0]}
}

// Gather fills the batch from bucket first on, whose page must have memory. It takes
// whole buckets, up to last, until it has want entries or is full. It returns the
// index of the bucket after them.
func (t *Table) Gather(batch *Batch, first, last uint64, want int) (next uint64) {
	p, size := t.Page(first), t.layout.bucketSize
	buckets, most := unsafe.Pointer(t.Bucket(p, first)), uintptr(min(last, first|t.layout.pageMask, first+63)-first+1)*size
	want = min(want, t.len, batchLen)
	batch.Cells, batch.saved = batch.Cells[:0], batch.saved[:0]
	batch.reserve(want+Slots, 0)

	cells, n, run, step := batch.Cells[:want+Slots], 0, uintptr(0), Cell(t.layout.entrySize)
	var chains uint64 // bit i is set if bucket first+i has a chain
	for next = first; n < want && run < most && (run+size <= runBytes || run == 0); next++ {
		// Taking all slots and cutting back saves a branch that nobody can predict.
		b, c, at := (*Bucket)(unsafe.Add(buckets, run)), (*[Slots]Cell)(cells[n:]), Cell(run+unsafe.Sizeof(Bucket{}))
		c[0], c[1], c[2], c[3], c[4], c[5], c[6] = at, at+step, at+2*step, at+3*step, at+4*step, at+5*step, at+6*step
		chains |= (uint64(b.chain) + 1<<32 - 1) >> 32 << ((next - first) & 63)
		n, run = n+int(b.tags.used()), run+size
	}
	batch.reserve(0, int(run))
	batch.Cells, batch.saved = batch.Cells[:n], batch.saved[:run]
	batch.first, batch.run = first, run
	batch.shift, batch.bucketSize, batch.nodeSize = t.shift, size, t.layout.nodeSize
	copy(batch.saved, unsafe.Slice((*byte)(buckets), run))

	for ; chains != 0; chains &= chains - 1 {
		i := uint64(bits.TrailingZeros64(chains))
		for l := t.Bucket(p, first+i).chain; l != 0; l = t.Node(p, l).Next {
			batch.addChained(l, uint32(i), unsafe.Slice((*byte)(t.Node(p, l).Entry()), t.layout.nodeSize-chainedHeader))
		}
	}
	return next
}

func (b *Batch) addChained(l Link, bucket uint32, entry []byte) {
	n, at := len(b.Cells), len(b.saved)
	if n == cap(b.Cells) || at+chainedHeader+len(entry) > cap(b.saved) {
		b.reserve(n+1, at+chainedHeader+len(entry))
	}
	b.Cells, b.saved = b.Cells[:n+1], b.saved[:at+chainedHeader+len(entry)]
	b.Cells[n] = Cell(at + chainedHeader)
	binary.LittleEndian.PutUint32(b.saved[at:], uint32(l))
	binary.LittleEndian.PutUint32(b.saved[at+4:], bucket)
	copy(b.saved[at+chainedHeader:], entry)
}

// reserve does without append, which would move the Room to the heap.
func (b *Batch) reserve(cells, bytes int) {
	if cells > cap(b.Cells) {
		larger := make([]Cell, len(b.Cells), cells+cells/2)
		copy(larger, b.Cells)
		b.Cells = larger
	}
	if bytes > cap(b.saved) {
		larger := make([]byte, len(b.saved), bytes+bytes/2)
		copy(larger, b.saved)
		b.saved = larger
	}
}

// A Run says where the entries of a batch lie in memory.
type Run struct {
	page    *Page
	buckets unsafe.Pointer
}

// Run finds the batch in its table. No entry may have moved since it was gathered.
func (b *Batch) Run(t *Table) Run {
	p := t.Page(b.first)
	return Run{p, unsafe.Pointer(t.Bucket(p, b.first))}
}

// Entry returns the entry that c names.
func (b *Batch) Entry(r Run, c Cell) unsafe.Pointer {
	if uintptr(c) < b.run {
		return unsafe.Add(r.buckets, c)
	}
	l := binary.LittleEndian.Uint32(b.saved[c-chainedHeader:])
	return unsafe.Add(r.page.nodes, uintptr(l-1)*b.nodeSize+unsafe.Sizeof(Node{}))
}

// Saved returns the bytes that the entry had.
func (b *Batch) Saved(c Cell) unsafe.Pointer { return unsafe.Pointer(&b.saved[c]) }

// Range returns the lowest and the highest hash of the bucket in which the entry lay.
func (b *Batch) Range(c Cell) (low, high uint64) {
	i := uint64(uintptr(c) / b.bucketSize)
	if uintptr(c) >= b.run {
		i = uint64(binary.LittleEndian.Uint32(b.saved[c-4:]))
	}
	was := Table{shift: b.shift}
	return was.Start(b.first + i), was.Start(b.first+i+1) - 1
}
