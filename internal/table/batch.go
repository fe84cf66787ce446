package table

import (
	"runtime"
	"unsafe"
)

// A Batch records the entries of a run of consecutive buckets in one page, so that an
// iteration can continue after the table has been changed. For each entry it records the
// location and a copy of the bytes.
//
// A Batch holds no pointer into the table, so it keeps nothing alive. The garbage collector
// does not scan the saved bytes. They serve only to recognize an entry that has moved, and
// must never be read as pointers.
//
// The entries are numbered from 0: first those in slots, then the chained ones. The saved
// bytes start with a copy of the whole run of buckets. Then comes each chained entry, followed
// by one byte that holds the index of its bucket within the run.
//
//	saved  [bucket] [bucket] ..  [entry, its bucket] [entry, its bucket] ..
//	       |------- run -------| |--------------- chained ----------------|
type Batch struct {
	offsets []uintptr // each entry's distance from the run's first bucket, or the page's first node
	saved   []byte
	inSlots int     // the number of entries that are in slots
	run     uintptr // the size of the run of buckets in bytes
	first   uint64  // the index of the first bucket
	maxLen  int     // Gather stops once it has this many entries in slots
	maxRun  uintptr // the limit on run, unless a single bucket is larger
	shape   Shape
	shift   uint8 // the table's shift when the batch was gathered
}

// A Room is the backing memory for a batch of a few buckets. It is small enough for the stack,
// so that an iteration need not allocate. If a long chain or large entries do not fit, the
// batch moves to the heap.
type Room struct {
	offsets [RoomLen]uintptr
	saved   [2048]byte
}

// RoomLen and LargeRoomLen are the most entries that fit in a [Room] and in a [LargeRoom].
const (
	RoomLen      = 96
	LargeRoomLen = 576
)

// A LargeRoom is the backing memory for a batch of up to a whole page.
type LargeRoom struct {
	offsets [LargeRoomLen]uintptr
	saved   [16 << 10]byte
}

// A batch takes buckets until it has maxLen entries in slots, or maxRun bytes. Both limits are
// well below the size of the room. The rest is reserved for chained entries, because a few
// buckets may by chance have far more of them than the average.

// Batch returns an empty batch that uses r as its memory.
func (r *Room) Batch() Batch {
	return Batch{offsets: r.offsets[:0], saved: r.saved[:0], maxLen: RoomLen / 2, maxRun: 1152}
}

// Batch returns an empty batch that uses r as its memory.
func (r *LargeRoom) Batch() Batch {
	return Batch{offsets: r.offsets[:0], saved: r.saved[:0], maxLen: 432, maxRun: 12 << 10}
}

// Gather replaces the contents of batch with the entries of the buckets from first on. The page
// of bucket first must have memory. Gather takes whole buckets, and stops after bucket last, at
// the end of the page, when it has want entries or when the batch is full. It returns the index
// of the first bucket that it did not take.
func (t *Table) Gather(batch *Batch, first, last uint64, want int) (next uint64) {
	p, s := t.Page(first), t.layout.Shape
	start := unsafe.Pointer(s.Bucket(p, first))

	// Work out the most bytes of buckets to take. If the table is probably not in the cache and
	// the caller wants many entries, start loading all of those bytes now.
	most := min(uintptr(min(last, first|s.pageMask(), first+maxBuckets-1)-first+1)*s.bucketSize, batch.maxRun)
	if want > batch.maxLen && t.pages() > cachedPages {
		prefetch(start, most)
	}

	// List the entries in slots, which also decides how long the run of buckets is.
	var chains chainQueue
	n, run := listSlots(batch.offsets[:min(want, batch.maxLen)+Slots], &chains, start, most, s.bucketSize, s.entrySize)

	// Size the batch for the run. Emptying it first keeps reserve from copying stale bytes.
	batch.offsets = batch.offsets[:0]
	batch.saved = batch.saved[:0]
	batch.reserve(0, int(run))
	batch.offsets = batch.offsets[:n]
	batch.saved = batch.saved[:run]
	batch.inSlots = n
	batch.run = run
	batch.first = first
	batch.shape = s
	batch.shift = t.shift

	// Save all the buckets with one copy, and then append the chained entries.
	copy(batch.saved, unsafe.Slice((*byte)(start), run))
	batch.addChains(p, &chains)
	return first + uint64(run/s.bucketSize)
}

// cachedPages estimates how many pages a table can have and still stay in the processor's
// caches.
const cachedPages = 1024

// A chainQueue is a ring buffer that holds the next link of each chain that a batch has not
// finished reading. The batch takes one node from each chain in turn. Compared with following
// each chain to its end, that saves a mispredicted branch per chain and lets the cache misses
// overlap.
type chainQueue struct {
	ring       [maxBuckets]queuedLink
	head, tail uint
}

type queuedLink struct {
	link   Link
	bucket uint32 // the index of the chain's bucket within the batch
}

