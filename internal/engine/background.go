package engine

import (
	"time"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/table"
)

// This file holds the background work of an Engine, and the calls that steer it.

const (
	// StepsPerRound is how many steps a call with a time budget runs between looks at the clock.
	StepsPerRound = 100

	// DestroysPerCall is how many waiting Destroy calls an ordinary call runs. A call adds at
	// most one, so a backlog always shrinks.
	DestroysPerCall = 4
)

// RunBackgroundWork does one call's share of all the work that is waiting.
func (e *Engine) RunBackgroundWork() {
	e.MayWrite()
	if e.snapshotQueue().HasWork() {
		e.Snapshots().runDue(DestroysPerCall)
	}
	e.RehashAndCompact()
}

// RehashAndCompact is the part of the background work that runs no Destroy hook, and so may run under a
// lock. It runs one rehash step, and the compaction that is due.
func (e *Engine) RehashAndCompact() {
	if e.resize.pending && !e.Rehashing() {
		e.retryResize()
	}
	if e.Rehashing() {
		e.RehashStep()
	}
	if e.Storage != nil && e.Storage.CompactionDue() {
		e.CompactIfDue()
	}
}

// RehashStep runs one step of the rehash that is under way, unless the dict is paused.
func (e *Engine) RehashStep() {
	if r := e.resizer(); !r.paused {
		r.step()
	}
	if !e.Rehashing() {
		e.choosePaths()
	}
}

func (e *Engine) retryResize() {
	if r := e.resizer(); !r.paused {
		defer e.choosePaths() // The ExpandAllowed hook may panic.
		r.retryResize()
	}
}

// ReaderShouldStep reports whether a caller that holds only a read lock should try to get the
// write lock, and then call [Engine.StepForReader].
func (e *Engine) ReaderShouldStep() bool {
	if !e.Rehashing() && !e.resize.pending || e.Pauses().Any() {
		return false
	}
	// Readers cannot count growBackoff down, so they retry blocked growth by chance instead.
	return e.Rehashing() || !e.Full() || chance.Below(callsPerRetry) == 0
}

// StepForReader is [Engine.RehashAndCompact] for a caller to whom [Engine.ReaderShouldStep] has said yes.
func (e *Engine) StepForReader() {
	e.resize.growBackoff = 0
	e.RehashAndCompact()
}

// PrefetchForStep starts to load the bucket for a digest, if a rehash step is about to run in a
// large dict. The step then hides the cache miss of the lookup that follows it.
func (e *Engine) PrefetchForStep(digest uint64) {
	if e.Rehashing() && e.outgrowsCaches() {
		e.prefetch(e.Mix(digest))
	}
}

// RunSteps starts any resize that is due. It then runs up to the given number of rehash steps,
// and as many steps of compaction. It reports whether another call would do any work.
func (e *Engine) RunSteps(steps int) (more bool) {
	defer e.choosePaths() // The ExpandAllowed hook may panic.
	moreRehash := e.resizer().runSteps(steps)
	moreCompaction := e.compactAhead(steps)
	return moreRehash || moreCompaction
}

// Rehash runs up to the given numbers of waiting Destroy calls and of steps. It reports whether
// another call would do any work.
func (e *Engine) Rehash(destroys, steps int) (more bool) {
	e.MayWrite()
	e.Snapshots().runDue(destroys)
	more = e.RunSteps(steps)
	return more || e.Snapshots().owesDestroys()
}

// RehashFor calls [Engine.Rehash] in rounds until the budget is spent, and at least once.
func (e *Engine) RehashFor(budget time.Duration) (more bool) {
	start := time.Now()
	for {
		more = e.Rehash(StepsPerRound, StepsPerRound)
		if !more || time.Since(start) >= budget {
			return more
		}
	}
}

// Cap returns the number of entries at load 1: in the newest table, or in the one that Expand
// has asked for.
//
//go:noinline
func (e *Engine) Cap() int {
	switch {
	case e.Next.Exists():
		return table.CapOf(max(e.Next.Order(), e.resize.floor))
	case e.Main.Exists():
		return table.CapOf(max(e.Main.Order(), e.resize.floor))
	}
	return 0
}

// SetPolicy sets when the dict resizes by itself.
func (e *Engine) SetPolicy(p Policy) {
	e.resizer().setPolicy(p)
	e.choosePaths()
}

// Reserve makes room for n entries, and keeps it until [Engine.ShrinkToFit] or [Engine.Clear].
func (e *Engine) Reserve(n int) {
	e.resizer().reserve(n)
	e.choosePaths()
}

// ShrinkToFit gives up reserved room, and starts to shrink the table to fit its entries.
func (e *Engine) ShrinkToFit() {
	e.resizer().shrinkToFit()
	e.choosePaths()
}
