package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/prefetch"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// This file changes the entries of a cache, whose records have marks. None of it runs the user's code.

// AddMarked stores a key that is absent, and its value.
func (e *Engine) AddMarked(hash uint64, key, value unsafe.Pointer, d *storage.Draft, m storage.Marks) {
	r := e.Storage.AddMarked(key, value, d, hash, m)
	e.Storage.FillPacked(e.Insert(hash), nil, r)
}

// RewriteMarked gives the entry at a place a new record, and frees the old one.
func (e *Engine) RewriteMarked(at Place, old storage.Record, key, value unsafe.Pointer, d *storage.Draft, m storage.Marks) {
	e.Storage.Log.Queues().PrefetchToFree(old.Ref)
	storage.Redirect(e.writableRef(at), e.Storage.AddMarked(key, value, d, at.Hash, m))
	e.Storage.FreeMarked(old)
}

// MoveMarked sends the record of an entry to the back of a queue; see [storage.Storage.MoveMarked].
func (e *Engine) MoveMarked(at Place, record storage.Record, m storage.Marks) {
	storage.Redirect(e.writableRef(at), e.Storage.MoveMarked(record, m))
}

// CopyMarked gives an entry other marks in a copy of its record, which a snapshot does not see.
func (e *Engine) CopyMarked(at Place, record storage.Record, m storage.Marks) {
	storage.Redirect(e.writableRef(at), e.Storage.CopyMarked(record, m))
}

// RemoveMarked removes the entry at a place, and frees its record.
func (e *Engine) RemoveMarked(at Place, record storage.Record) {
	e.Storage.FreeMarked(record)
	e.removeEntry(at)
}

// PrefetchFor starts to load the bucket for a hash, and does not wait for it. For an insert, it
// also loads the node that the entry would get if that bucket is full.
func (v *View) PrefetchFor(hash uint64, isInsert bool) {
	t, shape := v.tableOf(hash), table.ShapeOf[blocks.Ref]()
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

// RebuildTable starts a rehash into the smallest table that fits the entries, even if that is no smaller than the
// present one. A page keeps the nodes that it has once needed, and only a rehash frees them.
func (e *Engine) RebuildTable() {
	e.resizer().shrinkToFit()
	if e.Len() > 0 && !e.Rehashing() {
		e.addTable(e.Main.Order())
	}
	e.choosePaths()
}
