package keyspace

import (
	"errors"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/callback"
)

// This file counts the entries that have expired or were evicted, and tells OnEvict of them.
//
// OnEvict may store into the cache, and so evict further entries. So that the stack stays small, calls
// that are nested too deeply leave their departures in a backlog, which the outermost call reports before
// it returns. If OnEvict stores every entry again, that would never end. So once more than maxFromBacklog
// departures have gone through the backlog, a store from OnEvict fails if it needs room.

const (
	maxNesting     = 2
	maxFromBacklog = 512
)

var errOverrun = errors.New("cache: OnEvict keeps storing into the full cache, so this store has failed; let more entries go, or raise the limits")

// A departure is an entry that has expired or was evicted. Its record is dead, and so never changes.
type departure struct {
	record unsafe.Pointer
	cause  Cause
}

// A reporter calls OnEvict.
type reporter struct {
	onEvict func(record unsafe.Pointer, cause Cause) // nil if there is none
	running atomic.Int32                             // how many calls are in run
	overrun atomic.Int32                             // how many of those have taken more than maxFromBacklog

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
	case depth < maxNesting:
		r.run(c.departures, depth == 0)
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

// run calls OnEvict for each departure, and then for the backlog if the call is the outermost. It goes on
// even if OnEvict panics.
func (r *reporter) run(departures []departure, isOutermost bool) {
	fromBacklog := 0
	r.running.Add(1)
	defer func() {
		r.running.Add(-1)
		if fromBacklog > maxFromBacklog {
			r.overrun.Add(-1)
		}
	}()
	callback.RunAll(func() (more bool) {
		if len(departures) == 0 && isOutermost {
			departures = r.takeBacklog()
			if fromBacklog <= maxFromBacklog && fromBacklog+len(departures) > maxFromBacklog {
				r.overrun.Add(1)
			}
			fromBacklog += len(departures)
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

// isOverrun reports whether OnEvict seems to store entries again without end.
func (r *reporter) isOverrun() bool {
	return r.overrun.Load() > 0 || r.backlogLen.Load() > maxFromBacklog
}

func (r *reporter) hasBacklog() bool { return r.backlogLen.Load() > 0 }

func (r *reporter) addToBacklog(departures []departure) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog = append(r.backlog, departures...)
	r.backlogLen.Store(int64(len(r.backlog)))
}

func (r *reporter) takeBacklog() (departures []departure) {
	if !r.hasBacklog() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	departures, r.backlog = r.backlog, nil
	r.backlogLen.Store(0)
	return departures
}
