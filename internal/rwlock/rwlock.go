// Package rwlock implements the read-write lock of a shard. While writers are rare, readers can
// take it without writing to it.
//
// Taking an ordinary read lock writes to the lock, so its cache line bounces between the cores
// of the readers. That costs several times as much as a lookup. A lock that has seen no writer
// for a while therefore becomes biased toward readers: each reader records the lock's id in a
// slot on a separate cache line, and only reads the lock itself. The next writer revokes the
// bias, and waits until no slot holds that id.
//
// A reader first calls [Lock.TryBiased]. If that fails, it falls back to [Lock.RLock], and
// calls [Lock.CountRead] so that the lock can become biased.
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

	// QuietReads is the number of reads without a writer in between after which a lock becomes
	// biased. Revoking the bias costs a cache miss for each busy slot, so it must be rare.
	QuietReads = 64

	// A lock that has seen QuietReads reads in a row is likely to do so again. After each of
	// the next trustedWrites writers, a single read is therefore enough to restore the bias.
	// Then the lock needs QuietReads reads again.
	trustedWrites = 7

	// spins is how many times a writer checks a reader's slot before it assumes that the reader
	// has been preempted, and parks (sleeps until it is woken).
	spins = 2000
)

// A Hold says how long a lock is usually held. Its value is how many times a caller tries to take the
// lock before it parks.
//
// Those tries should outlast the holder, since parking leaves a core idle for a hundred times as long as
// a lookup. But they should not go on much longer. When distant cores fight over a few locks, it is
// faster for one of them to park.
type Hold int32

// The holds.
const (
	ShortHold Hold = 300            // a lookup in the processor's caches
	LongHold       = 4 * ShortHold  // a lookup with several cache misses
	BatchHold      = 24 * ShortHold // a batch of work, such as moving some records
)

// A Lock is a read-write lock that can be biased toward readers. Call [Lock.Init] before using
// it.
//
// The first half of the struct is seldom written and the second half often, so it should be
// placed with a cache line boundary in its middle. Each half can then share its cache line with
// neighboring data that is used in the same way.
type Lock struct {
	group  *Group
	id     uint32       // identifies this lock in a reader's slot; never 0
	bias   atomic.Int32 // the biased flag, plus oneWriter for each writer that waits for mu
	parked sync.Mutex   // a writer sleeps on it while it waits for a slot; see await
	hold   atomic.Int32 // a Hold
	_      [4]byte      // pads the first half

	mu        sync.RWMutex
	reads     atomic.Uint32 // the number of reads since the last writer
	trustLeft uint32        // how many of the trustedWrites remain
}

// These are the parts of Lock.bias. The bias is in effect only while no writer is waiting.
// Otherwise the biased readers would never block, so a reader that was preempted while it held
// mu would wait a whole time slice for a processor, and the writer with it.
const (
	biased = 1 << iota
	oneWriter
)

// A Group is a set of reader slots that several locks share.
type Group struct{ slots []ReaderSlot }

// NewGroup returns a group with n slots, which must be a power of two.
func NewGroup(n int) *Group { return &Group{make([]ReaderSlot, n)} }

// A ReaderSlot is where a reader announces that it holds a biased lock. It contains the id of
// that lock, or 0 while it is free.
type ReaderSlot struct {
	lock atomic.Uint32
	_    [2*cacheLine - 4]byte // pads to two cache lines, since processors fetch them in pairs
}

// awaited is a flag that a writer adds to the id in a slot before it parks. It tells the reader
// to wake the writer.
const awaited = 1 << 31

// Init prepares l to use the reader slots of g. Each lock in a group needs a different number
// i, which must not be negative.
func (l *Lock) Init(i int, g *Group) {
	l.id, l.group = uint32(i+1), g
	l.Expect(ShortHold)
}

// Expect tells l how long it will usually be held. It writes only if that is news.
func (l *Lock) Expect(h Hold) {
	if Hold(l.hold.Load()) != h {
		l.hold.Store(int32(h))
	}
}

// Biased reports whether l is biased toward readers, so that [Lock.TryBiased] may succeed.
func (l *Lock) Biased() bool { return l.bias.Load() == biased }

// TryBiased tries to take l for reading without writing to it. It returns the slot to pass to
// [Lock.Release], or nil if l is not biased or the slot is in use.
//
// The caller must not block before it calls Release, because even [Lock.TryLock] waits for it.
func (l *Lock) TryBiased() *ReaderSlot {
	s := l.Announce()
	if s != nil && !l.Biased() {
		l.Release(s)
		return nil
	}
	return s
}

