package dict

import (
	"math"
	"time"
)

// This file holds the calls on the rehash. A dict resizes by making a second table, and moving one
// bucket to it in each Add, Find and Delete. Package internal/engine explains how.

// IsRehashing reports whether entries are on their way to a new table, in O(1).
func (d *Dict[K, V]) IsRehashing() bool { return d != nil && d.engine.Rehashing() }

// Rehash starts any resize that is due, and runs up to the given number of rehash steps. A step
// moves one bucket with its chain, and passes at most ten empty buckets. In a packed dict, Rehash
// also runs as many steps of compaction.
//
// It also runs all Destroy calls that have waited for a [Snapshot] which has since been released.
// Those that the hooks add meanwhile wait for a later call, and do not count as work.
//
// It reports whether another call would do any work, so this loop ends even while rehashing is
// paused:
//
//	for d.Rehash(100) {
//	}
func (d *Dict[K, V]) Rehash(steps int) (more bool) {
	return d.engineOrEmpty().Rehash(math.MaxInt, steps)
}

// RehashFor does the work of [Dict.Rehash] until the budget is spent, and reports whether any is
// left. It works in rounds of 100 steps and 100 waiting Destroy calls, and runs at least one round.
func (d *Dict[K, V]) RehashFor(budget time.Duration) (more bool) {
	return d.engineOrEmpty().RehashFor(budget)
}

// PauseRehash stops entries from moving until [Dict.ResumeRehash], in O(1). Pauses nest.
//
// So that a forgotten pause cannot ruin the dict, inserts run rehash steps again once they have
// driven the load factor to 5, or one bucket far beyond that.
func (d *Dict[K, V]) PauseRehash() { d.engineOrEmpty().Pauses().BeginManual() }

// ResumeRehash ends one [Dict.PauseRehash], in O(1). It panics if there is none. Once the last
// pause has ended, the next call that runs a step starts any resize that had to wait.
func (d *Dict[K, V]) ResumeRehash() {
	if d != nil {
		d.engine.Pauses().EndManual()
	}
}
