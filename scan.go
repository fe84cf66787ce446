package dict

// Scan calls fn for about count entries, and returns the cursor for the next
// call. Start at cursor 0; the scan is done when it returns 0. Each call does
// O(count) work, and a count below 1 is taken as 1.
//
// The cursor is the only state, so a scan pauses nothing and can be abandoned at
// any point. A key that is present throughout comes exactly once, however the
// table grows or shrinks between calls. Fn may change the dict.
//
// Any cursor is harmless, but one means something only to the dict that
// returned it. Do not store it.
func (d *Dict[K, V]) Scan(cursor uint64, count int, fn func(K, V)) (next uint64) {
	w := d.open(d.scanFrom(cursor, count), notPausing)
	defer d.close(w)
	for e := w.next(); e != nil; e = w.next() {
		fn(e.key, e.val)
	}
	return w.from
}

// scanFrom returns the walk for one call of Scan.
//
// A cursor is a place in hash space: all hashes below it were reported. Buckets
// are ranges of that space at every table size. After growth the cursor is still
// the start of a bucket. After a shrink it may lie inside one, and the walk
// hashes that bucket's keys to skip those below it.
//
//	8 buckets  |###|###|###|   |   |   |   |   |
//	                       ^ cursor
//	2 buckets  |###########.   |               |
func (v *view[K, V]) scanFrom(cursor uint64, count int) walk[K, V] {
	return walk[K, V]{view: v, from: cursor, budget: max(count, 1)}
}
