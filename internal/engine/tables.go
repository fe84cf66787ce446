package engine

import (
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/table"
)

// A Guard notices when a dict is changed by two goroutines at once, or by a hook that may not.
// Like the check in the built-in map it is cheap, and can miss a race.
type Guard struct {
	// Version grows before and after each change to the tables, so it is odd during one. A place
	// that was found at some version is valid for as long as the version stays the same.
	//
	// It need not grow when a Concurrent overwrites a value in place, or when a packed record
	// moves, since the entry stays where it is.
	Version uint32

	edits uint32 // grows when an entry is added or removed
}

const errRace = "dict: changed by two goroutines at once, or by a hook other than a Destroy hook; " +
	"Find writes too, so use Peek under a read lock, or use Concurrent"

// Expect panics unless the dict is as it was at the given version.
func (g *Guard) Expect(version uint32) {
	if g.Version != version {
		panic(errRace)
	}
}

// BeginWrite starts a change to the tables. No hook may be called until [Guard.EndWrite].
func (g *Guard) BeginWrite() {
	if g.Version&1 != 0 {
		panic(errRace)
	}
	g.Version++
}

// EndWrite ends the change that [Guard.BeginWrite] has started.
func (g *Guard) EndWrite() {
	if g.Version&1 == 0 {
		panic(errRace)
	}
	g.Version++
}

// Tables are the two tables of a dict, with the basic changes to them. They decide nothing:
// whether there is room for an entry, and when a step is due, is for the caller to say.
type Tables struct {
	Guard
	View
	Memory table.Memory
}

// MemoryUsage returns the bytes that the tables and the storage have allocated.
func (t *Tables) MemoryUsage() int {
	if t.Storage == nil {
		return 0
	}
	return t.Memory.Bytes() + t.Storage.Bytes()
}

// MayWrite tells the race detector that the call would write if a rehash were under way.
// Otherwise a test with a small dict would pass where a service with a large one fails.
func (t *Tables) MayWrite() { race.Write(unsafe.Pointer(&t.View), unsafe.Sizeof(t.View)) }

// NoteInsert must be called for each entry that is added.
func (t *Tables) NoteInsert() {
	t.State.Copied() // An insert moves no entry, but may copy a page or its nodes.
	t.edits++
}

// NoteRemoval must be called for each entry that is removed.
func (t *Tables) NoteRemoval() {
	t.State.Moved()
	t.edits++
}

// insert returns a new entry in the bucket for a hash, for the caller to fill.
func (t *Tables) insert(hash uint64) unsafe.Pointer {
	t.BeginWrite()
	entry := t.tableOf(hash).Insert(hash, &t.Memory)
	t.NoteInsert()
	t.EndWrite()
	return entry
}

// writable returns the entry at a place, ready to be changed. If a snapshot can see the entry's
// page, it copies that page first, so the result may differ from at.Entry.
func (t *Tables) writable(at Place) unsafe.Pointer {
	t.BeginWrite()
	if home := t.tableOf(at.Hash); home.Shared() {
		at.Entry = home.Writable(at.Hash, at.Pos, &t.Memory)
		t.State.Copied()
	}
	t.EndWrite()
	return at.Entry
}

// remove takes the entry at a place out of its table.
func (t *Tables) remove(at Place) {
	t.BeginWrite()
	t.tableOf(at.Hash).Remove(at.Hash, at.Pos, &t.Memory)
	t.NoteRemoval()
	t.EndWrite()
}

// takeAll leaves the dict without any table, and returns what it held.
func (t *Tables) takeAll() View {
	old := t.View
	t.BeginWrite()
	if old.Len() > 0 {
		t.edits++
	}
	t.Main, t.Next, t.Boundary = table.Table{}, table.Table{}, 0
	t.Memory = table.Memory{}
	if t.Storage != nil {
		t.Storage.Clear()
	}
	t.changeSecret()
	t.EndWrite()
	return old
}

// changeSecret gives an empty dict new hashes, which also ends all its walks. With the old ones,
// refilling it in the order of an earlier loop would pile all entries up at one end of the table.
func (t *Tables) changeSecret() {
	t.State.Secret = chance.Uint64()
	t.State.Moved()
}

// addTable makes a table of 1<<order buckets. It becomes Main if there is none, and otherwise
// Next, which starts a rehash.
func (t *Tables) addTable(order uint8) {
	t.BeginWrite()
	added := table.New(t.Storage.Layout, order, &t.Memory)
	if t.Main.Exists() {
		t.Next = added
	} else {
		t.Main = added
	}
	t.EndWrite()
}

// maxEmptyVisits is how many empty buckets one rehash step may pass.
const maxEmptyVisits = 10

// outgrowsCaches reports whether the tables are so large that a rehash mostly waits for memory.
func (t *Tables) outgrowsCaches() bool {
	const limit = 2 * cachedBytes // A rehash has two tables.
	if isShard := t.Storage.Layout.IsPadded(); isShard {
		return t.Memory.Bytes() > limit/32 // It shares the processor's caches with dozens of others.
	}
	return t.Memory.Bytes() > limit
}

// In a large dict, each step starts to load the keys that will be hashed bucketsAhead steps later.
const bucketsAhead = 2

// moveNextBucket is the heart of a rehash step. It moves the first bucket of Main that has
// entries to Next, if that lies near enough to the boundary, and advances the boundary.
func (t *Tables) moveNextBucket() {
	from, version := &t.Main, t.Version

	// Look for a bucket with entries. If the next few have none, just pass them.
	first := from.Index(t.Boundary)
	last := min(first+maxEmptyVisits, from.Buckets()) - 1
	index, found := from.Seek(first, last)
	if !found {
		index = last
	}

	// Hash its keys before anything changes, since a Hash hook may panic.
	var hashes []uint64
	if found {
		hashes = t.Storage.HashBucket(make([]uint64, 0, 4*table.Slots), from, &t.Next, index, t.State.Secret)
	}
	t.Expect(version)
	if ahead := index + bucketsAhead; t.outgrowsCaches() && ahead < from.Buckets() {
		t.Storage.PrefetchForHashBucket(from, ahead)
	}

	t.BeginWrite()
	if found {
		from.MoveBucket(index, hashes, &t.Next, &t.Memory)
	}
	// After the last bucket this wraps around to 0. Main is empty by then, and the caller must
	// finish the rehash before the next lookup.
	t.Boundary = from.Start(index + 1)
	t.State.Moved()
	t.EndWrite()
}

// finishRehash frees Main, which must be empty, and puts Next in its place.
func (t *Tables) finishRehash() {
	t.BeginWrite()
	t.Main.Free(&t.Memory)
	t.Main, t.Next, t.Boundary = t.Next, table.Table{}, 0
	t.EndWrite()
}