// maxBuckets is the largest number of buckets in a batch.
const maxBuckets = 64

// listSlots stores in offsets the distance from start to each used slot, and adds the buckets'
// chains to the queue. It reads buckets until offsets is nearly full or it would pass most
// bytes, but it always reads at least one. The argument step is the size of an entry. It
// returns the number of offsets, and the size in bytes of the buckets that it read.
func listSlots(offsets []uintptr, chains *chainQueue, start unsafe.Pointer, most, bucketSize, step uintptr) (n int, run uintptr) {
	var tail uint
	for i := uint32(0); n+Slots < len(offsets) && (run+bucketSize <= most || run == 0); i, run = i+1, run+bucketSize {
		// Write the offsets of all seven slots, but count only the used ones. A loop over the
		// used slots would end with a branch that the processor cannot predict.
		b, o, at := (*Bucket)(unsafe.Add(start, run)), (*[Slots]uintptr)(offsets[n:n+Slots]), run+unsafe.Sizeof(Bucket{})
		o[0], o[1], o[2], o[3], o[4], o[5], o[6] = at, at+step, at+2*step, at+3*step, at+4*step, at+5*step, at+6*step
		n += int(b.tags.used())

		// For the same reason, always write the link, but keep it only if it is not 0.
		chains.ring[tail%maxBuckets] = queuedLink{b.chain, i}
		tail += b.chain.count()
	}
	chains.tail = tail
	return n, run
}

// count returns 0 if l is 0, and otherwise 1. It does so without a branch.
func (l Link) count() uint { return uint(-uint64(l) >> 63) }

// addChains appends the entries of all the chains in the queue to b. Their nodes are in page p.
func (b *Batch) addChains(p *Page, chains *chainQueue) {
	size := int(b.shape.entrySize)
	for ; chains.head != chains.tail; chains.head++ {
		q, n, at := chains.ring[chains.head%maxBuckets], len(b.offsets), len(b.saved)
		if n == cap(b.offsets) || at+size >= cap(b.saved) {
			b.reserve(n+1, at+size+1)
		}

		// Put the rest of this chain, if there is any, at the back of the queue.
		node := b.shape.Node(p, q.link)
		chains.ring[chains.tail%maxBuckets] = queuedLink{node.Next, q.bucket}
		chains.tail += node.Next.count()

		// Record the entry's offset, the index of its bucket and its bytes.
		b.offsets = b.offsets[:n+1]
		b.saved = b.saved[:at+size+1]
		b.offsets[n] = uintptr(node.Entry()) - uintptr(p.nodes)
		b.saved[at+size] = uint8(q.bucket)
		copy(b.saved[at:], unsafe.Slice((*byte)(node.Entry()), size))
	}
}

// reserve makes sure that b has the capacity for the given numbers of entries and saved bytes.
// It avoids append, which would make the Room escape to the heap.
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

// prefetch reads one byte of each cache line in the size bytes at p. The loads do not depend on
// each other, so their cache misses overlap.
func prefetch(p unsafe.Pointer, size uintptr) {
	var sum byte
	for i := uintptr(0); i < size; i += CacheLine {
		sum += *(*byte)(unsafe.Add(p, i))
	}
	runtime.KeepAlive(sum) // Without a use of sum, the compiler would remove the loads.
}

// Len returns the number of entries.
func (b *Batch) Len() int { return len(b.offsets) }

// From locates entry i of the batch in t, along with some of the entries after it. Entry i+n is
// at base plus offsets[n]. The result is valid only if no entry of t has moved since the batch
// was gathered.
func (b *Batch) From(t *Table, i int) (base unsafe.Pointer, offsets []uintptr) {
	p := b.shape.Page(t, b.first)
	if i < b.inSlots {
		return unsafe.Pointer(b.shape.Bucket(p, b.first)), b.offsets[i:b.inSlots]
	}
	return p.nodes, b.offsets[i:]
}

// Saved returns a pointer to the copy of entry i that was made when the batch was gathered.
func (b *Batch) Saved(i int) unsafe.Pointer { return unsafe.Pointer(&b.saved[b.savedAt(i)]) }

// savedAt returns the index in b.saved at which the copy of entry i starts.
func (b *Batch) savedAt(i int) uintptr {
	if i < b.inSlots {
		return b.offsets[i]
	}
	return b.run + uintptr(i-b.inSlots)*(b.shape.entrySize+1)
}

// Range returns the lowest and the highest hash of the bucket that held entry i when the batch
// was gathered.
func (b *Batch) Range(i int) (low, high uint64) {
	bucket := uint64(b.savedAt(i) / b.shape.bucketSize)
	if i >= b.inSlots {
		bucket = uint64(b.saved[b.savedAt(i)+b.shape.entrySize])
	}

	// The table may have been resized since, so compute the range for the size it had then.
	was := Table{shift: b.shift}
	return was.Start(b.first + bucket), was.Start(b.first+bucket+1) - 1
}
