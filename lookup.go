package dict

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/table"
)

// This file holds the look-ups that know K but not V, and so are compiled once for each K.

// lookUp finds the place of a key in a dict that has a type. On the general way, it
// first does a call's share of the upkeep. It also returns the version of the dict
// before any hook could have changed it.
func lookUp[K any](c *core, key *K, way way) (at place, version uint32) {
	c.mayWrite()
	if way == generalWay {
		hash := c.upkeepBefore(digestOf(c.typ, key))
		version = c.version
		return locate(&c.view, key, hash), version
	}
	if way == packedWay { // for a write
		if c.typ.arena.InDebt() {
			c.payDebt()
		}
		return c.findPacked(unsafe.Pointer(key)), c.version
	}
	size, align, kt := unsafe.Sizeof(*key), unsafe.Alignof(*key), &c.typ.keys
	isWord, isString := size <= wordSize && kt.Kind == keyhash.Word, size == stringSize && kt.Kind == keyhash.String
	s, n := unsafe.Pointer(key), int(size)
	if isString {
		s, n = unsafe.Pointer(unsafe.StringData(*(*string)(s))), len(*(*string)(s))
	}
	narrow := size != stringSize && align >= 4 // see keyhash.Type

	var digest, head, tail uint64
	switch {
	case isWord:
		if head = keyhash.Load(s, size); align < size && size > 2 && kt.Narrow {
			if head = keyhash.LoadBytewise(s); size == 8 {
				head += keyhash.LoadBytewise(unsafe.Add(s, 4)) << 32
			}
		} else if 2*align == size {
			head = keyhash.Load(s, align) + keyhash.Load(unsafe.Add(s, align), align)<<(8*align)
		}
		digest = keyhash.DigestWord(head)
	case kt.Kind == keyhash.Fields:
		digest = kt.DigestFields(s)
	case size == 16 && !isString:
		digest = keyhash.FoldNarrow(s, 0, 0)
	case uint(n-4) <= 16-4:
		head, tail = keyhash.LoadShort(s, n)
		digest = keyhash.DigestShort(head, tail, n)
	case uint(n-17) > 64-17:
		digest = keyhash.DigestOtherLength(keyhash.StringAt(s, uintptr(n)))
	case narrow:
		if digest = keyhash.FoldNarrow(s, 0, 0) + keyhash.FoldNarrow(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.FoldNarrow(s, 16, 2) + keyhash.FoldNarrow(s, n-32, 3)
		}
	default:
		if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
	}

	at.hash = c.mix(digest)
	shape, i := &c.typ.layout.Shape, c.main.Index(at.hash)
	p := shape.Page(&c.main, i)
	if !p.HasMemory() {
		return at, c.version
	}
	b := shape.Bucket(p, i)
	if m := b.Match(at.hash); m != 0 {
		at.entry, at.pos = shape.Slot(b, m.First()), m.First()
	} else if l := shape.Follow(p, b, at.hash); l != 0 {
		at.entry, at.pos = shape.Node(p, l).Entry(), l.Position()
	} else {
		return at, c.version
	}

	q, diff := unsafe.Add(at.entry, c.typ.keyOffset), uint64(1)
	if isString {
		if len(*(*string)(q)) != n {
			return c.searchFor(unsafe.Pointer(key), at.hash), c.version
		}
		q = unsafe.Pointer(unsafe.StringData(*(*string)(q)))
	}
	switch {
	case isWord:
		diff = keyhash.Load(q, size) ^ head
	case kt.Kind == keyhash.Fields:
		if kt.EqualFields(q, s) {
			diff = 0
		}
	case size == 16 && !isString:
		diff = keyhash.DiffNarrow(s, q, 0)
	case uint(n-4) <= 16-4:
		h, t := keyhash.LoadShort(q, n)
		diff = (h ^ head) | (t ^ tail)
	case uint(n-17) > 64-17:
		if keyhash.StringAt(q, uintptr(n)) == keyhash.StringAt(s, uintptr(n)) {
			diff = 0
		}
	case narrow:
		if diff = keyhash.DiffNarrow(s, q, 0) | keyhash.DiffNarrow(s, q, n-16); n > 32 {
			diff |= keyhash.DiffNarrow(s, q, 16) | keyhash.DiffNarrow(s, q, n-32)
		}
	default:
		if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
	}
	if diff != 0 {
		at = c.searchFor(unsafe.Pointer(key), at.hash)
	}
	return at, c.version
}

