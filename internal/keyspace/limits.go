package keyspace

import (
	"cmp"
	"math"
	"sync/atomic"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/policy"
	"github.com/dict/dict/internal/storage"
)

// limits holds the limits of a cache, and what follows from them.
type limits struct {
	maxBytes atomic.Int64 // math.MaxInt64 if there is no limit
	maxLen   atomic.Int64 // 0 if there is no limit

	// Above tightBytes, memory is tight: each store frees twice what it adds, a little at a time.
	// That nearly always keeps the cache below maxBytes, where a store must free a whole block.
	tightBytes atomic.Int64

	maxBlock  atomic.Int32 // the size of the largest block that a shard opens
	countsLen atomic.Bool  // The shards keep Keyspace.len up to date.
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

	k.limits.maxBlock.Store(int32(maxBlock))

	// The total length must be right before any call is held to it.
	if maxLen > 0 {
		k.limits.countsLen.Store(true)
	}
	k.set.Barrier(func(i int) {
		s := k.shards[i]
		s.cheapIndex = cheapIndex
		s.queues.SetMaxBlock(maxBlock)
		if limit < k.limits.maxBytes.Load() {
			k.oversized.put(i, true)
		}
		s.publish()
	})
	k.limits.maxBytes.Store(limit)
	k.limits.tightBytes.Store(tight)
	k.limits.maxLen.Store(int64(maxLen))
}

func (k *Keyspace) maxBlock() int         { return int(k.limits.maxBlock.Load()) }
func (k *Keyspace) isTight() bool         { return k.bytes.Load() > k.limits.tightBytes.Load() }
func (k *Keyspace) exceedsMaxBytes() bool { return k.bytes.Load() > k.limits.maxBytes.Load() }

func (k *Keyspace) exceedsMaxLen() bool {
	maxLen := k.limits.maxLen.Load()
	return maxLen > 0 && k.len.Load() > maxLen
}

// charge returns what entries of some size count for in the promise that MaxBytes evicts nothing below 60%. That
// is their packed bytes plus 40 each. The result is never too high, since padding adds up to 3 bytes to a record.
func charge(entries, bytes int) int64 {
	return int64(bytes) + int64(entries)*int64(40-storage.MarkedHeaderSize-3)
}

// isChargedUnder reports whether all entries count for less than a percentage of MaxBytes. It may be out by a sixteenth.
func (k *Keyspace) isChargedUnder(percent int64) bool {
	return charge(k.policy.Total(policy.Entries), k.policy.Total(policy.Bytes)) < k.limits.maxBytes.Load()/100*percent
}

// largestEntry returns the largest packed size of an entry that may be stored.
func (k *Keyspace) largestEntry() int64 { return k.limits.maxBytes.Load() / 4 }

func (k *Keyspace) fits(size int) bool { return int64(size) <= k.largestEntry() }
