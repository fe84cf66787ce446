// Package engine is one dict without its type parameters: two hash tables, and the work that
// moves entries from one to the other a little at a time.
//
// # Two tables
//
// The top bits of a key's hash choose its bucket, so a bucket is a range of hash space whatever
// the size of the table. Most of the time there is one table, called Main. To resize, the engine
// makes a second one, called Next, and sweeps a boundary across hash space:
//
//	0                     Boundary                    2^64
//	|--------- Next ---------|---------- Main ----------|
//
// Each rehash step moves the bucket of Main that lies at the boundary, and advances the boundary
// past it. An entry lies in Next if its hash is below the boundary, and in Main otherwise, so a
// lookup visits only one table. Once Main is empty, Next takes its place.
//
// A hash is made in two stages. The digest of a key is the same in every dict. Each dict mixes it
// with a random secret of its own, and draws a new secret whenever it becomes empty.
//
// # The parts
//
//	View       reads the tables                           view.go, batch.go, stats.go
//	Tables     changes them, and moves one bucket         tables.go, compact.go
//	resizer    decides when to resize, and to what size   resize.go, grow.go
//	Pauses     keeps entries still during a range loop    pause.go
//	Snapshots  shares the tables with snapshots           freeze.go
//	Engine     carries out the calls of a dict            lookup.go, write.go, clear.go, background.go
//	Iterator   steps through the entries                  iterate.go
//	Snapshot   reads tables that were shared with it      snapshot.go
//
// None of them knows what an entry looks like. They leave that to a storage.Storage. Whatever goes
// through many entries does so by a walk, which package walk explains.
//
// # The life of a call
//
// A call on one key hashes it, does its share of the background work, finds the key's [Place],
// and then reads or writes there. Background work is one rehash step, a few Destroy calls that
// have waited for a snapshot, and some compaction of a packed dict.
//
// That is the slow path. A dict is at rest while it has one table and no resize to do, and its
// calls can then take a fast path instead. Hooks and live snapshots may still rule that out, for
// writes or for all calls. [Engine.ReadPath] and [Engine.WritePath] hold the current choice. The
// fast paths are generated, both here and in package dict; see internal/gen.
//
// An Engine is not safe for concurrent use. Package shard puts engines behind locks.
package engine

import (
	"sync/atomic"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/pause"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/storage"
)

// An Engine is the state of a Dict, or of one shard of a Concurrent.
//
// The zero Engine reads as empty, and needs [Engine.Init] before it can hash or store a key.
// An Engine takes 144 bytes, which is exactly a size class of the allocator. Another field would
// make every small dict larger.
type Engine struct {
	Tables
	extras atomic.Pointer[extras] // nil until first needed
	pauses pause.Count
	resize resizeState

	// ReadPath is how calls that only read find their key, and WritePath how all others do.
	ReadPath, WritePath storage.Path
}

// extras holds the state that only snapshots and safe iterators need.
type extras struct {
	snapshots reclaim.Queue
	leases    *pause.Leases
}

// Init tells a zero Engine how to store its entries, and draws the secret for its hashes.
func (e *Engine) Init(s *storage.Storage) {
	e.Storage = s.ForNewDict()
	e.State.Secret = chance.Uint64()
}

// OrEmpty returns e, or a new zero Engine if e is nil. Nobody else sees the changes to that one.
func (e *Engine) OrEmpty() *Engine {
	if e == nil {
		return new(Engine)
	}
	return e
}

func (e *Engine) needExtras() *extras {
	if e.extras.Load() == nil {
		// Two readers may open iterators at the same time.
		e.extras.CompareAndSwap(nil, &extras{leases: new(pause.Leases)})
	}
	return e.extras.Load()
}

// snapshotQueue returns the queue that knows the snapshots of this dict. It is nil, which reads
// as empty, if none was ever taken.
func (e *Engine) snapshotQueue() *reclaim.Queue {
	if x := e.extras.Load(); x != nil {
		return &x.snapshots
	}
	return nil
}

// choosePaths sets ReadPath and WritePath. It must be called after a table has come or gone, a
// resize has become pending or ceased to be, and a snapshot was taken or its release noted.
func (e *Engine) choosePaths() {
	if !e.Main.Exists() || e.Next.Exists() || e.resize.pending {
		e.ReadPath, e.WritePath = storage.SlowPath, storage.SlowPath
		return
	}
	e.ReadPath, e.WritePath = e.Storage.Paths(e.snapshotQueue(), e.Main.Shared())
}
