package blocks

import (
	"math"
	"math/bits"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
	"weak"

	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/table"
)

// This file supplies the blocks of a cache, and takes them back. Each block has one owner at a time:
//
//	the system --get--> a log --put--> the pool --Trim--> the system
//	                     ^  |           ^    |
//	                     |  +-> a save -+    |
//	                     +--------get--------+
//
// A save owns the blocks that it can still see after their log has dropped them; see owner.go.

// A Pool holds the spare blocks of one cache, for all its shards. Make one with [NewPool]. Any
// goroutine may use it.
//
// Its mapped blocks are unmapped once the Pool is unreachable. Whoever reads one must therefore keep
// the Pool alive until it is done.
type Pool struct {
	hasExcess atomic.Bool // Trim has work to do.
	_         [table.CacheLine]byte

	trimming atomic.Int32 // how many calls are in Trim, and may hold a block

	mu      sync.Mutex
	shelves []shelf
	retired []func() (b memory, more bool) // Each returns the blocks of a log that was cleared, one by one.
	partial []discarding

	used, spare int // the bytes of the blocks that are handed out or retired, and of those on the shelves
	lastPut     int // the size of the block that came back last
	gets        uint64
	awaitsGC    bool // A cleanup will call trimAll after the next collection.

	slabs *slabs // nil until a block is mapped
	test  *TestMode
}

// A memory is a block, together with where it has come from.
type memory struct {
	block
	isMapped bool
}

// A shelf holds the spare blocks of one size and one origin.
type shelf struct {
	size     int
	isMapped bool
	blocks   []unsafe.Pointer
	wantedAt uint64 // the count of gets when one last asked for such a block
}

// A discarding is a large block, of which the first done bytes have gone back to the system.
type discarding struct {
	block
	done int
}

const (
	// A pool starts to map blocks when it has handed out mapFrom bytes, and leaves tiny ones on the heap.
	mapFrom, minMapped = 4 << 20, 512

	// A pool keeps one spare byte for each spareShare that are in use.
	spareShare = 32

	// TrimStep is how many bytes go back to the system at a time. That takes some microseconds.
	TrimStep = 64 << 10
)

// NewPool returns an empty pool.
func NewPool() *Pool { return new(Pool) }

// CanMap reports whether large caches keep their blocks outside the Go heap at present. The race detector
// watches only the heap, and a Go memory limit counts only that.
func CanMap() bool { return hasMmap && !race.Enabled && debug.SetMemoryLimit(-1) == math.MaxInt64 }

// classOf rounds a size up to one of a few, so that a block can be used again for a record of about the
// same size. It adds at most an eighth, or else what Go's allocator would add.
func classOf(size int) int {
	step := 8
	switch {
	case size > 32<<10:
		step = 1 << (bits.Len(uint(size-1)) - 4)
	case size > 1<<10:
		step = 128
	}
	return table.AllocatedSize((size+step-1)&^(step-1), false)
}

// get returns a block of at least the given size, which may still hold old records. It fails if the system
// refuses to map one.
func (p *Pool) get(size int) (b memory, err error) {
	b, from := p.takeSpare(classOf(size))
	switch {
	case b.data != nil:
	case from == nil:
		b.data = newHeapBlock(b.size).data
	default:
		if b.data, err = from.allocate(b.size); err != nil {
			p.addUsed(-b.size)
			return memory{}, err
		}
	}
	return b, nil
}

// getFromHeap is for a caller that cannot fail, after [Pool.get] has.
func (p *Pool) getFromHeap(size int) memory {
	b := newHeapBlock(classOf(size))
	p.addUsed(b.size)
	return memory{block: b}
}

// takeSpare counts a block as handed out, and returns it. Its data is nil if there is no spare one. It also
// returns the slabs if the block is to be a mapped one.
func (p *Pool) takeSpare(size int) (b memory, from *slabs) {
	p.mu.Lock()
	defer p.unlock()
	if p.shouldMap(size) {
		if p.slabs == nil {
			p.slabs = &slabs{test: p.test}
			runtime.AddCleanup(p, (*slabs).unmapAll, p.slabs)
		}
		from = p.slabs
	}
	s := p.shelfFor(size, from != nil)
	if len(s.blocks) == 0 && from == nil && size > 32<<10 {
		// A new block on the heap turns another into garbage, so a slightly larger one is the better choice.
		if larger := p.shelfFor(classOf(size+1), false); len(larger.blocks) > 0 {
			size = larger.size
		}
		s = p.shelfFor(size, false)
	}
	p.gets++
	s.wantedAt = p.gets
	p.used += size
	b.size, b.isMapped = size, from != nil
	if len(s.blocks) > 0 {
		b.data = p.takeFrom(s)
	}
	return b, from
}

func (p *Pool) shouldMap(size int) bool {
	if p.test != nil {
		return hasMmap && p.test.ShouldMap()
	}
	return size >= minMapped && (p.slabs != nil || p.used+size > mapFrom) && CanMap()
}

