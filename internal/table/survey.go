package table

import (
	"iter"
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/chance"
)

// This file holds the operations that read a table without looking up a key: listing entries,
// picking one at random, and detecting hot spots, where many entries share a few buckets.

// Entries yields the position and the address of each entry in bucket i: first those in slots,
// then those in the chain.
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

// BucketLen returns the number of entries in bucket i, including those in its chain.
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

// Seek returns the index of the first non-empty bucket from i to last inclusive, and whether
// there is one. It skips an empty leaf or page in one step.
func (t *Table) Seek(i, last uint64) (uint64, bool) {
	for ; i <= last && t.len > 0; i++ {
		// Setting the low bits of i moves it to the last bucket of its leaf or page.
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

// Prefetch starts to load the header of b into the cache, by a load whose result is unused. That
// needs no call, unlike package prefetch. The load is atomic so that the compiler does not remove it.
func (b *Bucket) Prefetch() { atomic.LoadUint32(&b.filter) }

// Prefetch starts to load the header of n into the cache, without waiting for it to arrive.
func (n *Node) Prefetch() { atomic.LoadUint32(&n.mark) }

// maxProbes is how many random probes Pick makes before it falls back to counting. By then,
// probing has cost about as much as counting does.
const maxProbes = 64

// Pick returns a random entry of t, which must not be empty. Every entry is equally likely.
func (t *Table) Pick() unsafe.Pointer {
	// Probe random slots and nodes until one is in use. Every page is treated as if it had
	// maxNodes nodes, or else entries in pages with fewer nodes would be favored.
	slots := uint64(t.pageLen()) * Slots
	for range maxProbes {
		p := t.Page(chance.Below(t.pages()) << t.layout.pageBits)
		if p.buckets == nil {
			continue
		}
		cell := chance.Below(slots + uint64(t.maxNodes))
		if cell < slots {
			if b, slot := t.Bucket(p, cell/Slots), Position(cell%Slots); slot < b.tags.used() {
				return t.Slot(b, slot)
			}
		} else if l := Link(cell - slots + 1); uint32(l) <= p.nodeCount && t.Node(p, l).mark != 0 {
			return t.Node(p, l).Entry()
		}
	}

	// The table is too sparse for probing. Choose a number and count up to that entry, which
	// is just as fair.
	i, n := t.bucketOfNth(chance.Below(t.len))
	var picked unsafe.Pointer
	for _, picked = range t.Entries(i) {
		n--
		if n < 0 {
			break
		}
	}
	return picked
}

// bucketOfNth locates entry number n, counting from 0 in the order of the buckets. It returns
// the index of the entry's bucket, and how many entries come before it in that bucket. It uses
// the entry counts to skip whole leaves and pages.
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

// WouldPileUp reports whether shrinking t to the given order would create long chains.
//
// The average load cannot answer that, because deleting entries in iteration order empties one
// end of the hash space and leaves the other end full. So WouldPileUp samples a few entries.
func (t *Table) WouldPileUp(order uint8) bool {
	const samples = 16
	if t.len <= Slots {
		return false
	}

	// Shrinking merges groups of adjacent buckets. For each sampled entry, add up the size of
	// its bucket now and the size of its whole group.
	merged := uint64(1) << (t.Order() - order)
	before, after := 0, 0
	for range samples {
		i, _ := t.bucketOfNth(chance.Below(t.len))
		before += t.BucketLen(i)
		for j := range merged {
			after += t.BucketLen(i&^(merged-1) + j)
		}
	}

	// With evenly spread hashes, an entry's bucket would hold that entry plus the average load.
	// Report only buckets that would be much fuller than that, and also much fuller than they
	// are now: under a weak hash function, chains may be long at any size.
	even := 1 + t.len>>order
	return after > samples*(even+Slots) && after > before+before/2
}

// pileBits is how many bits of a filter must be set to indicate a hot spot: a chain that is far
// longer than chance would make it. It takes about 30 distinct hashes to set this many bits.
// Keys that all have the same hash set only one, and a larger table would not separate them.
const pileBits = 20

// MayPileUp reports whether the bucket for hash may be a hot spot. It takes constant time. If
// it returns false, so does [Table.PilesUp] for the current order of t.
func (t *Table) MayPileUp(hash uint64) bool {
	i := t.Index(hash)
	p := t.Page(i)
	return p.buckets != nil && t.Bucket(p, i).MayPileUp()
}

// MayPileUp reports whether the filter of b has so many bits set that b may be a hot spot. It
// is false for a bucket without a chain, whose filter is empty.
func (b *Bucket) MayPileUp() bool { return bits.OnesCount32(b.filter) >= pileBits }

// PilesUp reports whether the bucket for hash is a hot spot: it has a chain, and holds at least
// n entries with enough distinct hashes that a larger table would separate them. If order is
// lower than that of t, because t is shrinking, the buckets that will merge with this one count
// too. It takes O(n) time.
func (t *Table) PilesUp(hash uint64, order uint8, n int) bool {
	i, merged := t.Index(hash), uint64(1)<<(t.Order()-min(order, t.Order()))
	if p := t.Page(i); p.buckets == nil || merged == 1 && !t.Bucket(p, i).MayPileUp() || t.Bucket(p, i).chain == 0 {
		return false
	}

	// Count n down for each entry, and build a fresh filter. The buckets' own filters will
	// not do, because they may still have the bits of removed entries.
	var filter uint32
	for j := range merged {
		j += i &^ (merged - 1)
		p := t.Page(j)
		if p.buckets == nil {
			continue
		}
		b := t.Bucket(p, j)
		for slot := range b.tags.used() {
			filter |= filterBit(uint64(b.tags >> (8 * slot)))
			n--
		}
		for l := b.chain; l != 0 && n > 0; l = t.Node(p, l).Next {
			filter |= filterBit(t.Node(p, l).LowBits())
			n--
		}
	}
	return n <= 0 && bits.OnesCount32(filter) >= pileBits
}

// OrderToSpread returns the order that a table needs to spread out a hot spot with the given
// hashes. At that order, a bucket holds 11 to 22 entries wherever hashes are as dense as these.
// It returns 0 unless at least two of the hashes differ. It overwrites the slice.
func OrderToSpread(hashes []uint64) uint8 {
	// Replace the hashes by the gaps between neighboring distinct ones.
	slices.Sort(hashes)
	hashes = slices.Compact(hashes)
	gaps := hashes[:len(hashes)-1]
	if len(gaps) == 0 {
		return 0
	}
	for i := range gaps {
		gaps[i] = hashes[i+1] - hashes[i]
	}

	// Use the median gap, which outliers do not affect. For random hashes it is 0.7 times the
	// mean gap. Choose the order at which a bucket spans 16 to 32 median gaps.
	slices.Sort(gaps)
	return uint8(max(bits.LeadingZeros64(gaps[len(gaps)/2])-4, 0))
}
