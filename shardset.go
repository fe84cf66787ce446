package dict

import (
	"context"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// This file holds the calls that span the shards of a Concurrent. None holds two locks at
// once, and nothing in it knows K or V.

// A router sends each key to one of 1<<bits shards. The zero router has one.
type router struct {
	secret uint64
	bits   uint8
}

func (r router) route(digest uint64) uint64 { return keyhash.Mix(digest, r.secret) >> (64 - r.bits) }

// A shardSet is a Concurrent without its type parameters.
type shardSet struct {
	// These are seldom written, so all cores keep them in their caches.
	router
	typ        *entryType
	shards     []*shard
	words      word.Kind // of the values, unless a hook must see each write or comparison
	wordOffset uintptr   // of such a value in its entry
	instant    atomic.Pointer[instant]
	chores     atomic.Int32 // how many shards are in the state workQueued

	_ [2 * table.CacheLine]byte

	bytes    atomic.Int64 // MemoryUsage
	promised atomic.Int64 // what ExpandAllowed has granted, and no table has allocated yet
	instants sync.Mutex   // one at a time
	encoders atomic.Int32 // that are reading it
	draining atomic.Int32 // calls that are in run
	busy     atomic.Bool  // some call is doing a chore
	cursor   int          // the shard that it is at
}

// noShards is the state of a nil Concurrent.
var noShards = shardSet{typ: new(entryType)}

// The number of shards is a power of two: 16 for each processor, within these bounds.
const (
	shardsPerProc = 16
	minShards     = 64
	maxShards     = 256
)

func newShardSet(t *entryType) *shardSet {
	n := min(max(shardsPerProc*runtime.GOMAXPROCS(0), minShards), maxShards)
	set := &shardSet{typ: t, router: router{chance.Uint64(), uint8(bits.Len(uint(n - 1)))}}
	if t.keyHooks == nil && t.arena != nil {
		set.words, set.wordOffset = t.words, unsafe.Offsetof(inlineEntry{}.val)
	} else if t.keyHooks == nil && t.owner == nil {
		set.words = t.words
	}
	set.shards = make([]*shard, 1<<set.bits)
	group, shared := rwlock.NewGroup(len(set.shards)), *t
	shared.isShard, shared.layout = true, t.layout.Padded()
	for i := range set.shards {
		s, typ := &shard{shardState: shardState{set: set, index: uint32(i)}}, &shared
		if t.expandAllowed != nil {
			own := shared
			own.expandAllowed = func(moreBytes int, load float64) bool { return t.expandAllowed(s.promise(moreBytes), load) }
			typ = &own
		}
		s.lock.Init(i, group)
		s.dict.init(typ)
		set.shards[i] = s
	}
	return set
}

// quiet reports whether a call on one key can skip prepare.
func (set *shardSet) quiet() bool { return set.instant.Load() == nil && set.chores.Load() == 0 }

// prepare comes before a call on one key of s. Afterwards, Destroy hooks could destroy the
// result of the call.
func (set *shardSet) prepare(s *shard, writing bool) {
	if set.chores.Load() > 0 && !set.doChore() && writing && set.typ.destroys {
		s.relieve()
	}
	s.catchUp()
}

// beginRead returns the shard for a digest, held for reading: in a slot, or else by its read lock.
func (set *shardSet) beginRead(digest uint64) (*shard, *rwlock.ReaderSlot) {
	s := set.shards[set.route(digest)]
	if !set.quiet() {
		set.prepare(s, false)
	}
	slot := s.lock.TryBiased()
	if slot == nil {
		if s.lock.RLock(); set.typ.keyHooks == nil { // a hook could block, and must not under the bias
			s.lock.CountRead()
		}
	}
	return s, slot
}

// leaveChores has later calls look at every shard, whichever keys they use.
func (set *shardSet) leaveChores() {
	for _, s := range set.shards {
		s.queueWork()
	}
}

// doChore runs a step and a few waiting destroys, in the next shard that has any. One call at
// a time does, so the calls that its hooks make do not.
func (set *shardSet) doChore() (done bool) {
	if set.draining.Load() > 0 || set.busy.Load() || !set.busy.CompareAndSwap(false, true) {
		return false
	}
	defer set.busy.Store(false)
	var due reclaim.List
	defer due.Run()
	for range set.shards {
		s, worked := set.shards[set.cursor], false
		if s.work.CompareAndSwap(workQueued, workSkipped) {
			set.chores.Add(-1)
			s.tryWrite(func(c *core) {
				s.work.CompareAndSwap(workSkipped, noWork)
				if worked = c.canStep() && c.next.Exists(); worked {
					c.step()
				}
				c.takeDue(&due, destroysPerCall)
				if worked = worked || due.Len() > 0 || c.snapshots().Due(); worked {
					s.queueWork()
				}
			})
		}
		if worked {
			break
		}
		set.cursor = (set.cursor + 1) % len(set.shards)
	}
	return true
}

// run runs destroys that have waited, and keeps their hooks from running more.
func (set *shardSet) run(due *reclaim.List) {
	if due.Len() > 0 {
		set.draining.Add(1)
		defer set.draining.Add(-1)
		due.Run()
	}
}

func (set *shardSet) len() (n int) {
	for _, s := range set.shards {
		n += int(s.len.Load())
	}
	return n
}

func (set *shardSet) stats() Stats {
	stats := noStats()
	for _, s := range set.shards {
		for from, more := uint64(0), true; more; more = from != 0 {
			s.read(func(c *core) { from = c.addTo(&stats, from) })
		}
	}
	return stats
}

func (set *shardSet) reserve(n int) {
	// A shard's share varies by about its square root. Allow for five times that.
	share := n/len(set.shards) + 1
	share += 5 * int(math.Sqrt(float64(share)))
	for _, s := range set.shards {
		s.write(func(c *core) { c.reserve(share) })
	}
}

func (set *shardSet) resize() {
	for _, s := range set.shards {
		s.write((*core).resize)
	}
	set.leaveChores()
}

// An instant is a change to all shards that takes effect when it is published. It reaches each
// shard later, but before any call that has begun since. So the calls that a shard has served
// until then all began earlier, and no caller can tell.
type instant struct {
	apply  func(i int, c *core) // under the lock of shard i, in any goroutine; it calls no hook
	passed []atomic.Bool
}

func (set *shardSet) atOneInstant(apply func(i int, c *core)) {
	set.instants.Lock()
	defer set.instants.Unlock()
	set.instant.Store(&instant{apply, make([]atomic.Bool, len(set.shards))})
	defer set.instant.Store(nil)
	for _, s := range set.shards {
		s.catchUp()
	}
}

func (set *shardSet) snapshot(s *snapshot) {
	f := &frozen{router: set.router, parts: make([]part, len(set.shards))}
	set.atOneInstant(func(i int, c *core) { f.parts[i] = c.freeze() })
	if set.typ.destroys {
		f.set = set
	}
	s.publish(f)
}

func (set *shardSet) clear() {
	if !set.typ.destroys {
		set.atOneInstant(func(_ int, c *core) { c.detach(); c.noteReleases() })
		return
	}
	type detached struct {
		view
		when reclaim.Departure
	}
	olds := make([]*detached, len(set.shards)) // nil for a shard that was empty
	set.atOneInstant(func(i int, c *core) {
		if old := c.detach(); old.len() > 0 {
			olds[i] = &detached{old, c.departure()}
		}
	})
	var due reclaim.List
	defer set.run(&due)
	for _, s := range set.shards {
		waiting := 0
		for more := true; more; {
			s.write(func(c *core) { more, waiting = c.noteReleases(), c.snapshots().Waiting() })
		}
		for goal := due.Len() + waiting; waiting > 0 && due.Len() < goal; {
			s.write(func(c *core) { c.takeDue(&due, stepsPerRound); waiting = c.snapshots().Waiting() })
		}
	}
	next := 0
	reclaim.Persist(func() bool {
		if next == len(olds) {
			return false
		}
		i := next
		next++
		if olds[i] == nil {
			return true
		}
		defer set.shards[i].write(func(c *core) {
			if c.adopt(&olds[i].when); c.snapshots().Due() {
				set.shards[i].queueWork()
			}
		})
		olds[i].destroyAll(&olds[i].when)
		return true
	})
}

func (set *shardSet) each(r reader) {
	var room walk.Room
	var w walk.Walk
	first := chance.Below(len(set.shards))
	for i := range set.shards {
		s := set.shards[(first+i)%len(set.shards)]
		if s.len.Load() == 0 {
			continue
		}
		if s.read(func(c *core) { w = walk.All(&c.view, &room).MayRest() }); !s.walk(&w, r) {
			return
		}
	}
}

func (set *shardSet) scan(cursor uint64, count int, r reader) (next uint64) {
	if len(set.shards) == 0 {
		return 0
	}
	// The top bits of a cursor name a shard, and the rest are that shard's cursor.
	// No table is so large that it needs the bits which this drops.
	i, within := cursor>>(64-set.bits), cursor<<set.bits
	var room walk.Room
	var w walk.Walk
	for left := max(count, 1); left > 0 && i < uint64(len(set.shards)); {
		s := set.shards[i]
		if s.len.Load() == 0 {
			i, within = i+1, 0
			continue
		}
		s.read(func(c *core) { w = walk.Scan(&c.view, within, left, &room) })
		s.walk(&w, reader{r.copy, func() bool { left--; return r.use() }})
		if within = w.Cursor(); within == 0 {
			i++
		}
	}
	return i<<(64-set.bits) | within>>set.bits
}

// pick copies a random entry, and reports whether there is one.
func (set *shardSet) pick(copyEntry copier) (ok bool) {
	// The chosen shard may be empty by the time it is locked again.
	for !ok {
		i := set.pickShard()
		if i < 0 {
			break
		}
		set.shards[i].readAndStep(func(c *core) {
			if e := c.pick(); e != nil {
				copyEntry(c.typ, e)
				ok = true
			}
		})
	}
	return ok
}

func (set *shardSet) sample(n int, r reader) {
	var room walk.Room
	var w walk.Walk
	first := set.pickShard()
	for i := 0; first >= 0 && n > 0 && i < len(set.shards); i++ {
		s := set.shards[(first+i)%len(set.shards)]
		if s.len.Load() == 0 {
			continue
		}
		if start := func(c *core) { w = c.walkSample(&room) }; i == 0 {
			s.readAndStep(start)
		} else {
			s.read(start)
		}
		if !s.walk(&w, reader{r.copy, func() bool { n--; return r.use() && n > 0 }}) {
			return
		}
	}
}

// pickShard returns the index of the shard of a random entry, or -1 if there is none.
func (set *shardSet) pickShard() int {
	var ends [maxShards]int // the running total of the lengths
	total := 0
	for i, s := range set.shards {
		total += int(s.len.Load())
		ends[i] = total
	}
	if total == 0 {
		return -1
	}
	i, _ := slices.BinarySearch(ends[:len(set.shards)], chance.Below(total)+1)
	set.prepare(set.shards[i], false)
	return i
}

func (set *shardSet) maintain(ctx context.Context, every, budget time.Duration) {
	if ctx == nil {
		panic("dict: Maintain was given a nil Context; pass context.Background() to run it for good")
	}
	if every <= 0 {
		panic("dict: Maintain was given no interval; pass a positive duration for every")
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for next := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			next = set.tick(ctx, next, budget)
		}
	}
}

