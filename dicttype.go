package dict

import (
	"hash/maphash"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// A DictType holds the hooks of a dict. Every hook is optional; a closure
// carries whatever state one needs.
//
// Only the Destroy hooks may change the dict that calls them. A panic in any
// hook leaves the dict whole. The hooks of a [Concurrent], and Hash and Equal
// of a dict with snapshots, are called from several goroutines at once.
type DictType[K, V any] struct {
	// Hash returns the same number for equal keys, every time. It need not
	// spread them well, only tell them apart: each dict mixes the result with
	// a secret of its own. Nil means Go's own hashing.
	Hash func(K) uint64

	// Equal reports whether two keys are the same. It needs a Hash.
	// Nil means ==.
	Equal func(a, b K) bool

	// KeyDup returns the key to store in place of the caller's, and equal to
	// it. It runs only when an entry is added.
	KeyDup func(K) K

	// ValDup returns the value to store in place of the caller's. It runs
	// only when the value is stored.
	ValDup func(V) V

	// KeyDestroy runs once for each stored key, after its entry has left the
	// dict, unless [Dict.Unlink] took the entry. A [Snapshot] delays it.
	KeyDestroy func(K)

	// ValDestroy is like KeyDestroy for values, overwritten ones included.
	ValDestroy func(V)

	// ExpandAllowed can veto automatic growth. It is given the size of the new
	// table's buckets and the present load factor. After a veto the insert
	// succeeds, chains grow longer, and the next insert asks again.
	ExpandAllowed func(moreBytes int, load float64) bool
}

// HasherType returns the hooks for keys that h hashes and compares, under a fresh seed. H has
// the methods of maphash.Hasher in Go 1.27. It must not keep the Hash that it is given.
func HasherType[K, V any](h interface {
	Hash(*maphash.Hash, K)
	Equal(a, b K) bool
}) DictType[K, V] {
	if h == nil {
		panic("dict: HasherType was given a nil hasher; pass one, or use New")
	}
	seed := maphash.MakeSeed()
	return DictType[K, V]{Equal: h.Equal, Hash: func(key K) uint64 {
		state := hashStates.Get().(*maphash.Hash)
		state.SetSeed(seed)
		h.Hash(state, key)
		sum := state.Sum64()
		hashStates.Put(state)
		return sum
	}}
}

// hashStates saves an allocation for each key: what is passed to an interface escapes.
var hashStates = sync.Pool{New: func() any { return new(maphash.Hash) }}

// An entry is a key with its value. The value comes first because Go pads a
// struct that ends in an empty field, which would double the size of a set.
type entry[K, V any] struct {
	val V
	key K
}

// An entryType is what the code that is compiled once knows of K, V and the hooks.
// It never changes. A packed dict has one of its own, for the sake of its arena.
type entryType struct {
	keys      keyhash.Type // Opaque with a Hash hook
	keyOffset uintptr
	layout    *table.Layout
	identity  walk.Identity
	words     word.Kind // of V
	packing

	keyHooks    unsafe.Pointer // a *keyHooks[K], with a Hash hook
	owner       unsafe.Pointer // an *owner[K, V], with a Dup or Destroy hook, or if packed
	destroys    bool           // there is a Destroy hook, so entries are stamped
	stampOffset uintptr
	cannotClone bool // one lacks its Dup hook
	isShard     bool // the dict is part of a Concurrent

	// These call the hooks on a stored entry. They are nil where the hook is.
	hash          func(entry unsafe.Pointer) uint64
	findable      func(entry unsafe.Pointer) bool
	destroy       func(entry unsafe.Pointer, when *reclaim.Departure)
	expandAllowed func(moreBytes int, load float64) bool
}

// keyHooks are the hooks for the code that knows K alone.
type keyHooks[K any] struct {
	hash  func(K) uint64
	equal func(a, b K) bool
}

// plainTypes has the entryType for each pair of types that is used without hooks,
// so that a small dict need not have its own.
var plainTypes sync.Map // from the reflect.Type of a *entry[K, V]

// plainType returns the entryType of a dict without hooks.
//
//go:noinline
func plainType[K, V any]() *entryType {
	return cachedType((*entry[K, V])(nil), table.NewLayout[entry[K, V]])
}

func cachedType(entryPointer any, newLayout func() *table.Layout) *entryType {
	id := reflect.TypeOf(entryPointer)
	t, ok := plainTypes.Load(id)
	if !ok {
		fresh := newEntryType(entryPointer, newLayout())
		checkKeyHooks(fresh.keys, id.Elem().Field(1).Type, false, false)
		t, _ = plainTypes.LoadOrStore(id, fresh)
	}
	return t.(*entryType)
}

func newEntryType(entryPointer any, layout *table.Layout) *entryType {
	e := reflect.TypeOf(entryPointer).Elem()
	val, key := e.Field(0), e.Field(1)
	return &entryType{
		keys: keyhash.TypeOf(key.Type), keyOffset: key.Offset, layout: layout, words: word.KindOf(val.Type),
		identity: walk.NewIdentity(key.Type, key.Offset, val.Type, val.Offset),
	}
}

// checkKeyHooks panics if a dict could not hash and compare its keys.
func checkKeyHooks(keys keyhash.Type, key reflect.Type, hasHash, hasEqual bool) {
	if !hasEqual && keys.Kind == keyhash.Opaque {
		panic("dict: key type " + key.String() + " is not comparable; use NewWithType or NewPackedWithType, and set both Hash and Equal")
	}
	if hasEqual && !hasHash {
		panic("dict: DictType has an Equal but no Hash; set a Hash that agrees with it")
	}
}

// hookedType checks hooks and returns the entryType of a dict that has them.
func hookedType[K, V any](hooks DictType[K, V]) *entryType {
	t := newEntryType((*entry[K, V])(nil), table.NewLayout[entry[K, V]]())
	t.expandAllowed = hooks.ExpandAllowed
	checkKeyHooks(t.keys, reflect.TypeFor[K](), hooks.Hash != nil, hooks.Equal != nil)
	if hooks.Equal == nil {
		hooks.Equal = func(a, b K) bool { return any(a) == any(b) } // neither escapes
	}
	if hooks.Hash != nil {
		hooks.Hash = repeatable(hooks.Hash, hooks.Equal)
		t.keys, t.keyHooks = keyhash.Type{}, unsafe.Pointer(&keyHooks[K]{hooks.Hash, hooks.Equal})
		t.hash = func(e unsafe.Pointer) uint64 { return hooks.Hash((*entry[K, V])(e).key) }
		t.findable = func(e unsafe.Pointer) bool { return hooks.Equal((*entry[K, V])(e).key, (*entry[K, V])(e).key) }
	}
	if hooks.KeyDup != nil || hooks.ValDup != nil || hooks.KeyDestroy != nil || hooks.ValDestroy != nil {
		own(t, hooks)
	}
	return t
}

// repeatable returns hash, but with one fixed result for all keys that differ from themselves.
// Package maphash gives a NaN a new hash each time, and an entry must keep its hash.
func repeatable[K any](hash func(K) uint64, equal func(a, b K) bool) func(K) uint64 {
	if !keyhash.MayHoldNaN(reflect.TypeFor[K]()) {
		return hash
	}
	return func(key K) uint64 {
		sum := hash(key)
		if !equal(key, key) {
			return 0
		}
		return sum
	}
}

// digest returns the digest of a stored entry's key.
func (t *entryType) digest(entry unsafe.Pointer) uint64 {
	if t.arena != nil {
		return t.digestRecord(*refOf(entry))
	}
	if t.keyHooks != nil {
		return keyhash.DigestWord(t.hash(entry))
	}
	return t.keys.Digest(unsafe.Add(entry, t.keyOffset))
}

// The rest of this file writes a dict with Dup or Destroy hooks. A Dict gets there only
// through hookedType, so it is not compiled for a dict from New.

// An owner writes a dict with such hooks, or a packed one.
type owner[K, V any] struct {
	// commit is write, followed by the Destroy hooks.
	commit func(c *core, at place, version uint32, op Op, key K, val V) V

	hooks DictType[K, V]
}

func ownerOf[K, V any](t *entryType) *owner[K, V] { return (*owner[K, V])(t.owner) }

// own gives t the Dup and Destroy hooks.
func own[K, V any](t *entryType, hooks DictType[K, V]) {
	o := &owner[K, V]{hooks: hooks, commit: func(c *core, at place, version uint32, op Op, key K, val V) V {
		var old discarded[K, V]
		defer destroy(&old)
		return write(c, at, version, op, key, val, &old)
	}}
	t.owner = unsafe.Pointer(o)
	t.cannotClone = hooks.KeyDestroy != nil && hooks.KeyDup == nil || hooks.ValDestroy != nil && hooks.ValDup == nil
	if t.destroys = hooks.KeyDestroy != nil || hooks.ValDestroy != nil; t.destroys {
		t.layout, t.stampOffset = table.NewLayout[stampedEntry[K, V]](), unsafe.Offsetof(stampedEntry[K, V]{}.stamp)
		t.destroy = func(e unsafe.Pointer, when *reclaim.Departure) {
			var old discarded[K, V]
			discard(&old, &o.hooks, (*stampedEntry[K, V])(e), Remove, when)
			destroy(&old)
		}
	}
}

// A stampedEntry is an entry of a dict with Destroy hooks.
type stampedEntry[K, V any] struct {
	entry entry[K, V]
	stamp reclaim.Stamp
}

// write is commit for an owner. It calls the hooks that may panic first, so that they find
// the dict whole. What is to be destroyed goes to old.
func write[K, V any](c *core, at place, version uint32, op Op, key K, val V, old *discarded[K, V]) V {
	hooks := &ownerOf[K, V](c.typ).hooks
	stamp := c.snapshots().Stamp()
	if op == Store {
		if at.entry == nil && c.snapshots().Lending() {
			stamp = c.snapshots().TakeBack(digestOf(c.typ, &key))
		}
		if at.entry == nil && c.crowded(at.hash) {
			c.expect(version)
			c.makeRoom(at.hash)
			version = c.version
		}
		key, val = dup(hooks, at.entry == nil, key, val, old)
	}
	c.expect(version)
	mustBeStoreOrRemove(op)
	if at.entry != nil && c.typ.destroys {
		e, when := (*stampedEntry[K, V])(at.entry), c.departure()
		discard(old, hooks, e, op, &when)
		c.snapshots().Adopt(&when)
		stamp = c.snapshots().Restamp(e.stamp)
	}
	var p unsafe.Pointer
	switch {
	case op == Store && at.entry == nil:
		p = c.insert(at.hash)
		(*entry[K, V])(p).key = key
	case op == Store:
		p = c.overwrite(at)
	case at.entry != nil:
		c.remove(at)
	}
	if p != nil {
		if (*entry[K, V])(p).val = val; c.typ.destroys {
			(*stampedEntry[K, V])(p).stamp = stamp
		}
	}
	return val
}

// dup returns what to store. If ValDup panics, the copy of the key is left in old,
// since nobody else knows of it.
func dup[K, V any](hooks *DictType[K, V], isNew bool, key K, val V, old *discarded[K, V]) (K, V) {
	orphan := isNew && hooks.KeyDup != nil && hooks.KeyDestroy != nil
	if isNew && hooks.KeyDup != nil {
		key = hooks.KeyDup(key)
	}
	if orphan {
		old.entry.key, old.keyDestroy = key, hooks.KeyDestroy
	}
	if hooks.ValDup != nil {
		val = hooks.ValDup(val)
	}
	if orphan {
		old.keyDestroy = nil
	}
	return key, val
}

// A discarded holds what a write has taken out of a dict, until the dict is whole
// again, no lock is held, and the Destroy hooks may run. The zero value has nothing.
type discarded[K, V any] struct {
	entry      entry[K, V]
	keyDestroy func(K)
	valDestroy func(V)
}

// discard notes that e has left the dict, or after a Store its value. If a snapshot
// may see that, its destroy is postponed. Otherwise it goes to old.
func discard[K, V any](old *discarded[K, V], hooks *DictType[K, V], e *stampedEntry[K, V], op Op, when *reclaim.Departure) {
	gone, born := discarded[K, V]{entry: entry[K, V]{val: e.entry.val}, valDestroy: hooks.ValDestroy}, e.stamp.Value()
	if op == Remove && hooks.KeyDestroy != nil {
		gone.entry.key, gone.keyDestroy, born = e.entry.key, hooks.KeyDestroy, e.stamp.Key()
	}
	if !when.Seen(born) {
		*old = gone
	} else if gone.keyDestroy != nil || gone.valDestroy != nil {
		waiting := gone
		when.Postpone(born, func() { destroy(&waiting) })
	}
}

// destroy runs the Destroy hooks; the second even if the first panics.
func destroy[K, V any](old *discarded[K, V]) {
	if old.valDestroy != nil {
		defer old.valDestroy(old.entry.val)
	}
	if old.keyDestroy != nil {
		old.keyDestroy(old.entry.key)
	}
}
