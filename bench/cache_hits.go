package main

import (
	"slices"

	"github.com/maypok86/otter/v2"

	"github.com/dict/dict/cache"
)

// cacheHits compares the hit ratios of caches that hold the same number of entries. Each starts
// empty, and stores a key whenever it misses it.
func cacheHits(r *run) {
	var loads []load
	if r.traceFile == "" {
		loads = generatedLoads(10 * min(r.maxLen, 100_000))
	} else {
		l, err := readLoad(r.traceFile)
		check(err == nil, "cannot read the trace %s: %v", r.traceFile, err)
		loads = []load{l}
	}
	r.heading("Hit ratios at the same number of entries", "load", "requests", "keys", "entries", nameCache, nameOtter, "LRU")
	for _, l := range loads {
		r.progress("hit ratios, %s", l.name)
		n := len(l.requests)
		for _, share := range []int{1, 10, 50} { // The cache has room for this percentage of the keys.
			entries := max(l.distinct*share/100, 1)
			r.row(l.name, count(n), count(l.distinct), count(entries),
				percent(ourHits(l, entries), n), percent(otterHits(l, entries), n), percent(lruHits(l, entries), n))
		}
	}
}

func ourHits(l load, entries int) (hits int) {
	c := cache.New(cache.Options[int, bool]{MaxLen: entries})
	for _, key := range l.requests {
		if _, found := c.Get(key); found {
			hits++
		} else {
			check(c.Set(key, true) == nil && c.Len() <= entries, "the cache refused an entry, or is over its limit")
		}
	}
	return hits
}

func otterHits(l load, entries int) (hits int) {
	// Otter does its upkeep at once with this Executor. In the background it could fall behind, and
	// hold more entries than the others.
	c := otter.Must(&otter.Options[int, bool]{MaximumSize: entries, Executor: func(upkeep func()) { upkeep() }})
	defer c.StopAllGoroutines()
	for _, key := range l.requests {
		if _, found := c.GetIfPresent(key); found {
			hits++
		} else {
			c.Set(key, true)
		}
	}
	return hits
}

// lruHits counts the hits of a cache that evicts the key whose last use is longest ago.
func lruHits(l load, entries int) (hits int) {
	// lastUse holds the position of the latest request for each key that is in the cache, and absent
	// for the others. No such position is before oldest.
	const absent = -1
	lastUse, held, oldest := slices.Repeat([]int{absent}, l.distinct), 0, 0
	for i, key := range l.requests {
		switch {
		case lastUse[key] != absent:
			hits++
		case held < entries:
			held++
		default:
			for lastUse[l.requests[oldest]] != oldest {
				oldest++
			}
			lastUse[l.requests[oldest]] = absent
		}
		lastUse[key] = i
	}
	return hits
}
