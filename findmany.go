package dict

// stageLen is how many look-ups FindMany has under way at once.
const stageLen = 64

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
	hits, staged := 0, d.MemoryUsage() > cachedBytes
	for first := 0; first < len(keys); first += stageLen {
		var entries [stageLen]*entry[K, V]
		some := keys[first:min(first+stageLen, len(keys))]
		if staged {
			d.locateInStages(some, &entries)
		} else {
			for i, key := range some {
				entries[i] = d.access(key, peeking).entry
			}
		}
		for i, e := range entries[:len(some)] {
			var val V
			if e != nil {
				val = e.val
				hits++
			}
			if vals[first+i] = val; found != nil {
				found[first+i] = e != nil
			}
		}
	}
	return hits
}

// A lookUp is one key on its way through the stages.
type lookUp[K, V any] struct {
	hash   uint64
	page   *page[K, V]
	bucket *bucket[K, V] // nil if its page is empty
}

// locateInStages sets entries[i] to the entry for keys[i], if there is one. Each
// loop follows one link for all keys, so its loads do not wait for one another.
func (v *view[K, V]) locateInStages(keys []K, entries *[stageLen]*entry[K, V]) {
	var room [stageLen]lookUp[K, V]
	lookUps := room[:len(keys)]
	v.findBuckets(keys, lookUps)
	for i := range lookUps {
		if b := lookUps[i].bucket; b != nil {
			touch(&b.filter)
		}
	}
	for i := range lookUps {
		switch u := &lookUps[i]; {
		case u.bucket == nil:
		case u.bucket.tags.match(u.hash) != 0:
			entries[i] = u.bucket.slot(u.bucket.tags.match(u.hash).first())
		case u.bucket.filter&filterBit(u.hash) != 0:
			entries[i] = &u.page.node(u.bucket.chain).entry
		}
	}
	var likely [stageLen]K
	for i, e := range entries[:len(keys)] {
		if e != nil {
			likely[i] = e.key
		}
	}
	if isString(v.kind, &likely[0]) {
		touchStrings(likely[:len(keys)])
	}
	for i, key := range keys {
		if entries[i] == nil || isWord(v.kind, &key) && word(&likely[i]) == word(&key) || v.equal(likely[i], key) {
			continue
		}
		entries[i] = v.locate(key, lookUps[i].hash).entry
	}
}

func (v *view[K, V]) findBuckets(keys []K, lookUps []lookUp[K, V]) {
	for i, key := range keys {
		u := &lookUps[i]
		if isWord(v.kind, &key) { // saves a call
			u.hash = mix(digestWord(word(&key)), v.secret)
		} else {
			u.hash = mix(v.digest(key), v.secret)
		}
		t := v.tableOf(u.hash)
		j := t.index(u.hash)
		if l := t.leaf(j); l.pages.first != nil && l.page(j).buckets.first != nil {
			u.page = l.page(j)
			u.bucket = u.page.bucket(j)
		}
	}
}
