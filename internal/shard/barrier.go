package shard

import (
	"sync/atomic"

	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/reclaim"
)

// A barrier is an action on all shards that seems to happen at one moment, although no two
// locks are ever held.
//
// That moment is when the barrier is published in the set. Its owner then applies it to one shard
// after another. Meanwhile, every call that reads or changes an entry checks for a barrier before it
// locks its shard, and applies it there first if nobody has. So each call that a shard serves before
// the barrier reaches it began before that moment, and each call that began later comes after the barrier.
type barrier struct {
	// The function apply runs under the lock of shard i, in any goroutine. It must call no hook.
	apply  func(i int, e *engine.Engine)
	passed [maxShards / 32]atomic.Uint32 // one bit for each shard to which it has been applied
}

func (b *barrier) hasPassed(i uint32) bool { return b.passed[i/32].Load()&(1<<(i%32)) != 0 }

// runBarrier applies an action to all shards, as if at one moment.
func (set *Set) runBarrier(apply func(i int, e *engine.Engine)) {
	set.barrierMu.Lock()
	defer set.barrierMu.Unlock()
	set.barrier.Store(&barrier{apply: apply})
	defer set.barrier.Store(nil)
	for _, s := range set.shards {
		s.passBarrier()
	}
}

// passBarrier applies the barrier that is under way to this shard, unless that has been done.
func (s *shard) passBarrier() {
	b := s.set.barrier.Load()
	if b == nil || b.hasPassed(s.index) {
		return
	}
	s.lock.Lock()
	defer s.unlock()
	if !b.hasPassed(s.index) { // Another call may have come first.
		b.apply(int(s.index), &s.engine)
		b.passed[s.index/32].Or(1 << (s.index % 32))
	}
}

// Snapshot makes a zero snapshot show the entries of all shards at one moment.
func (set *Set) Snapshot(snapshot *engine.Snapshot) { set.SnapshotAnd(snapshot, func(int) {}) }

// SnapshotAnd is [Set.Snapshot] that then calls apply for each shard, as [Set.Barrier] does, at the same moment.
func (set *Set) SnapshotAnd(snapshot *engine.Snapshot, apply func(i int)) {
	image := &engine.Image{Router: set.router, Storage: set.storage, Shards: make([]*engine.Frozen, len(set.shards))}
	set.runBarrier(func(i int, e *engine.Engine) {
		image.Shards[i] = e.Snapshots().Freeze()
		apply(i)
	})
	var onRelease func()
	if set.hasDestroyHooks() {
		// Destroy calls may have waited in any shard, and must run even if nobody uses it again.
		onRelease = set.queueWorkEverywhere
	}
	snapshot.Show(image, onRelease)
}

// Clear removes the entries of all shards at one moment, and then destroys them with no lock held.
// It also runs all Destroy calls that were due.
func (set *Set) Clear() {
	cleared := make([]*engine.Cleared, len(set.shards))
	set.runBarrier(func(i int, e *engine.Engine) { cleared[i] = e.Detach() })
	if !set.hasDestroyHooks() {
		return
	}

	// Take the due calls now, so that those which the hooks add cannot keep Clear going.
	var due reclaim.List
	defer set.helper.run(&due)
	for _, s := range set.shards {
		s.takeAllDue(&due)
	}

	// RunAll goes on to the next shard even if a hook panics.
	next := 0
	callback.RunAll(func() (more bool) {
		if next == len(cleared) {
			return false
		}
		i := next
		next++
		if cleared[i] != nil {
			set.shards[i].destroy(cleared[i])
		}
		return true
	})
}

// takeAllDue moves all Destroy calls that are due in the shard to list. It holds the lock for a
// bounded batch at a time.
func (s *shard) takeAllDue(list *reclaim.List) {
	waiting := 0
	for more := true; more; {
		s.write(func(e *engine.Engine) {
			more = e.Snapshots().NoteReleases()
			waiting = e.Snapshots().Backlog()
		})
	}
	for goal := list.Len() + waiting; waiting > 0 && list.Len() < goal; {
		s.write(func(e *engine.Engine) {
			e.Snapshots().TakeDue(list, engine.StepsPerRound)
			waiting = e.Snapshots().Backlog()
		})
	}
}

// destroy runs the Destroy hooks on the entries that Clear took out of the shard. It then hands
// the calls that must wait for a snapshot back to the shard.
func (s *shard) destroy(cleared *engine.Cleared) {
	defer s.write(func(e *engine.Engine) {
		e.Snapshots().Adopt(cleared)
		if e.Snapshots().HasWork() { // That snapshot was released meanwhile.
			s.queueWork()
		}
	})
	cleared.Destroy()
}
