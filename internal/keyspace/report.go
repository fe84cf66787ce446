package keyspace

import (
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/callback"
)

// This file counts the entries that have expired or were evicted, and tells OnEvict of them.
//
// OnEvict may store into the cache, and so evict further entries. If it stores every entry again, that
// never ends. So calls that are nested too deeply leave their departures in a backlog, of which each
// outermost call reports a bounded share.

const (
	maxNesting     = 3
	backlogPerCall = 128
)

// A departure is an entry that has expired or was evicted. Its record is dead, and so never changes.
type departure struct {
	record unsafe.Pointer
	cause  Cause
}

// A reporter calls OnEvict.
type reporter struct {
	onEvict func(record unsafe.Pointer, cause Cause) // nil if there is none
	running atomic.Int32                             // how many calls are in run

	mu         sync.Mutex
	backlog    []departure
	backlogLen atomic.Int64 // for those who do not hold the lock
}

// noteDeparture notes that an entry has left, other than at the user's wish.
func (c *call) noteDeparture(record unsafe.Pointer, cause Cause) {
	if cause == Expired {
		c.expirations++
	} else {
		c.evictions++
	}
	if c.k.reporter.onEvict != nil {
		c.departures = append(c.departures, departure{record, cause})
	}
}

// report counts the departures of a call, and passes them on. Depth is from [reporter.depth].
func (c *call) report(depth int) {
	if c.expirations > 0 {
		c.k.stripe().expirations.Add(c.expirations)
	}
	if c.evictions > 0 {
		c.k.stripe().evictions.Add(c.evictions)
	}
	switch r := &c.k.reporter; {
	case len(c.departures) == 0 && !r.hasBacklog():
	case depth == 0:
		r.run(c.departures, backlogPerCall)
	case depth < maxNesting:
		r.run(c.departures, 0)
	default:
		r.addToBacklog(c.departures)
	}
}

// depth returns within how many callbacks the calling goroutine is, or 0 if no OnEvict is running.
func (r *reporter) depth() int {
	if r.running.Load() == 0 {
		return 0
	}
	return callback.Depth()
}

// run calls OnEvict for each departure, and then for some of the backlog. It goes on even if OnEvict panics.
func (r *reporter) run(departures []departure, fromBacklog int) {
	r.running.Add(1)
	defer r.running.Add(-1)
	callback.RunAll(func() (more bool) {
		if len(departures) == 0 {
			departures = r.takeFromBacklog(fromBacklog)
			fromBacklog -= len(departures)
		}
		if len(departures) == 0 {
			return false
		}
		first := departures[0]
		departures = departures[1:]
		callback.Run(func() { r.onEvict(first.record, first.cause) })
		return true
	})
}

func (r *reporter) hasBacklog() bool { return r.backlogLen.Load() > 0 }

func (r *reporter) addToBacklog(departures []departure) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog = append(r.backlog, departures...)
	r.backlogLen.Store(int64(len(r.backlog)))
}

// takeFromBacklog removes and returns up to n departures, the oldest first.
func (r *reporter) takeFromBacklog(n int) []departure {
	if n == 0 || !r.hasBacklog() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	n = min(n, len(r.backlog))
	taken := slices.Clone(r.backlog[:n])
	clear(r.backlog[:n]) // Otherwise the array would keep their blocks alive.
	r.backlog = r.backlog[n:]
	if len(r.backlog) == 0 {
		r.backlog = nil
	}
	r.backlogLen.Store(int64(len(r.backlog)))
	return taken
}