// digestOf returns the digest of a caller's key.
func digestOf[K any](t *entryType, key *K) uint64 {
	switch k, size := unsafe.Pointer(key), unsafe.Sizeof(*key); {
	case size <= wordSize && t.keys.Kind == keyhash.Word:
		return keyhash.DigestWord(keyhash.Load(k, size))
	case size == stringSize && t.keys.Kind == keyhash.String:
		return keyhash.DigestString(*(*string)(k))
	case t.keyHooks == nil:
		return t.keys.Digest(k)
	}
	return keyhash.DigestWord((*keyHooks[K])(t.keyHooks).hash(*key))
}

// locate finds the place of a key, given its hash.
func locate[K any](v *view, key *K, hash uint64) place {
	if v.typ.keyHooks != nil {
		equal := (*keyHooks[K])(v.typ.keyHooks).equal
		return v.search(hash, func(stored unsafe.Pointer) bool {
			if stored == nil {
				return equal(*key, *key)
			}
			if v.typ.arena != nil {
				return equal(keyOf[K](v.typ.arena, *refOf(stored)), *key)
			}
			return equal(*(*K)(stored), *key)
		})
	}
	if v.typ.arena != nil {
		return v.locatePacked(unsafe.Pointer(key), hash)
	}
	t, at := v.tableOf(hash), place{hash: hash}
	if t.Len() == 0 {
		return at
	}
	i, shape := t.Index(hash), &v.typ.layout.Shape
	p := shape.Page(t, i)
	if !p.HasMemory() {
		return at
	}
	b := shape.Bucket(p, i)
	if m := b.Match(hash); m != 0 {
		at.entry, at.pos = shape.Slot(b, m.First()), m.First()
	} else if l := shape.Follow(p, b, hash); l != 0 {
		at.entry, at.pos = shape.Node(p, l).Entry(), l.Position()
	} else {
		return at
	}
	var equal bool
	switch k, q, size := unsafe.Pointer(key), unsafe.Add(at.entry, v.typ.keyOffset), unsafe.Sizeof(*key); {
	case size <= wordSize && v.typ.keys.Kind == keyhash.Word:
		equal = keyhash.Load(k, size) == keyhash.Load(q, size)
	case size == stringSize && v.typ.keys.Kind == keyhash.String:
		equal = *(*string)(k) == *(*string)(q)
	default:
		equal = v.typ.keys.Equal(k, q)
	}
	if !equal {
		return v.searchFor(unsafe.Pointer(key), hash)
	}
	return at
}

// FindMany looks up all keys and returns how many it found. It sets vals[i] to
// the value for keys[i], or to the zero value, and found[i] to whether there is
// one. Found may be nil; otherwise both must be as long as keys, or it panics.
//
// It costs one look-up per key and one rehash step in all. In a dict that is too
// large for the processor's caches it is faster than a loop over [Dict.Find],
// since it waits for many cache misses at once.
func (d *Dict[K, V]) FindMany(keys []K, vals []V, found []bool) (hits int) {
	if len(vals) < len(keys) || found != nil && len(found) < len(keys) {
		panic("dict: FindMany has more keys than room for results; make vals, and found unless nil, as long as keys")
	}
	c := d.state()
	if c.typ == nil && d != nil && len(keys) > 0 {
		d.init()
	}
	c.upkeep()
	var s stage
	for first := 0; first < len(keys); first += stageLen {
		n := min(stageLen, len(keys)-first)
		findSome(c, keys[first:first+n], &s)
		for i, e := range s.entries[:n] {
			var val V
			if e != nil {
				if hits++; c.typ.arena == nil {
					val = (*entry[K, V])(e).val
				} else {
					val, _ = valueAt[K, V](c.typ, place{entry: e})
				}
			}
			if vals[first+i] = val; found != nil {
				found[first+i] = e != nil
			}
		}
	}
	return hits
}

const (
	// stageLen is how many look-ups FindMany has under way at once.
	stageLen = 64

	// cachedBytes is a guess at the largest table that stays in the processor's
	// caches. Below it there are few misses to overlap, and trying only costs.
	cachedBytes = 160 * table.PageBytes
)

// A stage is some look-ups on their way.
type stage struct {
	hashes  [stageLen]uint64
	entries [stageLen]unsafe.Pointer
}

