package dict

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/table"
)

// This file holds the short ways to a key. Each hashes, probes, follows the chain and
// compares in one function, with no call: that lets the processor overlap the cache
// misses of one look-up with those of the next. They are all copies of digestOf and
// view.search, for a dict at rest, and fast_test.go holds them against those.
//
// The size of K is a constant in each instantiation, so the compiler keeps only the
// cases that can apply to it.

// A way is how a call gets to its key.
type way uint8

const (
	generalWay way = iota // through upkeep, hooks and both tables
	wordWay
	stringWay
	bytesWay
	fieldsWay
	stampedWay // through view.locate, since entries have another shape
)

// chooseWays must follow every change to what it reads.
func (c *core) chooseWays() {
	c.reads, c.writes = generalWay, generalWay
	switch t := c.typ; {
	case !c.main.Exists() || c.next.Exists() || t.hash != nil:
	case t.destroys:
		if !c.snapshots.Held() && !c.snapshots.Due() {
			c.reads = stampedWay
		}
	default:
		c.reads = [...]way{keyhash.Word: wordWay, keyhash.String: stringWay, keyhash.Bytes: bytesWay, keyhash.Fields: fieldsWay}[t.keys.Kind]
		if !t.dups && !c.main.Shared() {
			c.writes = c.reads
		}
	}
}

const (
	wordSize   = 8
	stringSize = unsafe.Sizeof("")
)

// Find returns the value for key, and whether there is one. It costs one
// look-up and one rehash step, which makes it a write.
func (d *Dict[K, V]) Find(key K) (val V, found bool) {
	c, size, shape := &d.core, unsafe.Sizeof(key), table.ShapeOf[entry[K, V]]()
	switch {
	case size <= wordSize && c.reads == wordWay:
		w := keyhash.Load(unsafe.Pointer(&key), size)
		if align := unsafe.Alignof(key); align < size && size > 2 && c.typ.keys.Ragged { // see keyhash.Type
			if w = keyhash.LoadRagged(unsafe.Pointer(&key)); size == 8 {
				w += keyhash.LoadRagged(unsafe.Add(unsafe.Pointer(&key), 4)) << 32
			}
		} else if 2*align == size {
			w = keyhash.Load(unsafe.Pointer(&key), align) + keyhash.Load(unsafe.Add(unsafe.Pointer(&key), align), align)<<(8*align)
		}
		hash := c.mix(keyhash.DigestWord(w))
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return val, false
		}
		b := shape.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			if e := (*entry[K, V])(shape.Slot(b, m.First())); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
				return e.val, true
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = shape.Node(p, l).Next {
				if e := (*entry[K, V])(shape.Node(p, l).Entry()); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
					return e.val, true
				}
			}
		}
		return val, false
	case size == stringSize && c.reads == stringWay:
		text := *(*string)(unsafe.Pointer(&key))
		s, n := unsafe.Pointer(unsafe.StringData(text)), len(text)
		var digest, head, tail uint64
		if uint(n-4) <= 16-4 {
			head, tail = keyhash.Halves(s, n)
			digest = keyhash.FoldHalves(head, tail, n)
		} else if uint(n-17) > 64-17 {
			digest = keyhash.DigestOddText(text)
		} else if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
		hash := c.mix(digest)
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return val, false
		}
		b := shape.Bucket(p, i)
		var e *entry[K, V]
		if m := b.Match(hash); m != 0 {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e = (*entry[K, V])(shape.Node(p, l).Entry())
		} else {
			return val, false
		}
		if stored := *(*string)(unsafe.Pointer(&e.key)); len(stored) == n {
			q, diff := unsafe.Pointer(unsafe.StringData(stored)), uint64(0)
			if uint(n-4) <= 16-4 {
				h, t := keyhash.Halves(q, n)
				diff = (h ^ head) | (t ^ tail)
			} else if uint(n-17) > 64-17 {
				if stored != text {
					diff = 1
				}
			} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
				diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
			}
			if diff == 0 {
				return e.val, true
			}
		}
	}
	at, _ := lookUp[K, V](c, &key, c.reads)
	if at.entry == nil {
		return val, false
	}
	return (*entry[K, V])(at.entry).val, true
}

