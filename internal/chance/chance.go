// Package chance supplies the hash secrets and the random choices of all dicts. Having one
// source lets a test reproduce them from a single seed. Only the seeds of package maphash, which
// hashes very long keys, cannot be reproduced.
package chance

import (
	cryptorand "crypto/rand"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// source generates every random number. Replay replaces it.
var source = rand.Uint64

// draws counts the numbers that source has generated since Replay. It is nil outside tests.
var draws *atomic.Uint64

// Seeds holds the secret seeds with which package keyhash hashes keys. They are chosen at
// random once per process.
var Seeds = drawSeeds()

func drawSeeds() (seeds [10]uint64) {
	for i := range seeds {
		seeds[i] = source()
	}
	return seeds
}

// Uint64 returns a uniformly distributed random number.
func Uint64() uint64 { return source() }

// Below returns a random number from 0 to n-1, for a positive n. The result is uniform except
// for a bias of at most n in 2^64.
func Below[N int | uint64](n N) N {
	// The high half of the 128-bit product is in the right range, and needs no division.
	hi, _ := bits.Mul64(source(), uint64(n))
	return N(hi)
}

// SipKey returns a secret key for SipHash. Outside tests it comes from package crypto/rand.
func SipKey() (key [16]byte) {
	if draws == nil {
		_, _ = cryptorand.Read(key[:]) // It is documented never to return an error.
		return key
	}
	binary.LittleEndian.PutUint64(key[:8], source())
	binary.LittleEndian.PutUint64(key[8:], source())
	return key
}

// Replay makes all secrets and random choices a deterministic function of seed, until restore
// is called. It is meant for tests. Both Replay and restore change [Seeds], so a dict that was
// used before either call must not be used after it.
func Replay(seed uint64) (restore func()) {
	oldSource, oldDraws, oldSeeds := source, draws, Seeds

	// Each number comes from a new generator, seeded by an atomic counter, so that the source
	// stays safe for concurrent use.
	counter := new(atomic.Uint64)
	draws = counter
	source = func() uint64 { return rand.NewPCG(seed, counter.Add(1)*0x9e3779b97f4a7c15).Uint64() }
	Seeds = drawSeeds()
	return func() { source, draws, Seeds = oldSource, oldDraws, oldSeeds }
}

// Rewind makes the source repeat the numbers that it has generated since [Replay] returned. It
// leaves [Seeds] as they are.
func Rewind() { draws.Store(uint64(len(Seeds))) }
