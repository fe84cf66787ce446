package main

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"github.com/VictoriaMetrics/fastcache"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// A store is a map of strings that keeps its own copies of them, as a service must if it reads
// them from a socket into a reused buffer.
type store interface {
	set(keys []string, val string)
	get(keys []string) (hits int)
	remove(keys []string)

	// close returns the bytes that the store had outside the heap.
	close() (offHeap int)
}

// A storeKind is one of the stores being compared. Its empty function returns a new store for
// about the given number of bytes of keys and values.
type storeKind struct {
	name  string
	empty func(bytes int) store
}

const (
	namePacked    = "packed"
	nameFastcache = "fastcache"
)

var storeKinds = []storeKind{
	{nameMap, func(int) store { return mapStore{} }},
	{namePacked, func(int) store { return packedStore{dict.NewPacked[string, string]()} }},

	// Fastcache drops its oldest entries when it is full, so give it room for all writes.
	{nameFastcache, func(bytes int) store { return &cacheStore{c: fastcache.New(8*bytes + 256<<20)} }},
}

type mapStore map[string]string

func (m mapStore) set(keys []string, val string) {
	for _, k := range keys {
		m[strings.Clone(k)] = strings.Clone(val)
	}
}

func (m mapStore) get(keys []string) (hits int) {
	for _, k := range keys {
		if v, ok := m[k]; ok && v[0] != 0 {
			hits++
		}
	}
	return hits
}

func (m mapStore) remove(keys []string) {
	for _, k := range keys {
		delete(m, k)
	}
}

func (mapStore) close() int { return 0 }

type packedStore struct{ d *dict.Dict[string, string] }

func (s packedStore) set(keys []string, val string) {
	for _, k := range keys {
		s.d.Replace(k, val)
	}
}

func (s packedStore) get(keys []string) (hits int) {
	for _, k := range keys {
		if v, ok := s.d.Find(k); ok && v[0] != 0 {
			hits++
		}
	}
	return hits
}

func (s packedStore) remove(keys []string) {
	for _, k := range keys {
		s.d.Delete(k)
	}
}

func (packedStore) close() int { return 0 }

// A cacheStore copies each value that it reads, into one buffer.
type cacheStore struct {
	c      *fastcache.Cache
	buffer []byte
	big    bool // the values need SetBig
}

func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

func (s *cacheStore) set(keys []string, val string) {
	s.big = len(val) > 60<<10
	for _, k := range keys {
		if s.big {
			// SetBig stores a value under the value's hash, so equal values would share their
			// memory. Make each one different.
			s.buffer = append(append(s.buffer[:0], k...), val[len(k):]...)
			s.c.SetBig(bytesOf(k), s.buffer)
		} else {
			s.c.Set(bytesOf(k), bytesOf(val))
		}
	}
}

func (s *cacheStore) get(keys []string) (hits int) {
	for _, k := range keys {
		if s.big {
			s.buffer = s.c.GetBig(s.buffer[:0], bytesOf(k))
		} else {
			s.buffer = s.c.Get(s.buffer[:0], bytesOf(k))
		}
		if len(s.buffer) > 0 && s.buffer[0] != 0 {
			hits++
		}
	}
	return hits
}

func (s *cacheStore) remove(keys []string) {
	for _, k := range keys {
		s.c.Del(bytesOf(k))
	}
}

func (s *cacheStore) close() int {
	var stats fastcache.Stats
	s.c.UpdateStats(&stats)
	s.c.Reset()
	return int(stats.BytesSize)
}

// A session key is this prefix and a number of ten digits, which makes 23 bytes.
const (
	sessionPrefix = "user:session:"
	firstSession  = 1_000_000_000
)

func sessionKey(i int) string { return sessionPrefix + strconv.Itoa(firstSession+i) }

// packed compares the stores on values of several sizes.
func packed(r *run) {
	r.heading("Stores that own their strings", "value", "entries", "store", "insert", "hit", "miss", "overwrite", "delete", "bytes per entry")
	for _, size := range []struct{ value, entries int }{{32, 50_000}, {32, 1_000_000}, {1 << 10, 100_000}, {64 << 10, 1000}} {
		n, val := min(size.entries, r.maxLen/4), strings.Repeat("v", size.value)
		keys, order := measure.Keys(sessionKey, 0, n), rand.Perm(n)
		shuffled, absent := measure.Keys(func(i int) string { return sessionKey(order[i]) }, 0, n), measure.Keys(sessionKey, n, n)
		samples := map[cell][]float64{}
		for round := range min(r.rounds, 3) {
			r.progress("values of %d bytes, %d entries", size.value, n)
			for i := range storeKinds {
				k := storeKinds[(i+round)%len(storeKinds)]
				time := func(op string, loop func()) {
					start := measure.Now()
					loop()
					samples[cell{op, k.name}] = append(samples[cell{op, k.name}], float64(measure.Now()-start)/float64(n))
				}

				// Measure the memory on one store, and the times on a fresh one.
				before, s := measure.Heap(), k.empty(n*(32+len(val)))
				s.set(keys, val)
				samples[cell{opBytes, k.name}] = []float64{float64(measure.Heap()-before+s.close()) / float64(n)}
				s = k.empty(n * (32 + len(val)))
				runtime.GC()
				time("insert", func() { s.set(keys, val) })
				s.get(keys)
				time("hit", func() { check(s.get(shuffled) == n, "%s lost entries", k.name) })
				time("miss", func() { check(s.get(absent) == 0, "%s made up entries", k.name) })
				// Overwrite once untimed, to reach the steady state. Each overwrite changes the value,
				// since a packed dict has next to nothing to do if it stays the same.
				s.set(shuffled, strings.ToUpper(val))
				time("overwrite", func() { s.set(keys, val) })
				time("delete", func() { s.remove(shuffled) })
				check(s.get(keys) == 0, "%s kept entries", k.name)
				s.close()
			}
		}
		for _, k := range storeKinds {
			row := []string{count(size.value) + " B", count(n), k.name}
			for _, op := range []string{"insert", "hit", "miss", "overwrite", "delete"} {
				row = append(row, count(int(measure.Median(samples[cell{op, k.name}])))+" ns")
			}
			r.row(append(row, fmt.Sprintf("%.0f", samples[cell{opBytes, k.name}][0]))...)
		}
	}
}
