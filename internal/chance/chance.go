// Package chance is the source of all secrets and random choices, so that a test
// can replay them from one seed. Only the keys of SipHash come from elsewhere.
package chance

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

var source = rand.Uint64

// Seeds key the digests of package keyhash. They are drawn once for each process.
var Seeds = drawSeeds()

func drawSeeds() (seeds [10]uint64) {
	for i := range seeds {
		seeds[i] = source()
	}
	return seeds
}

// Uint64 returns a random number.
func Uint64() uint64 { return source() }

// Below returns a number below n, with a bias of at most n in 2^64.
func Below[N int | uint64](n N) N {
	hi, _ := bits.Mul64(source(), uint64(n))
	return N(hi)
}

// Replay makes all secrets and choices follow from seed, until restore is called.
// It is for tests: no dict may be used on both sides of either call.
func Replay(seed uint64) (restore func()) {
	oldSource, oldSeeds := source, Seeds
	var draws atomic.Uint64
	source = func() uint64 { return rand.NewPCG(seed, draws.Add(0x9e3779b97f4a7c15)).Uint64() }
	Seeds = drawSeeds()
	return func() { source, Seeds = oldSource, oldSeeds }
}
