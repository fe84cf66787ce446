package table

import (
	"math/bits"
	"unsafe"
)

// Slots is the number of entries that a bucket stores inline. With seven, a bucket of uint64
// keys and values takes exactly two cache lines, including its header.
const Slots = 7

// A Bucket holds the entries of one hash range. This struct is only the header. The first
// seven entries are in slots that follow it in memory, and the rest are in a chain of nodes.
//
// The header lets a lookup avoid most key comparisons. Each slot has a tag, which is one
// byte of its entry's hash. The filter is a small Bloom filter of the hashes in the chain.
//
//	tags                   chain  filter  slots
//	[t0 t1 t2 .. t6 used]  [  *]  [    ]  [e0] [e1] [e2] .. [e6]
//	                          |
//	                          +--> node --> node    (in the page's nodes)
type Bucket struct {
	tags   tags
	chain  Link
	filter uint32 // the filterBit of each node in the chain; bits of removed nodes may remain
}

// A Node is one element of a bucket's chain, or of its page's free list. This struct is only
// the header, and the entry follows it in memory.
type Node struct {
	Next Link
	mark uint32 // markOf the entry's hash; 0 in a free node
}

// A Link refers to a node within a page. It is the node's index plus one, so that 0 can mean no
// node. Links are not pointers, so the garbage collector need not scan nodes whose entries have
// no pointers.
type Link uint32

// A Position says where an entry is within its bucket. A value below Slots is the index of a
// slot, and any other value encodes the link to a node.
type Position uint

// Position returns the position of the node that l refers to.
func (l Link) Position() Position { return Position(l) + Slots - 1 }

// link returns the link that p encodes. The position must not be that of a slot.
func (p Position) link() Link { return Link(p - Slots + 1) }

// Match returns the slots that may hold an entry with the given hash. The result can include
// false positives, so the caller must compare the keys.
func (b *Bucket) Match(hash uint64) SlotSet {
	// Compare all tags at once. A byte of diff is zero where the tag is equal, and subtracting
	// one from that byte then sets its high bit. The borrow from the subtraction can also flag
	// the next used slot, which is just another false positive.
	diff := uint64(b.tags) ^ everySlot[uint8(hash)]
	return SlotSet((diff - lowBits) &^ diff & highBits)
}

// MayChain reports whether the chain of b may hold an entry with the given hash. If it returns
// false, a lookup can skip the chain.
func (b *Bucket) MayChain(hash uint64) bool { return b.filter&filterBit(hash) != 0 }

// Chain returns the link to the first node of b's chain, or 0 if b has no chain.
func (b *Bucket) Chain() Link { return b.chain }

// Used returns the number of used slots.
func (b *Bucket) Used() Position { return b.tags.used() }

// Push claims the first unused slot of b for an entry with the given hash, and returns the
// slot. The bucket must not be full. The caller must update the entry counts with
// [Shape.Count].
func (b *Bucket) Push(hash uint64) Position {
	slot := b.tags.used()
	b.tags = b.tags.push(tagOf(hash))
	return slot
}

// Match reports whether the entry of n may have the given hash. It compares the low 31 bits.
func (n *Node) Match(hash uint64) bool { return n.mark == markOf(hash) }

// LowBits returns the low 31 bits of the hash of n's entry.
func (n *Node) LowBits() uint64 { return uint64(n.mark &^ (1 << 31)) }

// Entry returns a pointer to the entry that is stored in n.
func (n *Node) Entry() unsafe.Pointer { return unsafe.Add(unsafe.Pointer(n), unsafe.Sizeof(*n)) }

// The keys in one bucket all have the same top bits in their hashes. A slot's tag, a filter
// bit and a node's mark must tell those keys apart, so they come from the low bits. A mark
// always has bit 31 set, which distinguishes a used node from a free one.

func tagOf(hash uint64) uint64     { return everySlot[uint8(hash)] & 0xff }
func filterBit(hash uint64) uint32 { return 1 << (hash & 31) }
func markOf(hash uint64) uint32    { return uint32(hash) | 1<<31 }

// everySlot maps the low byte of a hash to its tag, repeated in the byte of every slot so that
// Match can compare all slots at once. A tag is never 0, which stands for an unused slot. It is
// never 1 either, because the borrow in Match could then make an unused slot match.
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
	highBits = lowBits << 7       // bit 7 of each slot's byte
	oneUsed  = 1 << 56            // adding this to tags counts one more used slot
)

func (t tags) used() Position { return Position(t >> 56) }

func (t tags) tag(slot Position) uint64 { return uint64(t) >> (slot * 8 & 63) & 0xff }

// with returns t with the tag of slot replaced.
func (t tags) with(slot Position, tag uint64) tags {
	shift := slot * 8 & 63
	return t&^(0xff<<shift) | tags(tag)<<shift
}

// push returns t with one more slot in use, which has the given tag.
func (t tags) push(tag uint64) tags { return t + oneUsed + tags(tag)<<(t.used()*8&63) }

// A SlotSet is a set of the slots of one bucket. The high bit of byte i is set if slot i is in
// the set, so the empty set is 0.
type SlotSet uint64

// First returns the lowest slot in s, which must not be empty.
func (s SlotSet) First() Position { return Position(bits.TrailingZeros64(uint64(s)) >> 3) }

// Rest returns s without its first slot.
func (s SlotSet) Rest() SlotSet { return s & (s - 1) }
