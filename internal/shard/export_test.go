package shard

import (
	"context"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/rwlock"
)

// This file gives the tests, which must be outside the package in order to import dict, access to
// what is not exported.

type Shard = shard

func (s *shard) Lock() *rwlock.Lock     { return &s.lock }
func (s *shard) Engine() *engine.Engine { return &s.engine }
func (s *shard) TryStep()               { s.tryStep() }

// Extent returns the address and the size of the fields that a shard uses.
func (s *shard) Extent() (start, size uintptr) {
	return uintptr(unsafe.Pointer(&s.shardState)), unsafe.Sizeof(s.shardState)
}

func (set *Set) Shards() []*Shard  { return set.shards }
func (set *Set) Quiet() bool       { return set.quiet() }
func (set *Set) HasBarrier() bool  { return set.barrier.Load() != nil }
func (set *Set) Promised() int64   { return set.promised.Load() }
func (set *Set) QueuedWork() int32 { return set.queuedWork.Load() }

// Route returns the shard and the digest for a key of type int.
func (set *Set) Route(key int) (*Shard, uint64) {
	digest := set.storage.Digest(unsafe.Pointer(&key))
	return set.shards[set.router.Route(digest)], digest
}

func (set *Set) Tick(ctx context.Context, i int, budget time.Duration) (next int) {
	return set.tick(ctx, i, budget)
}
