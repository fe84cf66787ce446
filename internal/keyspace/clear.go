package keyspace

import (
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/engine"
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
	next := cleared.Reader()
	depth := k.reporter.depth()
	callback.RunAll(func() (more bool) {
		c := call{k: k}
		for c.departures == nil || len(c.departures.list) < batchLen && len(c.departures.contents) < batchBytes {
			from, entry := next()
			if more = entry != nil; !more {
				break
			}
			c.noteDeparture(from.ValueIn(entry).Record, Deleted)
		}
		c.report(depth)
		return more
	})
}
