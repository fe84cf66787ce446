// Package reclaim keeps the Destroy hooks of a dict from running while a snapshot can
// see what they would destroy. It knows no table and no key.
//
// Snapshots are numbered, and each stored key and value has a [Stamp]: the number of
// snapshots that were taken before it. So what leaves the dict can be seen by exactly
// those live snapshots that are newer than its stamp. Its destroy waits with the
// newest of them. When that one is released, the next older inherits it, if it can
// see it too. Otherwise the destroy is due.
//
//	snapshots     1         2          3          4
//	value              [---------------------)           seen by 2 and 3; waits with 3
//
// Only [Hold.Release] may be called by any goroutine. The rest is for whoever may
// write the dict.
package reclaim

import "sync/atomic"

// A Queue knows the snapshots of one dict, and the destroys that wait for them. The
// zero Queue is empty, and so is a nil one, to the methods that only read.
type Queue struct {
	released atomic.Pointer[Hold] // a stack, of which the queue has yet to take note
	noted    *Hold                // more of those, taken off the stack
	newest   *Hold                // a list of all holds of which it has not
	taken    uint64               // snapshots so far

	orphans List // destroys whose hold was released
	owed    int  // how many of those, from the front, Owes must report
	running bool // Run is in a hook

	loans map[uint64]loan // by the digest of the key
}

// A Hold is the claim of one snapshot on what it can see.
type Hold struct {
	queue        *Queue
	number       uint64
	older, newer *Hold
	next         *Hold // among the released
	waiting      List
	gone         bool // it has left the queue's list
	byHook       bool // a hook took it, during Run
}

// A destroy is one call that waits.
type destroy struct {
	run  func()
	loan uint64 // without run: the loan to forget instead
	born uint64 // snapshots up to this number cannot see what it destroys
	hold *Hold  // the last with which it has waited, or that it has passed
	next *destroy
}

// Hold registers a new snapshot.
func (q *Queue) Hold() *Hold {
	q.noteRelease() // so that a dict that is only ever saved piles up nothing
	q.taken++
	h := &Hold{queue: q, number: q.taken, older: q.newest, byHook: q.running}
	if q.newest != nil {
		q.newest.newer = h
	}
	q.newest = h
	return h
}

// Release ends the claim. It must be called once, and runs no hook.
func (h *Hold) Release() {
	for h.next = h.queue.released.Load(); !h.queue.released.CompareAndSwap(h.next, h); {
		h.next = h.queue.released.Load()
	}
}

// Held reports whether any snapshot may be alive.
func (q *Queue) Held() bool { return q != nil && q.newest != nil }

// Due reports whether Take has something to do.
func (q *Queue) Due() bool {
	return q != nil && (q.orphans.len > 0 || q.noted != nil || q.released.Load() != nil)
}

// Owes is like Due, but leaves out the snapshots that hooks have taken. A hook may
// take one, delete and release it every time, and must not keep its caller busy.
func (q *Queue) Owes() bool {
	for q.NoteReleases() {
	}
	return q.Waiting() > 0 && q.owed > 0 && !q.running
}

// A Departure is one instant at which entries or values left the dict. It collects the
// destroys that must wait. That needs no access to the queue, however many they are.
type Departure struct {
	hold    *Hold // the newest at that instant
	waiting List
}

// Departure returns the present instant.
func (q *Queue) Departure() Departure {
	if q == nil {
		return Departure{}
	}
	return Departure{hold: q.newest}
}

// Seen reports whether a snapshot may see what was born after so many.
func (d *Departure) Seen(born uint64) bool { return d.hold != nil && d.hold.number > born }

// Postpone makes run wait. Seen must be true for born.
func (d *Departure) Postpone(born uint64, run func()) {
	d.waiting.push(&destroy{run: run, born: born, hold: d.hold})
}

// Adopt takes over the destroys that d has collected, in O(1).
func (q *Queue) Adopt(d *Departure) {
	if d.waiting.len == 0 {
		return
	}
	if d.hold.waiting.take(&d.waiting); d.hold.gone {
		q.orphan(d.hold)
	}
}

// movesPerDestroy is how much bookkeeping costs about as much as a hook.
const movesPerDestroy = 16

// Take appends up to n destroys that are due to list, in O(n) time. Since it runs none,
// what their hooks add cannot keep it going. Called by a hook of Run, it takes none:
// the hooks would work through the whole backlog, one call inside the other.
func (q *Queue) Take(list *List, n int) {
	for moves, taken := 0, 0; !q.running && taken < n && moves/movesPerDestroy < n; moves++ {
		if q.orphans.len == 0 {
			if !q.noteRelease() {
				return
			}
			continue
		}
		d := q.orphans.first
		heir := d.hold.older
		seen := heir != nil && heir.number > d.born
		if seen && heir.gone { // pass it, and halve the way for those who follow
			d.hold.older, d.hold = heir.older, heir
			continue
		}
		q.orphans.pop()
		if q.owed = max(q.owed-1, 0); seen {
			d.hold = heir
			heir.waiting.push(d)
		} else if d.run == nil {
			q.forget(d.loan)
		} else {
			list.push(d)
			taken++
		}
	}
}

// Run runs the destroys from Take, for a dict whose hooks may use q meanwhile.
func (q *Queue) Run(list *List) {
	if list.len > 0 {
		q.running = true
		defer func() { q.running = false }()
		list.Run()
	}
}

// NoteReleases takes note of some released snapshots, in O(1), and reports whether there may
// be more. Until it has, they count as alive.
func (q *Queue) NoteReleases() (more bool) {
	for range movesPerDestroy {
		if q == nil || !q.noteRelease() {
			return false
		}
	}
	return true
}

// Waiting returns a bound on the destroys that are due, by the releases that were noted.
func (q *Queue) Waiting() int {
	if q == nil {
		return 0
	}
	return q.orphans.len
}

// noteRelease takes one released hold off the list, if there is one.
func (q *Queue) noteRelease() bool {
	if q.noted == nil {
		if q.released.Load() == nil {
			return false
		}
		q.noted = q.released.Swap(nil)
	}
	h := q.noted
	if h.older != nil {
		h.older.newer = h.newer
	}
	if h.newer != nil {
		h.newer.older = h.older
	} else {
		q.newest = h.older
	}
	q.noted, h.next, h.newer, h.gone = h.next, nil, nil, true
	if h.waiting.len > 0 {
		q.orphan(h)
	}
	return true
}

func (q *Queue) orphan(h *Hold) {
	if q.orphans.take(&h.waiting); !h.byHook {
		q.owed = q.orphans.len
	}
}
