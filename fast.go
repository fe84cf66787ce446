package dict

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/table"
)

// This file holds the short ways to a key, for a dict at rest. Each hashes, probes, follows
// the chain and compares in one function. Every instruction saved lets the processor overlap
// more of one look-up's cache misses with those of the next; a further call costs a tenth.
//
//	Find, Replace   words, strings and arrays; the shape of the table is constant
//	findPacked      the writes of a packed dict; compiled once
//	lookUp          every key and every call; compiled once for each K
//	locate          both tables and any hooks, given a hash from digestOf; likewise
//
// The last three are in packed.go and lookup.go. All are copies of keyhash.Type's Digest and
// Equal, and of view.search. fast_test.go holds them against one another. The size of K is a
// constant in each instantiation, so the compiler keeps only the cases that can apply to it.

// A way is how a call gets to its key.
type way uint8

const (
	generalWay way = iota // through upkeep, hooks and both tables
	packedWay             // through findPacked
	shortWay              // through lookUp, to the one table of a dict at rest
	wordWay               // shorter still in Find and Replace, for keyhash.Words
	textWay               // the same, for keyhash.Contents
	fieldsWay             // shorter still in Find, for keyhash.Fields
)

// chooseWays must follow every change to what it reads.
func (c *core) chooseWays() {
	t := c.typ
	switch {
	case !c.main.Exists() || c.next.Exists() || c.putOff || t.keyHooks != nil || t.destroys && (c.snapshots().Held() || c.snapshots().Due()):
		c.reads = generalWay
	case t.arena != nil:
		c.reads = packedWay
	case t.destroys: // stamps change the shape
		c.reads = shortWay
	default:
		c.reads = shortestWay(&t.keys)
	}
	// Only the general way notices that a snapshot was released.
	if c.writes = c.reads; c.reads == packedWay && c.snapshots().Held() || c.reads > packedWay && (t.owner != nil || c.main.Shared()) {
		c.writes = generalWay
	}
}

// shortestWay returns the way to such keys in a dict without hooks.
func shortestWay(keys *keyhash.Type) way {
	switch size, align := keys.Size, keys.Align; {
	case keys.Kind == keyhash.String:
		return textWay
	case keys.Kind == keyhash.Word:
		return wordWay
	case keys.Kind == keyhash.Bytes && keys.Narrow:
		return shortWay
	case keys.Kind == keyhash.Bytes && mayBeWords(size, align):
		return wordWay
	case !mayBeText(size, align) || size == stringSize:
		return shortWay
	case keys.Kind == keyhash.Fields:
		return fieldsWay
	}
	return textWay
}

const (
	wordSize   = 8
	stringSize = unsafe.Sizeof("")
)

// These tell the compiler which ways it can leave out.

func mayBeString(size, align uintptr) bool { // or a byte slice
	return align == stringSize/2 && (size == 2*align || size == 3*align)
}

func mayBeWords(size, align uintptr) bool {
	return size == 1 || size == 2 || size == 4 || size == wordSize || size == 2*wordSize && align < wordSize
}

func mayBeText(size, align uintptr) bool {
	return size == stringSize && align == stringSize/2 || !mayBeWords(size, align)
}

