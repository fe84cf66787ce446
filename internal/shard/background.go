package shard

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/reclaim"
)

// A shrink, or the release of a snapshot, can leave work in a shard that nobody uses again. That
// work frees memory, so it must not wait for ever. Such a shard is queued, and while any is, each
// call on any key first helps with one of them. Maintain does the same on a timer.
//
// A helper never waits for a locked shard. Nor does it come back to one again and again, which
// would slow every call down for as long as the lock is held. It marks the shard as skipped, and
// whoever releases the lock queues it anew.

// The states of a shard's background work.
const (
	noWork      = iota
	workQueued  // The shard counts in Set.queuedWork, and a helper will visit it.
	workSkipped // A helper is trying to lock it, or has failed to.
)

// queueWork makes later calls visit the shard.
func (s *shard) queueWork() {
	if s.work.Load() == workQueued {
		return
	}
	previous := s.work.Swap(workQueued)
	if previous != workQueued {
		s.set.queuedWork.Add(1)
	}
}

// requeueIfSkipped must follow every release of the shard's lock.
func (s *shard) requeueIfSkipped() {
	if s.work.Load() == workSkipped {
		s.queueWork()
	}
}

func (set *Set) queueWorkEverywhere() {
	for _, s := range set.shards {
		s.queueWork()
	}
}

// A helper is the role of the one call that is doing background work for other shards. Only one
// call has it at a time. In particular, the calls that its Destroy hooks make do not help in turn,
// or they would work through the whole backlog, one inside the other.
type helper struct {
	busy       atomic.Bool
	destroying atomic.Int32 // how many calls are in run; for the same reason, nobody helps meanwhile
	next       int          // the shard to visit next
}

// help runs one rehash step and a few Destroy calls, in the next queued shard that has any. It
// reports false if another call has the role.
func (h *helper) help(set *Set) (helped bool) {
	if h.destroying.Load() > 0 || h.busy.Load() || !h.busy.CompareAndSwap(false, true) {
		return false
	}
	defer h.busy.Store(false)
	var due reclaim.List
	defer due.Run()
	for range set.shards {
		worked := set.shards[h.next].doQueuedWork(&due)
		if worked {
			break // Stay with this shard until it is done.
		}
		h.next = (h.next + 1) % len(set.shards)
	}
	return true
}

// run runs Destroy calls that have waited, outside the role of the helper.
func (h *helper) run(due *reclaim.List) {
	if due.Len() > 0 {
		h.destroying.Add(1)
		defer h.destroying.Add(-1)
		due.Run()
	}
}

// doQueuedWork runs a rehash step in a shard that is queued, and moves a few of its Destroy calls
// to due. It reports whether it has found any work, and if so leaves the shard queued.
func (s *shard) doQueuedWork(due *reclaim.List) (worked bool) {
	// The mark is set before the lock is tried, so that its holder cannot miss it.
	if s.work.Load() != workQueued || !s.work.CompareAndSwap(workQueued, workSkipped) {
		return false
	}
	s.set.queuedWork.Add(-1)
	s.tryWrite(func(e *engine.Engine) {
		canStep := e.Rehashing() && !e.Pauses().Any()
		if canStep {
			e.RehashStep()
		}
		e.Snapshots().TakeDue(due, engine.DestroysPerCall)
		worked = canStep || due.Len() > 0 || e.Snapshots().HasWork()
		// If a Hash hook has panicked before this point, the mark stays, and unlock queues the shard.
		if worked {
			s.queueWork()
		} else {
			s.work.CompareAndSwap(workSkipped, noWork) // This fails if the shard was just queued again.
		}
	})
	return worked
}

// drainDestroyBacklog runs two waiting Destroy calls, if the shard has many and a live snapshot
// lets writers add more. Many writers could otherwise outrun the one helper. A write that is made
// by a Destroy hook is excused, as it is from helping.
func (s *shard) drainDestroyBacklog() {
	var due reclaim.List
	s.write(func(e *engine.Engine) {
		snapshots := e.Snapshots()
		snapshots.NoteReleases()
		if snapshots.Held() && snapshots.Backlog() > e.Len()/4 && callback.Depth() == 0 {
			snapshots.TakeDue(&due, 2)
		}
	})
	s.set.helper.run(&due)
}

// Maintain does the background work of all shards once in every interval, until ctx ends.
func (set *Set) Maintain(ctx context.Context, every, budget time.Duration) {
	if ctx == nil {
		panic("dict: Maintain was given a nil Context; pass context.Background() to run it for good")
	}
	if every <= 0 {
		panic("dict: Maintain was given no interval; pass a positive duration for every")
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	next := 0
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			next = set.tick(ctx, next, budget)
		}
	}
}

// tick gives the shards one round of work each in turn, from shard i on, until none has work left
// or the budget is spent. It skips those that are locked. It returns the shard at which the next
// tick should start, so that a small budget starves none.
func (set *Set) tick(ctx context.Context, i int, budget time.Duration) (next int) {
	start := time.Now()

	// Count the Destroy calls that are due now. Those that hooks add are left for the next tick.
	var waiting [maxShards]int
	for j, s := range set.shards {
		for more := set.hasDestroyHooks(); more; {
			more = false
			s.tryWrite(func(e *engine.Engine) {
				more = e.Snapshots().NoteReleases()
				waiting[j] = e.Snapshots().Backlog()
			})
			s.requeueIfSkipped()
		}
	}

	for idle := 0; idle < len(set.shards) && ctx.Err() == nil; {
		idle++
		more := set.shards[i].runRound(&waiting[i])
		if more {
			idle = 0
		}
		i = (i + 1) % len(set.shards)
		if time.Since(start) >= budget {
			break
		}
	}
	return i
}

// runRound runs a round of steps in the shard, and as many Destroy calls, which it takes off the
// count of those waiting. It reports whether any work is left.
func (s *shard) runRound(waiting *int) (more bool) {
	var due reclaim.List
	defer s.set.helper.run(&due)
	s.tryWrite(func(e *engine.Engine) {
		n := min(*waiting, engine.StepsPerRound)
		e.Snapshots().TakeDue(&due, n)
		*waiting -= n
		moreSteps := e.RunSteps(engine.StepsPerRound)
		more = moreSteps || *waiting > 0
	})
	s.requeueIfSkipped()
	return more
}
