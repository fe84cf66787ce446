package keyspace

import (
	"iter"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// Clear removes all entries, as if at one moment. It then tells OnDelete of them, if there is one.
func (k *Keyspace) Clear() {
	clearShard := func(i int) {
		s := k.shards[i]
		s.reset()
		s.policy.ForgetGhosts()
		s.invalidateAll()
		s.publish()
	}
	if !k.reporter.tellsOfDeletes {
		k.set.Barrier(clearShard)
		k.pool.Trim(blocks.TrimStep)
		return
	}
	var cleared engine.Snapshot
	k.set.SnapshotAnd(&cleared, clearShard)
	defer k.releaseSnapshot(&cleared)
	k.reportAll(&cleared)
}

// reportAll tells OnDelete of each entry in a snapshot, even if it panics for some.
func (k *Keyspace) reportAll(cleared *engine.Snapshot) {
	const batchLen, batchBytes = 64, 64 << 10
	next, stop := iter.Pull(func(yield func(record unsafe.Pointer) bool) {
		cleared.Export(func(from *storage.Storage, entry unsafe.Pointer) bool { return yield(from.ValueIn(entry).Record) })
	})
	defer stop()
	depth := k.reporter.depth()
	callback.RunAll(func() (more bool) {
		c := call{k: k}
		for c.departures == nil || len(c.departures.list) < batchLen && len(c.departures.contents) < batchBytes {
			var record unsafe.Pointer
			if record, more = next(); !more {
				break
			}
			c.noteDeparture(record, Deleted)
		}
		c.report(depth)
		return more
	})
}
