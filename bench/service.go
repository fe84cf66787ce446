package main

import (
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/dict/dict/internal/measure"
)

// The service gets a request at fixed intervals, and each leaves some garbage.
const (
	requestEvery = 50 * time.Microsecond
	garbageBytes = 4 << 10
)

// garbage is global, so that what is assigned to it is allocated on the heap.
var garbage []byte

// service times the requests to a process that holds many strings.
func service(r *run) {
	n := min(2_000_000, r.maxLen)
	r.heading("A service with "+count(n)+" strings", append(append([]string{"store"}, latencyColumns...), "one collection")...)
	var histories []history
	for _, k := range storeKinds {
		r.progress("%s, serving", k.name)
		debug.FreeOSMemory()
		s, val := k.empty(n*100), strings.Repeat("v", 48)
		for i := range n {
			s.set([]string{sessionKey(i)}, val)
		}
		collection := collectionTime()
		t := serve(s, n, val)
		s.close()
		r.row(append(append([]string{k.name}, latencyCells(&t.Latencies)...), duration(collection))...)
		histories = append(histories, history{name: k.name, grow: t})
	}
	c := percentileChart("service.svg", "A service with "+count(n)+" strings, at 20,000 requests a second", "time of one request", 4)
	drawCharts(r.plots, histories, c)
}

// collectionTime returns the median time of a whole collection.
func collectionTime() time.Duration {
	return time.Duration(measure.Median(measure.Keys(func(int) float64 {
		start := measure.Now()
		runtime.GC()
		return float64(measure.Now() - start)
	}, 0, 3)))
}

// serve simulates requests that read nine keys for each one they write.
func serve(s store, n int, val string) *trace {
	key := make([]string, 1)
	newVal := strings.ToUpper(val) // Writing the same value again would be cheaper for a packed dict.
	return &pace(n/5, func(i int) {
		key[0] = sessionKey(rand.N(n))
		if i%10 == 0 {
			s.set(key, newVal)
		} else if s.get(key) != 1 {
			check(false, "a key was lost")
		}
	}).trace
}

// pace makes n requests at fixed intervals. A request is timed from when it was scheduled to start,
// so a stall counts against every request that it delays.
func pace(n int, request func(i int)) *timings {
	// Allocate until two collections have run. The heap has then reached its full size, so page
	// faults do not affect the timings.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	for enough := stats.NumGC + 2; stats.NumGC < enough; runtime.ReadMemStats(&stats) {
		for range 1000 {
			garbage = make([]byte, garbageBytes)
		}
	}
	t := new(timings)
	due := measure.Now()
	for i := range n {
		// Busy-wait until the next request is scheduled.
		due += requestEvery
		for measure.Now() < due {
			garbage = nil
		}
		garbage = make([]byte, garbageBytes)
		request(i)
		t.add(measure.Now() - due)
	}
	runtime.KeepAlive(garbage)
	return t
}
