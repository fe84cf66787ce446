// Package reclaim postpones the calls to a dict's Destroy hooks for as long as a snapshot can
// see the key or value that they would destroy. It knows nothing about tables or keys.
//
// Snapshots are numbered from 1, and each stored key and value has a [Stamp], which records
// how many snapshots were taken before it was stored. When a key or value is removed from the
// dict, it therefore stays visible to exactly those live snapshots whose number is greater
// than its stamp. Its Destroy call waits in a list that belongs to the newest of them. When
// that snapshot is released, the call moves to the next older one, if that can see the key or
// value too. Otherwise the call is due, which means that it is ready to run.
//
//	snapshots     1         2          3          4
//	value              [---------------------)           seen by 2 and 3; waits with 3
//
// [Hold.Release] may be called from any goroutine. Everything else that uses a [Queue] needs
// the same exclusive access as a write to the dict.
package reclaim

import (
	"sync/atomic"
	"unsafe"
)

// A Queue tracks the snapshots of one dict, and the Destroy calls that wait for them. The zero
// Queue is empty and ready to use. Methods that only read treat a nil *Queue as empty.
//
// A release has two steps. [Hold.Release] only pushes the hold on a lock-free stack. Later, the
// goroutine that writes the dict notes the release: it removes the hold from the list of live
// ones, and makes the calls that waited for it pending.
type Queue struct {
	released atomic.Pointer[Hold] // a stack of released holds that have not been noted yet
	toNote   *Hold                // holds taken off that stack, which are the next to be noted
	newest   *Hold                // the head of the list of holds whose release has not been noted
	taken    uint64               // the number of snapshots taken so far

	pending List // calls whose hold was released; each is due, or must wait for an older hold
	owed    int  // how many of the first pending calls count as work for Owes
	running bool // Run is calling hooks

	unlinked map[uint64]unlinkedEntry // indexed by the digest of the entry's key
}

// A Hold represents one snapshot in a [Queue]. Until it is released, it keeps the keys and
// values that the snapshot can see from being destroyed.
type Hold struct {
	// Owner is whatever the snapshot needs the dict to keep alive until the hold is released.
	Owner unsafe.Pointer

	queue        *Queue
	number       uint64 // the snapshot's number
	older, newer *Hold  // the neighbors in the queue's list
	next         *Hold  // the next hold in the stack of released ones
	waiting      List   // the calls that wait for this snapshot
	removed      bool   // the release has been noted, so the hold is no longer in the list
	byHook       bool   // a hook took the snapshot during Run
}

// A destroyCall is one postponed call to a Destroy hook. If run is nil, it is instead a
// reminder to forget an unlinked entry; see [Queue.RememberUnlinked].
type destroyCall struct {
	run      func()
	digest   uint64 // if run is nil, the digest of the unlinked entry to forget
	storedAt uint64 // snapshots up to this number are too old to see what the call destroys
	hold     *Hold  // the hold that the call most recently waited for or skipped
	next     *destroyCall
}

// Hold registers a new snapshot. The caller must release the result when the snapshot is no
// longer in use.
func (q *Queue) Hold() *Hold {
	// Note one release for each new hold. Otherwise released holds would accumulate in a dict
	// that has snapshots taken but is never written.
	q.noteRelease()
	q.taken++
	h := &Hold{queue: q, number: q.taken, older: q.newest, byHook: q.running}
	if q.newest != nil {
		q.newest.newer = h
	}
	q.newest = h
	return h
}

// Release marks the snapshot as no longer in use. It must be called exactly once, from any
// goroutine. It runs no hook: the calls that become due are left for [Queue.Take].
func (h *Hold) Release() {
	h.Owner = nil

	// Push h on the stack, and retry if another goroutine changed the stack meanwhile.
	for {
		h.next = h.queue.released.Load()
		if h.queue.released.CompareAndSwap(h.next, h) {
			return
		}
	}
}

// Held reports whether any snapshot may be alive. A released snapshot counts as alive until its
// release has been noted.
func (q *Queue) Held() bool { return q != nil && q.newest != nil }

// HasWork reports whether [Queue.Take] has work to do: calls that are pending, or releases that
// have not been noted.
func (q *Queue) HasWork() bool {
	return q != nil && (q.pending.len > 0 || q.toNote != nil || q.released.Load() != nil)
}

// Owes notes all releases, and reports whether there are pending calls that the caller should
// work off. It returns false during [Queue.Run].
//
// It ignores the calls that only waited for a snapshot that a hook took. Every time it runs, a
// hook might take a snapshot, delete an entry and release the snapshot, and that must not keep
// the caller busy forever.
func (q *Queue) Owes() bool {
	for q.NoteReleases() {
	}
	return q.Backlog() > 0 && q.owed > 0 && !q.running
}

