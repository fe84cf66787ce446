package dict

import "github.com/dict/dict/internal/storage"

// NewPacked returns an empty dict that keeps the bytes of its keys and values in memory of
// its own. That holds no pointers, so the collector has next to nothing to mark, however
// many strings there are. In all else it is a dict from [New].
//
// V may be made of booleans, numbers, strings, times and the addresses of package netip, and of
// arrays, structs, slices, maps and pointers of those. An any may hold what a decoder of JSON leaves
// there; docs/packed.md has the list. A type with other parts, such as other interfaces, needs MarshalBinary
// and UnmarshalBinary methods. V itself must not be a pointer or a map. K may be made of booleans, numbers,
// strings and addresses, or be a byte slice, which compares by content. For any other type, the panic
// lists the fields to change, and how.
//
// A copy of a lock or an atomic guards nothing, so those are refused.
//
// Storing makes a deep copy, so the caller may reuse its buffers. If a MarshalBinary method fails, or an
// any holds another type, the call panics and changes nothing. Reading returns a deep copy too, so nothing that is done to a
// key or a value from the dict can change what it holds.
//
// Only strings are not copied, since they cannot change. Like a substring, each keeps alive what it
// is part of: a block of at most 32 KiB, or a larger entry. A large value is therefore cheaper to read
// as a string than as a byte slice.
//
// To change a field, use [Dict.Update]. If only numbers, booleans, times and addresses change,
// that happens in place, unless a [Snapshot] is alive.
//
// The space of removed and overwritten entries comes back a little with each write, and by
// [Dict.Rehash]. [Dict.MemoryUsage] counts the keys and values too.
func NewPacked[K, V any]() *Dict[K, V] { return NewPackedWithType(DictType[K, V]{}) }

// NewPackedWithType returns an empty, packed dict with the Hash, Equal and ExpandAllowed hooks in
// t. With the first two, K may have any part that V may have. [NewPacked] says what packing means.
//
// The packed copy takes the place of the Dup hooks, which are not called. It panics if t has a
// Destroy hook.
func NewPackedWithType[K, V any](t DictType[K, V]) *Dict[K, V] {
	d := new(Dict[K, V])
	d.engine.Init(storage.Packed(storage.Hooks[K, V](t)))
	return d
}

// NewConcurrentPacked returns an empty [Concurrent] that packs its keys and values, so that the
// garbage collector has next to nothing to mark. [NewPacked] says which types can be packed, and
// what a read hands out.
func NewConcurrentPacked[K, V any]() *Concurrent[K, V] {
	return NewConcurrentPackedWithType(DictType[K, V]{})
}

// NewConcurrentPackedWithType returns an empty, packed [Concurrent] with the Hash, Equal and
// ExpandAllowed hooks in t, which must be safe for concurrent use. The Dup hooks are not called.
// It panics if t has a Destroy hook.
func NewConcurrentPackedWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	return newConcurrent[K, V](storage.Packed(storage.Hooks[K, V](t)))
}
