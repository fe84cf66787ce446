package table

import (
	"runtime"
	"unsafe"
)

// A Batch records the entries of a run of buckets in one page: where each lay, and
// what its bytes were. It holds no pointer into the table, so it keeps nothing
// alive. The bytes are only for telling entries apart; they must never be read as
// pointers.
//
// The entries are numbered: first those in slots, then the chained ones.
//
//	saved  [bucket] [bucket] ..  [entry, its bucket] [entry, its bucket] ..
//	       |------- run -------| |--------------- chained ----------------|
type Batch struct {
	offsets []uintptr // of each entry: from the first bucket, or from the first node
	saved   []byte
	inSlots int     // entries
	run     uintptr // bytes
	first   uint64  // the index of the first bucket
	maxLen  int
	maxRun  uintptr
	shape   Shape
	shift   uint8 // of the table
}

// Room is memory for a batch of a few buckets. It may lie on the stack. A batch that
// outgrows its room, by a long chain or large entries, moves to the heap.
type Room struct {
	offsets [RoomLen]uintptr
	saved   [2048]byte
}

// The most entries that fit in each kind of room.
const (
	RoomLen      = 96
	LargeRoomLen = 576
)

// LargeRoom is memory for a batch of a whole page.
type LargeRoom struct {
	offsets [LargeRoomLen]uintptr
	saved   [16 << 10]byte
}

// A batch takes buckets until it has maxLen entries in slots, or maxRun bytes. The rest of its
// room is for chains, of which a few buckets may by chance have far more than their share.

// Batch returns an empty batch in r.
func (r *Room) Batch() Batch {
	return Batch{offsets: r.offsets[:0], saved: r.saved[:0], maxLen: RoomLen / 2, maxRun: 1152}
}

// Batch returns an empty batch in r.
func (r *LargeRoom) Batch() Batch {
	return Batch{offsets: r.offsets[:0], saved: r.saved[:0], maxLen: 432, maxRun: 12 << 10}
}

// Gather fills the batch from bucket first on, whose page must have memory. It takes
// whole buckets, up to last, until it has want entries or is full. It returns the
// index of the bucket after them.
func (t *Table) Gather(batch *Batch, first, last uint64, want int) (next uint64) {
	p, s := t.Page(first), t.layout.Shape
	start := unsafe.Pointer(s.Bucket(p, first))
	most := min(uintptr(min(last, first|s.pageMask(), first+maxBuckets-1)-first+1)*s.bucketSize, batch.maxRun)
	if want > batch.maxLen && t.pages() > cachedPages {
		prefetch(start, most)
	}
	var chains chainQueue
	n, run := listSlots(batch.offsets[:min(want, batch.maxLen)+Slots], &chains, start, most, s.bucketSize, s.entrySize)
	batch.offsets, batch.saved = batch.offsets[:0], batch.saved[:0]
	batch.reserve(0, int(run))
	batch.offsets, batch.saved = batch.offsets[:n], batch.saved[:run]
	batch.inSlots, batch.run, batch.first, batch.shape, batch.shift = n, run, first, s, t.shift
	copy(batch.saved, unsafe.Slice((*byte)(start), run))
	batch.addChains(p, &chains)
	return first + uint64(run/s.bucketSize)
}

// cachedPages is a guess at the largest table that stays in the caches.
const cachedPages = 1024

// A chainQueue has the next link of each chain of a batch that is not at its end. Taking
// the chains in turns saves a mispredicted branch for each, and overlaps cache misses.
type chainQueue struct {
	ring       [maxBuckets]queued
	head, tail uint
}

type queued struct {
	link   Link
	bucket uint32 // within the batch
}

// maxBuckets is the most buckets in a batch.
const maxBuckets = 64

