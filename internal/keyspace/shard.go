package keyspace

import (
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/policy"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// A Shard holds the entries for some of the keys. Its engine is that of a packed dict, except that the
// records have marks, and lie in two queues.
//
// The lock guards all fields that change. A Shard takes five cache lines, of which only the last changes
// with every store.
type Shard struct {
	k       *Keyspace
	lock    shard.Handle
	engine  *engine.Engine
	log     *blocks.Log    // that of the engine
	queues  *blocks.Queues // those of the log
	index   int
	flights map[uint64]*flight // the loads that are under way, by the digest of their key

	isLarge    atomic.Bool   // Its table has outgrown the processor's caches.
	lastEffect atomic.Uint32 // a setEffect; see [Shard.lastSet]

	warmUps    []*warmUp // one for each call of ReadFrom that is under way
	cheapIndex int       // Each byte of its index beyond this many counts twice; see limits.go.
	policy     policy.Shard

	bytes, len int // what it has added to the totals of the keyspace
	peakLen    int // the most entries that it has had since it last shrank

	// Upkeep is cheaper in batches. So each write only adds its share to these two counters, and the
	// write that takes one over its threshold does the work.
	bytesToFree   int // by compaction or eviction
	headersToRead int // in search of expired entries
}

func newShard(k *Keyspace, index int) *Shard {
	h := k.set.Handle(index)
	s := &Shard{k: k, lock: h, engine: h.Engine(), policy: k.policy.NewShard(index), index: index, cheapIndex: math.MaxInt}
	s.headersToRead = index * headersPerVisit / len(k.shards) // The shards take turns from the start.
	s.engine.Storage = s.engine.Storage.WithExpandAllowed(s.mayGrow)
	s.log = s.engine.Storage.Log
	s.queues = s.log.UseForCache(k.pool)
	return s
}

// A setEffect is what a call of Set has done.
type setEffect uint32

const (
	rewritten setEffect = iota // It has overwritten an entry, and has done more than a renewal.
	added
	renewed // It has changed only the bytes of one record, and had no upkeep to do.
)

// lastSet returns the effect of the last Set in the shard. The next is likely to do the same, and prepares for that.
func (s *Shard) lastSet() setEffect { return setEffect(s.lastEffect.Load()) }

// noteSet writes only a changed effect, since a write takes the cache line away from the other cores.
func (s *Shard) noteSet(effect setEffect) {
	if effect != s.lastSet() {
		s.lastEffect.Store(uint32(effect))
	}
}

// reset drops all entries and frees their memory, in O(1).
func (s *Shard) reset() {
	s.engine.Detach()
	s.bytesToFree, s.peakLen = 0, 0
	if s.policy.GhostBytes() > idleGhostBytes {
		s.policy.ForgetGhosts()
	}
}

// An empty shard may keep idleBytes of memory, so that it can be refilled without allocating. It keeps a few
// ghosts in any case, since the shards of a cache with large entries are often empty.
const idleBytes, idleGhostBytes = 1 << 10, 128

// A shard is oversized once it has lost half of its entries and minPeakLen more.
const minPeakLen = 32

// publish brings the totals of the keyspace up to date, and returns by how much they have grown.
// It must come before each release of the write lock.
func (s *Shard) publish() (moreBytes, moreLen int) {
	k, n := s.k, s.engine.Len()
	if n == 0 && (s.memoryUsage() > idleBytes || k.isTight()) {
		s.reset()
	}
	s.tellPolicy()
	moreBytes = s.memoryUsage() - s.bytes
	if moreBytes != 0 {
		s.bytes += moreBytes
		k.bytes.Add(int64(moreBytes))
	}
	if n != s.len && k.limits.countsLen.Load() {
		moreLen = n - s.len
		s.len = n
		k.len.Add(int64(moreLen))
	}

	k.sparse.put(s.index, s.log.HasSparseBlocks())
	if s.peakLen = max(s.peakLen, n); 2*n+minPeakLen < s.peakLen {
		k.oversized.put(s.index, true)
	}
	k.rehashing.put(s.index, s.engine.Rehashing())
	if due := s.queues.Due(); due != k.due.of(s.index) {
		k.due.set(s.index, due)
	}
	if isLarge := n >= k.largeShardLen; isLarge != s.isLarge.Load() {
		s.isLarge.Store(isLarge)
	}
	return moreBytes, moreLen
}

// tellPolicy gives the policy the present sizes of the queues.
func (s *Shard) tellPolicy() {
	var sizes [2]policy.Size
	small, main := &sizes[blocks.Small], &sizes[blocks.Main]
	small[policy.Entries], small[policy.Bytes] = s.queues.Len(blocks.Small), s.queues.Bytes(blocks.Small)
	main[policy.Entries], main[policy.Bytes] = s.queues.Len(blocks.Main), s.queues.Bytes(blocks.Main)
	s.policy.Resized(&sizes)
}

func (s *Shard) memoryUsage() int {
	index := s.engine.Memory.Bytes() + s.policy.GhostBytes()
	return index + max(index-s.cheapIndex, 0) + s.log.Bytes() + s.queues.HeapBytes()
}

// A slot is the outcome of a lookup. It is valid until the shard changes.
type slot struct {
	engine.Place
	value storage.Value // Its record is nil if the key is absent.
}

// locate makes at the slot of a key, whether or not its entry has expired. A slot is too large for the
// processor's registers, so returning one would mean copying it from frame to frame.
func (at *slot) locate(e *engine.Engine, key unsafe.Pointer, digest uint64) {
	if !e.Storage.HasKeyHooks() {
		at.Place, at.value = e.LocatePacked(key, e.Mix(digest))
		return
	}
	*at = slot{Place: e.Locate(key, e.Mix(digest))}
	if at.Entry != nil {
		at.value = e.Storage.ValueIn(at.Entry)
	}
}

func (at *slot) header() *storage.Header { return storage.HeaderOf(at.value.Record) }

// lastsBeyond reports whether the slot holds a record whose deadline is later than t.
func (at *slot) lastsBeyond(t blocks.Time) bool { return at.Entry != nil && at.header().Deadline() > t }

// prefetchForStore starts to load what the store of a key needs. For an overwrite, what only an
// insert needs would just add cache misses.
func (s *Shard) prefetchForStore(digest uint64, isInsert bool) {
	hash := s.engine.Mix(digest)
	s.engine.PrefetchFor(hash, isInsert)
	if isInsert {
		s.policy.Prefetch(digest)
		s.queues.PrefetchRoom(blocks.Small)
	}
}

// locateForWrite finds the slot of a key, after it has taken note of any save that has ended.
func (s *Shard) locateForWrite(at *slot, key unsafe.Pointer, digest uint64) {
	if s.engine.WritePath == storage.SlowPath {
		s.engine.Snapshots().NoteReleases()
	}
	at.locate(s.engine, key, digest)
}

// step runs the rehash step of a store. Other calls run none, or they might have to evict for it.
func (s *Shard) step() {
	if s.engine.WritePath == storage.SlowPath {
		s.engine.RehashAndCompact()
	}
}

// mayGrow is the ExpandAllowed hook of the engine. A table that doubles takes up to a third of a cache
// of tiny entries. If there is no room for that, somewhat longer chains do less harm than evicting.
func (s *Shard) mayGrow(newBytes int, load float64) bool {
	if load < 1 || load >= 2 {
		return true
	}
	k := s.k

	// All shards double at about the same time, and each holds a few old pages until it is done.
	// Entries go on arriving meanwhile.
	oldBytes := newBytes / 2
	growth := int64(oldBytes+min(2*oldBytes, 3*table.PageBytes)) * int64(len(k.shards))
	if newBytes > s.cheapIndex {
		growth *= 2
	}
	return growth <= max(k.limits.tightBytes.Load()-k.bytes.Load(), k.limits.maxBytes.Load()/headroom)
}

func (s *Shard) recordAt(at *slot) storage.Record {
	return s.engine.Storage.MarkedRecord(storage.RefOf(at.Entry), at.value.Record)
}

// remove removes the entry at a place, and frees its record.
func (s *Shard) remove(at engine.Place, record storage.Record) {
	e := s.engine
	e.RemoveMarked(at, record)

	// A dict shrinks its table when a tenth is in use. Here the table takes room from the entries,
	// so it shrinks sooner. Each removal runs a step of that, since no other call may come.
	switch n := e.Len(); {
	case e.Shrinking() || e.Rehashing() && 3*n < e.Next.Cap(): // Growth must end before a shrink can start.
		e.RehashStep()
	case n%16 == 0 && !e.Rehashing() && 4*(n+table.Slots) < e.Main.Cap():
		e.ShrinkToFit()
	}
}