// findSome sets the entries of s to those for keys.
func findSome[K any](c *core, keys []K, s *stage) {
	if c.typ == nil { // of a nil Dict
		return
	}
	staged, kt := c.bytes() > cachedBytes, &c.typ.keys
	hashes, entries := s.hashes[:len(keys)], s.entries[:len(keys)]
	if !staged && c.reads > packedWay {
		for i := range keys {
			at, _ := lookUp(c, &keys[i], c.reads)
			entries[i] = at.entry
		}
		return
	}
	if c.typ.keyHooks == nil {
		kt.HashEach(hashes, unsafe.Pointer(&keys[0]), unsafe.Sizeof(keys[0]), c.state.Secret)
	} else {
		for i := range keys {
			hashes[i] = c.mix(digestOf(c.typ, &keys[i]))
		}
	}
	if staged {
		c.guessEntries(hashes, entries)
	}
	size, keyOffset := unsafe.Sizeof(keys[0]), c.typ.keyOffset
	words := size <= wordSize && kt.Kind == keyhash.Word && c.typ.arena == nil // these save a call
	for i, e := range entries {
		if staged && (e == nil || words && keyhash.Load(unsafe.Add(e, keyOffset), size) == keyhash.Load(unsafe.Pointer(&keys[i]), size)) {
			continue
		}
		entries[i] = locate(&c.view, &keys[i], hashes[i]).entry
	}
}

// guessEntries sets each entry to the first that may hold its hash, or to nil, and brings
// it into the cache. Each loop follows one link for all hashes, so its loads do not wait
// for one another.
func (v *view) guessEntries(hashes []uint64, entries []unsafe.Pointer) {
	var pages [stageLen]*table.Page
	var buckets [stageLen]*table.Bucket
	shape := v.typ.layout.Shape
	for i, hash := range hashes {
		t := v.tableOf(hash)
		if p := shape.Page(t, t.Index(hash)); p.HasMemory() {
			pages[i], buckets[i] = p, shape.Bucket(p, t.Index(hash))
		}
	}
	for _, b := range buckets[:len(hashes)] {
		if b != nil {
			b.Prefetch()
		}
	}
	var chained [stageLen]uint8 // the look-ups that are at a node
	var nodes [stageLen]*table.Node
	n := 0
	for i, hash := range hashes {
		switch b := buckets[i]; {
		case b != nil && b.Match(hash) != 0:
			entries[i] = shape.Slot(b, b.Match(hash).First())
		case b != nil && b.MayChain(hash):
			entries[i], chained[n], nodes[n] = nil, uint8(i), shape.Node(pages[i], b.Chain())
			n++
		default:
			entries[i] = nil
		}
	}
	for n > 0 {
		for _, node := range nodes[:n] {
			node.Prefetch()
		}
		left := 0
		for j, i := range chained[:n] {
			if node := nodes[j]; node.Match(hashes[i]) {
				entries[i] = node.Entry()
			} else if node.Next != 0 {
				chained[left], nodes[left] = i, shape.Node(pages[i], node.Next)
				left++
			}
		}
		n = left
	}
	v.prefetchKeys(entries)
}

// prefetchKeys loads the key of each entry that is not nil, and then its text.
func (v *view) prefetchKeys(entries []unsafe.Pointer) {
	sum, keyOffset := byte(0), v.typ.keyOffset
	for _, e := range entries {
		if e != nil {
			sum += *(*byte)(unsafe.Add(e, keyOffset))
		}
	}
	for i := 0; i < len(entries) && (v.typ.keys.Kind == keyhash.String || v.typ.arena != nil); i++ {
		switch e := entries[i]; {
		case e == nil:
		case v.typ.arena != nil:
			sum += v.typ.arena.Touch(*refOf(e))
		case *(*string)(unsafe.Add(e, v.typ.keyOffset)) != "":
			sum += (*(*string)(unsafe.Add(e, v.typ.keyOffset)))[0]
		}
	}
	runtime.KeepAlive(sum) // or the compiler would drop the loads
}

// probe is locate for the calls of a Concurrent that only need the entry. Strings and words
// have a short way here too.
func probe[K, V any](c *core, key *K, digest uint64) unsafe.Pointer {
	k, size, shape, hash := unsafe.Pointer(key), unsafe.Sizeof(*key), table.ShapeOf[entry[K, V]](), c.mix(digest)
	if size == stringSize && c.reads == textWay || size <= wordSize && c.reads == wordWay {
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return nil
		}
		var e unsafe.Pointer
		b := shape.Bucket(p, i)
		if m := b.Match(hash); m != 0 {
			e = shape.Slot(b, m.First())
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e = shape.Node(p, l).Entry()
		} else {
			return nil
		}
		if q := unsafe.Pointer(&(*entry[K, V])(e).key); size == stringSize && c.reads == textWay {
			if keyhash.EqualString(*(*string)(q), *(*string)(k)) {
				return e
			}
		} else if keyhash.Load(q, size) == keyhash.Load(k, size) {
			return e
		}
	}
	return locate(&c.view, key, hash).entry
}
