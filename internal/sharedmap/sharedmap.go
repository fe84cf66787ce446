// Package sharedmap puts several concurrent maps behind one interface, so that benchmarks can
// run the same workload on each.
package sharedmap

import (
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"runtime"
	"sync"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// A Call is one operation on one key.
type Call[K any] struct {
	Op  Op
	Key K
}

// An Op says what a Call does.
type Op uint8

// These are the operations that a [Call] can perform. Store always stores the value 1, so
// adding up the loaded values counts the hits.
const (
	Load Op = iota
	Store
	Delete
)

// A Map is one of the maps being compared. It is safe for concurrent use.
type Map[K any] interface {
	// Run performs the calls in order, and returns how many loads found their key. Each map has
	// its own copy of the loop, so that no indirect call is timed with each operation.
	Run(calls []Call[K]) (hits int)

	// Save reads all entries and returns their number. It reads a consistent snapshot if the
	// map can provide one.
	Save() (entries int)
}

// Fill stores the keys numbered from 0 to n-1 in m, and returns m.
func Fill[K any](m Map[K], key func(int) K, n int) Map[K] {
	call := []Call[K]{{Op: Store}}
	for i := range n {
		call[0].Key = key(i)
		m.Run(call)
	}
	return m
}

// Mix returns a random sequence of calls on the keys numbered from 0 to n-1. The argument
// writes is the percentage of calls that write, with four stores for each delete. The rest are
// loads.
func Mix[K any](key func(int) K, n, writes int) []Call[K] {
	calls := make([]Call[K], 1<<18)
	for i := range calls {
		calls[i].Key = key(rand.N(n))
		switch {
		case rand.N(100) >= writes:
			calls[i].Op = Load
		case rand.N(5) == 0:
			calls[i].Op = Delete
		default:
			calls[i].Op = Store
		}
	}
	return calls
}

// Mixes returns a separate result of [Mix] for each core.
func Mixes[K any](key func(int) K, n, writes int) [][]Call[K] {
	return measure.Keys(func(int) []Call[K] { return Mix(key, n, writes) }, 0, runtime.GOMAXPROCS(0))
}

// OnAllCores runs work in one goroutine per core, waits for them all, and returns the elapsed
// time in nanoseconds.
func OnAllCores(work func(core int)) float64 {
	var wg sync.WaitGroup
	start := measure.Now()
	for core := range runtime.GOMAXPROCS(0) {
		wg.Add(1)
		go func() {
			defer wg.Done()
			work(core)
		}()
	}
	wg.Wait()
	return float64(measure.Now() - start)
}

// Locked returns an empty built-in map that is guarded by a sync.RWMutex.
func Locked[K comparable]() Map[K] { return &locked[K]{m: map[K]int{}} }

type locked[K comparable] struct {
	mu sync.RWMutex
	m  map[K]int
	_  [96]byte // keeps shards on cache lines of their own
}

func (l *locked[K]) Run(calls []Call[K]) (hits int) {
	for _, c := range calls {
		if c.Op == Load {
			l.mu.RLock()
			hits += l.m[c.Key]
			l.mu.RUnlock()
		} else {
			l.write(c)
		}
	}
	return hits
}

func (l *locked[K]) write(c Call[K]) {
	l.mu.Lock()
	if c.Op == Store {
		l.m[c.Key] = 1
	} else {
		delete(l.m, c.Key)
	}
	l.mu.Unlock()
}

func (l *locked[K]) Save() (entries int) {
	l.mu.RLock()
	clone := maps.Clone(l.m)
	l.mu.RUnlock()
	for range clone {
		entries++
	}
	return entries
}

// Sharded returns an empty map that is split by hash into 64 built-in maps, each with its own
// sync.RWMutex. This is what programmers commonly write by hand.
func Sharded[K comparable]() Map[K] {
	s := &sharded[K]{seed: maphash.MakeSeed(), shards: new([64]locked[K])}
	for i := range s.shards {
		s.shards[i].m = map[K]int{}
	}
	return s
}

type sharded[K comparable] struct {
	seed   maphash.Seed
	shards *[64]locked[K]
}

func (s *sharded[K]) Run(calls []Call[K]) (hits int) {
	for _, c := range calls {
		if l := &s.shards[maphash.Comparable(s.seed, c.Key)%64]; c.Op == Load {
			l.mu.RLock()
			hits += l.m[c.Key]
			l.mu.RUnlock()
		} else {
			l.write(c)
		}
	}
	return hits
}

func (s *sharded[K]) Save() (entries int) {
	for i := range s.shards {
		entries += s.shards[i].Save()
	}
	return entries
}

// Dict returns an empty map that is backed by a [dict.Concurrent].
func Dict[K comparable]() Map[K] { return concurrent[K]{dict.NewConcurrent[K, int]()} }

// Packed returns an empty map that is backed by a [dict.Concurrent] with packed storage.
func Packed[K comparable]() Map[K] { return concurrent[K]{dict.NewConcurrentPacked[K, int]()} }

type concurrent[K any] struct{ c *dict.Concurrent[K, int] }

func (m concurrent[K]) Run(calls []Call[K]) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case Load:
			val, _ := m.c.Find(c.Key)
			hits += val
		case Store:
			m.c.Replace(c.Key, 1)
		case Delete:
			m.c.Delete(c.Key)
		}
	}
	return hits
}

func (m concurrent[K]) Save() (entries int) {
	s := m.c.Snapshot()
	defer s.Release()
	for range s.All() {
		entries++
	}
	return entries
}

// SyncMap returns an empty map that is backed by a [sync.Map].
func SyncMap[K comparable]() Map[K] { return new(syncMap[K]) }

type syncMap[K any] struct{ sync.Map }

func (m *syncMap[K]) Run(calls []Call[K]) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case Load:
			if _, ok := m.Load(c.Key); ok {
				hits++
			}
		case Store:
			m.Store(c.Key, 1)
		case Delete:
			m.Delete(c.Key)
		}
	}
	return hits
}

func (m *syncMap[K]) Save() (entries int) {
	for range m.Range {
		entries++
	}
	return entries
}