// Find returns the value for key, and whether there is one. It costs one
// look-up and one rehash step, which makes it a write, also to the race detector. Under a
// read lock use [Dict.Get], [Dict.Contains] or [Dict.Peek].
func (d *Dict[K, V]) Find(key K) (val V, found bool) {
	if d == nil {
		return val, false
	}
	c := &d.core
	if race.Enabled {
		c.mayWrite()
	}
	k, size, align, shape := unsafe.Pointer(&key), unsafe.Sizeof(key), unsafe.Alignof(key), table.ShapeOf[entry[K, V]]()
	var e *entry[K, V]
	switch {
	case mayBeWords(size, align) && c.reads == wordWay:
		first, second := keyhash.Words(k, size)
		if align < size && size <= wordSize && size > 2 && c.typ.keys.Narrow { // see keyhash.Type
			if first = keyhash.LoadBytewise(k); size == 8 {
				first += keyhash.LoadBytewise(unsafe.Add(k, 4)) << 32
			}
		} else if 2*align == size && size <= wordSize {
			first = keyhash.Load(k, align) + keyhash.Load(unsafe.Add(k, align), align)<<(8*align)
		}
		hash := c.mix(keyhash.DigestWords(first, second, size))
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return val, false
		}
		b := shape.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
			if x, y := keyhash.Words(unsafe.Pointer(&e.key), size); x == first && y == second {
				return e.val, true
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = shape.Node(p, l).Next {
				e = (*entry[K, V])(shape.Node(p, l).Entry())
				if x, y := keyhash.Words(unsafe.Pointer(&e.key), size); x == first && y == second {
					return e.val, true
				}
			}
		}
		return val, false
	case mayBeText(size, align) && c.reads == textWay:
		s, n := keyhash.Contents(k, size)
		var digest, head, tail uint64
		if uint(n-4) <= 16-4 {
			head, tail = keyhash.LoadShort(s, n)
			digest = keyhash.DigestShort(head, tail, n)
		} else if uint(n-17) > 64-17 {
			digest = keyhash.DigestOtherLength(unsafe.String((*byte)(s), n))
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
		shape.PrefetchSlots(&c.main, b)
		if m := b.Match(hash); m != 0 {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e = (*entry[K, V])(shape.Node(p, l).Entry())
		} else {
			return val, false
		}
		q, length := keyhash.Contents(unsafe.Pointer(&e.key), size)
		var diff uint64
		if length != n {
			break
		} else if uint(n-4) <= 16-4 {
			h, t := keyhash.LoadShort(q, n)
			diff = (h ^ head) | (t ^ tail)
		} else if uint(n-17) > 64-17 {
			if unsafe.String((*byte)(q), n) != unsafe.String((*byte)(s), n) {
				break
			}
		} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
		if diff == 0 {
			return e.val, true
		}
	case mayBeText(size, align) && size != stringSize && c.reads == fieldsWay:
		hash := c.mix(c.typ.keys.DigestFields(k))
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return val, false
		}
		b := shape.Bucket(p, i)
		if m := b.Match(hash); m != 0 {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e = (*entry[K, V])(shape.Node(p, l).Entry())
		} else {
			return val, false
		}
		if c.typ.keys.EqualFields(unsafe.Pointer(&e.key), k) {
			return e.val, true
		}
	case c.reads == packedWay:
		s, n, prefix := k, int(size), 0
		if kind := c.typ.keys.Kind; mayBeString(size, align) && kind == keyhash.String {
			s, n = keyhash.Contents(k, stringSize)
			prefix = 1
		} else if kind != keyhash.Raw {
			break
		}
		var digest, head, tail uint64
		if uint(n-4) <= 16-4 {
			head, tail = keyhash.LoadShort(s, n)
			digest = keyhash.DigestShort(head, tail, n)
		} else if uint(n-17) > 64-17 {
			if uint(n-1) >= arena.MaxShortText {
				break
			}
			digest = keyhash.DigestOtherLength(unsafe.String((*byte)(s), n))
		} else if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
		hash, inline := c.mix(digest), liesInline(unsafe.Sizeof(val))
		if shape = table.ShapeOf[arena.Ref](); inline {
			shape = table.ShapeOf[inlineEntry]()
		}
		i := c.main.Index(hash)
		p := shape.Page(&c.main, i)
		if !p.HasMemory() {
			return val, false
		}
		var at unsafe.Pointer
		b := shape.Bucket(p, i)
		if m := b.Match(hash); m != 0 {
			at = shape.Slot(b, m.First())
		} else if l := shape.Follow(p, b, hash); l != 0 {
			at = shape.Node(p, l).Entry()
		} else {
			return val, false
		}
		if refOf(at).KeySize() != prefix+n {
			break
		}
		var diff uint64
		record := c.typ.arena.Record(*refOf(at))
		if q := record.Key(prefix); uint(n-4) <= 16-4 {
			h, t := keyhash.LoadShort(q, n)
			diff = (h ^ head) | (t ^ tail)
		} else if uint(n-17) > 64-17 {
			if unsafe.String((*byte)(q), n) != unsafe.String((*byte)(s), n) {
				break
			}
		} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
		if diff != 0 {
			break
		}
		if inline {
			return *(*V)(unsafe.Pointer(&(*inlineEntry)(at).val)), true
		} else if unsafe.Sizeof(val) == stringSize && c.typ.stringVal {
			if text, ok := record.StringAfter(prefix + n); ok {
				return *(*V)(unsafe.Pointer(&text)), true
			}
		}
		var stored V
		c.typ.arena.ValueAfter(record, prefix+n, unsafe.Pointer(&stored))
		return stored, true
	}
	// Another kind of key, a dict that is not at rest, or a tag that matched by chance.
	if c.typ == nil {
		d.init()
	}
	var at place
	if c.reads == packedWay { // lookUp would compact, and Peek comes this way
		at = c.findPackedOther(k)
	} else {
		at, _ = lookUp(c, &key, c.reads)
	}
	if at.entry == nil || c.typ.arena != nil {
		return valueAt[K, V](c.typ, at)
	}
	return (*entry[K, V])(at.entry).val, true
}

