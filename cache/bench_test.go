package cache_test

import (
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
)

const (
	benchLen      = 1 << 16 // the number of keys, where they all fit in the cache
	benchMaxBytes = 32 << 20
)

// benchKeys returns n different keys of 23 bytes each.
func benchKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = "user:session:" + strconv.Itoa(1e9+i)
	}
	return keys
}

// benchCache returns a cache in which val has been stored under each of the keys.
func benchCache[V any](b *testing.B, keys []string, val V) *cache.Cache[string, V] {
	c := cache.New(cache.Options[string, V]{MaxBytes: benchMaxBytes, TTL: time.Hour})
	for _, key := range keys {
		if err := c.Set(key, val); err != nil {
			b.Fatal(err)
		}
	}
	return c
}

// benchParallel times call on all cores. Each goroutine goes through its own share of the keys
// again and again, and pass counts how often it has done so. Call reports whether it succeeded.
func benchParallel(b *testing.B, keys []string, call func(key string, pass int) bool) {
	const stride = 7919 // This is a prime, so stepping by it reaches every key of a share.
	var started atomic.Int64
	size := len(keys) / runtime.GOMAXPROCS(0)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		share := keys[int(started.Add(1)-1)*size:][:size]
		for at, pass := 0, 0; pb.Next(); {
			if !call(share[at], pass) {
				b.Errorf("the call failed for %s", share[at])
			}
			if at = (at + stride) % size; at == 0 {
				pass++
			}
		}
	})
}

func BenchmarkHit(b *testing.B) {
	keys := benchKeys(benchLen)
	c := benchCache(b, keys, strings.Repeat("v", 100))
	benchParallel(b, keys, func(key string, _ int) bool {
		_, found := c.Get(key)
		return found
	})
}

// Each store changes the value, since storing the same one again could be cheaper.
func BenchmarkOverwrite(b *testing.B) {
	keys, vals := benchKeys(benchLen), [2]string{strings.Repeat("a", 100), strings.Repeat("b", 100)}
	c := benchCache(b, keys, vals[1])
	benchParallel(b, keys, func(key string, pass int) bool { return c.Set(key, vals[pass%2]) == nil })
}

// There are about five times as many keys as fit, so most are gone when their turn comes again.
func BenchmarkEvictingStore(b *testing.B) {
	keys, val := benchKeys(16*benchLen), strings.Repeat("v", 100)
	c := benchCache(b, keys, val)
	before := c.Stats().Evictions
	benchParallel(b, keys, func(key string, _ int) bool { return c.Set(key, val) == nil })
	b.ReportMetric(float64(c.Stats().Evictions-before)/float64(b.N), "evictions/op")
}

type benchSession struct {
	User   string
	Visits int64
}

func BenchmarkUpdateCounter(b *testing.B) {
	keys := benchKeys(benchLen)
	c := benchCache(b, keys, benchSession{User: "someone@example.com"})
	visit := func(s benchSession, _ bool) (benchSession, dict.Op) {
		s.Visits++
		return s, dict.Store
	}
	benchParallel(b, keys, func(key string, _ int) bool { return c.Update(key, visit) == nil })
}
