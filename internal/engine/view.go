package engine

import (
	"math"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/prefetch"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/walk"
)

// A View is everything that it takes to read a dict. None of its methods writes. A snapshot is
// a copy of a View.
//
// Outside a rehash, Next is the zero table and Boundary is 0.
type View struct {
	State      walk.State // the secret of the hashes, and a count of the changes that move entries
	Main, Next table.Table
	Boundary   uint64           // the rehash index, as the lowest hash of a bucket of Main
	Storage    *storage.Storage // nil in a zero Engine
}

// A Place is the outcome of a lookup. It is valid until the dict changes.
type Place struct {
	Entry unsafe.Pointer // nil if the key is absent
	Hash  uint64
	Pos   table.Position // of the entry within its bucket
}

// Len returns the number of entries.
func (v *View) Len() int { return v.Main.Len() + v.Next.Len() }

// Rehashing reports whether entries are on their way from Main to Next.
func (v *View) Rehashing() bool { return v.Next.Exists() }

// Shrinking reports whether they are on their way to a smaller table.
func (v *View) Shrinking() bool { return v.Next.Exists() && v.Next.Order() < v.Main.Order() }

// Mix returns the hash that a key with the given digest has in this dict.
func (v *View) Mix(digest uint64) uint64 { return keyhash.Mix(digest, v.State.Secret) }

// tableOf returns the one table that may hold a hash.
func (v *View) tableOf(hash uint64) *table.Table {
	if hash < v.Boundary {
		return &v.Next
	}
	return &v.Main
}

// The next four methods make a View a walk.Source.

// WalkState returns the secret and the count of changes.
func (v *View) WalkState() walk.State { return v.State }

// EntryStorage returns how the entries are stored.
func (v *View) EntryStorage() *storage.Storage { return v.Storage }

// Hash returns the hash of an entry's key.
func (v *View) Hash(entry unsafe.Pointer) uint64 { return v.Mix(v.Storage.DigestEntry(entry)) }

// Home returns the table that holds a hash, and the last hash of that table's range.
func (v *View) Home(hash uint64) (t *table.Table, last uint64) {
	if hash < v.Boundary {
		return &v.Next, v.Boundary - 1
	}
	return &v.Main, math.MaxUint64
}

// Peek hashes a key and returns its place.
func (v *View) Peek(key unsafe.Pointer) Place { return v.Locate(key, v.Mix(v.Storage.Digest(key))) }

// PlaceOf returns the place of an entry. Unlike a lookup by key, it also works for a NaN.
func (v *View) PlaceOf(entry unsafe.Pointer) Place {
	hash := v.Hash(entry)
	if t := v.tableOf(hash); t.Len() > 0 {
		for pos, candidate := range t.Entries(t.Index(hash)) {
			if candidate == entry {
				return Place{entry, hash, pos}
			}
		}
	}
	panic("dict: the hash of a stored key has changed; keep stored keys as they are, and make Hash repeatable")
}

// prefetch starts to load the bucket for a hash into the processor's cache.
func (v *View) prefetch(hash uint64) {
	t := v.tableOf(hash)
	if page := t.Page(t.Index(hash)); page.HasMemory() {
		prefetch.Range(unsafe.Pointer(t.Bucket(page, t.Index(hash))), v.Storage.Layout.BucketSize())
	}
}

// Pick returns an entry, each with the same chance, or nil if there is none.
func (v *View) Pick() unsafe.Pointer {
	switch {
	case v.Len() == 0:
		return nil
	case v.Next.Len() > 0 && chance.Below(v.Len()) < v.Next.Len():
		return v.Next.Pick()
	}
	return v.Main.Pick()
}

// StartSample returns a walk that starts in the bucket of a random entry. Starting at a random
// hash would favour the entries that follow an empty range.
func (v *View) StartSample(room *walk.Room) walk.Walk {
	var hash uint64
	if entry := v.Pick(); entry != nil {
		hash = v.Hash(entry)
	}
	return walk.Sample(v, hash, room)
}

// Scan copies about count entries to pair, from a cursor on, and calls visit after each. It
// returns the next cursor, or 0 at the end. Visit may change the dict.
func (v *View) Scan(cursor uint64, count int, pair storage.Pair, visit func()) (next uint64) {
	var room walk.Room
	w := walk.Scan(v, cursor, count, &room)
	for entry := w.Next(v); entry != nil; entry = w.Next(v) {
		v.Storage.Load(entry, pair)
		visit()
	}
	return w.Cursor()
}
