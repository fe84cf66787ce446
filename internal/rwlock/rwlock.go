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
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	cacheLine = 64

	// QuietReads is how many reads in a row bias a lock. Revoking costs a cache miss
	// for each busy slot, so it must be rare.
	QuietReads = 64
)

// A Lock is a read-write lock. What its holders write comes last, so that the data
// after it can share that cache line.
type Lock struct {
	slots  []ReaderSlot // the same for a group of locks
	id     uint32       // what a slot calls this lock; not 0
	biased atomic.Bool
	_      [cacheLine - unsafe.Sizeof([]ReaderSlot{}) - 8]byte

	mu    sync.RWMutex
	reads atomic.Uint32 // by CountRead, since the last writer
}

// A ReaderSlot holds the id of the lock under whose bias a goroutine reads, or 0.
type ReaderSlot struct {
	lock atomic.Uint32
	_    [2*cacheLine - 4]byte // processors fetch lines in pairs
}

// Init makes l lock number i of the group that shares slots. Their number must be a
// power of two.
func (l *Lock) Init(i int, slots []ReaderSlot) { l.id, l.slots = uint32(i+1), slots }

// Biased reports whether TryBiased may succeed.
func (l *Lock) Biased() bool { return l.biased.Load() }

// TryBiased returns the slot in which the caller now holds l for reading, or nil. A
// writer waits for it by spinning, so the caller must not block before Release.
func (l *Lock) TryBiased() *ReaderSlot {
	if !l.biased.Load() {
		return nil
	}
	// Goroutines have stacks of their own, so they mostly get different slots.
	var local byte
	stack := uint64(uintptr(unsafe.Pointer(&local))) >> 10
	s := &l.slots[stack*0x9e3779b97f4a7c15>>40&uint64(len(l.slots)-1)]
	if !s.lock.CompareAndSwap(0, l.id) {
		return nil
	}
	if !l.biased.Load() { // a writer came first, and may not have seen the slot
		s.Release()
		return nil
	}
	return s
}

// Release ends what TryBiased began.
func (s *ReaderSlot) Release() { s.lock.Store(0) }

// RLock takes the lock for reading.
func (l *Lock) RLock() { l.mu.RLock() }

// RUnlock undoes RLock.
func (l *Lock) RUnlock() { l.mu.RUnlock() }

// CountRead biases the lock if it is quiet. The caller must hold RLock.
func (l *Lock) CountRead() {
	if l.reads.Add(1) == QuietReads {
		l.biased.Store(true)
	}
}

// Lock takes the lock for writing.
func (l *Lock) Lock() {
	l.mu.Lock()
	l.revoke()
}

// TryLock takes the lock for writing, unless Lock or RLock holds it.
func (l *Lock) TryLock() bool {
	locked := l.mu.TryLock()
	if locked {
		l.revoke()
	}
	return locked
}

// Unlock undoes Lock.
func (l *Lock) Unlock() { l.mu.Unlock() }

func (l *Lock) revoke() {
	if l.reads.Load() != 0 {
		l.reads.Store(0)
	}
	if !l.biased.Load() {
		return
	}
	l.biased.Store(false)
	for i := range l.slots {
		for l.slots[i].lock.Load() == l.id {
			runtime.Gosched()
		}
	}
}
