package measure

import (
	"math"
	"runtime"
	"runtime/metrics"
)

// Heap runs the garbage collector, and returns the number of heap bytes that are still in use.
func Heap() int {
	var stats runtime.MemStats

	// What lies in a sync.Pool survives one collection, and would then count as freed by the next test.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// Alone limits the process to one processor until restore is called. An exact count of
// allocated bytes needs that: reading the count stops the world, and to restart another
// processor afterwards the runtime may allocate a thread, which takes over 5 KB.
func Alone() (restore func()) {
	procs := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(procs) }
}

// Allocations runs fn. It returns the total bytes that the process allocated meanwhile, and the
// size class of the largest allocation, which is its size as rounded up by the allocator. There
// are no size classes above 32 KiB, so for a larger allocation it returns math.MaxInt.
func Allocations(fn func()) (total, largest int) {
	var start, end runtime.MemStats
	before := []metrics.Sample{{Name: "/gc/heap/allocs-by-size:bytes"}}
	after := []metrics.Sample{before[0]}

	// The first reading of a sample allocates, so get that done before measuring.
	metrics.Read(before)
	metrics.Read(after)

	// ReadMemStats also brings the metrics up to date, so it comes first each time.
	runtime.ReadMemStats(&start)
	metrics.Read(before)
	fn()
	runtime.ReadMemStats(&end)
	metrics.Read(after)

	// Find the highest size class whose count has grown. The last one has no upper bound.
	was, is := before[0].Value.Float64Histogram(), after[0].Value.Float64Histogram()
	for i, n := range is.Counts {
		if n > was.Counts[i] {
			largest = math.MaxInt
			if i+1 < len(is.Counts) {
				largest = int(is.Buckets[i+1]) - 1
			}
		}
	}
	return int(end.TotalAlloc - start.TotalAlloc), largest
}
