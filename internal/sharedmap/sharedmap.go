// Package sharedmap gives the benchmarks one face for maps that goroutines share.
package sharedmap

import (
	"maps"
	"math/rand/v2"
	"sync"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// A Call is one operation on one key.
type Call struct {
	Op  Op
	Key uint64
}

// An Op says what a Call does.
type Op uint8

// The operations.
const (
	Load Op = iota
	Store
	Delete
)

// A Map is safe for concurrent use.
type Map interface {
	// Run makes the calls, and returns how many loads found their key. Each map has
	// its own loop, so that no indirect call lies inside it.
	Run(calls []Call) (hits int)

	// Save reads all entries, as of one instant if the map can, and counts them.
	Save() (entries int)
}

// A Kind makes empty maps.
type Kind struct {
	Name  string
	Empty func() Map
}

// The kinds of map.
var (
	Locked  = Kind{"locked", func() Map { return &locked{m: map[uint64]uint64{}} }}
	Dict    = Kind{"dict", func() Map { return concurrent{dict.NewConcurrent[uint64, uint64]()} }}
	SyncMap = Kind{"sync.Map", func() Map { return new(syncMap) }}
)

// Kinds returns dict's Concurrent and what the standard library offers instead.
func Kinds() []Kind { return []Kind{Locked, Dict, SyncMap} }

// Filled returns a map with the keys numbered below n.
func (k Kind) Filled(n int) Map {
	m := k.Empty()
	call := []Call{{Op: Store}}
	for i := range n {
		call[0].Key = measure.Uint64(i)
		m.Run(call)
	}
	return m
}

// Mix returns random calls on the keys numbered below n. The given percentage are
// writes: four stores to one delete.
func Mix(n, writes int) []Call {
	calls := make([]Call, 1<<18)
	for i := range calls {
		switch calls[i].Key = measure.Uint64(rand.N(n)); {
		case rand.N(100) >= writes:
		case rand.N(5) == 0:
			calls[i].Op = Delete
		default:
			calls[i].Op = Store
		}
	}
	return calls
}

type locked struct {
	mu sync.RWMutex
	m  map[uint64]uint64
}

func (l *locked) Run(calls []Call) (hits int) {
	for _, c := range calls {
		if c.Op == Load {
			l.mu.RLock()
			if _, ok := l.m[c.Key]; ok {
				hits++
			}
			l.mu.RUnlock()
			continue
		}
		l.mu.Lock()
		if c.Op == Store {
			l.m[c.Key] = c.Key
		} else {
			delete(l.m, c.Key)
		}
		l.mu.Unlock()
	}
	return hits
}

func (l *locked) Save() (entries int) {
	l.mu.RLock()
	clone := maps.Clone(l.m)
	l.mu.RUnlock()
	for range clone {
		entries++
	}
	return entries
}

type concurrent struct {
	c *dict.Concurrent[uint64, uint64]
}

func (m concurrent) Run(calls []Call) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case Load:
			if _, ok := m.c.Find(c.Key); ok {
				hits++
			}
		case Store:
			m.c.Replace(c.Key, c.Key)
		case Delete:
			m.c.Delete(c.Key)
		}
	}
	return hits
}

func (m concurrent) Save() (entries int) {
	s := m.c.Snapshot()
	defer s.Release()
	for range s.All() {
		entries++
	}
	return entries
}

type syncMap struct{ sync.Map }

func (m *syncMap) Run(calls []Call) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case Load:
			if _, ok := m.Load(c.Key); ok {
				hits++
			}
		case Store:
			m.Store(c.Key, c.Key)
		case Delete:
			m.Delete(c.Key)
		}
	}
	return hits
}

func (m *syncMap) Save() (entries int) {
	for range m.Range {
		entries++
	}
	return entries
}
