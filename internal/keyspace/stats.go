package keyspace

import (
	"sync/atomic"
	"time"

	"github.com/dict/dict/internal/rwlock"
)

// counters are one stripe of the statistics, and fill one cache line. Goroutines mostly use different
// stripes, so that they do not all write to the same.
type counters struct {
	hits, staleHits, misses, expirations, evictions, loads, loadErrors atomic.Uint64

	loadTime atomic.Int64
}

// stripe returns the counters for the calling goroutine.
func (k *Keyspace) stripe() *counters { return &k.counters[rwlock.Stripe(len(k.counters))] }

// countLookup counts a hit or a miss.
func (k *Keyspace) countLookup(found bool) {
	if c := k.stripe(); found {
		c.hits.Add(1)
	} else {
		c.misses.Add(1)
	}
}

// Stats has the same counts as cache.Stats, which documents them.
type Stats struct {
	Hits, StaleHits, Misses, Expirations, Evictions, Rejections, DecodeErrors, Loads, LoadErrors uint64

	LoadTime time.Duration
}

// Stats adds up the stripes, and takes no lock.
func (k *Keyspace) Stats() Stats {
	s := Stats{Rejections: k.rejections.Load(), DecodeErrors: k.decodeErrors.Load()}
	for i := range k.counters {
		c := &k.counters[i]
		s.StaleHits += c.staleHits.Load() // This comes first, so that it never exceeds the hits.
		s.Hits += c.hits.Load()
		s.Misses += c.misses.Load()
		s.Expirations += c.expirations.Load()
		s.Evictions += c.evictions.Load()
		s.Loads += c.loads.Load()
		s.LoadErrors += c.loadErrors.Load()
		s.LoadTime += time.Duration(c.loadTime.Load())
	}
	return s
}