// Peek is [Dict.Find] without the rehash step. It only reads.
func (d *Dict[K, V]) Peek(key K) (val V, found bool) {
	if d.core.reads != generalWay {
		return d.Find(key) // which has no step to run
	}
	return valueAt[K, V](peek[K, V](&d.core.view, key))
}

// Replace stores val under key, like m[key] = val. If key is present, the stored
// key stays, and the old value is destroyed once the new one is in place. It
// costs one look-up and one rehash step.
func (d *Dict[K, V]) Replace(key K, val V) (added bool) {
	c := &d.core
	at, version := lookUp[K, V](c, &key, c.writes)
	if at.entry == nil {
		add(c, at.hash, version, key, val)
		return true
	}
	if c.writes == generalWay {
		commit(c, at, version, Store, key, val)
		return false
	}
	c.beginWrite()
	(*entry[K, V])(at.entry).val = val
	c.endWrite()
	return false
}

// add stores a key that was absent at the given version, and returns the value it got.
func add[K, V any](c *core, hash uint64, version uint32, key K, val V) V {
	if c.typ.dups || c.typ.destroys {
		return commit(c, place{hash: hash}, version, Store, key, val)
	}
	var e unsafe.Pointer
	c.expect(version)
	if shape, i := table.ShapeOf[entry[K, V]](), c.main.Index(hash); c.crowded() {
		c.makeRoom(hash)
	} else if p := shape.Page(&c.main, i); p.HasMemory() && !c.main.Shared() && shape.Bucket(p, i).Used() < table.Slots {
		c.beginWrite()
		e = shape.Slot(shape.Bucket(p, i), shape.Bucket(p, i).Push(hash))
		shape.Count(&c.main, p, i, 1)
		c.edited()
		c.endWrite()
	}
	if e == nil {
		e = c.insert(hash)
	}
	*(*entry[K, V])(e) = entry[K, V]{val, key}
	return val
}

// Delete removes key and destroys its entry. It costs one look-up and one rehash
// step.
func (d *Dict[K, V]) Delete(key K) (deleted bool) {
	c := &d.core
	at, version := lookUp[K, V](c, &key, c.writes)
	if at.entry == nil {
		return false
	}
	var none entry[K, V]
	if c.writes == generalWay {
		commit(c, at, version, Remove, key, none.val)
		return true
	}
	c.beginWrite()
	last := (*entry[K, V])(c.main.Vacate(at.hash, at.pos, &c.memory))
	*(*entry[K, V])(at.entry) = *last
	*last = none
	if c.edited(); c.sparse() {
		c.thinnedOut()
	}
	c.endWrite()
	return true
}

