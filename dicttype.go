package dict

import (
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/walk"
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

// An entry is a key with its value. The value comes first because Go pads a
// struct that ends in an empty field, which would double the size of a set.
type entry[K, V any] struct {
	val V
	key K
}

// An entryType is what the code that is compiled once knows of K, V and the hooks.
// It never changes.
type entryType struct {
	keys      keyhash.Type // Opaque with a Hash hook
	keyOffset uintptr
	layout    *table.Layout
	identity  walk.Identity

	keyHooks    unsafe.Pointer // a *keyHooks[K], with a Hash hook
	owner       unsafe.Pointer // an *owner[K, V], with a Dup or Destroy hook
	destroys    bool           // there is a Destroy hook, so entries are stamped
	cannotClone bool           // one lacks its Dup hook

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
func plainType[K, V any]() *entryType {
	return cachedType((*entry[K, V])(nil), table.NewLayout[entry[K, V]])
}

func cachedType(entryPointer any, newLayout func() *table.Layout) *entryType {
	id := reflect.TypeOf(entryPointer)
	t, ok := plainTypes.Load(id)
	if !ok {
		fresh := newEntryType(entryPointer, newLayout())
		mustBeComparable(fresh, entryPointer)
		t, _ = plainTypes.LoadOrStore(id, fresh)
	}
	return t.(*entryType)
}

func newEntryType(entryPointer any, layout *table.Layout) *entryType {
	e := reflect.TypeOf(entryPointer).Elem()
	val, key := e.Field(0), e.Field(1)
	return &entryType{
		keys: keyhash.TypeOf(key.Type), keyOffset: key.Offset, layout: layout,
		identity: walk.NewIdentity(key.Type, key.Offset, val.Type, val.Offset),
	}
}

func mustBeComparable(t *entryType, entryPointer any) {
	if t.keys.Kind == keyhash.Opaque {
		name := reflect.TypeOf(entryPointer).Elem().Field(1).Type.String()
		panic("dict: key type " + name + " is not comparable; use NewWithType and set both Hash and Equal")
	}
}

// hookedType checks hooks and returns the entryType of a dict that has them.
func hookedType[K, V any](hooks DictType[K, V]) *entryType {
	t := newEntryType((*entry[K, V])(nil), table.NewLayout[entry[K, V]]())
	t.expandAllowed = hooks.ExpandAllowed
	if hooks.Equal == nil {
		mustBeComparable(t, (*entry[K, V])(nil))
		hooks.Equal = func(a, b K) bool { return any(a) == any(b) } // neither escapes
	} else if hooks.Hash == nil {
		panic("dict: DictType has an Equal but no Hash; set a Hash that agrees with it")
	}
	if hooks.Hash != nil {
		t.keys, t.keyHooks = keyhash.Type{}, unsafe.Pointer(&keyHooks[K]{hooks.Hash, hooks.Equal})
		t.hash = func(e unsafe.Pointer) uint64 { return hooks.Hash((*entry[K, V])(e).key) }
		t.findable = func(e unsafe.Pointer) bool { return hooks.Equal((*entry[K, V])(e).key, (*entry[K, V])(e).key) }
	}
	if hooks.KeyDup != nil || hooks.ValDup != nil || hooks.KeyDestroy != nil || hooks.ValDestroy != nil {
		own(t, hooks)
	}
	return t
}

// digest returns the digest of a stored entry's key.
func (t *entryType) digest(entry unsafe.Pointer) uint64 {
	if t.hash != nil {
		return keyhash.DigestWord(t.hash(entry))
	}
	return t.keys.Digest(unsafe.Add(entry, t.keyOffset))
}

// digestOf returns the digest of a caller's key.
func digestOf[K any](t *entryType, key K) uint64 {
	if t.hash != nil {
		return keyhash.DigestWord((*keyHooks[K])(t.keyHooks).hash(key))
	}
	return t.keys.Digest(unsafe.Pointer(&key))
}