func (p *Pool) shelfFor(size int, isMapped bool) *shelf {
	i := slices.IndexFunc(p.shelves, func(s shelf) bool { return s.size == size && s.isMapped == isMapped })
	if i < 0 {
		i = len(p.shelves)
		p.shelves = append(p.shelves, shelf{size: size, isMapped: isMapped})
	}
	return &p.shelves[i]
}

// takeFrom takes the block that came back last, which the processor may still have in its caches.
func (p *Pool) takeFrom(s *shelf) (data unsafe.Pointer) {
	last := len(s.blocks) - 1
	data, s.blocks[last] = s.blocks[last], nil
	s.blocks = s.blocks[:last]
	p.spare -= s.size
	return data
}

// put takes back a block that nobody will read again.
func (p *Pool) put(b memory) {
	p.mu.Lock()
	defer p.unlock()
	p.shelve(b)
}

func (p *Pool) shelve(b memory) {
	if isTestBuild || p.test != nil {
		b.poison()
	}
	s := p.shelfFor(b.size, b.isMapped)
	s.blocks = append(s.blocks, b.data)
	p.used -= b.size
	p.spare += b.size
	p.lastPut = b.size
}

// retire takes back many blocks in O(1). Next returns one at a time, or a zero one, until more is false.
func (p *Pool) retire(next func() (b memory, more bool)) {
	p.mu.Lock()
	defer p.unlock()
	p.retired = append(p.retired, next)
}

// abandon leaves blocks of the given total size to the garbage collector, and reports whether it did. It
// cannot do that once it has mapped any.
func (p *Pool) abandon(bytes int) bool {
	p.mu.Lock()
	defer p.unlock()
	if p.slabs == nil {
		p.used -= bytes
	}
	return p.slabs == nil
}

func (p *Pool) addUsed(bytes int) {
	p.mu.Lock()
	defer p.unlock()
	p.used += bytes
}

// hasTooManySpares allows for the block that came back last, however large. A cache of large values then
// has one for its next store.
func (p *Pool) hasTooManySpares() bool {
	return p.spare > p.used/spareShare+min(p.lastPut, p.used/3)
}

// unlock publishes whether there is an excess. No call may come that would trim it, so it also has that
// done after the next collection.
func (p *Pool) unlock() {
	isReturning := len(p.retired)+len(p.partial) > 0
	if hasExcess := isReturning || p.hasTooManySpares(); hasExcess != p.hasExcess.Load() {
		p.hasExcess.Store(hasExcess)
	}
	if !p.awaitsGC && (isReturning || p.spare > p.used/spareShare+BlockBytes) {
		p.awaitsGC = true
		runtime.AddCleanup(new(*byte), trimAll, weak.Make(p)) // That object is garbage at once.
	}
	p.mu.Unlock()
}

func trimAll(pool weak.Pointer[Pool]) {
	p := pool.Value()
	if p == nil {
		return
	}
	p.mu.Lock()
	p.lastPut = 0
	p.unlock()
	for p.HasExcess() {
		p.Trim(TrimStep)
	}
	p.mu.Lock()
	p.awaitsGC = false
	p.unlock()
}

// HasExcess reports whether [Pool.Trim] has work to do. It takes no lock.
func (p *Pool) HasExcess() bool { return p.hasExcess.Load() }

// Trim gives about that many bytes of excess blocks back to the system. The caller should hold no lock.
func (p *Pool) Trim(bytes int) {
	p.trimming.Add(1)
	defer p.trimming.Add(-1) // This also keeps p alive.
	for bytes > 0 && p.HasExcess() {
		d := p.takeExcess()
		step := min(d.size-d.done, max(bytes, TrimStep))
		bytes -= max(step, 256) // A step without a system call counts for a little.
		switch {
		case d.data == nil:
		case d.done+step == d.size:
			p.slabs.free(d.block)
		default:
			discard(bytesOf(d.block)[d.done : d.done+step])
			d.done += step
			p.mu.Lock()
			p.partial = append(p.partial, d)
			p.unlock()
		}
	}
}

// takeExcess returns a mapped block that should go back to the system. It returns none if it has let go of
// one on the heap instead, or has shelved a retired one.
func (p *Pool) takeExcess() (d discarding) {
	p.mu.Lock()
	defer p.unlock()
	switch {
	case len(p.partial) > 0:
		d = p.partial[0]
		p.partial = slices.Delete(p.partial, 0, 1)
	case p.hasTooManySpares():
		s := p.leastWanted()
		if data := p.takeFrom(s); s.isMapped {
			d.block = block{data, s.size}
		}
	case len(p.retired) > 0:
		b, more := p.retired[0]()
		if b.data != nil {
			p.shelve(b)
		}
		if !more {
			p.retired = slices.Delete(p.retired, 0, 1)
		}
	}
	return d
}

// leastWanted returns the shelf with blocks that nobody has asked for the longest.
func (p *Pool) leastWanted() (least *shelf) {
	for i := range p.shelves {
		if s := &p.shelves[i]; len(s.blocks) > 0 && (least == nil || s.wantedAt < least.wantedAt) {
			least = s
		}
	}
	return least
}

func bytesOf(b block) []byte { return unsafe.Slice((*byte)(b.data), b.size) }
