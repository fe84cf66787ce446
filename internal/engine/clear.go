package engine

import (
	"math"

	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/walk"
)

// Clear removes all entries and destroys them. It then runs all Destroy calls that were due.
func (e *Engine) Clear() {
	// The deferred calls run even if a hook panics, so that no Destroy call is lost.
	var due reclaim.List
	e.Snapshots().TakeDue(&due, math.MaxInt)
	defer e.snapshotQueue().Run(&due)

	cleared := e.Detach()
	if cleared != nil {
		defer e.Snapshots().Adopt(cleared)
		cleared.Destroy()
	}
}

// Cleared holds the entries that [Engine.Detach] has taken out of a dict with Destroy hooks.
type Cleared struct {
	view View
	when reclaim.Departure
}

// Detach empties the dict in O(1), and calls no hook. If there are entries to destroy, it returns
// them, and otherwise nil. The caller must call [Cleared.Destroy], and then [Snapshots.Adopt].
func (e *Engine) Detach() *Cleared {
	old := e.takeAll()
	e.resize = resizeState{policy: e.resize.policy}
	e.pauses.Restore()
	e.choosePaths()
	e.Snapshots().NoteReleases()
	if old.Len() == 0 || !old.Storage.HasDestroyHooks() {
		return nil
	}
	return &Cleared{old, e.snapshotQueue().Departure()}
}

// Destroy runs the Destroy hooks on every entry, even if some of them panic. It does not touch
// the dict, and so needs no lock. The calls for entries that a snapshot can see stay in c.
func (c *Cleared) Destroy() {
	var room walk.Room
	w := walk.Scan(&c.view, 0, math.MaxInt, &room)
	callback.RunAll(func() (more bool) {
		entry := w.Next(&c.view)
		if entry != nil {
			c.view.Storage.DestroyCleared(entry, &c.when)
		}
		return entry != nil
	})
}
