package policy

import (
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/prefetch"
)

// A ghost is what is remembered of an evicted key. The zero ghost is none.
//
//	| fingerprint: 13 | met: 1 | queue: 1 | epoch: 6 |
//
// Each queue has a clock for its ghosts, which advances by one epoch whenever it has evicted a sixteenth of
// the cache.
type ghost uint32

const (
	epochsPerCache, epochCount = 16, 1 << queueAt

	// These are the positions of the parts of a ghost, and its width.
	queueAt, metAt, fingerprintAt, ghostBits = 6, 7, 8, 21
)

func newGhost(hash uint64, from Queue, epoch uint32) ghost {
	return fingerprintOf(hash)<<fingerprintAt | ghost(from)<<queueAt | ghost(epoch)
}

// fingerprintOf is never 0.
func fingerprintOf(hash uint64) ghost { return max(ghost(hash)%(1<<(ghostBits-fingerprintAt)), 1) }

func (g ghost) fingerprint() ghost { return g >> fingerprintAt }
func (g ghost) queue() Queue       { return Queue(g >> queueAt & 1) }

// ageOf returns how many epochs have passed since a key was evicted.
func (p *Policy) ageOf(g ghost) int {
	return int((p.epochs[g.queue()].Load() - uint32(g)) % epochCount)
}

// reach holds the greatest age at which a ghost from each queue counts.
var reach = [2]int{Small: smallReach, Main: mainReach}

// ghosts is a hash table of ghosts. Each bucket is a word that holds three. There is a bucket for every two
// entries, so they cost 4 bytes for each. The zero table is empty.
//
// The buckets are allocated a page at a time, so that no call has to make room for all.
type ghosts struct {
	pages   [][]uint64
	buckets int32 // how many there are once all pages have been allocated
	inPages int32 // how many there are now
	allowed int32 // the bytes that may be spent on the next page
}

const bucketBytes, bucketsPerPage = 8, 512

func bucketsFor(entries int) int32 { return int32(min(entries/2+2, 1<<29)) }

func split(bucket uint64) (a, b, c ghost) {
	const mask = 1<<ghostBits - 1
	return ghost(bucket & mask), ghost(bucket >> ghostBits & mask), ghost(bucket >> (2 * ghostBits))
}

func join(a, b, c ghost) uint64 { return uint64(a) | uint64(b)<<ghostBits | uint64(c)<<(2*ghostBits) }

func (t *ghosts) bytes() int {
	return bucketBytes*int(t.inPages) + cap(t.pages)*int(unsafe.Sizeof(t.pages[0]))
}

func (t *ghosts) isComplete() bool { return t.inPages > 0 && t.inPages == t.buckets }

// grow takes a step toward a table for the given number of entries, and may add that many bytes to what it
// allocates. A table that is much too small starts afresh.
func (t *ghosts) grow(entries, bytes int) {
	if wanted := bucketsFor(entries); 2*wanted > 3*t.buckets {
		*t = ghosts{buckets: wanted}
	}
	if t.isComplete() {
		return
	}
	t.allowed += int32(min(bytes, bucketsPerPage*bucketBytes))
	if pageLen := min(t.buckets-t.inPages, bucketsPerPage); t.allowed >= bucketBytes*pageLen {
		t.pages = append(t.pages, make([]uint64, pageLen))
		t.inPages += pageLen
		t.allowed = 0
	}
}

// shrink frees a table that is much too large for the given number of entries.
func (t *ghosts) shrink(entries int) {
	if t.buckets > 2*bucketsFor(entries) {
		*t = ghosts{}
	}
}

// bucket returns the bucket for a hash, or nil if that has no memory yet.
func (t *ghosts) bucket(hash uint64) *uint64 {
	i := hash >> 32 * uint64(t.buckets) >> 32
	if i >= uint64(t.inPages) {
		return nil
	}
	return &t.pages[i/bucketsPerPage][i%bucketsPerPage]
}

func (t *ghosts) prefetch(hash uint64) { prefetch.Line(unsafe.Pointer(t.bucket(hash))) }

// add remembers a ghost, in place of the oldest one in its bucket. Each age is by the clock of that ghost's own
// queue. If the many ghosts of the small queue could push out those of the main one, the share would drift up.
func (t *ghosts) add(g ghost, hash uint64, p *Policy) {
	bucket := t.bucket(hash)
	if bucket == nil {
		return
	}
	a, b, c := split(*bucket)
	a, ageA := p.keptBeside(g, a)
	b, ageB := p.keptBeside(g, b)
	c, ageC := p.keptBeside(g, c)
	switch max(ageA, ageB, ageC) {
	case ageA:
		a = g
	case ageB:
		b = g
	default:
		c = g
	}
	*bucket = join(a, b, c)
}

// keptBeside returns an old ghost and its age, unless it is of the same key as a new one or is too old to count. The
// clock would otherwise wrap around, and make it look new.
func (p *Policy) keptBeside(fresh, old ghost) (kept ghost, age int) {
	age = p.ageOf(old)
	if old == 0 || age > reach[old.queue()] || (old^fresh)>>fingerprintAt == 0 {
		return 0, epochCount
	}
	return old, age
}

// meet returns the ghost for a hash, or 0, and whether an earlier call has returned it. Several goroutines may
// call it at once. It mistakes about one new key in 3,000 for a ghost.
func (t *ghosts) meet(hash uint64) (g ghost, wasMet bool) {
	bucket := t.bucket(hash)
	if bucket == nil {
		return 0, false
	}
	const met = 1 << metAt
	word := atomic.LoadUint64(bucket)
	a, b, c := split(word)
	switch fingerprintOf(hash) {
	case a.fingerprint():
		g, a = a, a|met
	case b.fingerprint():
		g, b = b, b|met
	case c.fingerprint():
		g, c = c, c|met
	default:
		return 0, false
	}
	return g, g&met != 0 || !atomic.CompareAndSwapUint64(bucket, word, join(a, b, c))
}

// sizeGhosts works out how many entries would fill the cache, given those that the small queue has just evicted. If
// they are smaller than the other entries, it counts in their size. Otherwise a load of small entries could never
// replace one of large entries. The caller must hold the lock.
func (p *Policy) sizeGhosts(evicted Size, unit Unit) {
	entries := float64(max(p.Total(Entries), 1))
	if !p.isFull {
		p.meanEvicted = float64(p.Total(Bytes)) / entries
	} else if n := float64(evicted[Entries]); n > 0 {
		p.meanEvicted += min(4*n/entries, 1) * (float64(evicted[Bytes])/n - p.meanEvicted)
	}
	if unit == Bytes {
		const indexBytes = 16 // This keeps the ghosts of tiny entries from taking much of the cache.
		entries = max(entries, float64(p.Total(Bytes))/(p.meanEvicted+indexBytes))
	}
	p.ghostsWanted.Store(int64(entries) / int64(len(p.dues)))
}
