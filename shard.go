package dict

import (
	"context"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/rwlock"
	"github.com/dict/dict/internal/walk"
)

// This file holds the shards of a Concurrent, and the calls that span them. Nothing in
// it knows K or V.

// A shard is a dict under a lock. It is allocated by itself, in 256 bytes, so it
// shares no cache line with another.
type shard struct {
	_ [256 - unsafe.Sizeof(shardState{})]byte
	shardState
}

type shardState struct {
	lock        rwlock.Lock
	dict        core
	destroysDue atomic.Bool // some call saw that destroys have stopped waiting
	sweeps      *sweep      // the calls of DeleteFunc that are in this shard
}

// A router sends each key to one of 1<<bits shards. The zero router has one.
type router struct {
	secret uint64
	bits   uint8
}

func (r router) route(digest uint64) uint64 { return keyhash.Mix(digest, r.secret) >> (64 - r.bits) }

// A shardSet does not change once it is made, so all cores keep it in their caches.
type shardSet struct {
	router
	typ        *entryType
	shards     []*shard
	destroying *atomic.Bool // some call is running destroys that have waited
}

// The number of shards is a power of two: 16 for each processor, within these bounds.
const (
	shardsPerProc = 16
	minShards     = 64
	maxShards     = 256
)

func newShardSet(t *entryType) *shardSet {
	n := min(max(shardsPerProc*runtime.GOMAXPROCS(0), minShards), maxShards)
	set := &shardSet{typ: t, router: router{chance.Uint64(), uint8(bits.Len(uint(n - 1)))}, destroying: new(atomic.Bool)}
	set.shards = make([]*shard, 1<<set.bits)
	slots := make([]rwlock.ReaderSlot, len(set.shards))
	for i := range set.shards {
		s := new(shard)
		s.lock.Init(i, slots)
		own := *t
		own.isShard = true
		s.dict.init(&own)
		set.shards[i] = s
	}
	return set
}

// shardFor returns the shard for a digest. It first runs a few waiting Destroy hooks:
// afterwards, they could destroy the result of the call.
func (set *shardSet) shardFor(digest uint64) *shard {
	s := set.shards[set.route(digest)]
	if s.destroysDue.Load() {
		set.runDue(s)
	}
	return s
}

// runDue lets one call at a time run them, so the calls that its hooks make do not.
func (set *shardSet) runDue(s *shard) {
	if set.destroying.CompareAndSwap(false, true) {
		defer set.destroying.Store(false)
		var due reclaim.List
		s.takeDue(&due, destroysPerCall)
		due.Run()
	}
}

// run runs destroys that have waited, and keeps their hooks from running more.
func (set *shardSet) run(due *reclaim.List) {
	if set.destroying.CompareAndSwap(false, true) {
		defer set.destroying.Store(false)
	}
	due.Run()
}

func (s *shard) takeDue(list *reclaim.List, n int) (more bool) {
	s.write(func(c *core) {
		s.destroysDue.Store(false)
		c.takeDue(list, n)
		more = c.snapshots.Due()
	})
	return more
}

// noteDue needs any kind of lock.
func (s *shard) noteDue() {
	if s.dict.typ.destroys && s.dict.snapshots.Due() && !s.destroysDue.Load() {
		s.destroysDue.Store(true)
	}
}

func (s *shard) unlock() {
	s.noteDue()
	s.lock.Unlock()
}

// read calls fn under the read lock.
func (s *shard) read(fn func(*core)) {
	s.lock.RLock()
	defer s.lock.RUnlock()
	fn(&s.dict)
}

// write calls fn under the write lock.
func (s *shard) write(fn func(*core)) {
	s.lock.Lock()
	defer s.unlock()
	fn(&s.dict)
}

// tryStep runs a reader's rehash step, unless another holds the lock.
func (s *shard) tryStep() {
	if s.lock.TryLock() {
		defer s.unlock()
		s.dict.upkeep()
	}
}

// A copier keeps a copy of a stored entry.
type copier func(t *entryType, entry unsafe.Pointer)

// A reader takes the entries of a walk: copy gets each under the read lock, and use is
// then called with no lock held. It reports whether to go on.
type reader struct {
	copy copier
	use  func() bool
}

// walk gives r the entries of w, and reports whether it got to the end.
func (s *shard) walk(w *walk.Walk, r reader) (ended bool) {
	for s.next(w, r.copy) {
		if !r.use() {
			return false
		}
	}
	return true
}

func (s *shard) next(w *walk.Walk, copyEntry copier) bool {
	s.lock.RLock()
	defer s.lock.RUnlock()
	e := w.Next(&s.dict.view)
	if e != nil {
		copyEntry(s.dict.typ, e)
	}
	return e != nil
}

// A sweep is one DeleteFunc in one shard. It must spare an entry that changes while the
// callback looks at a copy.
type sweep struct {
	walk    walk.Walk
	spare   bool // the entry that it reported last has changed, or there is none
	another *sweep
}

// changing tells the sweeps that the entry at a place is about to change.
func (s *shard) changing(at place) {
	if s.sweeps != nil && at.entry != nil {
		s.spare(at.entry)
	}
}

func (s *shard) spare(entry unsafe.Pointer) {
	for sw := s.sweeps; sw != nil; sw = sw.another {
		sw.spare = sw.spare || s.dict.Findable(entry) && sw.walk.Current(&s.dict.view) == entry
	}
}

