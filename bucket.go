package dict

import "math/bits"

// bucketSlots is the number of entries that lie inside a bucket. With the
// header, a bucket of uint64 pairs is two cache lines.
const bucketSlots = 7

// An entry is a key with its value. The value comes first because Go pads a
// struct that ends in an empty field, which would double the size of a set.
type entry[K, V any] struct {
	val V
	key K
}

// A bucket holds the entries of one range of hash space: the first seven in
// slots, the rest in a chain.
//
//	tags                   chain  filter  slots
//	[t0 t1 t2 .. t6 used]  [  *]  [    ]  [e0] [e1] [e2] .. [e6]
//	                          |
//	                          +--> node --> node    (in the page's nodes)
//
// The used slots come first and the rest are zero. Only a bucket whose slots
// are all used has a chain.
type bucket[K, V any] struct {
	tags   tags
	chain  link
	filter uint32 // the union of filterBit over the chain
	slots  [bucketSlots]entry[K, V]
}

// A node is one link of a chain, or of its page's free list.
type node[K, V any] struct {
	entry[K, V]
	next link
	mark uint32 // markOf the entry's hash; 0 in a free node
}

// A link is one more than the index of a node in its page, or 0 for none.
// Links are not pointers, so that the collector can skip pointer-free entries.
type link uint32

// A position says where in its bucket an entry lies. Values below bucketSlots
// are slots, and the rest are links.
type position uint

func (l link) position() position { return position(l) + bucketSlots - 1 }
func (p position) link() link     { return link(p - bucketSlots + 1) }

// The top bits of a hash choose the bucket. Tag, filter bit and mark come from
// the low bits, so they tell apart the keys within one.

// tagOf is never 0, an unused slot, nor 1, which match may confuse with 0.
func tagOf(hash uint64) uint64     { return (hash&0xffff*254 + 2<<16) >> 16 }
func filterBit(hash uint64) uint32 { return 1 << (hash & 31) }
func markOf(hash uint64) uint32    { return uint32(hash) | 1<<31 }

// tags holds the tag of slot i in byte i, and the number of used slots in the
// top byte.
type tags uint64

const (
	lowBits  = 0x0001010101010101 // bit 0 of each slot's byte
	highBits = lowBits << 7
	oneUsed  = 1 << 56
)

func (t tags) used() position { return position(t >> 56) }

func (t tags) tag(slot position) uint64 { return uint64(t) >> (slot * 8 & 63) & 0xff }

// with returns t with the tag of slot replaced.
func (t tags) with(slot position, tag uint64) tags {
	shift := slot * 8 & 63
	return t&^(0xff<<shift) | tags(tag)<<shift
}

// push returns t with one more slot in use.
func (t tags) push(tag uint64) tags { return t + oneUsed + tags(tag)<<(t.used()*8&63) }

// match compares all tags at once. A byte of diff is zero where the tag is
// equal, and subtracting one then sets its high bit. The borrow can also flag
// the next used slot; comparing the keys sorts that out.
func (t tags) match(hash uint64) slotSet {
	diff := uint64(t) ^ tagOf(hash)*lowBits
	return slotSet((diff - lowBits) &^ diff & highBits)
}

// A slotSet has the high bit of byte i set for slot i.
type slotSet uint64

func (s slotSet) first() position { return position(bits.TrailingZeros64(uint64(s)) >> 3) }
func (s slotSet) rest() slotSet   { return s & (s - 1) }

// push tags the first unused slot, which must exist, and returns it.
func (b *bucket[K, V]) push(hash uint64) *entry[K, V] {
	e := &b.slots[b.tags.used()]
	b.tags = b.tags.push(tagOf(hash))
	return e
}
