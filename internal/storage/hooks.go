package storage

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/table"
)

// Hooks has the same fields as dict.DictType, which documents them.
type Hooks[K, V any] struct {
	Hash          func(K) uint64
	Equal         func(a, b K) bool
	KeyDup        func(K) K
	ValDup        func(V) V
	KeyDestroy    func(K)
	ValDestroy    func(V)
	ExpandAllowed func(moreBytes int, load float64) bool
}

// hooks holds the user's hooks in a form without type parameters. A function is nil if the hook
// that it calls is. Each entry that they are given is an Entry, in a table or the caller's.
type hooks struct {
	hash          func(key unsafe.Pointer) uint64
	equal         func(a, b unsafe.Pointer) bool
	expandAllowed func(moreBytes int, load float64) bool
	ownEqual      bool // Equal is the user's, and does not stand for ==.

	// These replace the key or the value of an entry with its duplicate.
	dupKey, dupValue func(entry unsafe.Pointer)

	destroyKey, destroyValue func(entry unsafe.Pointer)

	// These are set if there is a Destroy hook.
	swapValues  func(a, b unsafe.Pointer)
	copyToHeap  func(entry unsafe.Pointer, withKey bool) unsafe.Pointer
	stampOffset uintptr

	// These unpack the key of a record into a variable, and then hash or compare it. They are
	// for packed keys whose bytes cannot be used as they are. A nil key stands for the record's own.
	digestRecord func(record unsafe.Pointer) uint64
	equalRecord  func(record unsafe.Pointer, key unsafe.Pointer) bool
}

var noHooks hooks

// A stampedEntry is an entry of a dict with a Destroy hook. The stamp says which snapshots are
// too old to see it, and so need not delay that hook.
type stampedEntry[K, V any] struct {
	Entry[K, V]
	stamp reclaim.Stamp
}

// WithHooks returns the Storage for a dict with the given hooks. It panics if they leave it
// unable to hash or compare its keys.
func WithHooks[K, V any](h Hooks[K, V]) *Storage {
	s := *describe[K, V]()
	s.checkKeyHooks(h.Hash != nil, h.Equal != nil)
	s.hooks = &hooks{expandAllowed: h.ExpandAllowed}
	if h.Hash != nil {
		setKeyHooks(&s, h.Hash, h.Equal)
	}
	if h.KeyDup != nil {
		s.form = hooked
		s.hooks.dupKey = func(e unsafe.Pointer) { (*Entry[K, V])(e).Key = h.KeyDup((*Entry[K, V])(e).Key) }
	}
	if h.ValDup != nil {
		s.form = hooked
		s.hooks.dupValue = func(e unsafe.Pointer) { *(*V)(e) = h.ValDup(*(*V)(e)) }
	}
	if h.KeyDestroy != nil {
		s.hooks.destroyKey = func(e unsafe.Pointer) { h.KeyDestroy((*Entry[K, V])(e).Key) }
	}
	if h.ValDestroy != nil {
		s.hooks.destroyValue = func(e unsafe.Pointer) { h.ValDestroy(*(*V)(e)) }
	}
	if h.KeyDestroy != nil || h.ValDestroy != nil {
		addStamps[K, V](&s)
	}
	return &s
}

// addStamps prepares s for Destroy hooks.
func addStamps[K, V any](s *Storage) {
	s.form = hooked
	s.Layout = table.NewLayout[stampedEntry[K, V]]()
	s.fastPath = GenericPath // The other paths assume entries without a stamp.
	s.hooks.stampOffset = unsafe.Offsetof(stampedEntry[K, V]{}.stamp)
	s.hooks.swapValues = func(a, b unsafe.Pointer) { *(*V)(a), *(*V)(b) = *(*V)(b), *(*V)(a) }
	s.hooks.copyToHeap = func(e unsafe.Pointer, withKey bool) unsafe.Pointer {
		kept := &Entry[K, V]{Val: *(*V)(e)}
		if withKey {
			kept.Key = (*Entry[K, V])(e).Key
		}
		return unsafe.Pointer(kept)
	}
}

