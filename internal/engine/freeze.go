package engine

import "github.com/dict/dict/internal/reclaim"

// Snapshots is the side of a dict that deals with its snapshots. It holds no state of its own.
//
// Taking a snapshot copies the View and marks the tables as shared. From then on, a write first
// copies the page that it changes, so the snapshot keeps seeing the old one. Destroy calls for
// anything that a snapshot can see wait in a reclaim.Queue.
//
// Any goroutine may release a snapshot, without the dict's lock. So a release only leaves a note
// in that queue. A later call on the dict takes note of it. Once no snapshot is left, writes stop
// copying pages.
type Snapshots struct{ e *Engine }

// Snapshots returns that side of e.
func (e *Engine) Snapshots() Snapshots { return Snapshots{e} }

// A Frozen is one engine as a snapshot sees it.
type Frozen struct {
	view View
	hold *reclaim.Hold // makes Destroy calls wait
}

// Freeze returns the present state of the engine, in O(1). It calls no hook. For an empty engine
// it returns nil, since there is nothing to see or to protect.
func (s Snapshots) Freeze() *Frozen {
	e := s.e
	e.BeginWrite()
	defer e.EndWrite()
	if e.Len() == 0 {
		return nil
	}
	e.Main.Share()
	e.Next.Share()
	frozen := &Frozen{e.View, e.needExtras().snapshots.Hold()}
	frozen.view.Storage = e.Storage.Freeze(e.snapshotQueue())
	e.choosePaths()
	return frozen
}

// Held reports whether a snapshot may be alive.
func (s Snapshots) Held() bool { return s.e.snapshotQueue().Held() }

// HasWork reports whether there is a release to take note of, or a Destroy call to run.
func (s Snapshots) HasWork() bool { return s.e.snapshotQueue().HasWork() }

// Backlog returns an upper bound on the Destroy calls that are due, by the releases noted so far.
func (s Snapshots) Backlog() int { return s.e.snapshotQueue().Backlog() }

// NoteReleases takes note of a few released snapshots, and reports whether there may be more.
func (s Snapshots) NoteReleases() (more bool) {
	if s.HasWork() {
		more = s.e.snapshotQueue().NoteReleases()
		s.changed()
	}
	return more
}

// TakeDue moves up to n Destroy calls that are due to list, for the caller to run.
func (s Snapshots) TakeDue(list *reclaim.List, n int) {
	if s.HasWork() {
		s.e.snapshotQueue().Take(list, n)
		s.changed()
	}
}

// runDue runs up to n Destroy calls that are due.
func (s Snapshots) runDue(n int) {
	var due reclaim.List
	s.TakeDue(&due, n)
	s.e.snapshotQueue().Run(&due)
}

// owesDestroys reports whether Destroy calls are due, other than those that hooks have caused.
func (s Snapshots) owesDestroys() bool {
	owes := s.e.snapshotQueue().Owes()
	s.changed()
	return owes
}

// Adopt takes over the Destroy calls that [Cleared.Destroy] had to leave for a snapshot.
func (s Snapshots) Adopt(c *Cleared) {
	s.e.snapshotQueue().Adopt(&c.when)
	s.changed()
}

// changed must follow anything that may have taken note of a release.
func (s Snapshots) changed() {
	if !s.Held() {
		s.e.Main.Unshare()
		s.e.Next.Unshare()
	}
	s.e.choosePaths()
}
