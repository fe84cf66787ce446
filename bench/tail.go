package main

import (
	"runtime"
	"runtime/debug"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// windows is the number of points that a plot has for the growth of a map, and again for its
// draining.
const windows = 50

var latencyColumns = []string{"p50", "p99", "p99.9", "p99.99", "slowest", "over 100 µs"}

func latencyCells(l *measure.Latencies) (cells []string) {
	for _, p := range []float64{50, 99, 99.9, 99.99, 100} {
		cells = append(cells, duration(l.Percentile(p)))
	}
	return append(cells, count(l.Stalls))
}

// A trace is the timing of each call in one pass over the keys.
type trace struct {
	measure.Latencies
	slowest [windows]time.Duration
}

// timings is a trace that also knows the mean of its calls.
type timings struct {
	trace
	total time.Duration
}

func (t *timings) add(took time.Duration) {
	t.Add(took)
	t.total += took
}

func (t *timings) mean() time.Duration { return t.total / time.Duration(t.Count) }

// timeEach calls loop on one key at a time. The row for the empty loop shows what
// that call and the clock cost.
func timeEach[K any](keys []K, loop func([]K)) *trace {
	t := new(trace)
	for w := range t.slowest {
		for i := w * len(keys) / windows; i < (w+1)*len(keys)/windows; i++ {
			start := measure.Now()
			loop(keys[i : i+1])
			took := measure.Now() - start
			t.Add(took)
			t.slowest[w] = max(t.slowest[w], took)
		}
	}
	return t
}

// A history holds the measurements of one contender as it grows from empty and is drained
// again.
type history struct {
	name        string
	grow, drain *trace
	heap        []int // the heap bytes in use after each window of growing, then of draining
}

// tail times every call while a map grows and drains.
func tail(r *run) {
	n := min(8_000_000, r.maxLen)
	r.heading("Each call timed, "+count(n)+" entries", append([]string{"keys", "call", "map"}, latencyColumns...)...)
	if r.keys.has("uint64") {
		keys := measure.Keys(measure.Uint64, 0, n)
		histories := tails(r, "uint64", keys)
		for i, c := range chosen(r, contenders[uint64, uint64]()) {
			histories[i].heap = heapOverTime(c, keys)
		}
		r.progress("drawing the plots in %s", r.plots)
		drawPlots(r.plots, n, histories)
		defer causes(r, keys)
	}
	if r.keys.has("string") {
		tails(r, "string", measure.Keys(measure.String, 0, n))
	}
}

func tails[K comparable](r *run, keyName string, keys []K) (histories []history) {
	row := func(call, name string, l *measure.Latencies) {
		r.row(append([]string{keyName, call, name}, latencyCells(l)...)...)
	}
	for _, c := range chosen(r, contenders[K, uint64]()) {
		r.progress("%s, %s, each call timed", keyName, c.name)
		debug.FreeOSMemory()
		t := c.empty()
		h := history{name: c.name, grow: timeEach(keys, t.insert), drain: timeEach(keys, t.remove)}
		check(t.walk() == 0, "%s is not empty after draining", c.name)
		row("insert", c.name, &h.grow.Latencies)
		row("delete", c.name, &h.drain.Latencies)
		histories = append(histories, h)
	}
	row("insert in mid-rehash", nameDict, midRehash(keys, func(d *dict.Dict[K, uint64], i int) { d.Replace(keys[i], 0) }))
	row("find in mid-rehash", nameDict, midRehash(keys, func(d *dict.Dict[K, uint64], i int) { d.Find(keys[i/2]) }))
	row("none", nameEmpty, &timeEach(keys, new(sink[K, uint64]).emptyLoop).Latencies)
	return histories
}

// midRehash grows a dict, and times only the calls that are made while it is rehashing.
func midRehash[K comparable](keys []K, call func(d *dict.Dict[K, uint64], i int)) *measure.Latencies {
	debug.FreeOSMemory()
	d, l := dict.New[K, uint64](), new(measure.Latencies)
	for d.Len() < len(keys) {
		d.Replace(keys[d.Len()], 0)
		for i := d.Len(); d.IsRehashing() && i < len(keys); i++ {
			start := measure.Now()
			call(d, i)
			l.Add(measure.Now() - start)
		}
	}
	return l
}

func heapOverTime[K, V any](c contender[K, V], keys []K) (heap []int) {
	t, before := c.empty(), measure.Heap()
	for _, loop := range []func([]K){t.insert, t.remove} {
		for w := range windows {
			loop(keys[w*len(keys)/windows : (w+1)*len(keys)/windows])
			heap = append(heap, measure.Heap()-before)
		}
	}
	runtime.KeepAlive(t)
	runtime.KeepAlive(keys)
	return heap
}

// causes shows what the collector and first-touch page faults add to the tail.
func causes(r *run, keys []uint64) {
	r.heading("Causes of the tail of uint64 inserts", append([]string{"memory", "collector", "map"}, latencyColumns...)...)
	for _, memory := range []string{"fresh", "reused"} {
		for _, collector := range []string{"on", "off"} {
			for _, c := range contenders[uint64, uint64]()[:2] {
				r.progress("%s, %s memory, collector %s", c.name, memory, collector)
				percent := debug.SetGCPercent(-1)
				debug.FreeOSMemory()
				if memory == "reused" {
					// Fill and drop a table, so that the timed one gets memory that is already mapped.
					c.empty().insert(keys)
					runtime.GC()
				}
				if collector == "on" {
					debug.SetGCPercent(percent)
				}
				t := timeEach(keys, c.empty().insert)
				debug.SetGCPercent(percent)
				r.row(append([]string{memory, collector, c.name}, latencyCells(&t.Latencies)...)...)
			}
		}
	}
}
