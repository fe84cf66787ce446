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

// reachOf returns the greatest age at which a ghost from a queue counts.
func reachOf(q Queue) int {
	if q == Main {
		return mainReach
	}
	return smallReach
}

// ghosts is a hash table of ghosts. Each bucket is a word that holds three. There is a bucket for every two
// entries, so they cost 4 bytes for each. The zero table is empty.
//
// The buckets are allocated a page at a time, so that no call has to make room for all.
type ghosts struct {
	pages   [][]uint64
	buckets int // how many there are once all pages have been allocated
	inPages int // how many there are now
	allowed int // the bytes that may be spent on the next page
}

const ghostsPerBucket, bucketBytes, bucketsPerPage = 3, 8, 512

func bucketsFor(entries int) int { return entries/2 + 2 }

func ghostIn(bucket uint64, i int) ghost { return ghost(bucket>>(i*ghostBits)) % (1 << ghostBits) }

func withGhost(bucket uint64, i int, g ghost) uint64 {
	return bucket&^((1<<ghostBits-1)<<(i*ghostBits)) | uint64(g)<<(i*ghostBits)
}

func (t *ghosts) bytes() int {
	return bucketBytes*t.inPages + cap(t.pages)*int(unsafe.Sizeof(t.pages[0]))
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
	t.allowed += bytes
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

// add remembers a ghost, in place of the oldest one in its bucket or of an earlier one of the same key. It also
// drops those that are too old to count. The clock would otherwise wrap around, and make them look new.
func (t *ghosts) add(g ghost, hash uint64, p *Policy) {
	bucket := t.bucket(hash)
	if bucket == nil {
		return
	}
	word, oldest, greatestAge := *bucket, 0, -1
	for i := range ghostsPerBucket {
		old := ghostIn(word, i)
		age := p.ageOf(old)
		if old == 0 || age > reachOf(old.queue()) || old.fingerprint() == g.fingerprint() {
			word, age = withGhost(word, i, 0), epochCount
		}
		if age > greatestAge {
			oldest, greatestAge = i, age
		}
	}
	*bucket = withGhost(word, oldest, g)
}

// meet returns the ghost for a hash, or 0, and whether an earlier call has returned it. Several goroutines may
// call it at once. It mistakes about one new key in 3,000 for a ghost.
func (t *ghosts) meet(hash uint64) (g ghost, wasMet bool) {
	bucket := t.bucket(hash)
	if bucket == nil {
		return 0, false
	}
	word := atomic.LoadUint64(bucket)
	for i := range ghostsPerBucket {
		if g = ghostIn(word, i); g.fingerprint() == fingerprintOf(hash) {
			met := uint64(1) << (i*ghostBits + metAt)
			return g, word&met != 0 || !atomic.CompareAndSwapUint64(bucket, word, word|met)
		}
	}
	return 0, false
}