// listSlots writes the offsets of the used slots from start on, for up to most bytes of
// buckets, but at least one. It queues their chains.
func listSlots(offsets []uintptr, chains *chainQueue, start unsafe.Pointer, most, bucketSize, step uintptr) (n int, run uintptr) {
	var tail uint
	for i := uint32(0); n+Slots < len(offsets) && (run+bucketSize <= most || run == 0); i, run = i+1, run+bucketSize {
		// Taking all slots and cutting back saves a branch that nobody can predict.
		b, o, at := (*Bucket)(unsafe.Add(start, run)), (*[Slots]uintptr)(offsets[n:n+Slots]), run+unsafe.Sizeof(Bucket{})
		o[0], o[1], o[2], o[3], o[4], o[5], o[6] = at, at+step, at+2*step, at+3*step, at+4*step, at+5*step, at+6*step
		n += int(b.tags.used())
		chains.ring[tail%maxBuckets] = queued{b.chain, i}
		tail += b.chain.count()
	}
	chains.tail = tail
	return n, run
}

// count returns 0 for no link, and otherwise 1.
func (l Link) count() uint { return uint(-uint64(l) >> 63) }

func (b *Batch) addChains(p *Page, chains *chainQueue) {
	size := int(b.shape.entrySize)
	for ; chains.head != chains.tail; chains.head++ {
		q, n, at := chains.ring[chains.head%maxBuckets], len(b.offsets), len(b.saved)
		if n == cap(b.offsets) || at+size >= cap(b.saved) {
			b.reserve(n+1, at+size+1)
		}
		node := b.shape.Node(p, q.link)
		chains.ring[chains.tail%maxBuckets] = queued{node.Next, q.bucket}
		chains.tail += node.Next.count()
		b.offsets = b.offsets[:n+1]
		b.saved = b.saved[:at+size+1]
		b.offsets[n], b.saved[at+size] = uintptr(node.Entry())-uintptr(p.nodes), uint8(q.bucket)
		copy(b.saved[at:], unsafe.Slice((*byte)(node.Entry()), size))
	}
}

// reserve does without append, which would move the Room to the heap.
func (b *Batch) reserve(entries, bytes int) {
	if entries > cap(b.offsets) {
		larger := make([]uintptr, len(b.offsets), entries+entries/2)
		copy(larger, b.offsets)
		b.offsets = larger
	}
	if bytes > cap(b.saved) {
		larger := make([]byte, len(b.saved), bytes+bytes/2)
		copy(larger, b.saved)
		b.saved = larger
	}
}

// prefetch loads some memory, so that its cache misses overlap.
func prefetch(p unsafe.Pointer, size uintptr) {
	var sum byte
	for i := uintptr(0); i < size; i += CacheLine {
		sum += *(*byte)(unsafe.Add(p, i))
	}
	runtime.KeepAlive(sum) // or the compiler would drop the loads
}

// Len returns the number of entries.
func (b *Batch) Len() int { return len(b.offsets) }

// From returns where entry i lies in t, and some that follow it: each at its offset from
// base. No entry may have moved since the batch was gathered.
func (b *Batch) From(t *Table, i int) (base unsafe.Pointer, offsets []uintptr) {
	p := b.shape.Page(t, b.first)
	if i < b.inSlots {
		return unsafe.Pointer(b.shape.Bucket(p, b.first)), b.offsets[i:b.inSlots]
	}
	return p.nodes, b.offsets[i:]
}

// Saved returns the bytes that entry i had.
func (b *Batch) Saved(i int) unsafe.Pointer { return unsafe.Pointer(&b.saved[b.savedAt(i)]) }

func (b *Batch) savedAt(i int) uintptr {
	if i < b.inSlots {
		return b.offsets[i]
	}
	return b.run + uintptr(i-b.inSlots)*(b.shape.entrySize+1)
}

// Range returns the lowest and the highest hash of the bucket in which entry i lay.
func (b *Batch) Range(i int) (low, high uint64) {
	bucket := uint64(b.savedAt(i) / b.shape.bucketSize)
	if i >= b.inSlots {
		bucket = uint64(b.saved[b.savedAt(i)+b.shape.entrySize])
	}
	was := Table{shift: b.shift}
	return was.Start(b.first + bucket), was.Start(b.first+bucket+1) - 1
}