// tick gives the shards a round each in turn, from shard i on, until none has work left. It
// passes over those that are locked. It returns where to go on, so that a small budget
// starves no shard.
func (set *shardSet) tick(ctx context.Context, i int, budget time.Duration) (next int) {
	start := time.Now()
	var waiting [maxShards]int // what the hooks add is left for the next tick
	for j, s := range set.shards {
		for more := set.typ.destroys; more; {
			more = s.tryWrite(func(c *core) { more, waiting[j] = c.noteReleases(), c.snapshots().Waiting() }) && more
		}
	}
	for idle := 0; idle < len(set.shards) && ctx.Err() == nil; {
		if idle++; set.round(set.shards[i], &waiting[i]) {
			idle = 0
		}
		if i = (i + 1) % len(set.shards); time.Since(start) >= budget {
			break
		}
	}
	return i
}

// round runs some steps in s, and as many of its waiting destroys. It reports whether any are left.
func (set *shardSet) round(s *shard, waiting *int) (more bool) {
	var due reclaim.List
	defer set.run(&due)
	s.tryWrite(func(c *core) {
		n := min(*waiting, stepsPerRound)
		c.takeDue(&due, n)
		*waiting -= n
		more = c.tidy(stepsPerRound) || *waiting > 0
	})
	return more
}
