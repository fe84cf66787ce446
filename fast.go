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

const (
	wordSize   = 8
	stringSize = unsafe.Sizeof("")
)

// Find returns the value for key, and whether there is one. It costs one
// look-up and one rehash step, which makes it a write.
func (d *Dict[K, V]) Find(key K) (val V, found bool) {
	c, size := &d.core, unsafe.Sizeof(key)
	var e *entry[K, V]
	switch {
	case size <= wordSize && c.reads == keyhash.Word:
		w := keyhash.Load(unsafe.Pointer(&key), size)
		t, hash := &c.main, c.mix(keyhash.DigestWord(w))
		i := t.Index(hash)
		p := t.Page(i)
		if !p.HasMemory() {
			return val, false
		}
		b := t.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			if e = (*entry[K, V])(t.Slot(b, m.First())); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
				return e.val, true
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = t.Node(p, l).Next {
				if e = (*entry[K, V])(t.Node(p, l).Entry()); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
					return e.val, true
				}
			}
		}
		return val, false
	case size == stringSize && c.reads == keyhash.String:
		e = (*entry[K, V])(c.findString(*(*string)(unsafe.Pointer(&key)), unsafe.Offsetof(e.key)).entry)
	case c.reads != keyhash.Opaque:
		e = (*entry[K, V])(c.findAt(unsafe.Pointer(&key)).entry)
	default:
		at, _ := lookUp[K, V](c, key)
		e = (*entry[K, V])(at.entry)
	}
	if e == nil {
		return val, false
	}
	return e.val, true
}

// Peek is [Dict.Find] without the rehash step. It only reads.
func (d *Dict[K, V]) Peek(key K) (val V, found bool) {
	if d.core.reads != keyhash.Opaque {
		return d.Find(key) // which has no step to run
	}
	return valueAt[K, V](peek[K, V](&d.core.view, key))
}

// Replace stores val under key, like m[key] = val. If key is present, the stored
// key stays, and the old value is destroyed once the new one is in place. It
// costs one look-up and one rehash step.
func (d *Dict[K, V]) Replace(key K, val V) (added bool) {
	c := &d.core
	at, version := lookUp[K, V](c, key)
	switch {
	case c.writes == keyhash.Opaque:
	case at.entry != nil:
		c.beginWrite()
		(*entry[K, V])(at.entry).val = val
		c.endWrite()
		return false
	case !c.crowded():
		e := (*entry[K, V])(c.insert(at.hash))
		e.key, e.val = key, val
		return true
	}
	commit(c, at, version, Store, key, val)
	return at.entry == nil
}

// Delete removes key and destroys its entry. It costs one look-up and one rehash
// step.
func (d *Dict[K, V]) Delete(key K) (deleted bool) {
	c := &d.core
	at, version := lookUp[K, V](c, key)
	if at.entry == nil {
		return false
	}
	if c.writes != keyhash.Opaque {
		c.remove(at)
	} else {
		var none V
		commit(c, at, version, Remove, key, none)
	}
	return true
}

// lookUp does a call's share of the upkeep, and finds the place of key. It also returns
// the version of the dict before any hook could have changed it.
func lookUp[K, V any](c *core, key K) (place, uint32) {
	size := unsafe.Sizeof(key)
	var e *entry[K, V]
	switch {
	case size <= wordSize && c.writes == keyhash.Word:
		w := keyhash.Load(unsafe.Pointer(&key), size)
		t, hash := &c.main, c.mix(keyhash.DigestWord(w))
		i := t.Index(hash)
		p := t.Page(i)
		if !p.HasMemory() {
			return place{hash: hash}, c.version
		}
		b := t.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			if e = (*entry[K, V])(t.Slot(b, m.First())); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
				return place{unsafe.Pointer(e), hash, m.First()}, c.version
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = t.Node(p, l).Next {
				if e = (*entry[K, V])(t.Node(p, l).Entry()); keyhash.Load(unsafe.Pointer(&e.key), size) == w {
					return place{unsafe.Pointer(e), hash, l.Position()}, c.version
				}
			}
		}
		return place{hash: hash}, c.version
	case size == stringSize && c.writes == keyhash.String:
		return c.findString(*(*string)(unsafe.Pointer(&key)), unsafe.Offsetof(e.key)), c.version
	case c.writes != keyhash.Opaque:
		return c.findAt(unsafe.Pointer(&key)), c.version
	case c.typ == nil:
		c.init(plainType[K, V]())
	}
	hash := c.upkeepBefore(digestOf[K, V](c.typ, key))
	version := c.version
	return locate[K, V](&c.view, key, hash), version
}

// peek is the general way for a call that only reads.
func peek[K, V any](v *view, key K) place {
	if v.typ == nil {
		digestOf[K, V](plainType[K, V](), key) // panics where an insert would
		return place{}
	}
	return locate[K, V](v, key, v.mix(digestOf[K, V](v.typ, key)))
}

// findString is the short way for the kind String.
func (v *view) findString(key string, keyOffset uintptr) place {
	s, n := unsafe.Pointer(unsafe.StringData(key)), len(key)
	var digest, head, tail uint64
	switch {
	case uint(n-4) <= 16-4:
		head, tail = keyhash.Halves(s, n)
		digest = keyhash.FoldHalves(head, tail, n)
	case uint(n-17) <= 64-17:
		if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
	default:
		return v.findOddString(key, keyOffset)
	}
	t, hash := &v.main, v.mix(digest)
	i := t.Index(hash)
	p := t.Page(i)
	if !p.HasMemory() {
		return place{hash: hash}
	}
	b := t.Bucket(p, i)
	var e unsafe.Pointer
	var pos table.Position
	if m := b.Match(hash); m != 0 {
		e, pos = t.Slot(b, m.First()), m.First()
	} else {
		if !b.MayChain(hash) {
			return place{hash: hash}
		}
		l := b.Chain()
		for !t.Node(p, l).Match(hash) {
			if l = t.Node(p, l).Next; l == 0 {
				return place{hash: hash}
			}
		}
		e, pos = t.Node(p, l).Entry(), l.Position()
	}
	if stored := *(*string)(unsafe.Add(e, keyOffset)); len(stored) == n {
		q, diff := unsafe.Pointer(unsafe.StringData(stored)), uint64(0)
		if n <= 16 {
			h, t := keyhash.Halves(q, n)
			diff = (h ^ head) | (t ^ tail)
		} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
		if diff == 0 {
			return place{e, hash, pos}
		}
	}
	return v.searchString(key, hash, keyOffset)
}

func (v *view) findOddString(key string, keyOffset uintptr) place {
	return v.searchString(key, v.mix(keyhash.DigestText(key)), keyOffset)
}

func (v *view) searchString(key string, hash uint64, keyOffset uintptr) place {
	t := &v.main
	i := t.Index(hash)
	p := t.Page(i)
	if !p.HasMemory() {
		return place{hash: hash}
	}
	b := t.Bucket(p, i)
	for m := b.Match(hash); m != 0; m = m.Rest() {
		if e := t.Slot(b, m.First()); *(*string)(unsafe.Add(e, keyOffset)) == key {
			return place{e, hash, m.First()}
		}
	}
	if b.MayChain(hash) {
		for l := b.Chain(); l != 0; l = t.Node(p, l).Next {
			if n := t.Node(p, l); n.Match(hash) && *(*string)(unsafe.Add(n.Entry(), keyOffset)) == key {
				return place{n.Entry(), hash, l.Position()}
			}
		}
	}
	return place{hash: hash}
}

func (v *view) findAt(key unsafe.Pointer) place {
	return v.locate(key, v.mix(v.typ.keys.Digest(key)))
}
