package keyspace

import (
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/storage"
)

// A flight is the load of one key that is under way. Other callers that miss the same key wait for it,
// instead of running loads of their own. It belongs to a [job], which may have many.
type flight struct {
	Item          // Only the job uses the value and the time to live.
	job           *job
	digest        uint64
	staleUntil    blocks.Time // when the entry that it reloads stops being stale, or Never
	isReplacement bool        // It has taken the place of a reload that was overdue.

	// The lock of the shard guards these.
	next   *flight       // another whose key has the same digest
	done   chan struct{} // made by the first waiter, and closed when the flight has ended
	isVoid bool          // It is not in the shard, and is not to be stored. Mostly its key was stored or removed meanwhile.

	// Waiters read these once done is closed.
	outcome outcome
	result  storage.Value
}

// An outcome says how a flight has ended.
type outcome uint8

const (
	abandoned   outcome = iota // The loader has panicked, or its error is due to its own caller. A waiter must take over.
	failed                     // The job has an error for all who wait.
	loaded                     // The result holds the packed value.
	leftOut                    // The loader of a batch has no value for the key.
	notCopyable                // The value cannot be encoded, so a waiter cannot get a copy of it.
)

// The caller of the methods below must hold the lock of the shard.

func (s *Shard) addFlight(f *flight) {
	if s.flights == nil {
		s.flights = map[uint64]*flight{}
	}
	f.next, s.flights[f.digest] = s.flights[f.digest], f
}

// flightFor returns the flight for a key, or nil.
func (s *Shard) flightFor(key unsafe.Pointer, digest uint64) *flight {
	f := s.flights[digest]
	for f != nil && !s.k.storage.Keys.Equal(f.Key, key) {
		f = f.next
	}
	return f
}

// allFlights is an iterator over the flights.
func (s *Shard) allFlights(yield func(*flight) bool) {
	for _, f := range s.flights {
		for ; f != nil; f = f.next {
			if !yield(f) {
				return
			}
		}
	}
}

// voidFlight takes a flight out of the shard, unless that has been done. Later callers start one of their own.
func (s *Shard) voidFlight(f *flight) {
	if f.isVoid {
		return
	}
	f.isVoid = true
	first := s.flights[f.digest]
	link := &first
	for *link != f {
		link = &(*link).next
	}
	*link = f.next
	switch {
	case first != nil:
		s.flights[f.digest] = first
	case len(s.flights) > 1:
		delete(s.flights, f.digest)
	default:
		s.flights = nil // A map never shrinks, and a burst of loads may have made it large.
	}
}

// endFlight takes a flight out of the shard, and wakes its waiters. It reports whether the flight still
// decides what becomes of its key.
func (s *Shard) endFlight(f *flight, o outcome) (wasValid bool) {
	wasValid = !f.isVoid
	s.voidFlight(f)
	f.outcome = o
	if f.done != nil {
		close(f.done)
	}
	return wasValid
}
