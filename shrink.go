package dict

const (
	sparseness = 10 // a dict shrinks below load 1/sparseness

	// maxShrinkBits bounds one shrink to a factor of 8. The new table takes
	// inserts for as long as it takes to pass all buckets of the old one.
	maxShrinkBits = 3
)

// sparse reports whether main is below the load at which it shrinks.
func (d *Dict[K, V]) sparse() bool { return d.main.len <= (d.main.cap()-1)/sparseness }

// thinnedOut follows a removal that left main sparse.
func (d *Dict[K, V]) thinnedOut() {
	if d.len() == 0 {
		d.startAfresh()
	}
	if d.holdOff > 0 {
		d.holdOff--
	}
	d.settle()
}

// shrunkOrder returns how far main can shrink at once on its way to room for n
// entries: perhaps not at all.
func (d *Dict[K, V]) shrunkOrder(n int) uint8 {
	t := &d.main
	order := max(orderFor(n), d.floor, t.order-min(t.order, maxShrinkBits))
	for order < t.order && t.wouldPileUp(order) {
		order++
	}
	return min(order, t.order)
}

// wouldPileUp reports whether shrinking t to the given order would make long
// chains. The average load cannot tell: deleting in the order of a walk empties
// one end of hash space and leaves the other full. So it asks a few entries how
// many neighbours they would get.
func (t *table[K, V]) wouldPileUp(order uint8) bool {
	const samples = 16
	if t.len <= bucketSlots {
		return false
	}
	merged := uint64(1) << (t.order - order)
	before, after := 0, 0
	for range samples {
		i, _ := t.nth(randomBelow(t.len))
		before += t.bucketLen(i)
		for j := range merged {
			after += t.bucketLen(i&^(merged-1) + j)
		}
	}
	// With an even spread, an entry's bucket holds itself and the average.
	// A chain that is long already, under a weak hash, gets no worse.
	even := 1 + t.len>>order
	return after > samples*(even+bucketSlots) && after > before+before/2
}
