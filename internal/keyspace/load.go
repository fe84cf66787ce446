package keyspace

import (
	"context"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/storage"
)

// A flight is a load of one key that is under way. The caller that runs it is its leader. Other
// callers that miss the same key wait for it, instead of running loads of their own.
type flight struct {
	// The lock of the shard guards these.
	key    unsafe.Pointer
	next   *flight       // another whose key has the same digest
	done   chan struct{} // made by the first waiter, and closed when the flight has ended
	isVoid bool          // The key was stored or removed meanwhile, so the flight has left the shard.

	// Waiters read these once done is closed. If neither is set, one of them must take over.
	result storage.Value
	err    error
}

// Load is the rest of GetOrLoad after a miss. It sets the value, either by calling load or from
// what another caller has loaded. The key must lie on the heap.
func (k *Keyspace) Load(ctx context.Context, key, value unsafe.Pointer, load func() error) error {
	for ctx.Err() == nil {
		var c call
		c.begin(k, key)
		f, role := c.join(key, value)
		switch role {
		case reader:
			return nil
		case leader:
			return c.lead(ctx, f, value, load)
		}

		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-f.done:
		}
		switch {
		case f.err != nil:
			return f.err
		case f.result.Record != nil:
			k.storage.UnpackValueAt(value, f.result.Record, f.result.At) // Each waiter gets its own copy.
			return nil
		}
	}
	return ctx.Err()
}

// A role is what a caller of [Keyspace.Load] has to do.
type role uint8

const (
	reader role = iota // Nothing, since the key has been stored after all.
	leader             // Run the load.
	waiter             // Wait for the flight, and take its result.
)

// join copies the value if the key is present. Otherwise it joins the flight for the key, or starts one.
func (c *call) join(key, value unsafe.Pointer) (*flight, role) {
	s := c.home
	s.lock.Lock()
	defer s.lock.Unlock()
	if c.k.findLocked(s.engine, key, c.digest, value, isUse).deadline != 0 {
		return nil, reader
	}

	f := s.flightFor(key, c.digest)
	if f == nil {
		if s.flights == nil {
			s.flights = map[uint64]*flight{}
		}
		f = &flight{key: key, next: s.flights[c.digest]}
		s.flights[c.digest] = f
		return f, leader
	}
	if f.done == nil {
		f.done = make(chan struct{})
	}
	return f, waiter
}

// lead runs the load of a flight, and stores its result.
func (c *call) lead(ctx context.Context, f *flight, value unsafe.Pointer, load func() error) error {
	k := c.k
	loaded := false
	defer func() {
		if !loaded { // The load has returned an error, or something has panicked.
			c.home.lock.Lock()
			c.home.endFlight(f, c.digest)
			c.home.lock.Unlock()
		}
	}()

	err := k.runCounted(load)
	if err != nil {
		if !hasEnded(ctx) { // Otherwise the error may be due to this caller alone.
			f.err = err
		}
		return err
	}
	var d storage.Draft
	c.measure(&d, f.key, value)
	marks := storage.Marks{Deadline: c.deadlineAfter(k.ttl)}
	loaded = true
	c.storeResult(f, value, &d, marks)
	d.Release()
	c.finish()
	return nil
}

// hasEnded reports whether ctx has ended, or has reached its deadline. Network clients copy that
// deadline to their connection, whose timer may fire a moment before that of the context.
func hasEnded(ctx context.Context) bool {
	deadline, hasDeadline := ctx.Deadline()
	return ctx.Err() != nil || hasDeadline && !time.Now().Before(deadline)
}

// runCounted calls load, and counts that in the statistics.
func (k *Keyspace) runCounted(load func() error) error {
	k.stripe().loads.Add(1)
	failed := true // It stays so if load panics.
	defer func() {
		if failed {
			k.stripe().loadErrors.Add(1)
		}
	}()
	err := load()
	failed = err != nil
	return err
}

// storeResult stores the result of a flight, unless that is stale or too large, and ends the flight.
func (c *call) storeResult(f *flight, value unsafe.Pointer, d *storage.Draft, marks storage.Marks) {
	at := c.lockAndLocate(f.key)
	defer c.unlock(c.home)
	if f.done != nil {
		f.result = c.k.storage.LooseRecord(f.key, value, d)
	}
	c.home.endFlight(f, c.digest)
	if !f.isVoid {
		_ = c.store(&at, f.key, value, d, marks) // The callers get the value even if it is too large.
	}
}

// endFlight takes a flight out of the shard, and wakes its waiters.
func (s *Shard) endFlight(f *flight, digest uint64) {
	if !f.isVoid {
		s.removeFlight(f, digest)
	}
	if f.done != nil {
		close(f.done)
	}
}

func (s *Shard) removeFlight(f *flight, digest uint64) {
	first := s.flights[digest]
	link := &first
	for *link != f {
		link = &(*link).next
	}
	*link = f.next
	switch {
	case first != nil:
		s.flights[digest] = first
	case len(s.flights) > 1:
		delete(s.flights, digest)
	default:
		s.flights = nil // A map never shrinks, and a burst of loads may have made it large.
	}
}

// flightFor returns the flight for a key, or nil.
func (s *Shard) flightFor(key unsafe.Pointer, digest uint64) *flight {
	f := s.flights[digest]
	for f != nil && !s.k.storage.Keys.Equal(f.key, key) {
		f = f.next
	}
	return f
}
