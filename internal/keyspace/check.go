package keyspace

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
)

// Check reports what is wrong with a keyspace, for tests. No other call may be under way. It
// also returns all live records.
func (k *Keyspace) Check() (all map[unsafe.Pointer]bool, err error) {
	all = make(map[unsafe.Pointer]bool, k.set.Len())
	for i, s := range k.shards {
		entries, err := engine.CheckTables(s.engine)
		for _, entry := range entries {
			all[s.engine.Storage.ValueIn(entry).Record] = true
		}
		if err == nil {
			err = s.engine.Storage.Check(entries)
		}
		if err == nil && (s.bytes != s.memoryUsage() || s.lock.Len() != len(entries) || k.due.of(i) != s.queues.Due()) {
			err = errors.New("it has not published its totals")
		}
		if err != nil {
			return nil, fmt.Errorf("shard %d: %w", i, err)
		}
	}
	if k.Len() != k.set.Len() {
		return nil, fmt.Errorf("the keyspace counts %d entries and has %d", k.Len(), k.set.Len())
	}
	return all, nil
}

// Pool returns the pool of blocks, for tests.
func (k *Keyspace) Pool() *blocks.Pool { return k.pool }

// CheckBlocks reports a block that was leaked or has two owners, for tests. No other call may be under way.
func (k *Keyspace) CheckBlocks() error {
	all := make([]*blocks.Queues, len(k.shards))
	for i, s := range k.shards {
		all[i] = s.queues
	}
	return k.pool.Check(all)
}
