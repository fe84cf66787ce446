package main

import (
	"math/rand/v2"
	"runtime/debug"
	"strconv"
	"time"
	"unsafe"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
)

// cacheScale times each call of our cache on one goroutine. Run it with a small -mib and a large
// one, to see whether the calls get slower as the cache grows. The times include reading the clock.
func cacheScale(r *run) {
	limit := r.cacheLimit()
	r.heading("Each call timed, in a cache of "+mebibytes(limit), "call", "calls", "mean", "p99.9", "slowest", "over 100 µs")
	debug.FreeOSMemory()
	entries := timeFillingAndEvicting(r, limit)
	debug.FreeOSMemory()
	timeMassExpiry(r, limit, entries)
}

// timeFillingAndEvicting fills a cache, reads it, and stores as many new keys again. It returns how
// many entries fit.
func timeFillingAndEvicting(r *run, limit int) (entries int) {
	c := cache.New(cache.Options[string, string]{MaxBytes: limit, TTL: cacheTTL})
	var key keyBuffer

	r.progress("filling %s", mebibytes(limit))
	fills := new(timings)
	for c.Len() == fills.Count {
		timeStore(fills, c, key.of(fills.Count))
	}
	entries = fills.Count - 1 // The last store did not fit without evicting.
	r.timingsRow("store that fills", fills)

	hits := new(timings)
	for hits.Count < min(entries, 2_000_000) {
		k := key.of(rand.N(fills.Count))
		start := measure.Now()
		if val, found := c.Get(k); found && val[0] != 0 {
			hits.add(measure.Now() - start)
		}
	}
	r.timingsRow("hit", hits)

	r.progress("evicting")
	evicting := new(timings)
	for i := range entries {
		timeStore(evicting, c, key.of(fills.Count+i))
	}
	check(c.MemoryUsage() <= limit, "the cache is over its limit")
	r.timingsRow("store that evicts", evicting)
	timeShrinking(r, c, limit, 2*entries+1)
	return entries
}

// timeShrinking halves the limit of a full cache, and later clears it. It times those two calls, and the
// stores after each, which give the memory back to the system.
func timeShrinking(r *run, c *cache.Cache[string, string], limit, firstKey int) {
	var key keyBuffer
	timeOnce := func(name string, call func()) {
		t, start := new(timings), measure.Now()
		call()
		t.add(measure.Now() - start)
		r.timingsRow(name, t)
	}
	timeStores := func(name string, more func(t *timings) bool) {
		t := new(timings)
		for ; more(t); firstKey++ {
			timeStore(t, c, key.of(firstKey))
		}
		r.timingsRow(name, t)
	}

	r.progress("shrinking")
	timeOnce("SetLimits", func() { c.SetLimits(limit/2, 0) })
	timeStores("store after SetLimits", func(*timings) bool { return c.MemoryUsage() > limit/2 })
	c.SetLimits(limit, 0)
	for evictions := c.Stats().Evictions; c.Stats().Evictions == evictions; firstKey++ {
		ourCache{c}.set(key.of(firstKey), cacheValues[0])
	}
	timeOnce("Clear", c.Clear)
	timeStores("store after Clear", func(t *timings) bool { return t.Count <= limit>>16 }) // Each gives back 64 KiB.
}

// timeMassExpiry fills a cache in which every other entry has the same deadline. It moves the clock
// to that deadline, and times as many stores of new keys as there are entries that have expired.
func timeMassExpiry(r *run, limit, entries int) {
	r.progress("expiring half of %s entries", count(entries))

	// The clock runs as the real one does, but can skip ahead. It is a little slower to read than
	// the clock that a cache uses by default.
	var skipped time.Duration
	now := func() time.Time { return time.Now().Add(skipped) }
	c := cache.New(cache.Options[string, string]{MaxBytes: limit, TTL: 2 * cacheTTL, Now: now})
	var key keyBuffer
	deadline := now().Add(cacheTTL)
	for i := range entries {
		ttl := 2 * cacheTTL
		if i%2 == 0 {
			ttl = deadline.Sub(now())
		}
		check(c.SetFor(key.of(i), cacheValues[0], ttl) == nil, "cannot store")
	}
	skipped = time.Until(deadline)

	before, stores := c.Stats(), new(timings)
	for i := range entries / 2 {
		timeStore(stores, c, key.of(entries+i))
	}
	after := c.Stats()
	check(after.Expirations > 0, "nothing has expired")
	r.timingsRow("store while half expire", stores)
	r.printf("\nThose last stores reclaimed %s expired entries, and evicted %s live ones.\n",
		count(int(after.Expirations-before.Expirations)), count(int(after.Evictions-before.Evictions)))
}

func timeStore(t *timings, c *cache.Cache[string, string], key string) {
	start := measure.Now()
	err := c.Set(key, cacheValues[0])
	t.add(measure.Now() - start)
	check(err == nil, "cannot store")
}

func (r *run) timingsRow(call string, t *timings) {
	r.row(call, count(t.Count), duration(t.mean()), duration(t.Percentile(99.9)), duration(t.Max), count(t.Stalls))
}

// A keyBuffer makes keys without allocating, so that the only garbage is that of the cache.
type keyBuffer [32]byte

// of returns what sessionKey(i) does. The result is valid only until the next call.
func (b *keyBuffer) of(i int) string {
	key := strconv.AppendInt(append(b[:0], sessionPrefix...), int64(firstSession+i), 10)
	return unsafe.String(&key[0], len(key))
}
