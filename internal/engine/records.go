package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/prefetch"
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

// PrefetchFor starts to load the bucket for a hash, and does not wait for it. For an insert, it
// also loads the node that the entry would get if that bucket is full.
func (v *View) PrefetchFor(hash uint64, isInsert bool) {
	t, shape := v.tableOf(hash), table.ShapeOf[arena.Ref]()
	if t.Len() == 0 {
		return
	}
	page := shape.Page(t, t.Index(hash))
	if !page.HasMemory() {
		return
	}
	prefetch.TwoLines(unsafe.Pointer(shape.Bucket(page, t.Index(hash))))
	if free := page.FirstFree(); isInsert && free != 0 {
		prefetch.Line(unsafe.Pointer(shape.Node(page, free)))
	}
}
