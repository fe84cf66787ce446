// Package measure holds what the benchmarks and examples have in common: keys,
// sizes, a latency histogram and readings of the heap.
package measure

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
)

// Sizes returns four sizes spread evenly over the doubling that starts at n. A hash
// table's cost is a sawtooth in its size, so one size alone can favour anyone.
func Sizes(n int) []int {
	sizes := make([]int, 4)
	for i := range sizes {
		sizes[i] = int(float64(n) * math.Exp2(float64(i)/4))
	}
	return sizes
}

// GeoMean returns the geometric mean of xs.
func GeoMean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(xs)))
}

// Median returns the middle one of xs, or the upper of two.
func Median(xs []float64) float64 { return slices.Sorted(slices.Values(xs))[len(xs)/2] }

// Uint64 returns key number i. Different numbers give different keys.
func Uint64(i int) uint64 {
	x := uint64(i+1) * 0x9e3779b97f4a7c15
	return x ^ x>>29
}

// String returns a new copy of key number i, which is 6 to 15 bytes long.
func String(i int) string { return "user:" + strconv.FormatUint(uint64(uint32(i)*2654435761), 10) }

// Keys returns the n keys numbered from first on.
func Keys[K any](key func(int) K, first, n int) []K {
	keys := make([]K, n)
	for i := range keys {
		keys[i] = key(first + i)
	}
	return keys
}

// Probes returns fresh copies of random keys among the n numbered from first on:
// so many that neither the branch predictor nor the cache can learn them.
func Probes[K any](key func(int) K, first, n int) []K {
	return Keys(func(int) K { return key(first + rand.N(n)) }, 0, min(max(n, 1<<17), 1<<20))
}

// Unevenness makes a chi-square test of counts that should all be alike. It returns
// standard deviations: chance alone gives more than 6 about once in a billion times.
func Unevenness(counts []int) float64 {
	total, chi := 0.0, 0.0
	for _, n := range counts {
		total += float64(n)
	}
	mean := total / float64(len(counts))
	for _, n := range counts {
		chi += (float64(n) - mean) * (float64(n) - mean) / mean
	}
	// The cube root of chi-square is close to normal (Wilson and Hilferty).
	freedom := float64(len(counts) - 1)
	variance := 2 / (9 * freedom)
	return (math.Cbrt(chi/freedom) - 1 + variance) / math.Sqrt(variance)
}

// UUID returns a new copy of key number i, as the 36 characters of a UUID.
func UUID(i int) string {
	digits := fmt.Sprintf("%016x%016x", Uint64(i), Uint64(-2-i))
	return digits[:8] + "-" + digits[8:12] + "-" + digits[12:16] + "-" + digits[16:20] + "-" + digits[20:]
}

// URL returns a new copy of key number i. Its length, from 24 to about 110 bytes,
// follows no pattern.
func URL(i int) string {
	const path = "catalog/garden/tools/watering/cans/galvanised/reviews?sort=newest&page=1&language=en"
	return "https://shop.example/" + path[:Uint64(i)>>32%uint64(len(path))] + "&=" + strconv.Itoa(i)
}

// A Metric is a key with several fields, one of them a string.
type Metric struct {
	Account uint32
	Region  uint16
	Name    string
}

// MetricKey returns a new copy of key number i.
func MetricKey(i int) Metric {
	return Metric{uint32(i / 500), uint16(i % 9), "http.server.duration." + strconv.Itoa(i%500)}
}
