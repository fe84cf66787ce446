// Package policy decides which entries a cache evicts. It sees the sizes of entries and the hashes of their
// keys, and never a record. Its caller keeps the entries of each shard in two queues, and does as it is told.
//
//	a new key ---> Small ---- used ----> Main --+ used
//	                 |                  ^  | ^--+
//	                 v     comes back   |  v
//	               ghosts --------------+ ghosts
//
// The queues are those of S3-FIFO (Yang and others, SOSP 2023). A newcomer joins the small queue, and is
// evicted at its front unless it has been used. Most keys are used only once, so they never reach the main
// queue and cannot flush it. At the front of that queue, an entry pays one of its counted uses to go round
// again. The hash of an evicted key is remembered for a while as a ghost, and a key that comes back so soon
// joins the main queue.
//
// Five rules fit this to the load and to the shards:
//
//  1. The share of the small queue adapts, as in ARC (Megiddo and Modha, FAST 2003). A miss that finds a ghost
//     would have been a hit if that ghost's queue were longer, so that queue grows.
//  2. Reads that closely follow a store say little about the future. A newcomer needs three of those, or one
//     later use.
//  3. Keys that come back must earn their way into the main queue. They add to a credit, from which every used
//     entry that has to go round takes. Otherwise a loop over slightly more keys than fit would wear out the
//     uses of all entries, and replace each just before it is needed.
//  4. While the main queue is far below its share, keys that a read has missed join it at once. A loop over
//     many more keys than fit then hits those, where it would otherwise hit none.
//  5. The queues of all shards act as one pair. Their total sizes say which queue must give way, and the shards
//     take turns so that all go through that queue at the same pace.
package policy

import (
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/table"
)

// A Queue is one of the two queues.
type Queue = blocks.Queue

// The queues.
const (
	Small = blocks.Small
	Main  = blocks.Main
)

// A Unit is what a limit counts.
type Unit uint8

// The units.
const (
	Entries Unit = iota
	Bytes
)

// A Size has an amount in each [Unit].
type Size [2]int

const (
	// The share of the small queue starts at firstShare, and stays between the other two.
	minShare, firstShare, maxShare = 0.02, 0.05, 0.95

	// The main queue has room while the small one exceeds its share by roomyMargin of the cache. In a full cache,
	// evicting one block or one large entry can cause that much. So there it takes fullMargin to begin with.
	roomyMargin, fullMargin = 1.0 / 32, 1.0 / 3

	// The credit stays between these two multiples of the number of entries.
	minCredit, maxCredit = -1, 0.05

	// A few new keys are mistaken for ghosts. So that those earn no place, the credit falls by one for every
	// evictionsPerCredit evictions from the small queue, down to idleCredit.
	evictionsPerCredit, idleCredit = 256, -8
)

// A Policy is the state that all shards of one cache share. Make one with [New]. Any goroutine may use it.
//
// Each [Shard] reports to it only now and then, so that the shards seldom write to the same memory.
type Policy struct {
	// Stores and misses read these fields, which change only when a decision does.
	decisions atomic.Uint32
	epochs    [2]atomic.Uint32 // the clock of the ghosts of each queue
	hands     [2]atomic.Uint64 // the position of the shard that is furthest behind in each queue
	_         [table.CacheLine]byte

	mu           sync.Mutex
	totals       [2]atomic.Int64 // the size of both queues, in each unit
	sizes        [2]Size         // of each queue
	share        float64         // the part of the cache that the small queue should take
	credit       float64         // how many more used entries may go round for the sake of keys that come back
	evicted      [2]float64      // how much each queue has evicted, in epochs
	meanEvicted  float64         // the size of the entries that the small queue has evicted of late
	ghostsWanted atomic.Int64    // for each shard
	isFull       bool            // There has been an eviction since the cache was last empty.
	dues         [][2]position   // for each shard and queue; see [front.published]
}

// These are the bits of Policy.decisions.
const (
	smallGivesWay = 1 << 0 // There is a bit for each unit.
	hasAtMostOne  = 1 << 2 // There is a bit for each queue.
	mainHasRoom   = 1 << 4
	hasCredit     = 1 << 5
)

