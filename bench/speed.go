package main

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"

	"github.com/dict/dict/internal/measure"
)

// The rows of the speed table. All but the last are in nanoseconds.
const (
	opHit      = "hit"
	opMiss     = "miss"
	opFindMany = "FindMany"
	opRange    = "range"
	opChurn    = "delete+insert"
	opInsert   = "insert"
	opBytes    = "bytes"
)

var ops = []string{opHit, opMiss, opInsert, opChurn, opRange, opFindMany, opBytes}

// minCalls is the least number of calls in one timing.
const minCalls = 1 << 17

type point struct {
	id   uint32
	kind uint16
	name string
}

// speed compares the cost of each operation, for each kind of key and size.
func speed(r *run) {
	r.heading("Speed and size", "keys", "entries", "operation", "map", nameDict, nameSwiss, nameGomap, nameEmpty)
	all, usual := []int{8, 1000, 50_000, 1_000_000, 10_000_000}, []int{1000, 50_000, 1_000_000}
	compare(r, "uint64", all, measure.Uint64, contenders[uint64, uint64]())
	compare(r, "string", all, measure.String, contenders[string, uint64]())
	compare(r, "int32", usual, func(i int) int32 { return int32(uint32(i) * 2654435761) }, contenders[int32, uint64]())
	compare(r, "long string", usual, func(i int) string {
		return "https://service.example/api/v2/tenants/42/sessions/" + measure.String(i)
	}, contenders[string, uint64]())
	compare(r, "[16]byte", usual, func(i int) (k [16]byte) {
		binary.LittleEndian.PutUint64(k[4:], measure.Uint64(i))
		return k
	}, contenders[[16]byte, uint64]())
	compare(r, "struct", usual, func(i int) point {
		return point{uint32(i), uint16(i % 7), measure.String(i % 1000)}
	}, contenders[point, uint64]())
	compare(r, "[]byte", usual, func(i int) []byte { return []byte(measure.String(i)) }, bytesContenders[uint64]())
	compare(r, "128 B values", usual, measure.Uint64, contenders[uint64, [16]uint64]())
}

// chosen returns the built-in map and the peers that were asked for.
func chosen[K, V any](r *run, candidates []contender[K, V]) []contender[K, V] {
	return slices.DeleteFunc(candidates, func(c contender[K, V]) bool { return c.name != nameMap && !r.peers.has(c.name) })
}

// A cell names one figure of the speed table.
type cell struct{ op, contender string }

// compare prints the rows for one kind of key. Each figure is the geometric mean over four
// sizes between the nominal size and its double; see measure.Sizes.
func compare[K, V any](r *run, keyName string, sizes []int, key func(int) K, candidates []contender[K, V]) {
	if !r.keys.has(keyName) {
		return
	}
	candidates = chosen(r, candidates)
	for _, size := range sizes {
		if size > r.maxLen || size < r.minLen {
			continue
		}
		figures := map[cell][]float64{}
		for _, n := range measure.Sizes(size) {
			r.progress("%s, %d entries", keyName, n)
			h := comparison[K, V]{run: r, candidates: candidates, key: key, n: n, samples: map[cell][]float64{}}
			for c, samples := range h.measure() {
				figures[c] = append(figures[c], measure.Median(samples))
			}
		}
		for _, op := range ops {
			printRatios(r, []string{keyName, count(size), op}, op, figures)
		}
	}
}

// printRatios prints one row: the figure of the built-in map, and each other contender's ratio
// to it. The built-in map has no FindMany, so that row is compared with its single lookups.
func printRatios(r *run, row []string, op string, figures map[cell][]float64) {
	base, unit := figures[cell{op, nameMap}], "ns"
	switch op {
	case opFindMany:
		base = figures[cell{opHit, nameMap}]
	case opBytes:
		unit = "B"
	}
	row = append(row, fmt.Sprintf("%.1f %s", measure.GeoMean(base), unit))
	for _, name := range []string{nameDict, nameSwiss, nameGomap, nameEmpty} {
		ratio := ""
		if xs := figures[cell{op, name}]; xs != nil {
			ratio = fmt.Sprintf("%.2f", measure.GeoMean(xs)/measure.GeoMean(base))
		}
		row = append(row, ratio)
	}
	r.row(row...)
}

