package keyspace

import (
	"errors"
	"fmt"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/engine"
)

// Check reports what is wrong with a keyspace, for tests. No other call may be under way. It
// also returns all live records.
func (k *Keyspace) Check() (all map[arena.Record]bool, err error) {
	all = make(map[arena.Record]bool, k.shards.Len())
	for i, p := range k.parts {
		entries, err := engine.CheckTables(p.engine)
		for _, entry := range entries {
			all[p.engine.Storage.ValueIn(entry).Record] = true
		}
		if err == nil {
			err = p.log.Check(all, len(entries))
		}
		if err == nil && (p.bytes != p.memoryUsage() || p.shard.Len() != len(entries) || k.due[i].Load() != int64(p.log.Due())) {
			err = errors.New("it has not published its totals")
		}
		if err != nil {
			return nil, fmt.Errorf("part %d: %w", i, err)
		}
	}
	if k.Len() != k.shards.Len() {
		return nil, fmt.Errorf("the keyspace counts %d entries and has %d", k.Len(), k.shards.Len())
	}
	return all, nil
}
