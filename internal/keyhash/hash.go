package keyhash

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"unsafe"

	"github.com/dict/dict/internal/chance"
)

// Each stage of a hash is one keyed round of fold. One round alone would leave keys
// that count up, or differ only in their high bits, in a visible lattice. The
// multipliers are the fractions of the golden ratio and of the square root of three.

// DigestWord returns the digest of a key of kind Word, or of a Hash hook's result.
func DigestWord(w uint64) uint64 { return fold(w^chance.Seeds[0], 0x9e3779b97f4a7c15) }

// Mix turns a digest into a hash.
func Mix(digest, secret uint64) uint64 { return fold(digest^secret, 0xbb67ae8584caa73b) }

// fold multiplies to 128 bits and lays the halves over each other.
func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// Load returns the 1, 2, 4 or 8 bytes at p, which need not be aligned. Where size
// is a constant, it compiles to one instruction.
func Load(p unsafe.Pointer, size uintptr) uint64 {
	if size == 8 {
		return binary.LittleEndian.Uint64((*[8]byte)(p)[:])
	}
	if size == 4 {
		return uint64(binary.LittleEndian.Uint32((*[4]byte)(p)[:]))
	}
	if size == 2 {
		return uint64(binary.LittleEndian.Uint16((*[2]byte)(p)[:]))
	}
	return uint64(*(*byte)(p))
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
const maxFolded = 256

var longSeed = maphash.MakeSeed()

// DigestText returns the digest of a text of any length.
func DigestText(s string) uint64 {
	switch p, n := unsafe.Pointer(unsafe.StringData(s)), len(s); {
	case n > 64:
		return digestLong(s)
	case n > 32:
		return Fold(p, 0, 0) + Fold(p, n-16, 1) + Fold(p, 16, 2) + Fold(p, n-32, 3) + uint64(n)
	case n > 16:
		return Fold(p, 0, 0) + Fold(p, n-16, 1) + uint64(n)
	case n >= 4:
		head, tail := Halves(p, n)
		return FoldHalves(head, tail, n)
	case n > 0:
		return FoldHalves(uint64(s[0])<<8|uint64(s[n/2]), uint64(s[n-1]), n)
	}
	return 0
}

// digestLong folds 32 bytes at a time, in two lanes that do not wait for each other.
func digestLong(s string) uint64 {
	p, n := unsafe.Pointer(unsafe.StringData(s)), len(s)
	if n > maxFolded {
		return maphash.Comparable(longSeed, s)
	}
	x, y := chance.Seeds[5], chance.Seeds[7]
	for i := 0; i < n-32; i += 32 {
		x = fold(word(p, i)^chance.Seeds[4], word(p, i+8)^x)
		y = fold(word(p, i+16)^chance.Seeds[6], word(p, i+24)^y)
	}
	return x + y + Fold(p, n-32, 0) + Fold(p, n-16, 1) + uint64(n)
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

func word(p unsafe.Pointer, i int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, i))[:])
}

func half(p unsafe.Pointer, i int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, i))[:]))
}
