package dict

import (
	"math"
	"time"
)

const (
	maxEmptyVisits = 10  // empty buckets that one step may pass
	stepsPerRound  = 100 // steps between two looks at the clock
)

// IsRehashing reports whether entries are on their way to a new table, in O(1).
func (d *Dict[K, V]) IsRehashing() bool { return d.next.exists() }

// Rehash runs up to the given number of rehash steps, after starting a resize
// that is due. A step moves one bucket with its chain, and passes at most ten
// empty buckets. Rehash also runs all Destroy hooks that have waited for a
// released [Snapshot]. Those that the hooks add meanwhile wait for a later call,
// and do not count as work.
//
// It reports whether another call would do any work, so this loop ends even
// while rehashing is paused:
//
//	for d.Rehash(100) {
//	}
func (d *Dict[K, V]) Rehash(steps int) (more bool) {
	d.reap(math.MaxInt)
	return d.runSteps(steps)
}

// RehashFor is like [Dict.Rehash], but works in rounds of 100 steps, and as many
// waiting Destroy hooks, until the budget is spent. It runs at least one round.
func (d *Dict[K, V]) RehashFor(budget time.Duration) (more bool) {
	for start, serial := time.Now(), d.sharing.newest(); d.round(serial); {
		if time.Since(start) >= budget {
			break
		}
	}
	return d.runSteps(0) || d.sharing.owes()
}

// PauseRehash stops entries from moving until [Dict.ResumeRehash]. Pauses nest.
// So that a forgotten pause cannot ruin the dict, inserts step again once they
// have driven the load factor to 5. It costs O(1).
func (d *Dict[K, V]) PauseRehash() { d.needAnnex().pauses++ }

// ResumeRehash ends one [Dict.PauseRehash], in O(1). It panics if there is none.
func (d *Dict[K, V]) ResumeRehash() {
	a := d.needAnnex()
	if a.pauses == 0 {
		panic("dict: ResumeRehash without a pause; call it once for each PauseRehash")
	}
	a.pauses--
}

func (d *Dict[K, V]) paused() bool {
	a := d.annex.Load()
	return a != nil && (a.pauses > 0 || a.pausing.Load() > 0)
}

// busy reports whether tend may have something to do.
func (d *Dict[K, V]) busy() bool { return d.next.exists() || d.sharing != nil }

// canStep reports whether a call has a rehash step to run. It only reads.
func (d *Dict[K, V]) canStep() bool { return d.next.exists() && !d.paused() }

// tend does one call's share of the upkeep.
func (d *Dict[K, V]) tend() {
	if d.sharing != nil && !d.isShard { // a shard reaps by itself, before its calls
		d.reap(reapsPerCall)
	}
	if d.canStep() {
		d.step()
	}
}

// round does a bounded amount of upkeep, and reports whether any is left.
func (d *Dict[K, V]) round(serial uint64) bool {
	more := d.reapUpTo(serial, stepsPerRound)
	return d.runSteps(stepsPerRound) || more
}

func (d *Dict[K, V]) runSteps(steps int) (more bool) {
	if d.paused() {
		return false
	}
	for ; d.startDueResize(); steps-- {
		if steps <= 0 {
			return true
		}
		d.step()
	}
	return false
}

// step moves the next bucket of main that has entries, if it lies near enough.
func (d *Dict[K, V]) step() {
	version, i := d.version, d.main.index(d.boundary)
	var hashes []uint64
	if d.main.len > 0 {
		p, b := d.main.find(i)
		for passed := 0; b == nil || b.tags == 0; p, b = d.main.find(i) {
			i++
			if passed++; passed == maxEmptyVisits {
				break
			}
		}
		// Hashing comes before the first write, since a Hash hook may panic.
		if b != nil && b.tags != 0 {
			hashes = d.appendHashes(make([]uint64, 0, 4*bucketSlots), p, b)
		}
	}
	d.beginWrite(version)
	if len(hashes) > 0 {
		d.moveBucket(i, hashes)
		i++
	}
	d.boundary = d.main.start(i)
	if d.main.len == 0 {
		d.settle()
	}
	d.endWrite()
}

// appendHashes appends the hashes of the entries in b, slots first.
func (d *Dict[K, V]) appendHashes(hashes []uint64, p *page[K, V], b *bucket[K, V]) []uint64 {
	for pos := range b.tags.used() {
		if key := &b.slot(pos).key; isWord(d.kind, key) { // saves a call
			hashes = append(hashes, mix(digestWord(word(key)), d.secret))
		} else {
			hashes = append(hashes, mix(d.digest(*key), d.secret))
		}
	}
	for l := b.chain; l != 0; l = p.node(l).next {
		hashes = append(hashes, mix(d.digest(p.node(l).key), d.secret))
	}
	return hashes
}

// moveBucket moves the entries of bucket i from main to next.
func (d *Dict[K, V]) moveBucket(i uint64, hashes []uint64) {
	l, p, b := d.writable(&d.main, i)
	inSlots := min(len(hashes), bucketSlots)
	if d.next.order == d.main.order+1 && pageBits[K, V]() > 0 && d.watchers() == nil {
		d.splitSlots(b, i, hashes[:inSlots])
	} else {
		for pos, hash := range hashes[:inSlots] {
			d.moveEntry(&b.slots[pos], d.main.confine(hash, i))
		}
	}
	for _, hash := range hashes[inSlots:] {
		d.moveEntry(&p.node(b.chain).entry, d.main.confine(hash, i))
		b.chain = p.freeNode(b.chain)
	}
	*b = bucket[K, V]{}
	if d.main.count(l, p, -len(hashes)); p.len == 0 {
		d.freePage(&d.main, p)
	}
}

func (d *Dict[K, V]) moveEntry(from *entry[K, V], hash uint64) {
	to := d.claim(&d.next, hash)
	*to = *from
	if ws := d.watchers(); ws != nil {
		ws.moved(from, to)
	}
}

// splitSlots is moveEntry for all slots of bucket i, when the table doubles. They
// go to buckets 2i and 2i+1, which are empty and share a page.
func (d *Dict[K, V]) splitSlots(b *bucket[K, V], i uint64, hashes []uint64) {
	t := &d.next
	l, p, _ := d.writable(t, 2*i)
	t.count(l, p, len(hashes))
	for pos, hash := range hashes {
		*p.bucket(2*i + t.index(hash)&1).push(hash) = b.slots[pos]
	}
}
