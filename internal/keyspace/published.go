package keyspace

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/dict/dict/internal/blocks"
)

// This file holds what the shards publish, so that a call can tell where work is without any lock.

// A shardSet is a set of the indexes of shards. Any goroutine may use it.
type shardSet struct{ bits atomic.Uint32 }

func (s *shardSet) has(i int) bool { return s.bits.Load()&(1<<i) != 0 }
func (s *shardSet) isEmpty() bool  { return s.bits.Load() == 0 }

// put adds an index or removes it. It writes nothing if the set stays the same.
func (s *shardSet) put(i int, member bool) {
	switch bit := uint32(1) << i; {
	case member == s.has(i):
	case member:
		s.bits.Or(bit)
	default:
		s.bits.And(^bit)
	}
}

// next returns the first member from index i on, wrapping around at the end.
func (s *shardSet) next(i int) (member int, ok bool) {
	rotated := bits.RotateLeft32(s.bits.Load(), -i)
	return (i + bits.TrailingZeros32(rotated)) % maxShards, rotated != 0
}

// dueTimes has the time from which each shard may have expired entries. Any goroutine may use it.
type dueTimes struct {
	shards   []atomic.Int64
	earliest atomic.Int64
	mu       sync.Mutex // guards changes
}

func (d *dueTimes) of(i int) blocks.Time { return blocks.Time(d.shards[i].Load()) }

// hasCome reports whether any shard is due.
func (d *dueTimes) hasCome(now blocks.Time) bool { return now != 0 && int64(now) >= d.earliest.Load() }

func (d *dueTimes) set(i int, due blocks.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.shards[i].Store(int64(due))
	for j := range d.shards {
		due = min(due, d.of(j))
	}
	if int64(due) != d.earliest.Load() {
		d.earliest.Store(int64(due))
	}
}
