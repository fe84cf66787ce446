package main

import (
	"fmt"
	"maps"
	"runtime"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// snapshot compares the cost of a Snapshot with that of maps.Clone, and then measures how a
// live snapshot slows down writes.
func snapshot(r *run) {
	n := min(10_000_000, r.maxLen)
	r.progress("snapshots of %d entries", n)
	m, d, c := map[uint64]uint64{}, dict.New[uint64, uint64](), dict.NewConcurrent[uint64, uint64]()
	for i := range n {
		key := measure.Uint64(i)
		m[key] = key
		d.Add(key, key)
		c.Add(key, key)
	}
	r.heading("Taking a copy of "+count(n)+" entries", "call", "time", "allocates")
	for _, method := range []struct {
		name string
		take func() int
	}{
		{"maps.Clone", func() int { return len(maps.Clone(m)) }},
		{"Dict.Snapshot", func() int { s := d.Snapshot(); defer s.Release(); return s.Len() }},
		{"Concurrent.Snapshot", func() int { s := c.Snapshot(); defer s.Release(); return s.Len() }},
	} {
		var times []float64
		most := 0
		for range r.rounds {
			runtime.GC()
			var took time.Duration
			bytes, _ := measure.Allocations(func() {
				start := measure.Now()
				entries := method.take()
				took = measure.Now() - start
				check(entries == n, "%s lost entries", method.name)
			})
			times = append(times, float64(took))
			most = max(most, bytes)
		}
		r.row(method.name, duration(time.Duration(measure.Median(times))), count(most)+" B")
	}

	r.heading("Overwriting random keys of that Dict", append([]string{"snapshot"}, append(latencyColumns, "heap")...)...)
	keys, t := measure.Probes(measure.Uint64, 0, n), dictTable[uint64, uint64]{d: d}
	before := measure.Heap()
	row := func(state string) {
		cells := latencyCells(&timeEach(keys, t.insert).Latencies)
		r.row(append([]string{state}, append(cells, fmt.Sprintf("%+d MiB", (measure.Heap()-before)>>20))...)...)
	}
	row("none")
	s := d.Snapshot()
	row("alive")
	s.Release()
	row("released")
	runtime.KeepAlive(t)
	runtime.KeepAlive(keys)
}
