package dict

import (
	"iter"
	"math"
)

// This file holds the calls of Concurrent that span its shards.

// Len is [Dict.Len]. It adds up the shards one after another, so it is exact only
// while nobody writes. The Len of a [Concurrent.Snapshot] always is.
func (c *Concurrent[K, V]) Len() int {
	n := 0
	c.readEach(func(d *Dict[K, V]) { n += d.Len() })
	return n
}

// MemoryUsage is [Dict.MemoryUsage], added up over the shards.
func (c *Concurrent[K, V]) MemoryUsage() int {
	bytes := 0
	c.readEach(func(d *Dict[K, V]) { bytes += d.MemoryUsage() })
	return bytes
}

// Stats is [Dict.Stats], added up over the shards. RehashIndex is that of the first
// shard that is rehashing. It keeps writers out of each shard while it walks it.
func (c *Concurrent[K, V]) Stats() Stats {
	s := Stats{RehashIndex: -1, Chains: []int{0}}
	c.readEach(func(d *Dict[K, V]) { d.addTo(&s) })
	return s
}

// Expand is [Dict.Expand], with n spread over the shards.
func (c *Concurrent[K, V]) Expand(n int) error {
	err := checkCapacity(n)
	if err != nil || n == 0 {
		return err
	}
	shards := c.load().shards
	// A shard's share varies by about its square root. Allow for five times that.
	share := n/len(shards) + 1
	share += 5 * int(math.Sqrt(float64(share)))
	for i := range shards {
		shards[i].write(func(d *Dict[K, V]) { d.reserve(share) })
	}
	return nil
}

// Clear is [Dict.Clear], at one instant across all shards.
func (c *Concurrent[K, V]) Clear() {
	set := c.load()
	type leftover struct {
		*shard[K, V]
		old    view[K, V]
		shared bool
	}
	leftovers := make([]leftover, len(set.shards))
	set.lockAll()
	for i, s := range set.shards {
		leftovers[i] = leftover{s, s.dict.detach(), s.dict.sharing != nil}
	}
	set.unlockAll()
	if !set.hooks.destroys() {
		return
	}
	if set.reaping.CompareAndSwap(false, true) { // or the calls that the hooks make would reap
		defer set.reaping.Store(false)
	}
	unlocked := Dict[K, V]{view: view[K, V]{hasher: set.hasher}}
	persistOver(leftovers, func(l leftover) {
		if !l.shared {
			unlocked.disposeAll(l.old)
			return
		}
		l.write(func(d *Dict[K, V]) { // only under the lock can it tell what snapshots see
			defer d.reap(math.MaxInt)
			d.disposeAll(l.old)
		})
	})
}

// Snapshot is [Dict.Snapshot], at one instant across all shards. Destroy hooks that
// have waited for it are run by later calls, [Concurrent.Maintain] and Clear.
func (c *Concurrent[K, V]) Snapshot() *Snapshot[K, V] {
	set := c.load()
	s := new(Snapshot[K, V])
	im := &image[K, V]{router: set.router, parts: make([]part[K, V], len(set.shards))}
	set.lockAll()
	defer set.unlockAll()
	for i := range set.shards {
		im.parts[i] = set.shards[i].dict.freeze(s, i)
		im.len += im.parts[i].len()
	}
	s.image.Store(im)
	return s
}

// All is [Dict.All], but pauses no rehash. Its rules hold against the writes of all
// goroutines. For the entries of one instant, use [Concurrent.Snapshot].
func (c *Concurrent[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		shards := c.load().shards
		first := randomBelow(len(shards))
		for i := range shards {
			if _, ended := shards[(first+i)%len(shards)].each((*view[K, V]).walkAll, yield); !ended {
				return
			}
		}
	}
}

// Keys is like [Concurrent.All], for the keys alone.
func (c *Concurrent[K, V]) Keys() iter.Seq[K] { return keysOf(c.All()) }

// Values is like [Concurrent.All], for the values alone.
func (c *Concurrent[K, V]) Values() iter.Seq[V] { return valuesOf(c.All()) }

// DeleteFunc is [Dict.DeleteFunc]. Del runs with no lock held. An entry that gets a
// new value meanwhile stays, since del has not seen that value.
func (c *Concurrent[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	shards := c.load().shards
	for i := range shards {
		deleted += shards[i].deleteFunc(del)
		shards[i].write(func(d *Dict[K, V]) { d.runSteps(0) })
	}
	return deleted
}

// Scan is [Dict.Scan], and reports each key exactly once across all shards.
func (c *Concurrent[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	// The top bits of a cursor name a shard, and the rest are that shard's cursor.
	// No table is so large that it needs the bits which this drops.
	set := c.load()
	i, within := cursor>>(64-set.bits), cursor<<set.bits
	for left := max(count, 1); left > 0 && i < uint64(len(set.shards)); {
		within, _ = set.shards[i].each(
			func(v *view[K, V]) walk[K, V] { return v.scanFrom(within, left) },
			func(key K, val V) bool { left--; fn(key, val); return true })
		if within == 0 {
			i++
		}
	}
	return i<<(64-set.bits) | within>>set.bits
}

// RandomEntry is [Dict.RandomEntry]. It also reads the length of every shard, to
// keep the chances equal.
func (c *Concurrent[K, V]) RandomEntry() (key K, val V, ok bool) {
	// The chosen shard may be empty by the time it is locked again.
	for i := c.pickShard(); i >= 0; i = c.pickShard() {
		c.load().shards[i].read(func(d *Dict[K, V]) {
			if e := d.pick(); e != nil {
				key, val, ok = e.key, e.val, true
			}
		})
		if ok {
			break
		}
	}
	return key, val, ok
}

// Sample is [Dict.Sample]. It also reads the length of every shard.
func (c *Concurrent[K, V]) Sample(n int) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		shards, left := c.load().shards, n
		first := c.pickShard()
		for i := 0; first >= 0 && left > 0 && i < len(shards); i++ {
			_, ended := shards[(first+i)%len(shards)].each(
				func(v *view[K, V]) walk[K, V] { return v.walkSample(left) },
				func(key K, val V) bool { left--; return yield(key, val) && left > 0 })
			if !ended {
				return
			}
		}
	}
}

// pickShard returns the index of the shard of a random entry, or -1 if there is
// none. Like Find, it runs a rehash step there if it can.
func (c *Concurrent[K, V]) pickShard() int {
	var ends [maxShards]int // the running total of the lengths
	shards, total := c.load().shards, 0
	for i := range shards {
		shards[i].read(func(d *Dict[K, V]) { total += d.Len() })
		ends[i] = total
	}
	if total == 0 {
		return -1
	}
	i := 0
	for n := randomBelow(total); n >= ends[i]; {
		i++
	}
	canStep := false
	if shards[i].read(func(d *Dict[K, V]) { canStep = d.canStep() }); canStep {
		shards[i].tryStep()
	}
	return i
}

func (c *Concurrent[K, V]) readEach(fn func(*Dict[K, V])) {
	shards := c.load().shards
	for i := range shards {
		shards[i].read(fn)
	}
}

// lockAll takes the locks in order. No other code holds two.
func (set *shardSet[K, V]) lockAll() {
	for i := range set.shards {
		set.shards[i].lock()
	}
}

// unlockAll runs no Destroy hook; the caller must have left none due.
func (set *shardSet[K, V]) unlockAll() {
	for i := range set.shards {
		set.shards[i].mu.Unlock()
	}
}
