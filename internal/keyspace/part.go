package keyspace

import (
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/fifo"
	"github.com/dict/dict/internal/shard"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// A part is one shard of a cache. Its engine is that of a packed dict, except that the records lie
// in a log, which enters its blocks in the directory of the engine's arena.
//
// The lock of the shard guards all fields that change.
type part struct {
	k       *Keyspace
	shard   shard.Handle
	engine  *engine.Engine
	index   int
	flights map[uint64]*flight // the loads that are under way, by the digest of their key
	warmUps []*warmUp          // one for each call of ReadFrom that is under way

	bytes, len int // what it has added to the totals of the keyspace
	maxBlock   int

	lastSetAdded bool // The next Set is likely to do the same, and prefetches for that.

	ghosts fifo.Ghosts
	log    fifo.Log

	// Upkeep is cheaper in batches. So each write only adds its share to these two counters, and the
	// write that takes one over its threshold does the work.
	bytesToFree   int // by compaction or eviction
	headersToRead int // in search of expired entries
}

func newPart(k *Keyspace, index int) *part {
	h := k.shards.Handle(index)
	p := &part{k: k, shard: h, engine: h.Engine(), index: index}
	p.engine.Storage = p.engine.Storage.WithExpandAllowed(p.mayGrow)
	p.reset()
	return p
}

// reset drops all entries and frees their memory, in O(1).
func (p *part) reset() {
	p.engine.Detach()
	p.log.Reset(&p.engine.Storage.Arena.Directory, p.maxBlock)
	p.ghosts, p.bytesToFree = fifo.Ghosts{}, 0
}

// idleBytes is how much memory an empty part may keep, so that it can be refilled without allocating.
const idleBytes = 1 << 10

// publish brings the totals of the keyspace up to date, and returns by how much they have grown.
// It must come before each release of the write lock.
func (p *part) publish() (moreBytes, moreLen int) {
	k, n := p.k, p.engine.Len()
	if n == 0 && (p.memoryUsage() > idleBytes || k.isTight()) {
		p.reset()
	}
	moreBytes = p.memoryUsage() - p.bytes
	if moreBytes != 0 {
		p.bytes += moreBytes
		k.bytes.Add(int64(moreBytes))
	}
	if n != p.len && k.limits.countsLen.Load() {
		moreLen = n - p.len
		p.len = n
		k.len.Add(int64(moreLen))
	}

	k.sparse.put(p.index, p.log.HasSparseBlocks())
	k.crowded.put(p.index, p.log.Bytes(fifo.Small) > p.log.Bytes(fifo.Main))
	k.rehashing.put(p.index, p.engine.Rehashing())
	if due := int64(p.log.Due()); due != k.due[p.index].Load() {
		k.due[p.index].Store(due)
	}
	return moreBytes, moreLen
}

func (p *part) memoryUsage() int {
	return p.engine.MemoryUsage() + p.log.ExtraBytes() + p.ghosts.Bytes()
}

// A slot is the outcome of a lookup. It is valid until the part changes.
type slot struct {
	engine.Place
	value storage.Value // Its record is nil if the key is absent.
}

// locate finds the slot of a key, whether or not its entry has expired.
func locate(e *engine.Engine, key unsafe.Pointer, digest uint64) (at slot) {
	if !e.Storage.HasKeyHooks() {
		at.Place, at.value = e.LocatePacked(key, e.Mix(digest))
		return at
	}
	at.Place = e.Locate(key, e.Mix(digest))
	if at.Entry != nil {
		at.value = e.Storage.ValueIn(at.Entry)
	}
	return at
}

func (at *slot) header() *fifo.Header { return fifo.HeaderOf(at.value.Record) }

// isLive reports whether the slot holds an entry that has not expired.
func (at *slot) isLive(now fifo.Time) bool { return at.Entry != nil && at.header().Deadline() > now }

// prefetchForStore starts to load what the store of a key needs. For an overwrite, what only an
// insert needs would just add cache misses.
func (p *part) prefetchForStore(digest uint64, isInsert bool) {
	hash := p.engine.Mix(digest)
	p.engine.PrefetchFor(hash, isInsert)
	if isInsert {
		p.ghosts.Prefetch(hash)
		p.log.PrefetchRoom(fifo.Small)
	}
}

// locateForWrite finds the slot of a key, after it has taken note of any save that has ended.
func (p *part) locateForWrite(key unsafe.Pointer, digest uint64) slot {
	if p.engine.WritePath == storage.SlowPath {
		p.engine.Snapshots().NoteReleases()
	}
	return locate(p.engine, key, digest)
}

// step runs the rehash step of a store. Other calls run none, or they might have to evict for it.
func (p *part) step() {
	if p.engine.WritePath == storage.SlowPath {
		p.engine.RehashAndCompact()
	}
}

// mayGrow is the ExpandAllowed hook of the engine. A table that doubles takes up to a third of a cache
// of tiny entries. If there is no room for that, somewhat longer chains do less harm than evicting.
func (p *part) mayGrow(newBytes int, load float64) bool {
	if load < 1 || load >= 2 {
		return true
	}
	k := p.k

	// All parts double at about the same time, and each holds a few old pages until it is done.
	// Entries go on arriving meanwhile.
	oldBytes := newBytes / 2
	growth := int64(oldBytes+min(2*oldBytes, 3*table.PageBytes)) * int64(len(k.parts))
	return growth <= max(k.limits.tightBytes.Load()-k.bytes.Load(), k.limits.maxBytes.Load()/headroom)
}

func (p *part) itemAt(at *slot) fifo.Item {
	return p.log.ItemAt(storage.RefOf(at.Entry), at.value.Record)
}

// isShared reports whether a save may be reading the records, so that they must not change.
func (p *part) isShared() bool { return p.engine.Snapshots().Held() }

// write stores a key and a value in a new record, and makes a slot refer to that. It frees the
// record that was there.
func (p *part) write(at *slot, key, value unsafe.Pointer, d draft, marks fifo.Marks) {
	e := p.engine
	if at.Entry != nil {
		p.log.PrefetchToFree(storage.RefOf(at.Entry))
	}
	fresh := p.log.Append(fifo.SizeFor(d.size()), marks)
	p.k.keyFormat.Write(fresh.Record, arena.HeaderSize, key)
	d.writeValue(p.k.valueFormat, fresh.Record, arena.HeaderSize+d.keySize, value)

	r := e.Storage.WithHints(fresh.Ref, d.keySize, at.Hash)
	if at.Entry == nil {
		*(*arena.Ref)(e.Insert(at.Hash)) = r
		return
	}
	old := p.itemAt(at)
	e.SetRef(at.Place, r)
	p.log.Free(old)
}

// remark gives the entry in a slot other marks, within the same queue.
func (p *part) remark(at *slot, marks fifo.Marks) {
	if it := p.itemAt(at); p.isShared() {
		p.engine.SetRef(at.Place, p.log.Copy(it, marks))
	} else {
		p.log.Remark(it, marks)
	}
}

// remove removes the entry at a place, and frees its record.
func (p *part) remove(at engine.Place, it fifo.Item) {
	e := p.engine
	p.log.Free(it)
	e.RemoveRef(at)

	// A dict shrinks its table when a tenth is in use. Here the table takes room from the entries,
	// so it shrinks sooner. Each removal runs a step of that, since no other call may come.
	switch n := e.Len(); {
	case e.Shrinking() || e.Rehashing() && 3*n < e.Next.Cap(): // Growth must end before a shrink can start.
		e.RehashStep()
	case n%16 == 0 && !e.Rehashing():
		p.ghosts.Shrink(n)
		if 4*(n+table.Slots) < e.Main.Cap() {
			e.ShrinkToFit()
		}
	}
}
