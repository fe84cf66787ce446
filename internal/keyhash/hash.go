package keyhash

import (
	"hash/maphash"
	"math/bits"
	"unsafe"

	"github.com/dict/dict/internal/chance"
)

// Each stage of a hash is one keyed round of fold. One round alone would leave keys
// that count up, or differ only in their high bits, in a visible lattice. The
// multipliers are the fractions of two irrational numbers.
const (
	goldenRatio = 0x9e3779b97f4a7c15
	rootOfThree = 0xbb67ae8584caa73b
)

// DigestWord returns the digest of a key of kind Word, or of a Hash hook's result.
func DigestWord(w uint64) uint64 { return fold(w^chance.Seeds[0], goldenRatio) }

// Mix turns a digest into a hash.
func Mix(digest, secret uint64) uint64 { return fold(digest^secret, rootOfThree) }

// combine adds one more field to the digest of the fields before it.
//
// The two operands are multiplied, each under a seed that nothing else uses. If they were
// added or joined by xor, a field could cancel an earlier one that has the same digest.
func combine(digest, field uint64) uint64 {
	return fold(digest^chance.Seeds[8], field^chance.Seeds[9])
}

// fold multiplies to 128 bits and lays the halves over each other.
func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// LoadRagged is Load for 4 bytes, one at a time. Were they joined by or, the
// compiler would make one load of them again.
func LoadRagged(p unsafe.Pointer) uint64 {
	b := (*[4]byte)(p)
	return uint64(b[0]) + uint64(b[1])<<8 + uint64(b[2])<<16 + uint64(b[3])<<24
}

// Words returns a key of kind Word, or of 16 Bytes.
func Words(p unsafe.Pointer, size uintptr) (first, second uint64) {
	if size == 16 {
		return word(p, 0), word(p, 8)
	}
	return Load(p, size), 0
}

// DigestWords returns the digest of such a key.
func DigestWords(first, second uint64, size uintptr) uint64 {
	if size == 16 {
		return fold(first^chance.Seeds[0], second^chance.Seeds[1])
	}
	return DigestWord(first)
}

// Text returns the text of a key: a String if it has the size of one, or else Bytes.
func Text(key unsafe.Pointer, size uintptr) (p unsafe.Pointer, n int) {
	if size == unsafe.Sizeof("") {
		return unsafe.Pointer(unsafe.StringData(*(*string)(key))), len(*(*string)(key))
	}
	return key, int(size)
}

// TextOf is Text as a string.
func TextOf(key unsafe.Pointer, size uintptr) string {
	if size == unsafe.Sizeof("") {
		return *(*string)(key)
	}
	return TextAt(key, size)
}

// TextAt returns the size bytes at p, without a copy. The text is good for as long
// as they do not change.
func TextAt(p unsafe.Pointer, size uintptr) string { return unsafe.String((*byte)(p), size) }

// A text is the bytes of a key of kind String or Bytes. Up to 64 bytes are hashed
// and compared without a loop, in pieces that overlap where the length asks for it:
//
//	 4 to 16   four pieces of 4 bytes, joined into two words
//	17 to 32   the first and the last 16 bytes
//	33 to 64   those, and the 16 bytes next to each
//
// The functions for the pieces are small enough to be inlined, so that a look-up can
// do without a call.

// maxFolded is the length up to which folding beats the call into maphash.
const maxFolded = 112

var longSeed = maphash.MakeSeed()

// DigestText returns the digest of a text of any length.
func DigestText(s string) uint64 {
	switch p, n := unsafe.Pointer(unsafe.StringData(s)), len(s); {
	case uint(n-4) <= 16-4:
		head, tail := Halves(p, n)
		return FoldHalves(head, tail, n)
	case uint(n-17) > 64-17:
		return DigestOddText(s)
	case n <= 32:
		return Fold(p, 0, 0) + Fold(p, n-16, 1) + uint64(n)
	default:
		return Fold(p, 0, 0) + Fold(p, n-16, 1) + Fold(p, 16, 2) + Fold(p, n-32, 3) + uint64(n)
	}
}

// DigestOddText is DigestText for under 4 or over 64 bytes.
func DigestOddText(s string) uint64 {
	p, n := unsafe.Pointer(unsafe.StringData(s)), len(s)
	switch {
	case n > maxFolded:
		return digestLong(s)
	case n == 0:
		return 0
	case n < 4:
		return FoldHalves(uint64(s[0])<<8|uint64(s[n/2]), uint64(s[n-1]), n)
	}
	// Two lanes, which do not wait for each other.
	seed, x, y := chance.Seeds[4], chance.Seeds[5], chance.Seeds[7]
	for i := 0; i < n-32; i += 32 {
		x = fold(word(p, i)^seed, word(p, i+8)^x)
		y = fold(word(p, i+16)^seed, word(p, i+24)^y)
	}
	return x + y + Fold(p, n-32, 0) + Fold(p, n-16, 1) + uint64(n)
}

// EqualText is ==. It takes the branches that DigestText has just taken, so they are
// predicted however the lengths vary.
func EqualText(a, b string) bool {
	switch p, q, n := unsafe.Pointer(unsafe.StringData(a)), unsafe.Pointer(unsafe.StringData(b)), len(b); {
	case len(a) != n:
		return false
	case uint(n-4) <= 16-4:
		head, tail := Halves(p, n)
		h, t := Halves(q, n)
		return (head^h)|(tail^t) == 0
	case uint(n-17) > 64-17:
		return a == b
	case n <= 32:
		return Diff(p, q, 0)|Diff(p, q, n-16) == 0
	default:
		return Diff(p, q, 0)|Diff(p, q, n-16)|Diff(p, q, 16)|Diff(p, q, n-32) == 0
	}
}

// Halves reads a text of 4 to 16 bytes. The two words cover every byte.
func Halves(p unsafe.Pointer, n int) (head, tail uint64) {
	inner := n >> 3 << 2 // 0, 4 or 8
	return half(p, 0)<<32 | half(p, inner), half(p, n-4)<<32 | half(p, n-4-inner)
}

// FoldHalves returns the digest of a text of n bytes, given its Halves.
func FoldHalves(head, tail uint64, n int) uint64 {
	return fold(head^chance.Seeds[0], tail^chance.Seeds[1]) + uint64(n)
}

// Fold returns what the 16 bytes from i on add to a digest, as piece number 0 to 3.
func Fold(p unsafe.Pointer, i, piece int) uint64 {
	return fold(word(p, i)^chance.Seeds[2*piece], word(p, i+8)^chance.Seeds[2*piece+1])
}

// Diff is 0 if two texts agree in the 16 bytes from i on.
func Diff(p, q unsafe.Pointer, i int) uint64 {
	return (word(p, i) ^ word(q, i)) | (word(p, i+8) ^ word(q, i+8))
}

// FoldNarrow is Fold, with loads of 4 bytes; see Type.
func FoldNarrow(p unsafe.Pointer, i, piece int) uint64 {
	hi, lo := bits.Mul64(joined(p, i)^chance.Seeds[2*piece], joined(p, i+8)^chance.Seeds[2*piece+1])
	return hi ^ lo // fold, written out to stay within the budget for inlining
}

// DiffNarrow is Diff, with loads of 4 bytes from p.
func DiffNarrow(p, q unsafe.Pointer, i int) uint64 {
	return (joined(p, i) ^ word(q, i)) | (joined(p, i+8) ^ word(q, i+8))
}
