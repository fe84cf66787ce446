// Package shard puts many engines behind locks, so that any number of goroutines can use them
// as one dict. A [Set] is a Concurrent without its type parameters.
//
// The digest of a key selects one shard, which is an engine with a read-write lock. A call on one
// key locks only that shard. No call ever holds two locks, so none can deadlock with another.
// Three mechanisms make the shards act as a whole:
//
//   - A barrier applies Snapshot or Clear to all shards as if at one moment. See barrier.go.
//   - Background work in a shard that nobody uses is done by calls on other keys. See background.go.
//   - The lengths and the memory of the shards are published in atomic counters.
//
// A lock that is mostly read becomes biased: its readers then announce themselves in slots of their
// own, and do not write to the lock at all. Package rwlock explains that.
//
// Destroy hooks and the callbacks of loops run with no lock held, and may use the dict. All other
// hooks run under a lock, which is released even if they panic.
package shard

import (
	"math"
	"math/bits"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// A Set is the shards of one Concurrent.
type Set struct {
	// Every call reads these fields, and they are seldom written. All cores keep them cached.
	router          engine.Router
	storage         *storage.Storage // for hashing keys and calling hooks; it holds no entry
	shards          []*shard
	words           word.Kind               // how to access a value atomically, or word.None
	wordOffset      uintptr                 // of such a value within its entry
	readsCallUser   bool                    // A lookup runs an Equal hook or an UnmarshalBinary method.
	locatesPacked   bool                    // Lookups may use LocatePacked.
	hasRecordPath   bool                    // Calls may take the paths in record.go.
	hasDirectValues bool                    // Calls may take the paths in direct.go.
	directKeys      keyKind                 // for those paths
	isManaged       bool                    // The owner does all background work; see managed.go.
	barrier         atomic.Pointer[barrier] // the one that is under way, or nil
	queuedWork      atomic.Int32            // how many shards are queued for background work

	_ [2 * table.CacheLine]byte // keeps the fields below out of those cache lines

	bytes     atomic.Int64 // the memory of all shards
	promised  atomic.Int64 // what ExpandAllowed has granted, and no table has allocated yet
	barrierMu sync.Mutex   // lets one barrier run at a time
	helper    helper

	// Encoders counts the encoders that are reading the dict, so that they can notice a cycle.
	Encoders atomic.Int32
}

// The number of shards is a power of two: 16 for each processor, within these bounds.
const (
	shardsPerProc = 16
	minShards     = 64
	maxShards     = 256
)

// NewSet returns an empty set whose shards store their entries as s says.
func NewSet(s *storage.Storage) *Set {
	wanted := min(max(shardsPerProc*runtime.GOMAXPROCS(0), minShards), maxShards)
	count := 1 << bits.Len(uint(wanted-1))
	return newSet(s, count, count)
}

func newSet(s *storage.Storage, count, readerSlots int) *Set {
	set := &Set{storage: s.ForShard(), router: engine.Router{Secret: chance.Uint64(), Bits: uint8(bits.Len(uint(count - 1)))}}
	set.words, set.wordOffset = s.AtomicValues()
	set.readsCallUser = s.HasKeyHooks() || s.HasBinaryMethods()
	set.locatesPacked = s.HasPackedPath()
	set.hasRecordPath = set.locatesPacked && !set.readsCallUser && s.InlineSize == 0
	set.hasDirectValues = !set.locatesPacked && !set.readsCallUser
	set.directKeys = keyKindOf(s)
	set.shards = make([]*shard, count)
	locks := rwlock.NewGroup(readerSlots)
	for i := range set.shards {
		set.shards[i] = newShard(set, i, locks)
	}
	return set
}

// None has no shard, and stands for a nil Concurrent. It serves every call that takes no key,
// apart from [Set.Reserve].
var None Set

// Storage returns how the entries are stored. It holds none of them.
func (set *Set) Storage() *storage.Storage { return set.storage }

// HasKeyHooks reports whether hooks hash and compare the keys.
func (set *Set) HasKeyHooks() bool { return set.storage.HasKeyHooks() }

func (set *Set) hasDestroyHooks() bool { return set.storage != nil && set.storage.HasDestroyHooks() }

// Len adds up the lengths of the shards, without a lock.
func (set *Set) Len() (n int) {
	for _, s := range set.shards {
		n += int(s.len.Load())
	}
	return n
}

// MemoryUsage returns the memory of all shards, without a lock.
func (set *Set) MemoryUsage() int { return int(set.bytes.Load()) }

// Stats adds up the statistics of the shards. It holds a lock for one batch at a time.
func (set *Set) Stats() engine.Stats {
	stats := engine.NoStats()
	for _, s := range set.shards {
		for from, more := uint64(0), true; more; more = from != 0 {
			s.read(func(e *engine.Engine) { from = stats.AddBatch(e, from) })
		}
	}
	return stats
}

// Reserve makes room for n entries, spread over the shards.
func (set *Set) Reserve(n int) {
	// By chance, a shard's share varies by about its square root. Allow for five times that.
	share := n/len(set.shards) + 1
	share += 5 * int(math.Sqrt(float64(share)))
	for _, s := range set.shards {
		s.write(func(e *engine.Engine) { e.Reserve(share) })
	}
}

// GrowFor tells each shard to expect its share of n entries; see [engine.Engine.GrowFor].
func (set *Set) GrowFor(n int) {
	share := n / len(set.shards)
	for i := 0; share > table.Slots && i < len(set.shards); i++ {
		set.shards[i].write(func(e *engine.Engine) { e.GrowFor(share) })
	}
}

// ShrinkToFit starts to shrink every shard to fit its entries.
func (set *Set) ShrinkToFit() {
	for _, s := range set.shards {
		s.write(func(e *engine.Engine) {
			e.ShrinkToFit()
			if e.Rehashing() {
				s.queueWork() // Even a shard that is still growing must finish, so that it can shrink.
			}
		})
	}
}

// Engines returns the engine of each shard, for tests. It takes no lock.
func (set *Set) Engines() (engines []*engine.Engine) {
	for _, s := range set.shards {
		engines = append(engines, &s.engine)
	}
	return engines
}
