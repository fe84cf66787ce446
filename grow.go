package dict

import "math"

// forcedLoad is the load at which a paused or avoiding dict grows.
const forcedLoad = 5

// crowded reports whether an insert has to call makeRoom.
func (d *Dict[K, V]) crowded() bool {
	// Subtracting one makes the unsigned comparison catch an empty table too.
	return uint(d.main.len-1) >= uint(min(d.main.cap(), maxLeafLen, maxLen)-1) || d.next.exists()
}

// makeRoom prepares for an insert at the given place, and brings it up to date.
func (d *Dict[K, V]) makeRoom(at place[K, V], key K) place[K, V] {
	if d.version != at.version {
		panic(errRace)
	}
	switch n, t := d.len(), d.tableOf(at.hash); {
	case !t.exists():
		known := d.kind != unsetKeys
		if d.firstTable(0); !known {
			at.hash = d.hash(key)
		}
	case n >= maxLen:
		panic("dict: Len is at its limit; spread the entries over several dicts")
	case n >= maxLeafLen && t.leaf(t.index(at.hash)).len >= maxLeafLen:
		panic("dict: 2^31 entries crowd one part of the table; let the dict grow, or use a better Hash")
	case !d.next.exists():
		d.grow(n + 1)
	case d.paused():
		// The entries of a paused rehash still lie in the old table, so a far
		// larger new one must not hide the load.
		d.forced = d.forced || n/forcedLoad >= capOf(min(d.next.order, d.main.order+1))
		if d.forced {
			d.step()
		}
	}
	at.version = d.version
	return at
}

// firstTable gives the dict a table, and a zero Dict its hasher.
func (d *Dict[K, V]) firstTable(order uint8) {
	if d.kind == unsetKeys {
		d.hasher = defaultHasher[K, V]()
	}
	d.beginWrite(d.version)
	d.main = newTable[K, V](order, d.isShard)
	d.setQuick()
	d.endWrite()
}

// grow starts a rehash if n entries overload the table, and the policy and the
// ExpandAllowed hook agree.
func (d *Dict[K, V]) grow(n int) {
	policy, version := d.effectivePolicy(), d.version
	if n <= d.main.cap() || policy == ResizeForbid || policy == ResizeAvoid && (n-1)/forcedLoad < d.main.cap() {
		return
	}
	order := orderFor(n)
	if d.hooks != nil && d.hooks.ExpandAllowed != nil && order > d.floor {
		bytes := min(uint64(sizeOf[bucket[K, V]]())<<order, math.MaxInt)
		if !d.hooks.ExpandAllowed(int(bytes), float64(d.main.len)/float64(d.main.cap())) {
			return
		}
	}
	d.beginWrite(version)
	d.next, d.forced, d.holdOff = newTable[K, V](order, d.isShard), d.paused(), 0
	d.setQuick()
	d.endWrite()
}
