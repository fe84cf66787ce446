package keyspace

import (
	"cmp"
	"math"
	"sync/atomic"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/storage"
)

// limits holds the limits of a cache, and what follows from them.
type limits struct {
	maxBytes atomic.Int64 // math.MaxInt64 if there is no limit
	maxLen   atomic.Int64 // 0 if there is no limit

	// Above tightBytes, memory is tight: each store frees twice what it adds, a little at a time.
	// That nearly always keeps the cache below maxBytes, where a store must free a whole block.
	tightBytes atomic.Int64

	countsLen atomic.Bool // The shards keep Keyspace.len up to date.
}

const (
	// One in headroom bytes of the limit lies above tightBytes. Eviction can therefore spare that
	// many entries for each that is stored, and pass a whole cache of popular ones in time.
	headroom = 64

	// A shard has at least blocksPerShard blocks when it is full, so that the few which are only partly
	// used do not matter. But no limit makes blocks smaller than smallestMaxBlock.
	blocksPerShard   = 128
	smallestMaxBlock = 1 << 10

	// From this limit on, most blocks of a full cache are mapped ones.
	minMappedLimit = 16 << 20
)

// ZoneBytes returns how much memory a new cache may spend on its table of time zones and IPv6 zones.
func ZoneBytes(maxBytes int) int {
	return min(cmp.Or(maxBytes/8, pack.MaxZoneBytes), pack.MaxZoneBytes)
}

// SetLimits sets the limits, of which 0 means none. It evicts nothing.
func (k *Keyspace) SetLimits(maxBytes, maxLen int) {
	k.limitsMu.Lock()
	defer k.limitsMu.Unlock()

	limit, tight, maxBlock := int64(math.MaxInt64), int64(math.MaxInt64), blocks.BlockBytes
	if maxBytes > 0 {
		maxBlock = min(powerOfTwoUpTo(max(maxBytes/len(k.shards)/blocksPerShard, smallestMaxBlock)), maxBlock)
		limit, tight = int64(maxBytes), int64(maxBytes-max(maxBytes/headroom, maxBlock))
	}

	// The index lies on the heap, which the collector lets grow to twice its size. The blocks of a large
	// cache do not, and are usually most of it. But the index of tiny entries is a third of their memory.
	cheapIndex := math.MaxInt
	if maxBytes >= minMappedLimit && blocks.CanMap() {
		cheapIndex = maxBytes / 8 / len(k.shards)
	}

	// The total length must be right before any call is held to it.
	if maxLen > 0 {
		k.limits.countsLen.Store(true)
	}
	k.set.Barrier(func(i int) {
		s := k.shards[i]
		s.maxBlock, s.cheapIndex = maxBlock, cheapIndex
		s.queues.SetMaxBlock(maxBlock)
		s.publish()
	})
	k.limits.maxBytes.Store(limit)
	k.limits.tightBytes.Store(tight)
	k.limits.maxLen.Store(int64(maxLen))
}

func (k *Keyspace) isTight() bool         { return k.bytes.Load() > k.limits.tightBytes.Load() }
func (k *Keyspace) exceedsMaxBytes() bool { return k.bytes.Load() > k.limits.maxBytes.Load() }

func (k *Keyspace) exceedsMaxLen() bool {
	maxLen := k.limits.maxLen.Load()
	return maxLen > 0 && k.len.Load() > maxLen
}

// isUnderPromisedShare reports whether the entries of a shard, each counted as its packed bytes plus 40,
// take under 60% of its share of MaxBytes. The padding of a record may add 3 bytes to each.
func (s *Shard) isUnderPromisedShare() bool {
	charged := s.queues.Bytes(blocks.Small) + s.queues.Bytes(blocks.Main) + s.engine.Len()*(40-storage.MarkedHeaderSize-3)
	return int64(charged) < s.k.limits.maxBytes.Load()/int64(len(s.k.shards))/10*6
}

// fits reports whether an entry with the given packed size may be stored.
func (k *Keyspace) fits(size int) bool { return int64(size) <= k.limits.maxBytes.Load()/4 }
