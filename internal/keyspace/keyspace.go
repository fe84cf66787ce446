// Package keyspace is a cache without its type parameters: packed engines behind locks, whose
// entries expire and are evicted. Keys and values are passed by address.
//
//	Keyspace   routes each key to a shard, and holds the limits and the totals   keyspace.go, limits.go, published.go
//	Shard      holds some of the entries: an engine, and a log for the records   shard.go, evict.go
//	call       is one call that writes, with the work that it has to do          call.go, room.go
//
// The calls themselves are in read.go, write.go, clear.go, iterate.go, maintain.go and save.go, and the fast path
// of Set is generated. Loading starts in load.go and reload.go. The file invalidate.go keeps older data from undoing
// a removal, and values.go deals with the values whose encoding can fail.
//
// # Deadlines
//
// The deadline in a record is when the cache may reclaim it, which is Stale later than the one that the user
// knows. So expiry and eviction need not know of stale entries. An entry is live if its record lasts beyond now
// plus Stale.
//
// # The life of a store
//
// A store locks the shard of its key, and writes the entry whatever the limits say. It then releases
// the lock, and does its share of the upkeep in whichever shards need it, one lock at a time. Last,
// with no lock held, it reports the entries that it has expired or evicted.
//
// So the limits are for the whole cache, and no call ever holds two locks. A read does no upkeep.
//
// Package policy decides which entries are evicted, and evict.go carries that out.
package keyspace

