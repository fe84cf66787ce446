package measure

import (
	"math"
	"runtime"
	"runtime/metrics"
)

// Heap collects the garbage and returns the bytes that are still in use.
func Heap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// Alone leaves the process one processor until restore is called. An exact count
// of allocated bytes needs that: reading the count stops the world, and to start
// another processor again the runtime may allocate a thread, of over 5 KB.
func Alone() (restore func()) {
	procs := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(procs) }
}

// Allocations runs fn, and returns the bytes that were allocated meanwhile and the
// size class of the largest allocation. Above 32 KiB that is math.MaxInt.
func Allocations(fn func()) (total, largest int) {
	var start, end runtime.MemStats
	before := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	after := []metrics.Sample{before[0]}
	metrics.Read(before) // the first reading allocates
	metrics.Read(after)
	runtime.ReadMemStats(&start) // this also brings the metrics up to date
	metrics.Read(before)
	fn()
	runtime.ReadMemStats(&end)
	metrics.Read(after)
	was, is := before[0].Value.Float64Histogram(), after[0].Value.Float64Histogram()
	for i, n := range is.Counts {
		if n > was.Counts[i] {
			if largest = math.MaxInt; i+1 < len(is.Counts) {
				largest = int(is.Buckets[i+1]) - 1
			}
		}
	}
	return int(end.TotalAlloc - start.TotalAlloc), largest
}
