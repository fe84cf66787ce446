package engine

import "github.com/dict/dict/internal/arena"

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
