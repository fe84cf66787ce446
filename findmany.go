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
	if d.core.typ == nil {
		d.init()
	}
	d.core.upkeep()
	var s stage
	for i := range keys {
		if i%stageLen == 0 {
			findSome(&d.core, keys[i:min(i+stageLen, len(keys))], &s)
		}
		e := (*entry[K, V])(s.entries[i%stageLen])
		if e != nil {
			vals[i] = e.val
			hits++
		} else {
			clear(vals[i : i+1])
		}
		if found != nil {
			found[i] = e != nil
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

// findSome sets the entries of s to those for keys.
func findSome[K any](c *core, keys []K, s *stage) {
	switch {
	case c.memory.Bytes() <= cachedBytes && c.reads != generalWay:
		for i := range keys {
			at, _ := lookUp(c, &keys[i], c.reads)
			s.entries[i] = at.entry
		}
	case c.len() > 0 && c.typ.hash == nil:
		c.locateInStages(s, unsafe.Pointer(&keys[0]), unsafe.Sizeof(keys[0]), len(keys))
	default:
		for i, key := range keys {
			s.hashes[i] = c.mix(digestOf(c.typ, key))
		}
		if c.memory.Bytes() > cachedBytes {
			c.locateInStages(s, nil, 0, len(keys))
		}
		for i, key := range keys {
			s.entries[i] = locate(&c.view, key, s.hashes[i]).entry
		}
	}
}

// A stage is some look-ups on their way.
type stage struct {
	hashes  [stageLen]uint64
	entries [stageLen]unsafe.Pointer
}

// locateInStages finds the entries for an array of n keys. Each loop follows one link
// for all keys, so its loads do not wait for one another.
//
// With a Hash hook the caller supplies the hashes, and this only fills the caches.
func (v *view) locateInStages(s *stage, keys unsafe.Pointer, keySize uintptr, n int) {
	kt, hashes, entries := &v.typ.keys, s.hashes[:n], s.entries[:n]
	if kt.Kind != keyhash.Opaque {
		kt.HashEach(hashes, keys, keySize, v.state.Secret)
	}
	var pages [stageLen]*table.Page
	var buckets [stageLen]*table.Bucket
	for i, hash := range hashes {
		t := v.tableOf(hash)
		if p := t.Page(t.Index(hash)); p.HasMemory() {
			pages[i], buckets[i] = p, t.Bucket(p, t.Index(hash))
		}
	}
	for _, b := range buckets[:n] {
		if b != nil {
			b.Prefetch()
		}
	}
	for i, hash := range hashes {
		switch b := buckets[i]; {
		case b != nil && b.Match(hash) != 0:
			entries[i] = v.main.Slot(b, b.Match(hash).First())
		case b != nil && b.MayChain(hash):
			entries[i] = v.main.Node(pages[i], b.Chain()).Entry()
		default:
			entries[i] = nil
		}
	}
	v.prefetchKeys(entries)
	for i := 0; i < n && kt.Kind != keyhash.Opaque; i++ {
		if entries[i] == nil {
			continue
		}
		key, likely := unsafe.Add(keys, uintptr(i)*keySize), unsafe.Add(entries[i], v.typ.keyOffset)
		if kt.Kind == keyhash.Word && keyhash.Load(key, keySize) == keyhash.Load(likely, keySize) || kt.Equal(key, likely) {
			continue
		}
		entries[i] = v.locate(key, hashes[i]).entry
	}
}

// prefetchKeys loads the key of each entry that is not nil, and then its text.
func (v *view) prefetchKeys(entries []unsafe.Pointer) {
	var sum byte
	for _, e := range entries {
		if e != nil {
			sum += *(*byte)(unsafe.Add(e, v.typ.keyOffset))
		}
	}
	for i := 0; i < len(entries) && v.typ.keys.Kind == keyhash.String; i++ {
		if entries[i] != nil {
			if text := *(*string)(unsafe.Add(entries[i], v.typ.keyOffset)); text != "" {
				sum += text[0]
			}
		}
	}
	runtime.KeepAlive(sum) // or the compiler would drop the loads
}
