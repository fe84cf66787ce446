package dict

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
)

// A key becomes a hash in two stages. Its digest is the same in every dict of
// one type: the seeded hash of an integer, of a string, or of the result of
// the Hash hook. Each dict then mixes the digest with a secret of its own.
// The shards of a Concurrent can therefore share one digest per call.

// random is the source of all secrets and random choices. Only tests replace it,
// so that a failure replays from its seed.
var random = rand.Uint64

// randomBelow returns a number below n, with a bias of at most n in 2^64.
func randomBelow[N int | uint64](n N) N {
	hi, _ := bits.Mul64(random(), uint64(n))
	return N(hi)
}

// The seeds of all digests, drawn once per process.
var (
	digestSeed = maphash.MakeSeed()
	seeds      = [2]uint64{random(), random()}
)

// keyKind says how a dict reads its keys.
type keyKind uint8

const (
	unsetKeys  keyKind = iota // a zero Dict, until its first insert
	wordKeys                  // equal when their 1, 2, 4 or 8 bytes are
	pairKeys                  // equal when their 16 bytes are
	plainKeys                 // equal when their bytes are, of any other number
	stringKeys                // the underlying type is string
	hookedKeys                // through the Hash and Equal hooks
)

// A hasher hashes and compares the keys of one dict.
type hasher[K, V any] struct {
	secret uint64          // changes only while the dict is empty
	hooks  *DictType[K, V] // nil when none is needed; never changed
	kind   keyKind
}

func (h *hasher[K, V]) reseed() { h.secret = random() }

// digest returns the first stage of key's hash.
func (h *hasher[K, V]) digest(key K) uint64 {
	switch {
	case isWord(h.kind, &key):
		return digestWord(word(&key))
	case isString(h.kind, &key):
		return digestString(asString(&key))
	case isPair(h.kind, &key):
		head, tail := pair(&key)
		return digestHalves(head, tail, 0)
	case h.kind == plainKeys:
		return digestString(plain(&key))
	case h.kind == unsetKeys:
		mustBeHashable(key)
		return 0
	}
	return digestWord(h.hooks.Hash(key))
}

// hash returns the place of key in this dict's hash space.
func (h *hasher[K, V]) hash(key K) uint64 { return mix(h.digest(key), h.secret) }

// hashAgain is hash for a key whose hash under some secret is known already.
func (h *hasher[K, V]) hashAgain(key K, hash, secret uint64) uint64 {
	if secret == h.secret {
		return hash
	}
	return h.hash(key)
}

func (h *hasher[K, V]) equal(a, b K) bool {
	switch {
	case isWord(h.kind, &a):
		return word(&a) == word(&b)
	case isString(h.kind, &a):
		return asString(&a) == asString(&b)
	case h.kind == plainKeys || h.kind == pairKeys:
		return plain(&a) == plain(&b)
	}
	return h.hooks.Equal(a, b)
}

// Each stage is one keyed round of fold. One round alone would leave keys that
// count up, or differ only in their high bits, in a visible lattice. The multipliers
// are the fractions of the golden ratio and of the square root of three.

func digestWord(w uint64) uint64       { return fold(w^seeds[0], 0x9e3779b97f4a7c15) }
func mix(digest, secret uint64) uint64 { return fold(digest^secret, 0xbb67ae8584caa73b) }

// fold multiplies to 128 bits and lays the halves over each other.
func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// isShort reports whether s has 4 to 16 bytes. Such strings are hashed and
// compared inline, as two words, which is quicker than a call.
func isShort(s string) bool { return uint(len(s)-4) <= 12 }

func digestHalves(head, tail uint64, n int) uint64 {
	return fold(head^seeds[0], tail^seeds[1]) + uint64(n)
}

// maxFolded is the length up to which folding beats the call into maphash.
const maxFolded = 128

func digestString(s string) uint64 {
	switch n := len(s); {
	case isShort(s):
		head, tail := halves(s, n)
		return digestHalves(head, tail, n)
	case n > 0 && n < 4:
		return digestHalves(uint64(s[0])<<8|uint64(s[n/2]), uint64(s[n-1]), n)
	case n == 0 || n > maxFolded:
		return maphash.String(digestSeed, s)
	}
	// Sixteen bytes at a time. The last piece may overlap the one before it.
	digest, b := seeds[1], stringBytes(s)
	for rest := b; len(rest) > 16; rest = rest[16:] {
		digest = fold(binary.LittleEndian.Uint64(rest)^seeds[0], binary.LittleEndian.Uint64(rest[8:])^digest)
	}
	b = b[len(b)-16:]
	return fold(binary.LittleEndian.Uint64(b)^seeds[0], binary.LittleEndian.Uint64(b[8:])^digest) + uint64(len(s))
}
