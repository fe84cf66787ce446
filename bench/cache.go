package main

import (
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

// compareCaches gives each cache the same limit, and measures its calls, a collection and the latency
// of a service that uses it.
func compareCaches(r *run) {
	limit := r.cacheLimit()
	r.heading("Caches of "+mebibytes(limit)+", with 23-byte keys and 100-byte values, on all cores",
		"cache", "hit", "overwrite", "store that evicts", "one collection")
	var histories []history
	var serviceRows [][]string
	for _, k := range cacheKinds {
		r.progress("%s, calls", k.name)
		debug.FreeOSMemory()
		c := &cacheTrial{boundedCache: k.empty(limit), name: k.name, fit: limit / otterEntryBytes, rounds: min(r.rounds, 3)}
		hit, overwrite := c.timeHitsAndOverwrites()
		evicting := c.timeEvictingStores()
		r.row(k.name, nanoseconds(hit), nanoseconds(overwrite), nanoseconds(evicting), duration(collectionTime()))

		r.progress("%s, serving", k.name)
		t, hits := c.serveLookAside()
		c.close()
		histories = append(histories, history{name: k.name, grow: &t.trace})
		serviceRows = append(serviceRows, slices.Concat([]string{k.name, percent(hits, t.Count), duration(t.mean())}, latencyCells(&t.Latencies)))
	}

	title := "A service with a cache of " + mebibytes(limit) + ", at 20,000 requests a second"
	r.heading(title, append([]string{"cache", "hits", "mean"}, latencyColumns...)...)
	for _, row := range serviceRows {
		r.row(row...)
	}
	drawCharts(r.plots, histories, percentileChart("cache.svg", title, "time of one request", 4))
}

// A cacheTrial is the measuring of one cache.
type cacheTrial struct {
	boundedCache
	name   string
	fit    int // Otter holds this many entries, and the others hold up to about twice as many.
	rounds int // Each figure is the median of this many timings.
	stored int // This many keys have been handed out by newKeys.
}

// newKeys returns n keys that the cache has not seen.
func (c *cacheTrial) newKeys(n int) []string {
	c.stored += n
	return measure.Keys(sessionKey, c.stored-n, n)
}

// timeHitsAndOverwrites returns the nanoseconds for each of those calls, in a cache that is at most
// half full.
func (c *cacheTrial) timeHitsAndOverwrites() (hit, overwrite float64) {
	n := c.fit / 2
	c.timeStores(c.newKeys(n), cacheValues[0])
	order := rand.Perm(n)
	keys := measure.Keys(func(i int) string { return sessionKey(order[i]) }, 0, n)
	runtime.GC()
	hit = c.median(func(int) float64 {
		return timeShares(keys, func(share []string) {
			buffer := make([]byte, 256) // This is large enough that two cores never share a cache line.
			for _, key := range share {
				if !c.get(key, buffer) {
					check(false, "%s lost an entry", c.name)
				}
			}
		})
	})

	// Overwrite once untimed, to reach the steady state. Each pass changes every value, and has an
	// order of its own, so that it does not go through memory from one end to the other.
	overwriteAll := func(round int) float64 {
		rand.Shuffle(n, func(i, j int) { order[i], order[j] = order[j], order[i] })
		return c.timeStores(measure.Keys(func(i int) string { return sessionKey(order[i]) }, 0, n), cacheValues[round%2])
	}
	overwriteAll(1)
	return hit, c.median(overwriteAll)
}

// timeEvictingStores fills the cache, and returns the nanoseconds for a store of a new key.
func (c *cacheTrial) timeEvictingStores() float64 {
	storeNewKeys := func(int) float64 { return c.timeStores(c.newKeys(c.fit/2), cacheValues[0]) }
	for c.stored < 3*c.fit {
		storeNewKeys(0)
	}
	return c.median(storeNewKeys)
}

// serveLookAside times a service that reads a key, and stores it if it was missing. It also changes
// the value in one request out of ten. Hits counts the timed requests that found their key.
func (c *cacheTrial) serveLookAside() (t *timings, hits int) {
	popular := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, uint64(8*c.fit))
	buffer := make([]byte, 256)
	request := func(i int) {
		key := sessionKey(c.stored + int(popular.Uint64()))
		found := c.get(key, buffer)
		if found {
			hits++
		}
		if !found || i%10 == 0 {
			c.set(key, cacheValues[i/10%2])
		}
	}

	// Let the cache learn which keys are popular before the timing starts.
	for i := range c.fit {
		request(i)
	}
	hits = 0
	t = pace(min(c.fit/2, 160_000), request)
	return t, hits
}

func (c *cacheTrial) median(timing func(round int) float64) float64 {
	return measure.Median(measure.Keys(timing, 0, c.rounds))
}

func (c *cacheTrial) timeStores(keys []string, val string) float64 {
	return timeShares(keys, func(share []string) {
		for _, key := range share {
			c.set(key, val)
		}
	})
}

// timeShares gives each core a share of the keys, and returns the elapsed nanoseconds divided by
// the number of all keys.
func timeShares(keys []string, loop func(share []string)) float64 {
	n, cores := len(keys), runtime.GOMAXPROCS(0)
	return sharedmap.OnAllCores(func(core int) { loop(keys[core*n/cores : (core+1)*n/cores]) }) / float64(n)
}
