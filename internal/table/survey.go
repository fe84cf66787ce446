package table

import (
	"iter"
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/chance"
)

// This file holds the ways to read a table other than by hash.

// Entries yields the entries of bucket i with their positions: slots, then chain.
func (t *Table) Entries(i uint64) iter.Seq2[Position, unsafe.Pointer] {
	return func(yield func(Position, unsafe.Pointer) bool) {
		p := t.Page(i)
		if p.buckets == nil {
			return
		}
		b := t.Bucket(p, i)
		for slot := range b.tags.used() {
			if !yield(slot, t.Slot(b, slot)) {
				return
			}
		}
		for l := b.chain; l != 0; l = t.Node(p, l).Next {
			if !yield(l.Position(), t.Node(p, l).Entry()) {
				return
			}
		}
	}
}

// BucketLen returns the number of entries in bucket i with its chain.
func (t *Table) BucketLen(i uint64) int {
	p := t.Page(i)
	if p.buckets == nil {
		return 0
	}
	b := t.Bucket(p, i)
	n := int(b.tags.used())
	for l := b.chain; l != 0; l = t.Node(p, l).Next {
		n++
	}
	return n
}

// Seek returns the first bucket from i to last that has an entry, if there is one.
// It passes an empty leaf or page in one move.
func (t *Table) Seek(i, last uint64) (uint64, bool) {
	for ; i <= last && t.len > 0; i++ {
		switch p := t.Page(i); {
		case p.len == 0 && t.leaf(i).len == 0:
			i |= 1<<t.layout.pageBits<<leafBits - 1
		case p.len == 0:
			i |= t.layout.pageMask()
		case t.Bucket(p, i).tags != 0:
			return i, true
		}
	}
	return 0, false
}

// Prefetch starts to load b. Go has no portable prefetch, but a load whose result
// nobody waits for does as well. The compiler would drop it, were it not atomic.
func (b *Bucket) Prefetch() { atomic.LoadUint32(&b.filter) }

// Prefetch is like that of a bucket.
func (n *Node) Prefetch() { atomic.LoadUint32(&n.mark) }

// maxProbes is where probing has cost about as much as counting would.
const maxProbes = 64

// Pick returns an entry of a table that is not empty, each with the same chance. It
// draws among all slots and nodes until it meets a used one. If that takes too long,
// it counts its way to a random entry. Either way is fair.
func (t *Table) Pick() unsafe.Pointer {
	slots := uint64(t.pageLen()) * Slots
	for range maxProbes {
		p := t.Page(chance.Below(t.pages()) << t.layout.pageBits)
		if p.buckets == nil {
			continue
		}
		if cell := chance.Below(slots + uint64(t.maxNodes)); cell < slots {
			if b, slot := t.Bucket(p, cell/Slots), Position(cell%Slots); slot < b.tags.used() {
				return t.Slot(b, slot)
			}
		} else if l := Link(cell - slots + 1); uint32(l) <= p.nodeCount && t.Node(p, l).mark != 0 {
			return t.Node(p, l).Entry()
		}
	}
	i, n := t.bucketOfNth(chance.Below(t.len))
	var picked unsafe.Pointer
	for _, picked = range t.Entries(i) {
		if n--; n < 0 {
			break
		}
	}
	return picked
}

// bucketOfNth returns the bucket of the entry that has n others before it, and how
// many of those share that bucket. It passes a whole leaf or page by its count.
func (t *Table) bucketOfNth(n int) (i uint64, before int) {
	for ; n >= int(t.leaf(i).len); i += 1 << t.layout.pageBits << leafBits {
		n -= int(t.leaf(i).len)
	}
	for ; n >= int(t.Page(i).len); i += 1 << t.layout.pageBits {
		n -= int(t.Page(i).len)
	}
	for size := t.BucketLen(i); n >= size; size = t.BucketLen(i) {
		n -= size
		i++
	}
	return i, n
}

// WouldPileUp reports whether shrinking t to the given order would make long
// chains. The average load cannot tell: deleting in the order of a walk empties
// one end of hash space and leaves the other full. So it asks a few entries how
// many neighbours they would get.
func (t *Table) WouldPileUp(order uint8) bool {
	const samples = 16
	if t.len <= Slots {
		return false
	}
	merged := uint64(1) << (t.Order() - order)
	before, after := 0, 0
	for range samples {
		i, _ := t.bucketOfNth(chance.Below(t.len))
		before += t.BucketLen(i)
		for j := range merged {
			after += t.BucketLen(i&^(merged-1) + j)
		}
	}
	// With an even spread, an entry's bucket holds itself and the average.
	// A chain that is long already, under a weak hash, gets no worse.
	even := 1 + t.len>>order
	return after > samples*(even+Slots) && after > before+before/2
}

// pileBits is how many bits of a filter show a chain of distinct hashes that is far longer
// than chance makes one. It takes about 30 to set them. Keys with one hash set one.
const pileBits = 20

// MayPileUp is a quick first test for PilesUp, at the order of t.
func (t *Table) MayPileUp(hash uint64) bool {
	i := t.Index(hash)
	p := t.Page(i)
	return p.buckets != nil && t.Bucket(p, i).MayPileUp()
}

// MayPileUp is that of the table, given the bucket. Without a chain the filter is empty.
func (b *Bucket) MayPileUp() bool { return bits.OnesCount32(b.filter) >= pileBits }

// PilesUp reports whether the bucket for hash has a chain, and holds at least n entries with
// enough distinct hashes that a larger table would part them. If t is to shrink to a lower
// order, the buckets that will merge with it count too. It costs O(n).
func (t *Table) PilesUp(hash uint64, order uint8, n int) bool {
	i, merged := t.Index(hash), uint64(1)<<(t.Order()-min(order, t.Order()))
	if p := t.Page(i); p.buckets == nil || merged == 1 && !t.Bucket(p, i).MayPileUp() || t.Bucket(p, i).chain == 0 {
		return false
	}
	var filter uint32 // that of a bucket also has bits of entries that have left
	for j := range merged {
		j += i &^ (merged - 1)
		p := t.Page(j)
		if p.buckets == nil {
			continue
		}
		b := t.Bucket(p, j)
		for slot := range b.tags.used() {
			filter, n = filter|filterBit(uint64(b.tags>>(8*slot))), n-1
		}
		for l := b.chain; l != 0 && n > 0; l = t.Node(p, l).Next {
			filter, n = filter|filterBit(t.Node(p, l).LowBits()), n-1
		}
	}
	return n <= 0 && bits.OnesCount32(filter) >= pileBits
}

// OrderToSpread returns the order of the table that has 11 to 22 hashes in a bucket where they
// lie as densely as these. At least two must differ, or it returns 0. It overwrites them.
func OrderToSpread(hashes []uint64) uint8 {
	slices.Sort(hashes)
	hashes = slices.Compact(hashes)
	gaps := hashes[:len(hashes)-1]
	if len(gaps) == 0 {
		return 0
	}
	for i := range gaps {
		gaps[i] = hashes[i+1] - hashes[i]
	}
	// The median passes over strays. It is 0.7 of the mean, and a bucket spans 16 to 32 of it.
	slices.Sort(gaps)
	return uint8(max(bits.LeadingZeros64(gaps[len(gaps)/2])-4, 0))
}
