package dict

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

// comparableHasher returns the hasher of New.
func comparableHasher[K comparable, V any]() hasher[K, V] {
	h := hasher[K, V]{kind: kindOf[K]()}
	if h.kind == hookedKeys {
		h.hooks = &DictType[K, V]{Hash: digestComparable[K], Equal: equalComparable[K]}
	}
	h.reseed()
	return h
}

// defaultHasher returns the hasher of a zero Dict.
func defaultHasher[K, V any]() hasher[K, V] {
	h := hasher[K, V]{kind: kindOf[K]()}
	if h.kind == hookedKeys {
		return DictType[K, V]{}.hasher()
	}
	h.reseed()
	return h
}

// hasher checks t and fills in the Hash and Equal that it needs.
func (t DictType[K, V]) hasher() hasher[K, V] {
	if t.Equal == nil {
		mustBeComparable[K]()
		t.Equal = equalBoxed[K]
	} else if t.Hash == nil {
		panic("dict: DictType has an Equal but no Hash; set a Hash that agrees with it")
	}
	h := hasher[K, V]{hooks: &t, kind: hookedKeys}
	if t.Hash == nil {
		if h.kind = kindOf[K](); h.kind == hookedKeys {
			t.Hash = digestByParts[K]()
		}
	}
	h.reseed()
	return h
}

// destroys reports whether t, which may be nil, has a Destroy hook.
func (t *DictType[K, V]) destroys() bool {
	return t != nil && (t.KeyDestroy != nil || t.ValDestroy != nil)
}

// dups reports whether t, which may be nil, has a Dup hook.
func (t *DictType[K, V]) dups() bool {
	return t != nil && (t.KeyDup != nil || t.ValDup != nil)
}

// dup returns what to store for a new entry. If ValDup panics, the copy of the
// key is destroyed, since nobody else knows of it.
func (t *DictType[K, V]) dup(key K, val V) (K, V) {
	orphan := false
	if t.KeyDup != nil {
		key = t.KeyDup(key)
		orphan = t.KeyDestroy != nil
	}
	if t.ValDup != nil {
		defer func() {
			if orphan {
				t.KeyDestroy(key)
			}
		}()
		val = t.ValDup(val)
		orphan = false
	}
	return key, val
}