// setKeyHooks makes s hash and compare its keys by the given functions. A nil equal means ==.
func setKeyHooks[K any](s *Storage, hash func(K) uint64, equal func(a, b K) bool) {
	s.hooks.ownEqual = equal != nil
	if equal == nil {
		equal = func(a, b K) bool { return any(a) == any(b) } // Neither conversion allocates.
	}
	s.keyKind = keyhash.Opaque
	s.hooks.equal = func(a, b unsafe.Pointer) bool { return equal(*(*K)(a), *(*K)(b)) }
	s.hooks.hash = func(key unsafe.Pointer) uint64 { return hash(*(*K)(key)) }
	if keys := &s.Keys; keys.MayHoldNaN() {
		// Package maphash gives a NaN a new hash each time, but an entry must keep its hash.
		// So all keys that differ from themselves get the same one.
		s.hooks.hash = func(key unsafe.Pointer) uint64 {
			sum := hash(*(*K)(key))
			if keys.HoldsNaN(key) && !equal(*(*K)(key), *(*K)(key)) {
				return 0
			}
			return sum
		}
	}
}

// checkKeyHooks panics if a dict with these hooks could not hash and compare its keys.
func (t *Type) checkKeyHooks(hasHash, hasEqual bool) {
	if !hasEqual && t.Keys.Kind == keyhash.Opaque {
		panic("dict: key type " + t.KeyType().String() +
			" is not comparable; use NewWithType or NewPackedWithType, and set both Hash and Equal")
	}
	if hasEqual && !hasHash {
		panic("dict: DictType has an Equal but no Hash; set a Hash that agrees with it")
	}
}

// HasKeyHooks reports whether hashing or comparing a key calls a hook, which may panic or block.
func (s *Storage) HasKeyHooks() bool { return s.keyKind == keyhash.Opaque }

// HasEqualHook reports whether the user's Equal compares the keys. S may be nil.
func (s *Storage) HasEqualHook() bool { return s != nil && s.hooks.ownEqual }

// EqualHook returns a function that compares the keys of two pairs by the user's Equal, or nil if there
// is none. S may be nil.
func (s *Storage) EqualHook() func(a, b unsafe.Pointer) bool {
	if !s.HasEqualHook() {
		return nil
	}
	return func(a, b unsafe.Pointer) bool { return s.hooks.equal(s.KeyOf(Pair(a)), s.KeyOf(Pair(b))) }
}

// ComparesKeysLike reports whether s and other are sure to agree on which keys are equal.
func (s *Storage) ComparesKeysLike(other *Storage) bool {
	return s.hooks == other.hooks || !s.HasKeyHooks() && !other.HasKeyHooks()
}

// HasDestroyHooks reports whether there is a KeyDestroy or a ValDestroy hook.
func (s *Storage) HasDestroyHooks() bool { return s.hooks.swapValues != nil }

// CanClone reports whether each Destroy hook has its Dup hook. If not, two dicts with the same
// entries would destroy them twice.
func (s *Storage) CanClone() bool {
	h := s.hooks
	return (h.destroyKey == nil || h.dupKey != nil) && (h.destroyValue == nil || h.dupValue != nil)
}

// ExpandAllowed returns the hook of that name, or nil.
func (s *Storage) ExpandAllowed() func(moreBytes int, load float64) bool {
	return s.hooks.expandAllowed
}

// WithExpandAllowed returns a Storage like s, with another ExpandAllowed hook.
func (s *Storage) WithExpandAllowed(hook func(moreBytes int, load float64) bool) *Storage {
	own, ownHooks := *s, *s.hooks
	ownHooks.expandAllowed = hook
	own.hooks = &ownHooks
	return &own
}