// Announce is the first half of [Lock.TryBiased], for callers that need the compiler to inline it.
// If it returns a slot, the caller must release that in any case. It holds the lock only if
// [Lock.Biased] is still true afterwards, since a writer that came meanwhile may have missed the slot.
func (l *Lock) Announce() *ReaderSlot {
	if l.Biased() {
		s := &l.group.slots[Stripe(len(l.group.slots))]
		if s.lock.CompareAndSwap(0, l.id) {
			return s
		}
	}
	return nil
}

// Stripe returns a number below n, which must be a power of two. Different goroutines mostly get
// different numbers, and one goroutine mostly the same.
func Stripe(n int) int {
	// Hash the address of a local variable. Each goroutine has its own stack.
	var local byte
	stack := uint64(uintptr(unsafe.Pointer(&local))) >> 10
	return int(stack*0x9e3779b97f4a7c15>>40) & (n - 1)
}

// Release gives up the read lock for which [Lock.TryBiased] returned s, and wakes the writer
// that is waiting for that slot, if any.
func (l *Lock) Release(s *ReaderSlot) {
	if s.lock.Swap(0) >= awaited {
		l.wakeWriter()
	}
}

// wakeWriter is kept out of [Lock.Release], so that the compiler can inline that.
//
//go:noinline
func (l *Lock) wakeWriter() { l.parked.Unlock() }

// RLock takes the lock for reading, without using the bias. It spins briefly before it blocks.
func (l *Lock) RLock() {
	for range l.hold.Load() {
		if l.mu.TryRLock() {
			return
		}
	}
	l.mu.RLock()
}

// RUnlock gives up a read lock that was taken with [Lock.RLock].
func (l *Lock) RUnlock() { l.mu.RUnlock() }

// CountRead counts one read, and biases the lock when the count reaches [QuietReads]. The
// caller must hold the lock through [Lock.RLock].
func (l *Lock) CountRead() {
	reads := l.reads.Add(1)
	if reads == QuietReads {
		l.bias.Or(biased)
	}
}

// Lock takes the lock for writing. It revokes any bias, and waits for all readers to leave.
func (l *Lock) Lock() {
	if !l.mu.TryLock() {
		l.wait()
	}
	if l.bias.Load()&biased != 0 {
		l.revoke()
	}
}

// wait takes mu for writing after a first attempt has failed.
func (l *Lock) wait() {
	for range l.hold.Load() {
		if l.mu.TryLock() {
			return
		}
	}

	// Spinning did not help, so block. Suspend the bias meanwhile, so that new readers block
	// too.
	l.bias.Add(oneWriter)
	l.mu.Lock()
	l.bias.Add(-oneWriter)
}

// TryLock tries to take the lock for writing, and reports whether it did. It fails if a writer
// or a caller of [Lock.RLock] holds the lock, but it waits for readers that use the bias.
func (l *Lock) TryLock() bool {
	locked := l.mu.TryLock()
	if locked && l.bias.Load()&biased != 0 {
		l.revoke()
	}
	return locked
}

// Unlock gives up the write lock, and restarts the count of reads that leads to a bias.
func (l *Lock) Unlock() {
	if reads := l.reads.Load(); reads >= QuietReads {
		l.endQuietPeriod()
	} else if reads != 0 {
		// This writer came before the lock had been quiet for long enough.
		l.reads.Store(0)
		l.trustLeft = 0
	}
	l.mu.Unlock()
}

// endQuietPeriod resets the count of reads after a write to a lock that had been biased.
func (l *Lock) endQuietPeriod() {
	// Count down by one, wrapping around from 0 to trustedWrites.
	l.trustLeft = (l.trustLeft + trustedWrites) % (trustedWrites + 1)
	if l.trustLeft > 0 {
		l.reads.Store(QuietReads - 1) // The next read restores the bias.
	} else {
		l.reads.Store(0)
	}
}

// UnlockAsReader gives up the write lock, but counts its use as a read. It is for a caller that
// could have done its work under the bias, and so should help to establish it.
func (l *Lock) UnlockAsReader() {
	reads := l.reads.Add(1)
	if reads >= QuietReads {
		l.bias.Or(biased)
	}
	l.mu.Unlock()
}

// revoke turns off the bias, and waits for every reader that still holds l through a slot. The
// caller must hold mu for writing.
func (l *Lock) revoke() {
	l.bias.And(^biased)
	for i := range l.group.slots {
		if s := &l.group.slots[i]; s.lock.Load() == l.id {
			l.await(s)
		}
	}
}

// await returns once the reader in s has left. It spins at first, and then parks so that the
// reader can hand it the processor. Yielding instead would send the writer to the back of the
// scheduler's queue.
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