// lookUp does a call's share of the upkeep, and finds the place of key. It also returns
// the version of the dict before any hook could have changed it.
func lookUp[K, V any](c *core, key *K, way way) (place, uint32) {
	size, shape := unsafe.Sizeof(*key), table.ShapeOf[entry[K, V]]()
	switch {
	case size <= wordSize && way == wordWay:
		w := keyhash.Load(unsafe.Pointer(key), size)
		if align := unsafe.Alignof(*key); align < size && size > 2 && c.typ.keys.Ragged { // see keyhash.Type
			if w = keyhash.LoadRagged(unsafe.Pointer(key)); size == 8 {
				w += keyhash.LoadRagged(unsafe.Add(unsafe.Pointer(key), 4)) << 32
			}
		} else if 2*align == size {
			w = keyhash.Load(unsafe.Pointer(key), align) + keyhash.Load(unsafe.Add(unsafe.Pointer(key), align), align)<<(8*align)
		}
		hash := c.mix(keyhash.DigestWord(w))
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return place{hash: hash}, c.version
		}
		b := shape.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			if e := (*entry[K, V])(shape.Slot(b, m.First())); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
				return place{unsafe.Pointer(e), hash, m.First()}, c.version
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = shape.Node(p, l).Next {
				if e := (*entry[K, V])(shape.Node(p, l).Entry()); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
					return place{unsafe.Pointer(e), hash, l.Position()}, c.version
				}
			}
		}
		return place{hash: hash}, c.version
	case size == stringSize && way == stringWay:
		text := *(*string)(unsafe.Pointer(key))
		s, n := unsafe.Pointer(unsafe.StringData(text)), len(text)
		var digest, head, tail uint64
		if uint(n-4) <= 16-4 {
			head, tail = keyhash.Halves(s, n)
			digest = keyhash.FoldHalves(head, tail, n)
		} else if uint(n-17) > 64-17 {
			digest = keyhash.DigestOddText(text)
		} else if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
		hash := c.mix(digest)
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return place{hash: hash}, c.version
		}
		b := shape.Bucket(p, i)
		var e *entry[K, V]
		var pos table.Position
		if m := b.Match(hash); m != 0 {
			e, pos = (*entry[K, V])(shape.Slot(b, m.First())), m.First()
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e, pos = (*entry[K, V])(shape.Node(p, l).Entry()), l.Position()
		} else {
			return place{hash: hash}, c.version
		}
		if stored := *(*string)(unsafe.Pointer(&e.key)); len(stored) == n {
			q, diff := unsafe.Pointer(unsafe.StringData(stored)), uint64(0)
			if uint(n-4) <= 16-4 {
				h, t := keyhash.Halves(q, n)
				diff = (h ^ head) | (t ^ tail)
			} else if uint(n-17) > 64-17 {
				if stored != text {
					diff = 1
				}
			} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
				diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
			}
			if diff == 0 {
				return place{unsafe.Pointer(e), hash, pos}, c.version
			}
		}
	case way == bytesWay || way == fieldsWay:
		kt, s, n, narrow := &c.typ.keys, unsafe.Pointer(key), int(size), unsafe.Alignof(*key) >= 4
		var digest uint64
		if way == fieldsWay {
			digest = kt.DigestFields(s)
		} else if n < 4 || n > 64 {
			digest = keyhash.DigestOddText(keyhash.TextAt(s, size))
		} else if n < 16 {
			head, tail := keyhash.Halves(s, n)
			digest = keyhash.FoldHalves(head, tail, n)
		} else if narrow {
			if digest = keyhash.FoldNarrow(s, 0, 0); n > 16 {
				digest += keyhash.FoldNarrow(s, n-16, 1) + uint64(n)
			}
			if n > 32 {
				digest += keyhash.FoldNarrow(s, 16, 2) + keyhash.FoldNarrow(s, n-32, 3)
			}
		} else {
			if digest = keyhash.Fold(s, 0, 0); n > 16 {
				digest += keyhash.Fold(s, n-16, 1) + uint64(n)
			}
			if n > 32 {
				digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
			}
		}
		at := place{hash: c.mix(digest)}
		i := c.main.Index(at.hash)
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
		q, diff := unsafe.Pointer(&(*entry[K, V])(at.entry).key), uint64(0)
		if way == fieldsWay {
			if !kt.EqualFields(q, s) {
				diff = 1
			}
		} else if n < 4 || n > 64 {
			if keyhash.TextAt(q, size) != keyhash.TextAt(s, size) {
				diff = 1
			}
		} else if n < 16 {
			head, tail := keyhash.Halves(s, n)
			h, t := keyhash.Halves(q, n)
			diff = (h ^ head) | (t ^ tail)
		} else if narrow {
			if diff = keyhash.DiffNarrow(s, q, 0) | keyhash.DiffNarrow(s, q, n-16); n > 32 {
				diff |= keyhash.DiffNarrow(s, q, 16) | keyhash.DiffNarrow(s, q, n-32)
			}
		} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
		if diff != 0 {
			at = c.locate(s, at.hash)
		}
		return at, c.version
	}
	if way != generalWay {
		return c.locate(unsafe.Pointer(key), c.mix(c.typ.keys.Digest(unsafe.Pointer(key)))), c.version
	}
	if c.typ == nil {
		c.init(plainType[K, V]())
	}
	hash := c.upkeepBefore(digestOf[K, V](c.typ, *key))
	version := c.version
	return locate[K, V](&c.view, *key, hash), version
}

// peek is the general way for a call that only reads.
func peek[K, V any](v *view, key K) place {
	if v.typ == nil {
		digestOf[K, V](plainType[K, V](), key) // panics where an insert would
		return place{}
	}
	return locate[K, V](v, key, v.mix(digestOf[K, V](v.typ, key)))
}

// The compiler inlines a function of an internal package into a user's instantiation
// only if it has inlined it somewhere in this package.
var _ = []any{(*Dict[uint8, uint8]).Find, (*Dict[uint8, uint8]).Replace, (*Dict[uint8, uint8]).Delete, each[uint8, uint8]}
