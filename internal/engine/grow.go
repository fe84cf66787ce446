package engine

import (
	"math"
	"math/bits"

	"github.com/dict/dict/internal/table"
)

// This file decides when a dict grows. Usually that is when an insert finds it at load 1.
//
// There are two exceptions. A pause delays growth, but only up to a point, so that a forgotten
// one cannot make inserts quadratic. And a hot spot makes the table grow early. A hot spot is a
// range of hash space with far more entries than the rest. It forms when keys are inserted or
// deleted in the order of a range loop, since that is the order of their hashes.

const (
	// forcedLoad is the load at which a dict grows in spite of a pause, or of the policy Avoid.
	forcedLoad = 5

	// These count all entries of a bucket, in its slots and in its chain.
	// A bucket with longChain entries makes the table grow early. One with longerChain entries
	// cannot wait for the rehash to reach it, and makes inserts run extra steps.
	longChain, longerChain = 48, 60
)

// mayNeedRoom is a quick test of whether an insert has to call makeRoom.
func (e *Engine) mayNeedRoom(hash uint64) bool {
	if !e.Rehashing() {
		return e.Full() || !e.Main.Exists() || e.Main.MayPileUp(hash)
	}
	// A dict that is growing, and is free to, has room for anything but a hot spot.
	nearLimit := e.Len() >= min(table.MaxLeafLen, MaxLen)
	return nearLimit || e.Shrinking() || e.Pauses().Any() || e.tableOf(hash).MayPileUp(hash)
}

// makeRoom prepares for the insert of a key with the given hash.
func (r resizer) makeRoom(hash uint64) {
	n, home := r.t.Len(), r.t.tableOf(hash)
	switch {
	case !home.Exists():
		r.t.addTable(0)

	case n >= MaxLen:
		panic("dict: Len is at its limit; spread the entries over several dicts")

	case n >= table.MaxLeafLen && home.LeafLen(hash) >= table.MaxLeafLen:
		panic("dict: 2^31 entries crowd one part of the table; let the dict grow, or use a better Hash")

	case !r.t.Rehashing() && n >= home.Cap():
		r.grow(n + 1)
		r.spreadPausedHotSpot(hash)

	case r.paused:
		r.stepIfOverloaded()
		r.spreadPausedHotSpot(hash)

	case r.policy != Enable || n > 2*home.Cap():
		// The user has chosen long chains, or all chains are long. Neither is a hot spot.

	case !r.t.Rehashing() && home.PilesUp(hash, home.Order(), longChain):
		r.growEarly(hash)

	case r.t.Rehashing() && home.PilesUp(hash, r.t.Next.Order(), longerChain):
		r.hurry()
	}
}

// grow starts a rehash if n entries overload Main, and if the policy, the pauses and the
// ExpandAllowed hook all agree.
func (r resizer) grow(n int) {
	capacity := r.t.Main.Cap()
	canWait := (n-1)/forcedLoad < capacity // This is n <= forcedLoad*capacity, without an overflow.
	if n <= capacity || r.policy == Forbid || r.policy == Avoid && canWait {
		return
	}
	if r.paused && canWait {
		r.setPending(true)
		return
	}
	started := r.startGrowth(table.OrderFor(n))
	if !started {
		r.setPending(true)
	} else if r.paused {
		r.pauses.Override()
	}
}

// startGrowth starts a rehash to a larger table, unless the ExpandAllowed hook vetoes it. The
// hook is not asked about room that Expand has reserved.
func (r resizer) startGrowth(order uint8) (started bool) {
	if allowed := r.t.Storage.ExpandAllowed(); allowed != nil && order > r.floor {
		version, load := r.t.Version, float64(r.t.Main.Len())/float64(r.t.Main.Cap())
		if !allowed(r.t.bucketBytes(order), load) {
			return false
		}
		r.t.Expect(version)
	}
	r.t.addTable(order)
	r.shrinkBackoff = 0
	r.setPending(false)
	return true
}

// growEarly starts a rehash to the size at which the bucket for hash has room again. The new
// table is sparse, but that costs little, since its empty pages have no memory.
func (r resizer) growEarly(hash uint64) {
	main := &r.t.Main

	// Some hashes from the bucket show how dense the hot spot is.
	hashes := make([]uint64, 0, longChain)
	for _, entry := range main.Entries(main.Index(hash)) {
		hashes = append(hashes, r.t.Hash(entry))
		if len(hashes) == longChain {
			break
		}
	}

	limit := min(r.t.Storage.Layout.OrderForRoot(maxRootBits), table.OrderFor(MaxLen)-1)
	order := min(max(table.OrderToSpread(hashes), main.Order()+1), limit)
	if order <= main.Order() {
		return
	}
	started := r.startGrowth(order)
	if started {
		r.backOffShrinking()
	}
}

// hurry runs many steps of the rehash that is under way.
func (r resizer) hurry() {
	for i := 0; i < StepsPerRound && r.t.Rehashing(); i++ {
		r.step()
	}
}

// spreadPausedHotSpot overrides the pauses if one bucket is far past forcedLoad, even though the
// whole table is not. Otherwise a forgotten pause would make a cache that evicts by Scan quadratic.
func (r resizer) spreadPausedHotSpot(hash uint64) {
	if !r.paused || r.policy != Enable {
		return
	}
	home := r.t.tableOf(hash)
	// An ordinary bucket has Slots entries for each unit of load. Allow twice that, rounded up, so
	// that a table which is merely overloaded does not look like a hot spot.
	tooLong := longerChain + 2*table.Slots*(r.t.Len()/home.Cap()+1)
	if !home.PilesUp(hash, home.Order(), tooLong) {
		return
	}
	if !r.t.Rehashing() {
		r.growEarly(hash)
	}
	r.hurry()
}

// stepIfOverloaded runs a rehash step in spite of the pauses, once inserts have driven the load
// to forcedLoad.
func (r resizer) stepIfOverloaded() {
	if !r.t.Rehashing() {
		return
	}
	main, next := &r.t.Main, &r.t.Next
	if r.t.Len() >= next.Cap() {
		r.setPending(true) // Another rehash must follow this one.
	}

	// The load is that of the new table. But the entries still lie in the old one, so a far
	// larger new table must not hide how long their chains are.
	order := min(next.Order(), main.Order()+maxShrinkBits)
	if r.floor >= order {
		// Expand has chosen that size and not the load, so it counts as a mere doubling.
		order = min(order, main.Order()+1)
	}
	if r.t.Len()/forcedLoad >= table.CapOf(order) {
		r.pauses.Override()
	}
	if r.pauses.Overridden() {
		r.step()
	}
}

// bucketBytes returns the size of all buckets in a table of the given order.
func (v *View) bucketBytes(order uint8) int {
	return int(min(uint64(v.Storage.Layout.BucketSize())<<order, math.MaxInt))
}

// GrowthToCome returns the size of the buckets that a growing dict has yet to allocate.
func (v *View) GrowthToCome() int {
	if !v.Rehashing() || v.Shrinking() {
		return 0
	}
	// The complement of the boundary is the fraction of hash space that is left, times 2^64.
	bytes, _ := bits.Mul64(uint64(v.bucketBytes(v.Next.Order())), ^v.Boundary)
	return int(bytes)
}
