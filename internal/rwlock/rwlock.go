// Package rwlock is the read-write lock of a shard. It owns the rule for when readers
// may do without writing to it.
//
// Taking a read lock writes to the lock, so readers on different cores pass its cache
// line to and fro. That costs several times as much as a look-up. A lock that has seen
// no writer for a while is therefore biased toward readers: each announces itself in a
// slot of its own, and only reads the lock. The next writer revokes the bias, and waits
// until no slot names the lock.
//
// The idea is that of BRAVO (Dice and Kogan, USENIX ATC 2019).
package rwlock

import (
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	cacheLine = 64

	// QuietReads is how many reads in a row bias a lock. Revoking costs a cache miss
	// for each busy slot, so it must be rare.
	QuietReads = 64

	// A lock that has been so quiet is likely to be again. After this many writers it is
	// biased by the first read, before it has to prove itself once more.
	trustedWrites = 7

	// spins is how often a writer looks at a slot before it takes the reader for preempted.
	spins = 2000

	// tries is how often a caller tries for a lock that is held before it parks. Most holds are
	// one look-up, and parking leaves a core idle for a hundred times as long.
	tries = 300
)

// A Lock is a read-write lock. Its first half is seldom written and its second half often,
// so a cache line should end in its middle. The data on either side can then share a line.
type Lock struct {
	group  *Group
	id     uint32 // what a slot calls this lock; not 0
	bias   atomic.Int32
	parked sync.Mutex // a writer sleeps on it while it waits for a slot; see await
	_      [8]byte    // fills the first half

	mu    sync.RWMutex
	reads atomic.Uint32 // since the last writer
	trust uint32        // what is left of trustedWrites
}

// The bias of a lock holds only while no writer waits. Otherwise readers would never block,
// and one that holds mu and has lost its processor would wait a time slice to get it back.
const (
	biased = 1 << iota
	oneWriter
)

// A Group is the slots that some locks share.
type Group struct{ slots []ReaderSlot }

// NewGroup returns a group with n slots, which must be a power of two.
func NewGroup(n int) *Group { return &Group{make([]ReaderSlot, n)} }

// A ReaderSlot holds the id of the lock under whose bias a goroutine reads, or 0.
type ReaderSlot struct {
	lock atomic.Uint32
	_    [2*cacheLine - 4]byte // processors fetch lines in pairs
}

// awaited marks the id in a slot for which a writer has parked.
const awaited = 1 << 31

// Init makes l lock number i of a group.
func (l *Lock) Init(i int, g *Group) { l.id, l.group = uint32(i+1), g }

// Biased reports whether TryBiased may succeed.
func (l *Lock) Biased() bool { return l.bias.Load() == biased }

// TryBiased returns the slot in which the caller now holds l for reading, or nil. TryLock
// waits for it too, so the caller must not block before Release.
func (l *Lock) TryBiased() *ReaderSlot {
	if !l.Biased() {
		return nil
	}
	// Goroutines have stacks of their own, so they mostly get different slots.
	var local byte
	slots, stack := l.group.slots, uint64(uintptr(unsafe.Pointer(&local)))>>10
	s := &slots[stack*0x9e3779b97f4a7c15>>40&uint64(len(slots)-1)]
	if !s.lock.CompareAndSwap(0, l.id) {
		return nil
	}
	if !l.Biased() { // a writer came first, and may not have seen the slot
		l.Release(s)
		return nil
	}
	return s
}

// Release ends what TryBiased began.
func (l *Lock) Release(s *ReaderSlot) {
	if s.lock.Swap(0) >= awaited {
		l.parked.Unlock()
	}
}

// RLock takes the lock for reading.
func (l *Lock) RLock() {
	for range tries {
		if l.mu.TryRLock() {
			return
		}
	}
	l.mu.RLock()
}

// RUnlock undoes RLock.
func (l *Lock) RUnlock() { l.mu.RUnlock() }

// CountRead biases the lock if it is quiet. The caller must hold RLock.
func (l *Lock) CountRead() {
	if l.reads.Add(1) == QuietReads {
		l.bias.Or(biased)
	}
}

// Lock takes the lock for writing.
func (l *Lock) Lock() {
	if !l.mu.TryLock() {
		l.wait()
	}
	if l.bias.Load()&biased != 0 {
		l.revoke()
	}
}

// wait takes mu for writing.
func (l *Lock) wait() {
	for range tries {
		if l.mu.TryLock() {
			return
		}
	}
	l.bias.Add(oneWriter)
	l.mu.Lock()
	l.bias.Add(-oneWriter)
}

// TryLock takes the lock for writing, unless Lock or RLock holds it.
func (l *Lock) TryLock() bool {
	locked := l.mu.TryLock()
	if locked && l.bias.Load()&biased != 0 {
		l.revoke()
	}
	return locked
}

// Unlock undoes Lock.
func (l *Lock) Unlock() {
	if reads := l.reads.Load(); reads >= QuietReads {
		l.endQuiet()
	} else if reads != 0 {
		l.reads.Store(0)
		l.trust = 0
	}
	l.mu.Unlock()
}

func (l *Lock) endQuiet() {
	if l.trust = (l.trust + trustedWrites) % (trustedWrites + 1); l.trust > 0 {
		l.reads.Store(QuietReads - 1)
	} else {
		l.reads.Store(0)
	}
}

// UnlockAsReader undoes Lock for a caller that could have done its work under the bias.
func (l *Lock) UnlockAsReader() {
	if l.reads.Add(1) >= QuietReads {
		l.bias.Or(biased)
	}
	l.mu.Unlock()
}

func (l *Lock) revoke() {
	l.bias.And(^biased)
	for i := range l.group.slots {
		if s := &l.group.slots[i]; s.lock.Load() == l.id {
			l.await(s)
		}
	}
}

// await returns once the reader in s has left. To yield would send the writer to the back of
// the scheduler's queue, so it parks, and the reader hands it the processor.
func (l *Lock) await(s *ReaderSlot) {
	for range spins {
		if s.lock.Load() != l.id {
			return
		}
	}
	// The mutex serves as a semaphore: the writer locks it twice, and the reader unlocks it in
	// between. A WaitGroup or a channel would tie the lock to one testing/synctest bubble.
	l.parked.Lock()
	if s.lock.CompareAndSwap(l.id, l.id|awaited) {
		l.parked.Lock()
	}
	l.parked.Unlock()
}
