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
func chosen[K, V any](r *run, field []contender[K, V]) []contender[K, V] {
	return slices.DeleteFunc(field, func(c contender[K, V]) bool { return c.name != nameMap && !r.peers.has(c.name) })
}

// A cell names one figure of the speed table.
type cell struct{ op, contender string }

// compare prints, for each size, the geometric means over its doubling.
func compare[K, V any](r *run, keyName string, sizes []int, key func(int) K, field []contender[K, V]) {
	if !r.keys.has(keyName) {
		return
	}
	field = chosen(r, field)
	for _, size := range sizes {
		if size > r.maxLen || size < r.minLen {
			continue
		}
		figures := map[cell][]float64{}
		for _, n := range measure.Sizes(size) {
			r.progress("%s, %d entries", keyName, n)
			h := heat[K, V]{run: r, field: field, key: key, n: n, samples: map[cell][]float64{}}
			for c, samples := range h.measure() {
				figures[c] = append(figures[c], measure.Median(samples))
			}
		}
		for _, op := range ops {
			printRatios(r, []string{keyName, count(size), op}, op, figures)
		}
	}
}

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

// A heat measures all contenders at one size.
type heat[K, V any] struct {
	*run
	field   []contender[K, V]
	key     func(int) K
	n       int
	samples map[cell][]float64
}

func (h *heat[K, V]) measure() map[cell][]float64 {
	// To churn, new keys replace some of the first ones, and then the other way round.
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
		// Each round has new tables, so new seeds, and another contender goes first.
		for i := range h.field {
			c := h.field[(i+round)%len(h.field)]
			var t table[K, V]
			before := measure.Heap()
			h.time(cell{opInsert, c.name}, repeats*h.n, func() int {
				for range repeats {
					t = c.empty()
					t.insert(keys[:h.n])
				}
				return repeats * h.n
			})
			h.weigh(c, keys[:h.n], before)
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
		h.time(cell{opHit, nameEmpty}, len(hits), func() int { floor.emptyLoop(hits); return len(hits) })
	}
	return h.samples
}

// weigh records the heap per entry. One large table, which the caller holds, is
// enough. Small ones are lost in the noise, so it weighs many.
func (h *heat[K, V]) weigh(c contender[K, V], keys []K, before int) {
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

func (h *heat[K, V]) read(name string, t table[K, V], hits, misses []K, repeats int) {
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
func (h *heat[K, V]) time(c cell, calls int, loop func() int) {
	start := measure.Now()
	right := loop()
	h.record(c, float64(measure.Now()-start)/float64(calls))
	check(right == calls, "%s: %s was right %d times of %d", c.contender, c.op, right, calls)
}

func (h *heat[K, V]) record(c cell, x float64) { h.samples[c] = append(h.samples[c], x) }