import (
	"errors"
	"math"
	"math/bits"
	"reflect"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/policy"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// Forever is the time to live of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// ErrTooLarge is the error that package cache exports.
var ErrTooLarge = errors.New("cache: the entry takes more than a quarter of MaxBytes; raise that, or do not cache the entry")

// A Cause says why an entry has left. The first two are those of cache.Cause.
type Cause int

// The causes.
const (
	Expired Cause = iota + 1
	Evicted
	Deleted // The program has removed or replaced it.
)

// A Config holds the options of a cache, which package cache documents and has checked.
type Config struct {
	Storage            *storage.Storage // from storage.ForCache, for values of type Encoded if there is a codec
	SavedEntry         reflect.Type     // *SavedEntry, for the types of the storage
	ValueType          reflect.Type
	Codec              *Codec // or nil
	MaxBytes, MaxLen   int
	TTL                time.Duration // positive
	Stale, LoadTimeout time.Duration
	Now                func() time.Time

	// OnLeave is told of the entries that leave, as far as the two flags ask for. It must pass the
	// contents to [Keyspace.Unpack].
	OnLeave                 func(contents []byte, cause Cause)
	HasOnEvict, HasOnDelete bool
}

// A Keyspace is the state of one cache.
type Keyspace struct {
	// Every call reads these fields, and they are seldom written.
	set                              *shard.Set
	storage                          *storage.Storage
	pool                             *blocks.Pool // Every call keeps the Keyspace alive, and so the blocks mapped.
	policy                           *policy.Policy
	clock                            clock
	stale                            blocks.Time
	readsCallUser                    bool // A read may run the user's clock, or decode a value by the user's code.
	encodingMayFail, decodingMayFail bool
	hasFastRenewal                   bool        // The types and the options allow the fast path of Set.
	hasDeadlines                     atomic.Bool // Some entry has had a deadline, so writes must read the clock.
	largeShardLen                    int         // the share of one shard in largeLen
	counters                         []counters
	shards                           []*Shard
	ttl                              time.Duration
	id                               uint64 // tells it from all others; see cycle.go
	loadTimeout                      time.Duration
	codec                            *Codec
	valueType, savedEntry            reflect.Type
	limits                           limits

	// The shards publish the fields below, so that a call can tell where work is without any lock.
	// Each changes about once for each block, apart from len.
	_         [table.CacheLine]byte
	bytes     atomic.Int64
	sparse    shardSet // the shards that have sparse blocks
	rehashing shardSet // those whose table is being resized
	oversized shardSet // those that have the table, blocks and directory for a higher limit, or for many more entries
	due       dueTimes
	_         [table.CacheLine]byte
	len       atomic.Int64 // only kept up to date once there has been a MaxLen
	_         [table.CacheLine]byte

	reporter                 reporter
	rejections, decodeErrors atomic.Uint64
	reloads                  reloads
	limitsMu                 sync.Mutex // lets one SetLimits run at a time
}

const (
	// maxShards is the number of bits in a shardSet. It also lets any cache fit the smallest MaxBytes,
	// which SetLimits may ask of it, together with one entry of the largest size.
	maxShards = 32

	// A cache has one shard for each shardBytes and each shardLen of its limits, so that a small one is
	// small, and evicts as well as a large one.
	shardBytes, shardLen = 1 << 20, 1 << 10

	// From largeLen entries on, the tables outgrow the processor's caches.
	largeLen = 1 << 18

	// bytesPerShard is the memory of a shard with its storage, hooks and log, and stripeBytes that of
	// a stripe of counters with a slot for readers.
	bytesPerShard, stripeBytes = 592, 3 * table.CacheLine
)

// New returns an empty keyspace.
func New(config Config) *Keyspace {
	count := shardsFor(config.MaxBytes, config.MaxLen)
	stripes := min(4*count, maxShards)
	decodingMayFail := config.Codec != nil || config.Storage.HasBinaryMethods()
	k := &Keyspace{
		set:             shard.NewManagedSet(config.Storage, count, stripes),
		storage:         config.Storage,
		pool:            blocks.NewPool(),
		policy:          policy.New(count),
		readsCallUser:   config.Now != nil || decodingMayFail,
		encodingMayFail: config.Codec != nil || config.Storage.MayRefuseValues(),
		decodingMayFail: decodingMayFail,
		stale:           blocks.Time(config.Stale / time.Millisecond),
		loadTimeout:     config.LoadTimeout,
		id:              lastID.Add(1),
		codec:           config.Codec,
		valueType:       config.ValueType,
		largeShardLen:   largeLen / count,
		counters:        make([]counters, stripes),
		shards:          make([]*Shard, count),
		ttl:             config.TTL,
		reporter:        reporter{onLeave: config.OnLeave, tellsOfEvictions: config.HasOnEvict, tellsOfDeletes: config.HasOnDelete},
		savedEntry:      config.SavedEntry,
		due:             dueTimes{shards: make([]atomic.Int64, count)},
	}
	k.clock.init(config.Now)
	k.hasFastRenewal = !k.encodingMayFail && k.storage.MeasuresQuickly() && !k.storage.HasKeyHooks() && !config.HasOnDelete
	k.bytes.Store(int64(unsafe.Sizeof(*k)+unsafe.Sizeof(*k.set)+unsafe.Sizeof(*k.pool)) + int64(count*(bytesPerShard+int(unsafe.Sizeof(Shard{})+unsafe.Sizeof(blocks.Queues{})))+stripes*stripeBytes))
	k.bytes.Add(int64(k.policy.MemoryUsage()))
	for i := range k.shards {
		k.shards[i] = newShard(k, i)
		k.due.set(i, blocks.Never)
	}
	k.SetLimits(config.MaxBytes, config.MaxLen)
	return k
}

// shardsFor returns the number of shards for a cache with the given limits. It is a power of two.
func shardsFor(maxBytes, maxLen int) int {
	count := maxShards
	if maxBytes == 0 && maxLen == 0 && runtime.GOMAXPROCS(0) <= 4 {
		count /= 2 // Nothing says that this cache will be large.
	}
	if maxBytes > 0 {
		count = min(count, maxBytes/shardBytes)
	}
	if maxLen > 0 {
		count = min(count, maxLen/shardLen)
	}
	return powerOfTwoUpTo(max(count, 1))
}

func powerOfTwoUpTo(n int) int { return 1 << (bits.Len(uint(n)) - 1) }

func (k *Keyspace) shardOf(digest uint64) *Shard { return k.shards[k.set.IndexOf(digest)] }

// TTL returns the time to live of entries that are given none.
func (k *Keyspace) TTL() time.Duration { return k.ttl }

// Len returns the number of entries, and takes no lock.
func (k *Keyspace) Len() int {
	if k.limits.maxLen.Load() > 0 {
		return int(k.len.Load()) // A sum of the shards could count an entry and the one that replaced it.
	}
	return k.set.Len()
}

// MemoryUsage returns the bytes that the cache has allocated, and takes no lock.
func (k *Keyspace) MemoryUsage() int { return int(k.bytes.Load()) }
