package keyspace

import (
	"context"
	"time"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/engine"
)

// Maintain does the upkeep that no write has done, once in every interval, until ctx ends.
func (k *Keyspace) Maintain(ctx context.Context, every, budget time.Duration) {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for turn := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		start := time.Now()
		for more := true; more; turn++ {
			more = k.MaintainOnce(turn) && time.Since(start) < budget && ctx.Err() == nil
		}
	}
}

// MaintainOnce does a bounded round of upkeep, and reports whether there was any. If not, it has
// taken no lock. The turn says which part comes first, so that a small budget starves none.
func (k *Keyspace) MaintainOnce(turn int) (worked bool) {
	c := call{k: k, home: k.parts[turn&(len(k.parts)-1)]}
	c.readClock()

	if c.duePart() != nil {
		c.lockAndSweep()
		worked = true
	}
	if i, ok := k.sparse.next(c.home.index); ok {
		c.lockAndCompact(k.parts[i], arena.BlockBytes)
		worked = true
	}
	if i, ok := k.rehashing.next(c.home.index); ok {
		p := k.parts[i]
		p.shard.Lock()
		p.engine.Snapshots().NoteReleases()
		p.engine.RunSteps(engine.StepsPerRound)
		c.unlock(p)
		worked = true
	}

	c.allowance = allowanceFor(0)
	c.meetLimits()
	worked = worked || k.reporter.hasBacklog()
	c.report(k.reporter.depth())
	return worked || c.workLeft < allowanceFor(0).workLeft // That falls with each record that is removed or moved.
}
