package main

import (
	"log"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
)

// A workload plays the clients of a database that holds at most limit keys.
type workload struct {
	db      *cache.Cache[string, string]
	limit   int
	latency measure.Latencies
}

// runFor makes one request after another for the given time.
func (w *workload) runFor(length time.Duration) {
	for start := measure.Now(); measure.Now()-start < length; {
		w.request()
	}
}

// request makes one random request, and records how long it took.
func (w *workload) request() {
	// Low numbers are popular, and there are eight times as many keys as fit.
	keys := 8 * min(w.limit, math.MaxInt/8)
	key := "user:" + strconv.Itoa(rand.N(1+rand.N(keys)))
	kind, ttl := rand.N(10), time.Millisecond+rand.N(time.Second)
	start := measure.Now()

	// A store fails only if its entry is too large for the cache, and these entries are tiny.
	switch {
	case kind < 5:
		w.db.Get(key)
	case kind < 7:
		_ = w.db.SetFor(key, "session", ttl)
	default:
		_ = w.db.Set(key, "profile")
	}
	w.latency.Add(measure.Now() - start)
}

// report prints what has happened so far.
func (w *workload) report(out *log.Logger) {
	l, stats := &w.latency, w.db.Stats()
	out.Printf("%d requests, %d hits, %d keys expired, %d evicted", l.Count, stats.Hits, stats.Expirations, stats.Evictions)
	out.Printf("latency: p50 %v, p99 %v, p99.9 %v, p99.99 %v, slowest %v",
		l.Percentile(50), l.Percentile(99), l.Percentile(99.9), l.Percentile(99.99), l.Max)
	out.Printf("memory: %d KiB for %d keys", w.db.MemoryUsage()>>10, w.db.Len())
}
