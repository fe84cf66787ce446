package keyspace

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// This file holds the calls that go through the entries. Each copies an entry to the caller's pair
// under the lock, and then calls the caller's function with no lock held. None counts as a use.

// copyIfLive copies an entry to pair unless it has expired, and reports whether it did.
func (k *Keyspace) copyIfLive(from *storage.Storage, entry unsafe.Pointer, pair storage.Pair) bool {
	deadline := storage.HeaderOf(from.ValueIn(entry).Record).Deadline()
	if deadline != blocks.Never && deadline <= k.clock.read().millisecond {
		return false
	}
	from.Load(entry, pair)
	runtime.KeepAlive(k) // Otherwise the record could be unmapped during this last use of the cache.
	return true
}

// Range copies each entry to pair and calls yield, until that returns false.
func (k *Keyspace) Range(pair storage.Pair, yield func() bool) {
	var isLive bool
	k.set.RangeBy(
		func(from *storage.Storage, entry unsafe.Pointer) { isLive = k.copyIfLive(from, entry, pair) },
		func() bool { return !isLive || yield() })
}

// Scan goes through about count entries from a cursor on. It copies each that has not expired to
// pair, and calls visit. It returns the next cursor, or 0 at the end.
func (k *Keyspace) Scan(cursor uint64, count int, pair storage.Pair, visit func()) (next uint64) {
	var isLive bool
	return k.set.ScanBy(cursor, count,
		func(from *storage.Storage, entry unsafe.Pointer) { isLive = k.copyIfLive(from, entry, pair) },
		func() {
			if isLive {
				visit()
			}
		})
}

// DeleteFunc copies each entry to pair, and deletes it if del then returns true. If the entry has got
// another value meanwhile, that is tested in turn. Del must leave the key of the pair as it is.
// DeleteFunc returns how many entries it has deleted.
func (k *Keyspace) DeleteFunc(pair storage.Pair, del func() bool) (deleted int) {
	// The values that are still on their way cannot be tested.
	k.set.Barrier(func(i int) { k.shards[i].invalidateAll() })

	var isPending bool // Pair holds a value that del has yet to see.
	var tested []byte  // that value, packed
	var tests int      // how many values of this key del has seen
	copyEntry := func(from *storage.Storage, entry unsafe.Pointer) {
		isPending, tests = k.copyIfLive(from, entry, pair), 0
		if isPending {
			tested = append(tested[:0], k.storage.BytesOf(from.ValueIn(entry))...)
		}
	}
	spareIfChanged := func(current storage.Value) bool {
		isPending = k.storage.BytesOf(current) != string(tested) && tests < shard.MaxTests
		if isPending {
			tested = append(tested[:0], k.storage.BytesOf(current)...)
			k.storage.UnpackValueAt(unsafe.Pointer(pair), current.Record, current.At)
		}
		return isPending
	}
	k.set.RangeBy(copyEntry, func() bool {
		for isPending {
			isPending = false
			tests++
			if del() && k.deleteUnless(k.storage.KeyOf(pair), spareIfChanged) {
				deleted++
			}
		}
		return true
	})
	return deleted
}
