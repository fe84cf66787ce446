package policy

import (
	"sync/atomic"

	"github.com/dict/dict/internal/blocks"
)

// MaxUses is where the count of an entry's uses stops. In the main queue each use adds one. In the small queue
// an early read does, and any other use takes the count straight to MaxUses; see [Policy.IsEarly].
const MaxUses = blocks.MaxUses

const (
	// A ghost counts until its queue has evicted this many more epochs; see ghosts.go.
	smallReach, mainReach = 28, 8

	// A ghost of up to nearAge epochs moves the share by two entries, and an older one by an eighth of one.
	nearAge, nearSteps, stepsPerEntry = 1, 16, 8

	// An entry that leaves the small queue for the main one earns creditPerKey. A key that comes back after
	// the small queue has evicted it earns that if its ghost is new, and the less the older that is.
	creditPerKey = 3

	// A shard reports when the size of a queue has changed by one part in sizeTolerance, and after it has passed
	// one in passTolerance of its entries.
	sizeTolerance, passTolerance = 16, 128
)

// A Shard is the state of the policy for some of the keys. The caller must guard it with a lock, and may share
// that lock only among calls of [Shard.Missed].
//
// It is kept small, since an empty cache with all its shards must fit the lowest limit.
type Shard struct {
	policy    *Policy
	ghosts    ghosts
	sizes     [2]Size // of its queues, as it has last reported them
	fronts    [2]front
	index     int32
	hasMissed atomic.Bool // A read has missed since the last newcomer, while the main queue had room.

	// The fields below hold what has happened since that report.
	passes, credit int32
	steps          atomic.Int32 // by how much the small queue should grow
	earned         atomic.Int32 // the credit from keys that have come back, in 1/smallReach
	evicted        [2]Size
	unit           Unit // that of the limit which has caused those evictions
}

// GhostBytes returns the memory of the ghosts.
func (s *Shard) GhostBytes() int { return s.ghosts.bytes() }

// ForgetGhosts frees that memory.
func (s *Shard) ForgetGhosts() { s.ghosts = ghosts{} }

// Prefetch starts to load what the other methods need for a hash into the processor's cache.
func (s *Shard) Prefetch(hash uint64) { s.ghosts.prefetch(hash) }

// Missed notes that a read has not found a key. It is the miss that steers, since no store may follow.
func (s *Shard) Missed(hash uint64) {
	if s.policy.has(mainHasRoom) && !s.hasMissed.Load() {
		s.hasMissed.Store(true)
	}
	s.meetGhost(hash)
}

// meetGhost returns the queue from which a key was recently evicted, if it was. It learns from each ghost once.
func (s *Shard) meetGhost(hash uint64) (from Queue, found bool) {
	g, wasMet := s.ghosts.meet(hash)
	if g == 0 {
		return 0, false
	}
	from, age := g.queue(), s.policy.ageOf(g)
	if age > reach[from] {
		return 0, false
	}
	if wasMet {
		return from, true
	}

	if from == Small {
		s.earned.Add(int32(creditPerKey * (smallReach - age)))
	}
	step := int32(1)
	if age <= nearAge {
		step = nearSteps
	}
	switch {
	case from == Main:
		s.steps.Add(-step)
	case s.policy.has(hasCredit): // Without credit the main queue is in use, and must keep its room.
		s.steps.Add(step)
	}
	return from, true
}

// Admit returns the queue that a new entry joins, and the uses that it starts with.
func (s *Shard) Admit(hash uint64) (q Queue, uses uint8) {
	wasMissed := s.hasMissed.Load()
	if wasMissed {
		s.hasMissed.Store(false)
	}
	from, isBack := s.meetGhost(hash)
	switch {
	case isBack && s.policy.has(hasCredit) && from == Main:
		return Main, 1
	case isBack && s.policy.has(hasCredit), wasMissed && s.policy.has(mainHasRoom):
		return Main, 0
	}
	return Small, 0
}

// Spares reports whether an entry with the given uses deserves to stay when it reaches the front of a queue.
func Spares(q Queue, uses uint8) bool { return uses == MaxUses || q == Main && uses > 0 }

// Spared notes that the front entry of a queue goes to the back of the main one. It returns the uses that the
// entry then has.
func (s *Shard) Spared(from Queue, uses uint8) (left uint8) {
	s.Passed(from, 1)
	if from == Small {
		s.credit += creditPerKey
		return 0
	}
	s.credit--
	return uses - 1
}

// Evicted notes that the front entry of a queue was evicted, for the sake of the limit in the given unit.
func (s *Shard) Evicted(from Queue, hash uint64, bytes int, unit Unit) {
	s.Passed(from, 1)
	s.evicted[from][Entries]++
	s.evicted[from][Bytes] += bytes
	s.unit = unit
	if !s.ghosts.isComplete() || s.passes == 1 {
		// If memory is what is short, the ghosts take no more than half of what evictions free.
		s.ghosts.grow(int(s.policy.ghostsWanted.Load()), Size{Entries: bucketsPerPage * bucketBytes, Bytes: bytes / 2}[unit])
	}
	s.ghosts.add(newGhost(hash, from, s.policy.epochs[from].Load()), hash, s.policy)
}

// Postponed notes that n used entries have gone from the front of a queue to its back, and have kept their uses.
func (s *Shard) Postponed(q Queue, n int) {
	s.Passed(q, n)
	s.credit -= int32(n)
}

// Passed notes that n entries have left the front of a queue without being judged.
func (s *Shard) Passed(q Queue, n int) {
	s.fronts[q].due += position(n) * s.fronts[q].step
	s.passes += int32(n)
}

// Resized must be called after the queues have changed, and is given their sizes.
func (s *Shard) Resized(sizes *[2]Size) {
	small, main := &sizes[Small], &sizes[Main]
	if differs(small, &s.sizes[Small]) || differs(main, &s.sizes[Main]) || int(s.passes)*passTolerance > small[Entries]+main[Entries] {
		s.report(*sizes)
	}
}

func differs(size, old *Size) bool {
	return isFar(size[Entries], old[Entries]) || isFar(size[Bytes], old[Bytes])
}

// isFar reports whether an amount differs from an old one by more than the tolerance, in either direction.
func isFar(amount, old int) bool {
	tolerance := uint(amount) / sizeTolerance
	return uint(amount-old)+tolerance > 2*tolerance
}

// report tells the policy the sizes of the queues, and what has happened since the last report.
func (s *Shard) report(sizes [2]Size) {
	p := s.policy
	steps := float64(s.steps.Swap(0)) / stepsPerEntry
	credit := float64(s.earned.Swap(0))/smallReach + float64(s.credit)

	p.mu.Lock()
	for q, size := range sizes {
		p.sizes[q][Entries] += size[Entries] - s.sizes[q][Entries]
		p.sizes[q][Bytes] += size[Bytes] - s.sizes[q][Bytes]
		s.fronts[q].resize(size[Entries], p.hand(Queue(q)))
	}
	for unit := range p.totals {
		p.totals[unit].Store(int64(p.sizes[Small][unit] + p.sizes[Main][unit]))
	}
	s.publishFronts()
	p.learn(steps, credit, s.evicted, s.unit)
	p.mu.Unlock()

	s.sizes, s.passes, s.credit, s.evicted = sizes, 0, 0, [2]Size{}
	if s.ghosts.bytes() > p.Total(Bytes)/len(p.dues)/32 {
		s.ghosts.shrink(int(p.ghostsWanted.Load()))
	}
}
