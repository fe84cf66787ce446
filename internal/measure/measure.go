// Package measure holds the helpers that tests, benchmarks and examples share: generators of
// keys and table sizes, simple statistics, a latency histogram and readings of the heap.
package measure

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
)

// Sizes returns four sizes that are spread evenly, on a logarithmic scale, from n up to but not
// including 2n. The cost of a hash table rises as it fills and drops when it grows, so a
// comparison at only one size could favor any implementation.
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

// Median returns the middle value of xs. For an even count, it returns the higher of the two
// middle values.
func Median(xs []float64) float64 { return slices.Sorted(slices.Values(xs))[len(xs)/2] }

// Uint64 returns integer key number i. The keys look random, and different numbers give
// different keys.
func Uint64(i int) uint64 {
	x := uint64(i+1) * 0x9e3779b97f4a7c15
	return x ^ x>>29
}

// String returns string key number i, which is 6 to 15 bytes long. Each call allocates a new
// copy.
func String(i int) string { return "user:" + strconv.FormatUint(uint64(uint32(i)*2654435761), 10) }

// Keys returns key(first), key(first+1) and so on, n keys in all.
func Keys[K any](key func(int) K, first, n int) []K {
	keys := make([]K, n)
	for i := range keys {
		keys[i] = key(first + i)
	}
	return keys
}

// Probes returns keys to look up: fresh copies of keys chosen at random among the n that are
// numbered from first on. It returns so many that neither the branch predictor nor the cache
// can learn the sequence.
func Probes[K any](key func(int) K, first, n int) []K {
	return Keys(func(int) K { return key(first + rand.N(n)) }, 0, min(max(n, 1<<17), 1<<20))
}

// Unevenness runs a chi-square test on counts that are expected to be equal. It returns how
// uneven they are, in standard deviations. Chance alone gives more than 6 about once in a
// billion times.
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

// UUID returns key number i in the 36-character form of a UUID. Each call allocates a new copy.
func UUID(i int) string {
	digits := fmt.Sprintf("%016x%016x", Uint64(i), Uint64(-2-i))
	return digits[:8] + "-" + digits[8:12] + "-" + digits[12:16] + "-" + digits[16:20] + "-" + digits[20:]
}

// URL returns key number i in the form of a URL. Its length varies unpredictably from 24 to
// about 110 bytes. Each call allocates a new copy.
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

// MetricKey returns key number i as a [Metric]. Each call allocates a new copy of its name.
func MetricKey(i int) Metric {
	return Metric{uint32(i / 500), uint16(i % 9), "http.server.duration." + strconv.Itoa(i%500)}
}

// LongString returns a new copy of key number i, which is 200 bytes long.
func LongString(i int) string { return fmt.Sprintf("%0200d", Uint64(i)) }

// Digest returns key number i, which is a SHA-256 digest.
func Digest(i int) [32]byte { return sha256.Sum256([]byte(strconv.Itoa(i))) }

// AddrPort returns key number i. Seven keys share each IPv4 address.
func AddrPort(i int) netip.AddrPort {
	host := i / 7
	addr := netip.AddrFrom4([4]byte{10, byte(host >> 16), byte(host >> 8), byte(host)})
	return netip.AddrPortFrom(addr, uint16(1000+i%7))
}

// A Name is a key that consists of two strings.
type Name struct{ Tenant, User string }

// TwoStrings returns a new copy of key number i.
func TwoStrings(i int) Name { return Name{"tenant-" + strconv.Itoa(i%100), String(i / 100)} }
