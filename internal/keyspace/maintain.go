package keyspace

import (
	"context"
	"time"

	"github.com/dict/dict/internal/blocks"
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
// taken no lock. The turn says which shard comes first, so that a small budget starves none.
func (k *Keyspace) MaintainOnce(turn int) (worked bool) {
	c := call{k: k, home: k.shards[turn&(len(k.shards)-1)]}
	c.now = k.now()

	if c.dueShard() != nil {
		c.lockAndExpire()
		worked = true
	}
	if i, ok := k.sparse.next(c.home.index); ok {
		c.lockAndCompact(k.shards[i], blocks.BlockBytes)
		worked = true
	}
	worked = c.lockAndRehash() || worked

	if k.pool.HasExcess() {
		k.pool.Trim(blocks.TrimStep)
		worked = true
	}

	c.allowForStore(0)
	allowed := c.workLeft
	c.meetLimits()
	worked = worked || k.reporter.hasBacklog()
	c.report(k.reporter.depth())
	return worked || c.workLeft < allowed // That falls with each record that is removed or moved.
}
