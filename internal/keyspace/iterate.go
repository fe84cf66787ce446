package keyspace

import (
	"unsafe"

	"github.com/dict/dict/internal/fifo"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/storage"
)

// This file holds the calls that go through the entries. Each copies an entry to the caller's pair
// under the lock, and then calls the caller's function with no lock held. None counts as a use.

// copyIfLive copies an entry to pair unless it has expired, and reports whether it did.
func (k *Keyspace) copyIfLive(from *storage.Storage, entry unsafe.Pointer, pair storage.Pair) bool {
	deadline := fifo.HeaderOf(from.ValueIn(entry).Record).Deadline()
	if deadline != fifo.Never && deadline <= k.clock.read().millisecond {
		return false
	}
	from.Load(entry, pair)
	return true
}

// Range copies each entry to pair and calls yield, until that returns false.
func (k *Keyspace) Range(pair storage.Pair, yield func() bool) {
	var isLive bool
	k.shards.RangeBy(
		func(from *storage.Storage, entry unsafe.Pointer) { isLive = k.copyIfLive(from, entry, pair) },
		func() bool { return !isLive || yield() })
}

// Scan goes through about count entries from a cursor on. It copies each that has not expired to
// pair, and calls visit. It returns the next cursor, or 0 at the end.
func (k *Keyspace) Scan(cursor uint64, count int, pair storage.Pair, visit func()) (next uint64) {
	var isLive bool
	return k.shards.ScanBy(cursor, count,
		func(from *storage.Storage, entry unsafe.Pointer) { isLive = k.copyIfLive(from, entry, pair) },
		func() {
			if isLive {
				visit()
			}
		})
}

// DeleteFunc copies each entry to pair, and deletes it if del then returns true. An entry that has
// got another value meanwhile stays. It returns how many it has deleted.
func (k *Keyspace) DeleteFunc(pair storage.Pair, del func() bool) (deleted int) {
	var isLive bool
	var judged []byte // the packed value that del is shown
	copyEntry := func(from *storage.Storage, entry unsafe.Pointer) {
		isLive = k.copyIfLive(from, entry, pair)
		if isLive {
			judged = append(judged[:0], k.bytesOf(from.ValueIn(entry))...)
		}
	}
	isUnchanged := func(at slot) bool { return k.bytesOf(at.value) == string(judged) }
	k.shards.RangeBy(copyEntry, func() bool {
		if isLive && del() && k.deleteIf(k.storage.KeyOf(pair), isUnchanged) {
			deleted++
		}
		return true
	})
	return deleted
}

// bytesOf returns the bytes of a packed value. They may change once the lock is released.
func (k *Keyspace) bytesOf(v storage.Value) string {
	return pack.Bytes(v.Record, v.At, k.valueFormat.End(v.Record, v.At)-v.At)
}
