// Package storage knows how the entries of a dict are stored. There are three forms:
//
//	plain    the table holds the key and the value themselves
//	hooked   the same, but the user's Dup and Destroy hooks run when they come and go
//	packed   the table holds a reference to a record in a log of blocks
//
// Hash and Equal hooks do not decide the form. A dict of any form may have them.
//
// A [Storage] hides all these differences. The engine finds the place of an entry in a table,
// and asks the Storage to hash, compare, read, write or discard what lies there.
//
// Go compiles generic code again for each set of type arguments, so nearly everything here does
// without them. It works with two kinds of address:
//
//   - An entry is an unsafe.Pointer into a table. Only this package and the generated fast paths
//     know what it points to.
//   - A [Pair] points to a variable of the caller, which carries a key and a value in or out.
//
// The few steps that need the real types are closures, made once when the types are first seen.
// Copying is one of them, because the garbage collector must see every pointer that is written.
package storage

import (
	"bytes"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// An Entry is a key with its value, as a plain dict stores them.
//
// The value comes first, because Go pads a struct that ends in an empty field. That would double
// the size of a set. It also means that the address of an Entry is that of its value.
type Entry[K, V any] struct {
	Val V
	Key K
}

// A Pair is the address of an [Entry] that belongs to the caller. It is not kept after the call
// that it is passed to, so the Entry may lie on the stack.
type Pair unsafe.Pointer

// A Type holds the facts about one key type and one value type. It never changes.
type Type struct {
	Keys       keyhash.Type
	KeyOffset  uintptr      // of the key in an Entry
	EntryType  reflect.Type // Entry[K, V]
	KeyIsBytes bool         // K is a byte slice.

	copyEntry, copyValue func(to, from unsafe.Pointer)

	words    word.Kind // whether a value can be read and written atomically
	identity identity
	packing  // zero unless the Type is for packed dicts
}

// A Storage stores the entries of a dict. Its fields never change, so dicts can share one, unless
// it has a log.
type Storage struct {
	*Type
	Layout *table.Layout // of the tables that hold such entries
	Log    *blocks.Log   // nil unless the form is packed

	hooks    *hooks // never nil
	form     form
	keyKind  keyhash.Kind // Keys.Kind, or Opaque if hooks hash and compare the keys
	fastPath Path

	skippedBits uint8 // how many top bits of a hash the hints in the refs leave out
}

type form uint8

const (
	plain form = iota
	hooked
	packed
)

// plainStorages has a Storage for each pair of types, so that a small dict need not have its own.
var plainStorages sync.Map // from the reflect.Type of *Entry[K, V] to a *Storage

// Plain returns the Storage for a dict without hooks. It panics if K is not comparable.
//
//go:noinline
func Plain[K, V any]() *Storage {
	s := describe[K, V]()
	s.checkKeyHooks(false, false)
	return s
}

// describe returns the plain Storage for K and V, whether or not K is comparable.
//
//go:noinline
func describe[K, V any]() *Storage {
	id := reflect.TypeOf((*Entry[K, V])(nil))
	if s := knownStorage(id); s != nil {
		return s
	}
	return newStorage(id, table.NewLayout[Entry[K, V]](),
		func(to, from unsafe.Pointer) { *(*Entry[K, V])(to) = *(*Entry[K, V])(from) },
		func(to, from unsafe.Pointer) { *(*V)(to) = *(*V)(from) })
}

//go:noinline
func knownStorage(id reflect.Type) *Storage {
	known, _ := plainStorages.Load(id)
	s, _ := known.(*Storage)
	return s
}

func newStorage(id reflect.Type, layout *table.Layout, copyEntry, copyValue func(to, from unsafe.Pointer)) *Storage {
	val, key := id.Elem().Field(0), id.Elem().Field(1)
	t := &Type{
		Keys:       keyhash.TypeOf(key.Type),
		KeyOffset:  key.Offset,
		EntryType:  id.Elem(),
		KeyIsBytes: schema.IsBytes(key.Type),
		copyEntry:  copyEntry,
		copyValue:  copyValue,
		words:      word.KindOf(val.Type),
		identity:   identity{key: spansOf(key.Type, key.Offset), value: spansOf(val.Type, val.Offset)},
	}
	s := &Storage{Type: t, Layout: layout, hooks: &noHooks, keyKind: t.Keys.Kind, fastPath: pathForKeys(&t.Keys)}
	first, _ := plainStorages.LoadOrStore(id, s)
	return first.(*Storage)
}

// KeyType returns the type K.
func (t *Type) KeyType() reflect.Type { return t.EntryType.Field(1).Type }

// ValueType returns the type V.
func (t *Type) ValueType() reflect.Type { return t.EntryType.Field(0).Type }

// KeyOf returns the address of the key in a pair.
func (t *Type) KeyOf(pair Pair) unsafe.Pointer { return unsafe.Add(unsafe.Pointer(pair), t.KeyOffset) }

// UnshareKey replaces a key that is a byte slice with a copy. Update needs that for a key that it may
// add, since its function could first write to the caller's buffer. A dict that does not copy its keys
// must get the caller's own, which it then owns.
func (s *Storage) UnshareKey(key unsafe.Pointer) {
	if s.KeyIsBytes && (s.form == packed || s.hooks.dupKey != nil) {
		*(*[]byte)(key) = bytes.Clone(*(*[]byte)(key))
	}
}

// IsPlain reports whether an entry is just an [Entry], which a caller may fill by assignment.
// The dict may still have Hash and Equal hooks.
func (s *Storage) IsPlain() bool { return s.form == plain }

// IsPacked reports whether the entries refer to records.
func (s *Storage) IsPacked() bool { return s.form == packed }

// ForNewDict returns a Storage like s that holds no entry. It may be s itself.
func (s *Storage) ForNewDict() *Storage {
	if s.form != packed {
		return s
	}
	return s.withLog(blocks.NewLog())
}

// Freeze returns a Storage that can read the present entries, whatever happens to s. Any
// goroutine may use it. It costs O(1). The caller must have the newest hold in snapshots.
func (s *Storage) Freeze(snapshots *reclaim.Queue) *Storage {
	if s.form != packed {
		return s
	}
	return s.withLog(s.Log.Freeze(snapshots))
}

// KeysOnly returns a Storage that hashes keys as s does, and keeps none of its entries alive.
func (s *Storage) KeysOnly() *Storage {
	if s.Log == nil {
		return s
	}
	return s.withLog(nil)
}

func (s *Storage) withLog(log *blocks.Log) *Storage {
	own := *s
	own.Log = log
	return &own
}

// ForShard returns a Storage like s for one of many shards. Its tables share no cache line with
// those of the others.
func (s *Storage) ForShard() *Storage {
	own := *s
	own.Layout = s.Layout.Padded()
	own.skippedBits = blocks.SkippedBitsInShard
	return &own
}

// Clear drops whatever s holds outside the tables, in O(1).
func (s *Storage) Clear() {
	if s.form == packed {
		s.Log.Clear()
	}
}

// Bytes returns how much memory s holds outside the tables.
func (s *Storage) Bytes() int {
	if s.form != packed {
		return 0
	}
	return s.Log.Bytes()
}

// AtomicValues says how a value can be read and overwritten atomically, and where in its entry it
// lies. The kind is word.None if values are not one word, or if a hook must see each access.
func (s *Storage) AtomicValues() (kind word.Kind, offset uintptr) {
	switch {
	case s.HasKeyHooks() || s.form == hooked:
		return word.None, 0
	case s.form == packed:
		return s.words, unsafe.Offsetof(InlineEntry{}.Val)
	}
	return s.words, 0
}
