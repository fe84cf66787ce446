package table

import (
	"math/bits"
	"unsafe"
)

// Slots is the number of entries that lie inside a bucket. With the header, a bucket
// of uint64 pairs is two cache lines.
const Slots = 7

// A Bucket holds the entries of one range of hash space: the first seven in the
// slots that follow this header, the rest in a chain.
//
//	tags                   chain  filter  slots
//	[t0 t1 t2 .. t6 used]  [  *]  [    ]  [e0] [e1] [e2] .. [e6]
//	                          |
//	                          +--> node --> node    (in the page's nodes)
type Bucket struct {
	tags   tags
	chain  Link
	filter uint32 // has the filterBit of each node in the chain, and of some that have left it
}

// A Node is one link of a chain, or of its page's free list. Its entry follows it.
type Node struct {
	Next Link
	mark uint32 // markOf the entry's hash; 0 in a free node
}

// A Link is one more than the index of a node in its page, or 0 for none.
// Links are not pointers, so that the collector can skip pointer-free entries.
type Link uint32

// A Position says where in its bucket an entry lies. Values below Slots are slots,
// and the rest are links.
type Position uint

// Position returns the position of the node that l leads to.
func (l Link) Position() Position { return Position(l) + Slots - 1 }

func (p Position) link() Link { return Link(p - Slots + 1) }

// Match returns the slots that may hold hash. It compares all tags at once. A byte
// of diff is zero where the tag is equal, and subtracting one then sets its high
// bit. The borrow can also flag the next used slot; comparing the keys sorts that out.
func (b *Bucket) Match(hash uint64) SlotSet {
	diff := uint64(b.tags) ^ everySlot[uint8(hash)]
	return SlotSet((diff - lowBits) &^ diff & highBits)
}

// MayChain reports whether the chain may hold hash.
func (b *Bucket) MayChain(hash uint64) bool { return b.filter&filterBit(hash) != 0 }

// Chain returns the first link of the chain.
func (b *Bucket) Chain() Link { return b.chain }

// Used returns the number of used slots.
func (b *Bucket) Used() Position { return b.tags.used() }

// Push gives the first unused slot, which must exist, to hash. The caller counts it.
func (b *Bucket) Push(hash uint64) Position {
	slot := b.tags.used()
	b.tags = b.tags.push(tagOf(hash))
	return slot
}

// Match reports whether n may hold hash.
func (n *Node) Match(hash uint64) bool { return n.mark == markOf(hash) }

// LowBits returns the low 31 bits of the hash of n.
func (n *Node) LowBits() uint64 { return uint64(n.mark &^ (1 << 31)) }

// Entry returns the entry of n.
func (n *Node) Entry() unsafe.Pointer { return unsafe.Add(unsafe.Pointer(n), unsafe.Sizeof(*n)) }

// The top bits of a hash choose the bucket. Tag, filter bit and mark come from
// the low bits, so they tell apart the keys within one.

func tagOf(hash uint64) uint64     { return everySlot[uint8(hash)] & 0xff }
func filterBit(hash uint64) uint32 { return 1 << (hash & 31) }
func markOf(hash uint64) uint32    { return uint32(hash) | 1<<31 }

// everySlot has the tag for each low byte of a hash, once for each slot. A tag is never
// 0, an unused slot, nor 1, which Match may confuse with 0.
var everySlot = func() (tags [256]uint64) {
	for i := range tags {
		tags[i] = uint64(i) * lowBits
	}
	tags[0], tags[1] = tags[2], tags[3]
	return tags
}()

// tags holds the tag of slot i in byte i, and the number of used slots in the
// top byte.
type tags uint64

const (
	lowBits  = 0x0001010101010101 // bit 0 of each slot's byte
	highBits = lowBits << 7
	oneUsed  = 1 << 56
)

func (t tags) used() Position { return Position(t >> 56) }

func (t tags) tag(slot Position) uint64 { return uint64(t) >> (slot * 8 & 63) & 0xff }

// with returns t with the tag of slot replaced.
func (t tags) with(slot Position, tag uint64) tags {
	shift := slot * 8 & 63
	return t&^(0xff<<shift) | tags(tag)<<shift
}

// push returns t with one more slot in use.
func (t tags) push(tag uint64) tags { return t + oneUsed + tags(tag)<<(t.used()*8&63) }

// A SlotSet has the high bit of byte i set for slot i.
type SlotSet uint64

// First returns the lowest slot of a set that is not empty.
func (s SlotSet) First() Position { return Position(bits.TrailingZeros64(uint64(s)) >> 3) }

// Rest returns s without its first slot.
func (s SlotSet) Rest() SlotSet { return s & (s - 1) }