// A comparison measures all contenders at one size.
type comparison[K, V any] struct {
	*run
	candidates []contender[K, V]
	key        func(int) K
	n          int
	samples    map[cell][]float64
}

func (h *comparison[K, V]) measure() map[cell][]float64 {
	// Prepare all keys before timing. The delete+insert test replaces some of the first keys by
	// new ones, and then swaps them back.
	some := min(h.n, 4*minCalls)
	keys := measure.Keys(h.key, 0, h.n+some)
	oldCopies, newCopies := measure.Keys(h.key, 0, some), measure.Keys(h.key, h.n, some)
	hits, misses := measure.Probes(h.key, 0, h.n), measure.Probes(h.key, 2*h.n, max(h.n, minCalls))
	repeats, rounds := max(minCalls/h.n, 1), h.rounds
	if h.n >= 10_000_000 {
		rounds = 1
	} else if h.n >= 1_000_000 {
		rounds = min(rounds, 3)
	}
	for round := range rounds {
		// Each round uses new tables, and so new hash seeds. The contenders take turns to go first.
		for i := range h.candidates {
			c := h.candidates[(i+round)%len(h.candidates)]
			var t table[K, V]
			before := measure.Heap()
			h.time(cell{opInsert, c.name}, repeats*h.n, func() int {
				for range repeats {
					t = c.empty()
					t.insert(keys[:h.n])
				}
				return repeats * h.n
			})
			h.measureMemory(c, keys[:h.n], before)
			h.read(c.name, t, hits, misses, repeats)
			h.time(cell{opChurn, c.name}, 2*repeats*some, func() int {
				for range repeats {
					t.churn(oldCopies, keys[h.n:])
					t.churn(newCopies, keys[:some])
				}
				return 2 * repeats * some
			})
			check(t.walk() == h.n, "%s has the wrong size after churning", c.name)
		}
		var floor sink[K, V]
		h.time(cell{opHit, nameEmpty}, len(hits), func() int {
			floor.emptyLoop(hits)
			return len(hits)
		})
	}
	return h.samples
}

// measureMemory records the heap bytes per entry. For a large size it measures the one table
// that the caller holds, against the heap size before. A single small table would be lost in
// the noise, so for a small size it builds many.
func (h *comparison[K, V]) measureMemory(c contender[K, V], keys []K, before int) {
	var tables []table[K, V]
	if h.n < minCalls/2 {
		tables = make([]table[K, V], minCalls/h.n)
		before = measure.Heap()
		for i := range tables {
			tables[i] = c.empty()
			tables[i].insert(keys)
		}
	}
	h.record(cell{opBytes, c.name}, float64(measure.Heap()-before)/float64(h.n*max(len(tables), 1)))
	runtime.KeepAlive(tables)
}

// read times the operations that do not change t.
func (h *comparison[K, V]) read(name string, t table[K, V], hits, misses []K, repeats int) {
	t.find(hits) // warms the caches
	h.time(cell{opHit, name}, len(hits), func() int { return t.find(hits) })
	h.time(cell{opMiss, name}, len(misses), func() int { return len(misses) - t.find(misses) })
	if d, ok := t.(*dictTable[K, V]); ok {
		h.time(cell{opFindMany, name}, len(hits), func() int { return d.findMany(hits) })
	}
	h.time(cell{opRange, name}, repeats*h.n, func() (entries int) {
		for range repeats {
			entries += t.walk()
		}
		return entries
	})
}

// time records the nanoseconds per call of a loop, which returns how many of its
// calls had the right result.
func (h *comparison[K, V]) time(c cell, calls int, loop func() int) {
	start := measure.Now()
	right := loop()
	h.record(c, float64(measure.Now()-start)/float64(calls))
	check(right == calls, "%s: %s was right %d times of %d", c.contender, c.op, right, calls)
}

func (h *comparison[K, V]) record(c cell, x float64) { h.samples[c] = append(h.samples[c], x) }
