package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/table"
)

// This file serves a cache, which allocates and frees the records of its packed engine by itself.
// It adds an entry by [Engine.Insert].

// SetRef makes the entry at a place refer to another record.
func (e *Engine) SetRef(at Place, r arena.Ref) {
	entry := at.Entry
	if e.Main.Shared() || e.Next.Shared() {
		entry = e.writable(at)
	}
	*(*arena.Ref)(entry) = r
}

// RemoveRef removes the entry at a place, and leaves its record alone.
func (e *Engine) RemoveRef(at Place) { e.removeEntry(at) }

// InsertTargets returns the bucket for a hash, and the node that the entry would get if that bucket
// is full, for prefetching. Both are nil if there is no such bucket yet.
func (v *View) InsertTargets(hash uint64) (bucket, node unsafe.Pointer) {
	t, shape := v.tableOf(hash), table.ShapeOf[arena.Ref]()
	if t.Len() == 0 {
		return nil, nil
	}
	page := shape.Page(t, t.Index(hash))
	if !page.HasMemory() {
		return nil, nil
	}
	bucket = unsafe.Pointer(shape.Bucket(page, t.Index(hash)))
	if free := page.FirstFree(); free != 0 {
		return bucket, unsafe.Pointer(shape.Node(page, free))
	}
	return bucket, bucket
}
