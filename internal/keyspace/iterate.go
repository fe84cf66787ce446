package keyspace

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
)

// This file holds the calls that go through the entries. Each copies an entry to the caller's variables,
// and then calls the caller's function with no lock held. None counts as a use.

// A visitor copies one entry after another to the caller's variables.
type visitor struct {
	k          *Keyspace
	key, value unsafe.Pointer // Value is nil if only the keys are wanted.
	how        readFlags
	packed     buffer // the value, if the read leaves it packed under the lock
	hasEntry   bool
}

func (k *Keyspace) newVisitor(key, value unsafe.Pointer, how readFlags) visitor {
	if k.decodingMayFail && value != nil {
		how |= leavesPacked
	}
	return visitor{k: k, key: escape.Forget(key), value: escape.Forget(value), how: how}
}

// copy is the part of a visit that runs under the lock.
func (v *visitor) copy(from *storage.Storage, entry unsafe.Pointer) {
	k, at := v.k, from.ValueIn(entry)
	deadline := storage.HeaderOf(at.Record).Deadline()
	v.hasEntry = deadline == blocks.Never || k.isVisible(deadline, k.clock.read(), v.how)
	if !v.hasEntry {
		return
	}
	k.storage.CopyKey(v.key, at)
	switch {
	case v.how&leavesPacked != 0:
		k.copyPacked(&v.packed, at)
	case v.value != nil:
		k.storage.CopyValue(v.value, at, false)
	}
	runtime.KeepAlive(k) // Otherwise the record could be unmapped during this last use of the cache.
}

// finish is the rest of a visit. It reports whether the variables now hold an entry.
func (v *visitor) finish() (hasEntry bool) {
	return v.hasEntry && (v.how&leavesPacked == 0 || v.k.decodeOrDiscard(v.key, v.value, v.packed.bytes, 0))
}

// Range copies each entry to the variables and calls yield, until that returns false. Value may be nil.
func (k *Keyspace) Range(key, value unsafe.Pointer, yield func() bool) {
	v := k.newVisitor(key, value, 0)
	k.set.RangeBy(v.copy, func() bool { return !v.finish() || yield() })
}

// Scan goes through about count entries from a cursor on. It copies each that has not expired to
// the variables, and calls visit. It returns the next cursor, or 0 at the end.
func (k *Keyspace) Scan(cursor uint64, count int, key, value unsafe.Pointer, visit func()) (next uint64) {
	v := k.newVisitor(key, value, 0)
	return k.set.ScanBy(cursor, count, v.copy, func() {
		if v.finish() {
			visit()
		}
	})
}

// DeleteFunc copies each entry to the variables, and deletes it if del then returns true. If the entry has got
// another value meanwhile, that is tested in turn. Del must leave the key as it is. DeleteFunc returns how many
// entries it has deleted, counting stale ones.
func (k *Keyspace) DeleteFunc(key, value unsafe.Pointer, del func() bool) (deleted int) {
	// The values that are still on their way cannot be tested.
	k.set.Barrier(func(i int) { k.shards[i].invalidateAll() })

	v := k.newVisitor(key, value, acceptsStale|leavesPacked)
	var tests int // how many values of this key del has seen
	spareIfChanged := func(current storage.Value) bool {
		v.hasEntry = k.storage.BytesOf(current) != string(v.packed.bytes) && tests < shard.MaxTests
		if v.hasEntry {
			k.copyPacked(&v.packed, current)
		}
		return v.hasEntry
	}
	k.set.RangeBy(v.copy, func() bool {
		for tests = 1; v.finish(); tests++ {
			v.hasEntry = false
			if del() && k.deleteUnless(key, spareIfChanged) != Absent {
				deleted++
			}
		}
		return true
	})
	return deleted
}

// DeleteKeys deletes each key for which del returns true, and returns how many entries that were, counting
// stale ones. It tests the keys of the loads that are under way, and copies those of the entries to the variable.
// Del must leave the key as it is.
func (k *Keyspace) DeleteKeys(variable unsafe.Pointer, del func(key unsafe.Pointer) bool) (deleted int) {
	test := func(key unsafe.Pointer) {
		if del(key) && k.deleteUnless(key, nil) != Absent {
			deleted++
		}
	}

	// The loads come first. One that has ended before it could be listed has stored its entry by then.
	var loading []unsafe.Pointer
	for _, s := range k.shards {
		s.lock.Lock()
		s.excludeAllFromFiles() // Their keys have yet to be read, and so cannot be tested.
		for f := range s.allFlights {
			loading = append(loading, f.Key)
		}
		s.lock.Unlock()
	}
	for _, key := range loading {
		test(key)
	}

	v := k.newVisitor(variable, nil, acceptsStale)
	k.set.RangeBy(v.copy, func() bool {
		if v.finish() {
			test(v.key)
		}
		return true
	})
	return deleted
}
