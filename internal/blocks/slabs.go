package blocks

import (
	"cmp"
	"math/bits"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

// This file gets blocks from the operating system, outside the Go heap.
//
// A process may have only so many mappings. So each one is a slab of up to 64 blocks of one size. A page
// takes memory from its first use until it is discarded, and a slab is unmapped when it is empty.

// slabs are the mappings of one pool. They do not refer to it, so that its cleanup can unmap them.
type slabs struct {
	mu         sync.Mutex
	bySize     map[int][]slab // for each size of block, in the order of their addresses
	held, most int            // the bytes of the blocks that are allocated, and the most there have been
	test       *TestMode
}

type slab struct {
	memory []byte
	free   uint64 // one bit for each block
}

// maxSlab is the size of the largest slab that has more than one block.
const maxSlab = 8 << 20

// mappingPools counts the pools of this process that have mapped memory, and have not been collected.
var mappingPools atomic.Int32

var pageSize = os.Getpagesize()

// allFree returns a bit for each block in a slab for blocks of the given size.
func allFree(size int) uint64 { return 1<<min(max(maxSlab/size, 1), 64) - 1 }

func addressOf(memory []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(memory))) }

// allocate returns a block of the given size.
func (s *slabs) allocate(size int) (unsafe.Pointer, error) {
	data, growth, err := s.take(size)

	// The collector cannot see mapped memory, so it would let dropped caches pile up without ever running.
	// If there are others, growth therefore makes as much garbage as it would have taken of the heap.
	if growth > 0 && mappingPools.Load() > 1 {
		runtime.KeepAlive(make([]byte, growth))
	}
	return data, err
}

// take also returns by how much s has outgrown its largest size so far.
func (s *slabs) take(size int) (data unsafe.Pointer, growth int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.test != nil && s.test.Refusal() != nil {
		return nil, 0, s.test.Refusal()
	}
	i := slices.IndexFunc(s.bySize[size], func(b slab) bool { return b.free != 0 })
	if i < 0 {
		if i, err = s.addSlab(size); err != nil {
			return nil, 0, err
		}
	}
	from := &s.bySize[size][i]
	slot := bits.TrailingZeros64(from.free)
	from.free &^= 1 << slot

	s.held += size
	growth = max(s.held-s.most, 0)
	s.most += growth
	return unsafe.Pointer(&from.memory[slot*size]), growth, nil
}

// addSlab maps a slab for blocks of the given size, and returns its index among those.
func (s *slabs) addSlab(size int) (int, error) {
	memory, err := mapMemory(size * bits.Len64(allFree(size)))
	if err != nil {
		return 0, err
	}
	if s.bySize == nil {
		s.bySize = map[int][]slab{}
		mappingPools.Add(1)
	}
	i := s.indexOf(size, addressOf(memory)) + 1
	s.bySize[size] = slices.Insert(s.bySize[size], i, slab{memory, allFree(size)})
	return i, nil
}

// indexOf returns the index of the last slab that starts at an address or before it, or -1.
func (s *slabs) indexOf(size int, address uintptr) int {
	i, _ := slices.BinarySearchFunc(s.bySize[size], address+1, func(b slab, after uintptr) int {
		return cmp.Compare(addressOf(b.memory), after)
	})
	return i - 1
}

// free gives a block back to the system. It holds no lock during the system calls.
func (s *slabs) free(b block) {
	memory, slots := s.claimAround(b)
	discard(memory)
	if empty := s.release(b, slots); empty != nil {
		unmap(empty)
	}
}

// claimAround takes the free blocks that share a page with b, so that nobody writes to that page while
// it is being discarded. It returns the memory and the bits of those blocks together with b.
func (s *slabs) claimAround(b block) (memory []byte, slots uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	home := &s.bySize[b.size][s.indexOf(b.size, uintptr(b.data))]
	start := int(uintptr(b.data) - addressOf(home.memory))
	end := start + b.size
	isFree := func(offset int) bool { return home.free>>(offset/b.size)&1 != 0 }
	for page := start &^ (pageSize - 1); start > page && isFree(start-1); {
		start -= b.size
	}
	for pageEnd := (end + pageSize - 1) &^ (pageSize - 1); end < pageEnd && isFree(end); {
		end += b.size
	}
	slots = uint64(1)<<(end/b.size) - uint64(1)<<(start/b.size)
	home.free &^= slots
	return home.memory[start:end], slots
}

// release marks the blocks from [slabs.claimAround] as free. If that empties their slab, it returns the
// memory to unmap.
func (s *slabs) release(b block, slots uint64) (empty []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held -= b.size
	all, i := s.bySize[b.size], s.indexOf(b.size, uintptr(b.data))
	all[i].free |= slots
	if all[i].free == allFree(b.size) {
		empty = all[i].memory
		s.bySize[b.size] = slices.Delete(all, i, i+1)
	}
	return empty
}

// unmapAll is the cleanup of a pool.
func (s *slabs) unmapAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bySize != nil {
		defer mappingPools.Add(-1)
	}
	for _, all := range s.bySize {
		for _, b := range all {
			unmap(b.memory)
		}
	}
	s.bySize, s.held = nil, 0
}

// discard gives back the pages that lie wholly within some mapped memory. They stay mapped.
func discard(memory []byte) {
	skipped := int(-addressOf(memory)) & (pageSize - 1)
	if n := (len(memory) - skipped) &^ (pageSize - 1); n > 0 {
		discardPages(memory[skipped : skipped+n])
	}
}
