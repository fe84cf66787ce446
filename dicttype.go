package dict

import (
	"hash/maphash"
	"sync"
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
	// a secret of its own. Nil means this library's own seeded hash, which
	// agrees with ==. A comparable key that holds a NaN may get any result.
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

	// ValDestroy runs once for each stored value, after it has been removed or
	// overwritten, unless [Dict.Unlink] took the entry. A [Snapshot] delays it.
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

// hashStates saves an allocation for each key. A Hash that is passed to the method of an interface
// cannot stay on the stack.
var hashStates = sync.Pool{New: func() any { return new(maphash.Hash) }}
