package engine

import (
	"runtime"

	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// This file runs the compaction of a packed dict. The storage says which records should move,
// and the code here finds the entry that refers to each. For any other dict it does nothing.

const (
	// A step of compaction moves up to movesPerStep records. Under a snapshot it moves fewer,
	// because changing each entry may cost the copy of a page.
	movesPerStep, sharedMovesPerStep = 12, 3

	// One call runs up to maxCompactSteps. It stops early once it has copied maxCopies pages.
	maxCompactSteps, maxCopies = 32, 3
)

// CompactIfDue does the compaction that earlier writes have left for this call.
func (t *Tables) CompactIfDue() {
	copies := 0
	for steps := 0; t.Storage.CompactionDue() && steps < maxCompactSteps && copies < maxCopies; steps++ {
		copies += t.compactStep()
	}
}

// compactAhead runs up to the given number of steps, due or not, and reports whether any are left.
func (t *Tables) compactAhead(steps int) (more bool) {
	if t.Storage == nil {
		return false
	}
	for ; steps > 0 && t.Storage.CanCompact(); steps-- {
		t.compactStep()
	}
	return t.Storage.CanCompact()
}

// compactStep moves a few records out of a sparse block, and returns how many pages it has
// copied. Only records move and no entry does, so a pause does not stop it.
func (t *Tables) compactStep() (copies int) {
	var buffer [movesPerStep]storage.Move
	moves := buffer[:0]
	if t.Main.Shared() {
		moves = buffer[:0:sharedMovesPerStep]
	}
	moves = t.Storage.RecordsToMove(moves)

	// Hash all keys first, since a Hash hook may panic.
	var hashes [movesPerStep]uint64
	version := t.Version
	for i, m := range moves {
		hashes[i] = t.Mix(t.Storage.DigestRecord(m.Ref))
	}
	t.Expect(version)

	t.PrefetchBuckets(hashes[:len(moves)])
	for i, m := range moves {
		at := t.LocateRecord(m.Ref, hashes[i])
		if at.Entry == nil {
			continue // The Hash hook is not repeatable. The record stays where it is.
		}
		entry := at.Entry
		if t.Main.Shared() || t.Next.Shared() {
			entry = t.writable(at)
		}
		if entry != at.Entry {
			copies++
		}
		t.Storage.MoveRecord(entry, m)
	}
	return copies
}

// PrefetchBuckets loads the buckets for up to 32 hashes into the processor's cache. It
// finds them all before it loads any, so that the loads follow each other closely enough to overlap.
func (v *View) PrefetchBuckets(hashes []uint64) {
	var buckets [transferLen]*table.Bucket
	var pages [transferLen]*table.Page
	shape, n := v.Storage.Layout.Shape, 0
	for _, hash := range hashes {
		t := v.tableOf(hash)
		if page := shape.Page(t, t.Index(hash)); page.HasMemory() {
			pages[n], buckets[n] = page, shape.Bucket(page, t.Index(hash))
			n++
		}
	}
	// The slots of a bucket reach into the next cache line.
	var sum byte
	for _, bucket := range buckets[:n] {
		bucket.Prefetch()
		sum += *(*byte)(shape.Slot(bucket, table.Slots-1))
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.

	// A removal fills its gap from the chain, and many lookups end there.
	for i, bucket := range buckets[:n] {
		if link := bucket.Chain(); link != 0 {
			shape.Node(pages[i], link).Prefetch()
		}
	}
}