// New returns a policy for the given number of shards.
func New(shards int) *Policy {
	p := &Policy{share: firstShare, dues: make([][2]position, shards)}
	p.decide()
	return p
}

// NewShard returns the state of the shard with an index.
func (p *Policy) NewShard(index int) Shard { return Shard{policy: p, index: int32(index)} }

// MemoryUsage returns the bytes of the policy, without its shards.
func (p *Policy) MemoryUsage() int {
	return int(unsafe.Sizeof(*p)) + len(p.dues)*int(unsafe.Sizeof(p.dues[0]))
}

func (p *Policy) has(decision uint32) bool { return p.decisions.Load()&decision != 0 }

// QueueToPass returns the queue that must give way if the limit in the given unit has been reached.
func (p *Policy) QueueToPass(unit Unit) Queue {
	if p.has(smallGivesWay << unit) {
		return Small
	}
	return Main
}

// HasAtMostOne reports whether a queue has no more than one entry in all shards together.
func (p *Policy) HasAtMostOne(q Queue) bool { return p.has(hasAtMostOne << q) }

// IsEarly reports whether a read of an entry in the small queue closely follows its store. It is given the
// bytes that have joined that queue of the shard since then, and those that it holds.
func (p *Policy) IsEarly(newer, held int) bool { return newer < held/10*3 && !p.has(mainHasRoom) }

// Total returns the size of all entries in the cache. It may be out by one part in 16.
func (p *Policy) Total(unit Unit) int { return int(p.totals[unit].Load()) }

// learn takes in what has happened in a shard. The caller must hold the lock.
func (p *Policy) learn(steps, credit float64, evicted [2]Size, unit Unit) {
	entries := float64(max(p.Total(Entries), 1))
	p.share = min(max(p.share+steps/entries, minShare), maxShare)
	p.credit = max(p.credit-float64(evicted[Small][Entries])/evictionsPerCredit, min(p.credit, idleCredit))
	p.credit = min(max(p.credit+credit, minCredit*entries), maxCredit*entries)

	p.isFull = evicted != [2]Size{} || p.isFull && p.Total(Entries) > 0
	for q, size := range evicted {
		p.evicted[q] += epochsPerCache * float64(size[unit]) / float64(max(p.Total(unit), size[unit], 1))
		p.evicted[q] = math.Mod(p.evicted[q], epochCount)
		storeIfChanged(&p.epochs[q], uint32(p.evicted[q]))
	}

	p.sizeGhosts(evicted[Small], unit)
	p.decide()
}

// decide publishes the decisions that follow from the state. The caller must hold the lock.
func (p *Policy) decide() {
	small := p.sizes[Small]
	exceeds := func(amount int, unit Unit, share float64) bool { return float64(amount) > share*float64(p.Total(unit)) }

	var decisions uint32
	set := func(decision uint32, holds bool) {
		if holds {
			decisions |= decision
		}
	}
	set(smallGivesWay<<Entries, exceeds(small[Entries], Entries, p.share))
	set(smallGivesWay<<Bytes, exceeds(small[Bytes], Bytes, p.share))
	set(hasAtMostOne<<Small, small[Entries] <= 1)
	set(hasAtMostOne<<Main, p.sizes[Main][Entries] <= 1)
	set(hasCredit, p.credit >= 0)

	margin := roomyMargin
	if p.isFull && !p.has(mainHasRoom) {
		margin = fullMargin
	}
	// The small queue needs its newest two entries, however much of a tiny cache they are.
	set(mainHasRoom, exceeds(small[Entries]-2, Entries, p.share+margin) && exceeds(small[Bytes], Bytes, p.share+margin))
	storeIfChanged(&p.decisions, decisions)
}

// storeIfChanged leaves the other cores their copies of a cache line that stays the same.
func storeIfChanged(word *atomic.Uint32, value uint32) {
	if word.Load() != value {
		word.Store(value)
	}
}
