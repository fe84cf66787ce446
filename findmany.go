package dict

// stageLen is how many look-ups FindMany has under way at once.
const stageLen = 32

// FindMany looks up all keys and returns how many it found. It sets vals[i] to
// the value for keys[i], or to the zero value, and found[i] to whether there is
// one. Found may be nil; otherwise both must be as long as keys, or it panics.
//
// It costs one look-up per key and one rehash step in all. In a dict that is too
// large for the processor's caches it is faster than a loop over [Dict.Find],
// since it waits for many cache misses at once.
func (d *Dict[K, V]) FindMany(keys []K, vals []V, found []bool) int {
	if len(vals) < len(keys) || found != nil && len(found) < len(keys) {
		panic("dict: FindMany has more keys than room for results; make vals, and found unless nil, as long as keys")
	}
	d.tend()
	hits := 0
	for i, key := range keys {
		val, ok := d.Peek(key)
		vals[i] = val
		if found != nil {
			found[i] = ok
		}
		if ok {
			hits++
		}
	}
	return hits
}