// Replace stores val under key, like m[key] = val. If key is present, the stored
// key stays, and the old value is destroyed once the new one is in place. It
// costs one look-up and one rehash step.
func (d *Dict[K, V]) Replace(key K, val V) (added bool) {
	if d == nil {
		panic(errNil)
	}
	c := &d.core
	k, size, align, shape := unsafe.Pointer(&key), unsafe.Sizeof(key), unsafe.Alignof(key), table.ShapeOf[entry[K, V]]()
	var (
		hash, i uint64
		p       *table.Page
		b       *table.Bucket
		e       *entry[K, V]
	)
	switch {
	case mayBeWords(size, align) && c.writes == wordWay:
		first, second := keyhash.Words(k, size)
		if align < size && size <= wordSize && size > 2 && c.typ.keys.Narrow { // see keyhash.Type
			if first = keyhash.LoadBytewise(k); size == 8 {
				first += keyhash.LoadBytewise(unsafe.Add(k, 4)) << 32
			}
		} else if 2*align == size && size <= wordSize {
			first = keyhash.Load(k, align) + keyhash.Load(unsafe.Add(k, align), align)<<(8*align)
		}
		hash = c.mix(keyhash.DigestWords(first, second, size))
		i = c.main.Index(hash)
		p = shape.Page(&c.main, i)
		if !p.HasMemory() {
			goto add
		}
		b = shape.Bucket(p, i)
		for m := b.Match(hash); m != 0; m = m.Rest() {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
			if x, y := keyhash.Words(unsafe.Pointer(&e.key), size); x == first && y == second {
				goto present
			}
		}
		if b.MayChain(hash) {
			for l := b.Chain(); l != 0; l = shape.Node(p, l).Next {
				e = (*entry[K, V])(shape.Node(p, l).Entry())
				if x, y := keyhash.Words(unsafe.Pointer(&e.key), size); x == first && y == second {
					goto present
				}
			}
		}
		goto absent
	case mayBeText(size, align) && c.writes == textWay:
		text := keyhash.StringOf(k, size)
		hash = c.mix(keyhash.DigestString(text))
		i = c.main.Index(hash)
		p = shape.Page(&c.main, i)
		if !p.HasMemory() {
			goto add
		}
		b = shape.Bucket(p, i)
		if m := b.Match(hash); m != 0 {
			e = (*entry[K, V])(shape.Slot(b, m.First()))
		} else if l := shape.Follow(p, b, hash); l != 0 {
			e = (*entry[K, V])(shape.Node(p, l).Entry())
		} else {
			goto absent
		}
		if keyhash.EqualString(keyhash.StringOf(unsafe.Pointer(&e.key), size), text) {
			goto present
		}
	case c.writes == packedWay:
		own := val // so that val itself can stay in registers
		return c.replacePacked(k, unsafe.Pointer(&own))
	}
	if c.typ == nil {
		d.init()
	}
	if at, version := lookUp(c, &key, c.writes); c.typ.owner != nil || at.entry != nil && c.writes == generalWay {
		commit(c, at, version, Store, key, val)
		return at.entry == nil
	} else if hash, e = at.hash, (*entry[K, V])(at.entry); e == nil {
		c.expect(version)
		goto add
	}
present:
	c.beginWrite()
	e.val = val
	c.endWrite()
	return false
absent: // from b
	if b.Used() < table.Slots && !c.full() {
		c.beginWrite()
		e = (*entry[K, V])(shape.Slot(b, b.Push(hash)))
		shape.Count(&c.main, p, i, 1)
		c.inserted()
		c.endWrite()
	} else {
		e = (*entry[K, V])(c.addAt(p, b, hash))
	}
	goto fill
add:
	e = (*entry[K, V])(c.add(hash))
fill:
	e.key, e.val = key, val
	return true
}

// The compiler inlines a function of an internal package into a user's instantiation
// only if it has inlined it somewhere in this package.
var (
	_, _, _, _ = (*Dict[int8, int8]).Find, (*Dict[int8, int8]).Replace, (*Dict[int8, int8]).Delete, each[int8, int8]
	_, _       = (*Concurrent[int8, int8]).Find, (*Concurrent[int8, int8]).Replace
)
