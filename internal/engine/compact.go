package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/prefetch"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// This file runs the compaction of a packed dict or a cache. The storage says which records should move,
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
		copies += t.CompactStep().Copies
	}
}

// compactAhead runs up to the given number of steps, due or not, and reports whether any are left.
func (t *Tables) compactAhead(steps int) (more bool) {
	if t.Storage == nil {
		return false
	}
	for ; steps > 0 && t.Storage.CanCompact(); steps-- {
		t.CompactStep()
	}
	return t.Storage.CanCompact()
}

// Compacted is what a step of compaction has done.
type Compacted struct {
	Records, Bytes int // what it has moved
	Freed          int // the bytes of the dead records that it has passed
	Copies         int // how many pages it has copied for a snapshot
}

// CompactStep moves a few records out of a sparse block. Only records move and no entry does, so a
// pause does not stop it.
func (t *Tables) CompactStep() (done Compacted) {
	var b RecordBatch
	n := movesPerStep
	if t.Main.Shared() {
		n = sharedMovesPerStep
	}
	t.Storage.SparseRecords(&b.Batch, n)
	version := t.Version
	t.HashBatch(&b)
	t.Expect(version)

	for i, record := range b.Records[:b.Len] {
		at := t.PlaceIn(&b, i)
		if at.Entry == nil {
			continue // The Hash hook is not repeatable. The record stays where it is.
		}
		entry := t.writableRef(at)
		if entry != at.Entry {
			done.Copies++
		}
		t.Storage.MoveRecord(entry, record)
		done.Bytes += record.Size
	}
	done.Records, done.Freed = b.Len, b.Passed-done.Bytes
	return done
}

// A RecordBatch is some records, with what it takes to find their entries.
type RecordBatch struct {
	storage.Batch
	Digests, Hashes [storage.BatchLen]uint64
}

// HashBatch hashes the keys of a batch, and starts to load their buckets. A Hash hook may panic here,
// so it must come before any record is moved.
func (v *View) HashBatch(b *RecordBatch) {
	for i, record := range b.Records[:b.Len] {
		b.Digests[i] = v.Storage.DigestRecord(record.Ref)
		b.Hashes[i] = v.Mix(b.Digests[i])
	}
	if b.Len > 1 {
		v.PrefetchBuckets(b.Hashes[:b.Len])
	}
}

// PlaceIn returns the place of the entry for record i of a batch.
func (v *View) PlaceIn(b *RecordBatch, i int) Place {
	return v.LocateRecord(b.Records[i].Ref, b.Hashes[i])
}

// writableRef returns the entry at a place, so that it can be given another record. Unlike
// [Tables.writable], it leaves the cache line of the version alone unless it must copy a page.
func (t *Tables) writableRef(at Place) unsafe.Pointer {
	if t.Main.Shared() || t.Next.Shared() {
		return t.writable(at)
	}
	return at.Entry
}

// PrefetchBuckets starts to load the buckets for up to 32 hashes into the processor's cache.
func (v *View) PrefetchBuckets(hashes []uint64) {
	var buckets [transferLen]*table.Bucket
	var pages [transferLen]*table.Page
	layout, n := v.Storage.Layout, 0
	for _, hash := range hashes {
		t := v.tableOf(hash)
		if page := layout.Page(t, t.Index(hash)); page.HasMemory() {
			pages[n], buckets[n] = page, layout.Bucket(page, t.Index(hash))
			prefetch.Range(unsafe.Pointer(buckets[n]), layout.BucketSize())
			n++
		}
	}

	// A removal fills its gap from the chain, and many lookups end there.
	for i, bucket := range buckets[:n] {
		if link := bucket.Chain(); link != 0 {
			prefetch.Line(unsafe.Pointer(layout.Node(pages[i], link)))
		}
	}
}
