package keyspace

import (
	"errors"
	"fmt"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/engine"
)

// Check reports what is wrong with a keyspace, for tests. No other call may be under way.
func (k *Keyspace) Check() error {
	for i, p := range k.parts {
		entries, err := engine.CheckTables(p.engine)
		records := map[arena.Record]bool{}
		for _, entry := range entries {
			records[p.engine.Storage.ValueIn(entry).Record] = true
		}
		if err == nil {
			err = p.log.Check(records)
		}
		if err == nil && (p.bytes != p.memoryUsage() || p.shard.Len() != len(entries) || k.due[i].Load() != int64(p.log.Due())) {
			err = errors.New("it has not published its totals")
		}
		if err != nil {
			return fmt.Errorf("part %d: %w", i, err)
		}
	}
	if k.Len() != k.shards.Len() {
		return fmt.Errorf("the keyspace counts %d entries and has %d", k.Len(), k.shards.Len())
	}
	return nil
}
