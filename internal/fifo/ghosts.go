package fifo

import (
	"runtime"
	"unsafe"
)

// Ghosts remembers the hashes of keys that were evicted from the Small queue a short while ago. A
// key that comes back so soon deserves the Main queue. The zero Ghosts remembers nothing.
//
// It is a table with one 16-bit fingerprint in each slot, where a later key simply overwrites an
// earlier one. The slots are allocated a page at a time, so that no call has to make room for all.
type Ghosts struct {
	pages   [][]uint16
	slots   int // how many there are once all pages have been allocated
	inPages int // how many there are now
}

const ghostsPerPage = 2048

// Bytes returns how much memory g has allocated.
func (g *Ghosts) Bytes() int { return 2*g.inPages + cap(g.pages)*int(unsafe.Sizeof(g.pages[0])) }

// Grow takes one step toward having about n slots. If g has far fewer, it forgets all keys.
func (g *Ghosts) Grow(n int) {
	if n > 2*g.slots {
		*g = Ghosts{slots: n}
	}
	if g.inPages < g.slots {
		page := make([]uint16, min(g.slots-g.inPages, ghostsPerPage))
		g.pages = append(g.pages, page)
		g.inPages += len(page)
	}
}

// Shrink forgets all keys and frees the memory, if g has far more than n slots.
func (g *Ghosts) Shrink(n int) {
	if g.slots > 2*n {
		*g = Ghosts{}
	}
}

// Slot returns the slot for a hash, or nil if that has no memory yet. Others may only
// prefetch it.
func (g *Ghosts) Slot(hash uint64) *uint16 {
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
	if slot := g.Slot(hash); slot != nil {
		*slot = fingerprint(hash)
	}
}

// Has reports whether g remembers a hash. It is wrong about one new hash in 32,768.
func (g *Ghosts) Has(hash uint64) bool {
	slot := g.Slot(hash)
	return slot != nil && *slot == fingerprint(hash)
}

// Prefetch starts to load the slots for some hashes into the processor's cache.
func (g *Ghosts) Prefetch(hashes []uint64) {
	var sum uint16
	for _, hash := range hashes {
		if slot := g.Slot(hash); slot != nil {
			sum += *slot
		}
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}