// sweep is the loop of DeleteFunc. CopyEntry gets each entry under the read lock. Visit then
// runs with no lock held, and may pass ifUnchanged a function to run under the write lock.
func (s *shard) sweep(copyEntry copier, visit func(ifUnchanged func(func(place)))) {
	sw := &sweep{spare: true}
	s.write(func(c *core) {
		sw.walk = walk.All(&c.view, new(walk.Room)).MayRest()
		c.pauses.Begin()
		sw.another, s.sweeps = s.sweeps, sw
	})
	defer s.write(func(c *core) {
		link := &s.sweeps
		for *link != sw {
			link = &(*link).another
		}
		*link = sw.another
		c.pauses.End()
		c.runSteps(0)
	})
	next := func() (more bool) {
		s.read(func(c *core) {
			sw.spare = true
			if e := sw.walk.Next(&c.view); e != nil {
				copyEntry(c.typ, e)
				sw.spare, more = false, true
			}
		})
		return more
	}
	ifUnchanged := func(change func(place)) {
		s.write(func(c *core) {
			if at, _ := c.currentPlace(&sw.walk); at.entry != nil && !sw.spare {
				sw.spare = true
				change(at)
				c.payAnyDebt()
			}
		})
	}
	for next() {
		visit(ifUnchanged)
	}
}

func (set *shardSet) sum(count func(*core) int) (total int) {
	for _, s := range set.shards {
		s.read(func(c *core) { total += count(c) })
	}
	return total
}

func (set *shardSet) memoryUsage() int { return set.sum((*core).bytes) }

func (set *shardSet) stats() Stats {
	stats := noStats()
	for _, s := range set.shards {
		s.read(func(c *core) { stats = c.addTo(stats) })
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

// atOneInstant calls fn with all locks held. It takes them in order, and no other
// code holds two.
func (set *shardSet) atOneInstant(fn func(dicts []*core)) {
	dicts := make([]*core, len(set.shards))
	for i, s := range set.shards {
		s.lock.Lock()
		defer s.unlock()
		dicts[i] = &s.dict
	}
	fn(dicts)
}

func (set *shardSet) snapshot(s *snapshot) {
	set.atOneInstant(func(dicts []*core) { s.take(set.router, dicts...) })
}

func (set *shardSet) clear() {
	var due reclaim.List
	defer set.run(&due)
	for _, s := range set.shards {
		for left := s.waiting(); left > 0 && s.takeDue(&due, stepsPerRound); {
			left -= stepsPerRound
		}
	}
	olds, whens := make([]view, len(set.shards)), make([]reclaim.Departure, len(set.shards))
	set.atOneInstant(func(dicts []*core) {
		for i, c := range dicts {
			olds[i], whens[i] = c.detach(), c.departure()
		}
	})
	next := 0
	reclaim.Persist(func() bool {
		if next == len(olds) || !set.typ.destroys {
			return false
		}
		i := next
		next++
		defer set.shards[i].write(func(c *core) { c.adopt(&whens[i]) })
		olds[i].destroyAll(&whens[i])
		return true
	})
}

// waiting returns a bound on the destroys that are due.
func (s *shard) waiting() (n int) {
	for more := true; more; {
		s.write(func(c *core) { more, n = c.noteReleases(), c.snapshots.Waiting() })
	}
	return n
}

func (set *shardSet) each(r reader) {
	var room walk.Room
	var w walk.Walk
	first := chance.Below(len(set.shards))
	for i := range set.shards {
		s := set.shards[(first+i)%len(set.shards)]
		if s.read(func(c *core) { w = walk.All(&c.view, &room).MayRest() }); !s.walk(&w, r) {
			return
		}
	}
}

func (set *shardSet) scan(cursor uint64, count int, r reader) (next uint64) {
	// The top bits of a cursor name a shard, and the rest are that shard's cursor.
	// No table is so large that it needs the bits which this drops.
	i, within := cursor>>(64-set.bits), cursor<<set.bits
	var room walk.Room
	var w walk.Walk
	for left := max(count, 1); left > 0 && i < uint64(len(set.shards)); {
		s := set.shards[i]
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
		set.shards[i].read(func(c *core) {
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
		s.read(func(c *core) { w = c.walkSample(&room) })
		if !s.walk(&w, reader{r.copy, func() bool { n--; return r.use() && n > 0 }}) {
			return
		}
	}
}

// pickShard returns the index of the shard of a random entry, or -1 if there is
// none. Like Find, it runs a rehash step there if it can.
func (set *shardSet) pickShard() int {
	var ends [maxShards]int // the running total of the lengths
	total := 0
	for i, s := range set.shards {
		s.read(func(c *core) { total += c.len() })
		ends[i] = total
	}
	if total == 0 {
		return -1
	}
	i, _ := slices.BinarySearch(ends[:len(set.shards)], chance.Below(total)+1)
	canStep := false
	if set.shards[i].read(func(c *core) { canStep = c.canStep() }); canStep {
		set.shards[i].tryStep()
	}
	return i
}

func (set *shardSet) maintain(ctx context.Context, every, budget time.Duration) {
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

// tick gives the shards a round each in turn, from shard i on, until none has work
// left. It returns where to go on, so that a small budget starves no shard.
func (set *shardSet) tick(ctx context.Context, i int, budget time.Duration) (next int) {
	start := time.Now()
	var waiting [maxShards]int // what the hooks add is left for the next tick
	for j := 0; j < len(set.shards) && set.typ.destroys; j++ {
		waiting[j] = set.shards[j].waiting()
	}
	for idle := 0; idle < len(set.shards) && ctx.Err() == nil; {
		s, more := set.shards[i], false
		if n := min(waiting[i], stepsPerRound); n > 0 {
			var due reclaim.List
			s.takeDue(&due, n)
			waiting[i] -= n
			set.run(&due)
		}
		s.write(func(c *core) { more = c.tidy(stepsPerRound) })
		if idle++; more || waiting[i] > 0 {
			idle = 0
		}
		if i = (i + 1) % len(set.shards); time.Since(start) >= budget {
			break
		}
	}
	return i
}
