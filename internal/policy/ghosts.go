// Package policy decides which entries a cache evicts.
package policy

import (
	"unsafe"

	"github.com/dict/dict/internal/prefetch"
)

// Ghosts remembers the hashes of keys that were evicted from the small queue a short while ago. A
// key that comes back so soon deserves the main queue. The zero Ghosts remembers nothing.
//
// It is a table with one 16-bit fingerprint in each slot, where a later key simply overwrites an
// earlier one. The slots are allocated a page at a time, so that no call has to make room for all.
type Ghosts struct {
	pages   [][]uint16
	slots   int // how many there are once all pages have been allocated
	inPages int // how many there are now
	earned  int // the bytes that were evicted since the last page was allocated
}

const ghostsPerPage, slotBytes = 2048, 2

// Bytes returns how much memory g has allocated.
func (g *Ghosts) Bytes() int {
	return slotBytes*g.inPages + cap(g.pages)*int(unsafe.Sizeof(g.pages[0]))
}

// Grow tells g that a record of the given size was evicted from a shard with n entries. It takes a step
// toward having about n slots, but never allocates more than half of what evictions have freed. If g
// has far fewer slots, it forgets all keys.
func (g *Ghosts) Grow(size, n int) {
	if n > 2*g.slots {
		*g = Ghosts{slots: n}
	}
	pageLen := min(g.slots-g.inPages, ghostsPerPage)
	if pageLen == 0 {
		return
	}
	g.earned += size
	if g.earned >= 2*slotBytes*pageLen {
		g.pages = append(g.pages, make([]uint16, pageLen))
		g.inPages += pageLen
		g.earned = 0
	}
}

// Shrink forgets all keys and frees the memory, if g has far more than n slots.
func (g *Ghosts) Shrink(n int) {
	if g.slots > 2*n {
		*g = Ghosts{}
	}
}

// slot returns the slot for a hash, or nil if that has no memory yet.
func (g *Ghosts) slot(hash uint64) *uint16 {
	i := hash >> 32 * uint64(g.slots) >> 32
	if i >= uint64(g.inPages) {
		return nil
	}
	return &g.pages[i/ghostsPerPage][i%ghostsPerPage]
}

// fingerprint is never 0, which stands for an empty slot.
func fingerprint(hash uint64) uint16 { return uint16(hash) | 1 }

// Add remembers a hash.
func (g *Ghosts) Add(hash uint64) {
	if slot := g.slot(hash); slot != nil {
		*slot = fingerprint(hash)
	}
}

// Has reports whether g remembers a hash. It is wrong about one new hash in 32,768.
func (g *Ghosts) Has(hash uint64) bool {
	slot := g.slot(hash)
	return slot != nil && *slot == fingerprint(hash)
}

// Prefetch starts to load the slot for a hash into the processor's cache.
func (g *Ghosts) Prefetch(hash uint64) { prefetch.Line(unsafe.Pointer(g.slot(hash))) }
