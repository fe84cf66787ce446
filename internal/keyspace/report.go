package keyspace

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/storage"
)

// This file counts the entries that have expired or were evicted, and tells OnEvict of them. It tells OnDelete of
// the other entries that leave, in the same way, so what is said here of OnEvict holds for both.
//
// OnEvict may store into the cache, and so evict further entries. So that the stack stays small, calls
// that are nested too deeply leave their departures in a backlog, which the outermost call reports before
// it returns. If OnEvict stores every entry again, that would never end. So once more than maxFromBacklog
// departures have gone through the backlog, a store from OnEvict fails if it would cause another.

const (
	maxNesting     = 2
	maxFromBacklog = 512
)

var errOverrun = errors.New("cache: OnEvict or OnDelete keeps storing entries that make others leave, so this store has failed; let more entries go, or raise the limits")

// departures are copies of entries that have left. The blocks of those may be used
// again before OnEvict is called.
type departures struct {
	list     []departure
	contents []byte // of all entries, one after another
}

type departure struct {
	start int // within the contents
	cause Cause
}

var spareDepartures = sync.Pool{New: func() any { return new(departures) }}

// release must be the last use of d, which may be nil.
func (d *departures) release() {
	if d != nil && cap(d.contents) <= 128<<10 {
		d.list, d.contents = d.list[:0], d.contents[:0]
		spareDepartures.Put(d)
	}
}

// A reporter calls OnEvict.
type reporter struct {
	onLeave                          func(contents []byte, cause Cause)
	tellsOfEvictions, tellsOfDeletes bool

	running atomic.Int32 // how many calls are in run
	overrun atomic.Int32 // how many of those have taken more than maxFromBacklog

	mu         sync.Mutex
	backlog    []*departures
	backlogLen atomic.Int64 // the number of entries in it, for those who do not hold the lock
}

// unlessExpired returns the cause for a record that leaves: Expired if it has or is stale, and otherwise the given one.
func (c *call) unlessExpired(record unsafe.Pointer, cause Cause) Cause {
	if storage.HeaderOf(record).Deadline() <= c.now+c.k.stale {
		return Expired
	}
	return cause
}

// noteDeparture notes that an entry is leaving.
func (c *call) noteDeparture(record unsafe.Pointer, cause Cause) {
	isTold := c.k.reporter.tellsOfEvictions
	switch cause {
	case Expired:
		c.expirations++
	case Evicted:
		c.evictions++
	default:
		isTold = c.k.reporter.tellsOfDeletes
	}
	if !isTold {
		return
	}
	if c.departures == nil {
		c.departures = spareDepartures.Get().(*departures)
	}
	d := c.departures
	d.list = append(d.list, departure{len(d.contents), cause})
	d.contents = append(d.contents, c.k.storage.ContentsOf(record)...)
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
	case c.departures == nil && !r.hasBacklog():
	case depth < maxNesting:
		r.run(c.departures, depth == 0)
	case c.departures != nil:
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
func (r *reporter) run(d *departures, isOutermost bool) {
	next, fromBacklog := 0, 0
	r.running.Add(1)
	defer func() {
		r.running.Add(-1)
		if fromBacklog > maxFromBacklog {
			r.overrun.Add(-1)
		}
	}()
	callback.RunAll(func() (more bool) {
		if d != nil && next == len(d.list) {
			d.release()
			d, next = nil, 0
		}
		if d == nil && isOutermost && r.hasBacklog() {
			d = r.takeFromBacklog(&fromBacklog)
		}
		if d == nil {
			return false
		}
		entry := d.list[next]
		next++
		callback.Run(func() { r.onLeave(d.contents[entry.start:], entry.cause) })
		return true
	})
}

// isOverrun reports whether OnEvict seems to store entries again without end.
func (r *reporter) isOverrun() bool {
	return r.overrun.Load() > 0 || r.backlogLen.Load() > maxFromBacklog
}

func (r *reporter) hasBacklog() bool { return r.backlogLen.Load() > 0 }

func (r *reporter) addToBacklog(d *departures) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog = append(r.backlog, d)
	r.backlogLen.Add(int64(len(d.list)))
}

// takeFromBacklog returns the oldest departures, or nil. It adds their number to what the caller has taken.
func (r *reporter) takeFromBacklog(taken *int) *departures {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.backlog) == 0 {
		return nil
	}
	d := r.backlog[0]
	r.backlog = slices.Delete(r.backlog, 0, 1)
	if *taken <= maxFromBacklog && *taken+len(d.list) > maxFromBacklog {
		r.overrun.Add(1)
	}
	*taken += len(d.list)
	r.backlogLen.Add(-int64(len(d.list)))
	return d
}
