package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/table"
)

// This file looks up many keys at once. In a large table, a single lookup spends most of its time
// waiting for two or three cache misses in a row. A batch takes each of those stages for all its
// keys together, so that their misses overlap.

const (
	// BatchLen is the most keys in one batch.
	BatchLen = 64

	// cachedBytes is a guess at the largest dict that stays in the processor's caches. Below it
	// there are few misses to overlap, and trying to do so only costs time.
	cachedBytes = 160 * table.PageBytes
)

// A Batch is the memory for up to BatchLen lookups.
type Batch struct {
	Entries [BatchLen]unsafe.Pointer // the results; nil for a key that is absent
	hashes  [BatchLen]uint64
}

// Found sets each element of found to whether the key with that index was found.
//
//go:noinline
func (b *Batch) Found(found []bool) {
	for i := range found {
		found[i] = b.Entries[i] != nil
	}
}

// FindBatch sets the first entries of a batch to those for the given keys, and returns how many
// are not nil. It only reads.
func FindBatch[K any](e *Engine, keys []K, b *Batch) (hits int) {
	if e.Storage != nil {
		findEntries(e, keys, b)
	}
	for _, entry := range b.Entries[:len(keys)] {
		if entry != nil {
			hits++
		}
	}
	return hits
}

func findEntries[K any](e *Engine, keys []K, b *Batch) {
	s := e.Storage
	hashes, entries := b.hashes[:len(keys)], b.Entries[:len(keys)]
	isLarge := e.MemoryUsage() > cachedBytes
	if !isLarge && e.ReadPath.IsDirect() {
		for i := range keys {
			at, _ := Lookup(e, &keys[i], e.ReadPath)
			entries[i] = at.Entry
		}
		return
	}

	size := unsafe.Sizeof(keys[0])
	s.HashKeys(hashes, unsafe.Pointer(&keys[0]), size, e.State.Secret)
	if isLarge {
		e.findCandidates(hashes, entries)
	}

	// Compare the keys. All that this reads is in the cache by now.
	wordKeys, keyOffset := size <= 8 && s.HasWordKeys(), s.KeyOffset
	for i, entry := range entries {
		key := unsafe.Pointer(&keys[i])
		if isLarge && (entry == nil || wordKeys && keyhash.Load(unsafe.Add(entry, keyOffset), size) == keyhash.Load(key, size)) {
			continue
		}
		entries[i] = e.Locate(key, hashes[i]).Entry
	}
}

// findCandidates sets each entry to the first one that may have its hash, or to nil. It also
// brings the key of each into the cache.
func (v *View) findCandidates(hashes []uint64, entries []unsafe.Pointer) {
	shape := v.Storage.Layout.Shape

	// Find all buckets, and then load them.
	var pages [BatchLen]*table.Page
	var buckets [BatchLen]*table.Bucket
	for i, hash := range hashes {
		t := v.tableOf(hash)
		if page := shape.Page(t, t.Index(hash)); page.HasMemory() {
			pages[i], buckets[i] = page, shape.Bucket(page, t.Index(hash))
		}
	}
	for _, bucket := range buckets[:len(hashes)] {
		if bucket != nil {
			bucket.Prefetch()
		}
	}

	// Look in the slots. List the n lookups that must go on in a chain, each with its next node.
	var chained [BatchLen]uint8
	var nodes [BatchLen]*table.Node
	n := 0
	for i, hash := range hashes {
		switch bucket := buckets[i]; {
		case bucket != nil && bucket.Match(hash) != 0:
			entries[i] = shape.Slot(bucket, bucket.Match(hash).First())
		case bucket != nil && bucket.MayChain(hash):
			entries[i] = nil
			chained[n], nodes[n] = uint8(i), shape.Node(pages[i], bucket.Chain())
			n++
		default:
			entries[i] = nil
		}
	}

	// Follow all those chains side by side, one node in each round.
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
	v.Storage.PrefetchKeys(entries)
}
