package dict

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/table"
)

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
	if d.core.typ == nil && len(keys) > 0 {
		d.init()
	}
	d.core.upkeep()
	var s stage
	for first := 0; first < len(keys); first += stageLen {
		n := min(stageLen, len(keys)-first)
		findSome(&d.core, keys[first:first+n], &s)
		for i, e := range s.entries[:n] {
			var val V
			if e != nil {
				if hits++; d.core.typ.arena == nil {
					val = (*entry[K, V])(e).val
				} else {
					val, _ = valueAt[K, V](d.core.typ, place{entry: e})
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