// A Departure stands for one moment at which entries or values were removed from the dict. It
// collects those of their Destroy calls that must wait for a snapshot. Collecting needs no
// access to the queue, however many calls there are. [Queue.Adopt] hands them over afterwards.
type Departure struct {
	hold    *Hold // the newest hold at that moment, or nil if there was none
	waiting List
}

// Departure returns an empty [Departure] for what is being removed from the dict now.
func (q *Queue) Departure() Departure {
	if q == nil {
		return Departure{}
	}
	return Departure{hold: q.newest}
}

// Seen reports whether a snapshot may still see a removed key or value. The argument is the
// number of snapshots that were taken before it was stored, from [Stamp.KeyStoredAt] or [Stamp.ValueStoredAt].
func (d *Departure) Seen(storedAt uint64) bool { return d.hold != nil && d.hold.number > storedAt }

// Postpone records run as a Destroy call that must wait until no snapshot can see what it
// destroys. [Departure.Seen] must be true for storedAt.
func (d *Departure) Postpone(storedAt uint64, run func()) {
	d.waiting.push(&destroyCall{run: run, storedAt: storedAt, hold: d.hold})
}

// Adopt moves the calls that d has collected into q, in constant time.
func (q *Queue) Adopt(d *Departure) {
	if d.waiting.len == 0 {
		return
	}
	d.hold.waiting.take(&d.waiting)
	if d.hold.removed {
		// The snapshot was released while d was collecting.
		q.makePending(d.hold)
	}
}

// movesPerDestroy is the number of bookkeeping steps that cost about as much as one hook call.
const movesPerDestroy = 16

// Take moves up to n Destroy calls that are due to the end of list, in O(n) time. It does not
// run them, so hooks that postpone further calls cannot keep it going.
//
// When it is called from a hook during [Queue.Run], it takes nothing. Otherwise the hooks would
// work through the whole backlog recursively, one call inside the other.
func (q *Queue) Take(list *List, n int) {
	for moves, taken := 0, 0; !q.running && taken < n && moves/movesPerDestroy < n; moves++ {
		// When no call is pending, noting another release may supply some.
		if q.pending.len == 0 {
			noted := q.noteRelease()
			if !noted {
				return
			}
			continue
		}

		// Find out whether the next older snapshot can also see what the first call destroys.
		d := q.pending.first
		older := d.hold.older
		seen := older != nil && older.number > d.storedAt
		if seen && older.removed {
			// That snapshot was released too, so skip it. Also link past it, which halves
			// the path for the calls that follow.
			d.hold.older = older.older
			d.hold = older
			continue
		}

		q.pending.pop()
		q.owed = max(q.owed-1, 0)
		switch {
		case seen: // The call has to wait again, for the older snapshot.
			d.hold = older
			older.waiting.push(d)
		case d.run == nil: // It is a reminder from RememberUnlinked, which needs no hook.
			q.forget(d.digest)
		default: // The call is due.
			list.push(d)
			taken++
		}
	}
}

// Run runs and removes the calls in list, which came from [Queue.Take]. Unlike [List.Run], it
// records in q that hooks are running, so the hooks may use q meanwhile.
func (q *Queue) Run(list *List) {
	if list.len > 0 {
		q.running = true
		defer func() { q.running = false }()
		list.Run()
	}
}

// NoteReleases processes a bounded number of released snapshots, in constant time, and reports
// whether there may be more. A snapshot counts as alive until its release has been noted.
func (q *Queue) NoteReleases() (more bool) {
	for range movesPerDestroy {
		if q == nil || !q.noteRelease() {
			return false
		}
	}
	return true
}

// Backlog returns an upper bound on the number of Destroy calls that are due. It considers only
// the releases that have been noted.
func (q *Queue) Backlog() int {
	if q == nil {
		return 0
	}
	return q.pending.len
}

// noteRelease removes one released hold from the list, and reports whether there was one.
func (q *Queue) noteRelease() bool {
	// Take the whole stack at once, so that most holds need no atomic operation.
	if q.toNote == nil {
		if q.released.Load() == nil {
			return false
		}
		q.toNote = q.released.Swap(nil)
	}

	// Unlink the hold from its neighbors.
	h := q.toNote
	if h.older != nil {
		h.older.newer = h.newer
	}
	if h.newer != nil {
		h.newer.older = h.older
	} else {
		q.newest = h.older
	}

	// Keep h.older, which Take follows to find the next snapshot that a call must wait for.
	q.toNote = h.next
	h.next = nil
	h.newer = nil
	h.removed = true
	if h.waiting.len > 0 {
		q.makePending(h)
	}
	return true
}

// makePending moves the calls that waited for the released hold h to the pending list.
func (q *Queue) makePending(h *Hold) {
	q.pending.take(&h.waiting)
	if !h.byHook {
		q.owed = q.pending.len
	}
}
