package keyspace

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// This file reloads stale entries in the background.

const (
	// maxReloads is how many jobs may run in the background at once. A batch is one.
	maxReloads = 256

	// After its reload has failed, a key is not reloaded for reloadPause. If maxPaused keys fail within
	// that time, no other is reloaded either, until it is over.
	reloadPause, maxPaused = time.Second, 1 << 14
)

// Reload starts one job in the background for items that were found stale. It leaves out those that are being
// loaded, and those that must wait. It fails only if the caller is itself loading one of them.
func (k *Keyspace) Reload(ctx context.Context, items []Item, load Loader) (err error) {
	j, now := k.newJob(ctx, load), k.clock.read()
	j.isReload = true
	for _, item := range items {
		if digest := k.storage.Digest(item.Key); j.runsOnBehalfOf(digest) {
			err = errCycle
		} else {
			j.claimStale(item.Key, digest, now.millisecond)
		}
	}
	if len(j.flights) > 0 {
		var staleUntil blocks.Time
		for _, f := range j.flights {
			staleUntil = max(staleUntil, f.staleUntil)
		}
		j.start(ctx, cmp.Or(k.loadTimeout, now.until(staleUntil)))
	}
	return err
}

// claimStale adds a flight to the job if the entry for a key is still stale, and may be reloaded.
func (j *job) claimStale(key unsafe.Pointer, digest uint64, now blocks.Time) {
	k := j.k
	s := k.shardOf(digest)
	s.lock.Lock()
	defer s.lock.Unlock()

	// A reload that ignores its deadline counts as failed. It is replaced only once, or one key could take all places.
	var at slot
	at.locate(s.engine, key, digest)
	other := s.flightFor(key, digest)
	switch {
	case !at.lastsBeyond(now) || at.lastsBeyond(now+k.stale):
	case other != nil && (other.isReplacement || !other.job.isOverdueBy(reloadPause)):
	case k.reloads.isPaused(digest, now):
	case len(j.flights) > 0 || k.reloads.tryToBegin():
		s.voidLoad(key, digest)
		f := j.newFlight(key, digest)
		f.isReplacement = other != nil
		if k.loadTimeout == 0 {
			f.staleUntil = at.header().Deadline()
		}
		s.addFlight(f)
	}
}

// reloads limits the work that a cache does in the background. Any goroutine may use it.
type reloads struct {
	running atomic.Int32

	// These say until when each key is paused, by its digest. Once in a reloadPause, the recent ones
	// become the older ones, and those are dropped.
	mu            sync.Mutex
	recent, older map[uint64]blocks.Time
	turnAt        blocks.Time
}

// tryToBegin counts a further job, unless there are too many. It reports whether it did.
func (r *reloads) tryToBegin() bool {
	if r.running.Add(1) <= maxReloads {
		return true
	}
	r.end()
	return false
}

func (r *reloads) end() { r.running.Add(-1) }

func (r *reloads) pause(digest uint64, now instant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.turn(now.millisecond)
	if r.recent == nil {
		r.recent = map[uint64]blocks.Time{}
	}
	r.recent[digest] = now.add(reloadPause + time.Millisecond - 1).millisecond // This rounds up.
}

func (r *reloads) isPaused(digest uint64, now blocks.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.turn(now)
	return r.recent[digest] > now || r.older[digest] > now || len(r.recent) >= maxPaused
}

func (r *reloads) turn(now blocks.Time) {
	if now >= r.turnAt {
		r.older, r.recent = r.recent, nil
		r.turnAt = now + blocks.Time(reloadPause/time.Millisecond)
	}
}
