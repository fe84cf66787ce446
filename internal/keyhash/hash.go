package keyhash

import (
	"hash/maphash"
	"math/bits"
	"unsafe"

	"github.com/dict/dict/internal/chance"
)

// This file holds the building blocks of the hash. Nearly all are small enough for the
// compiler to inline, so that a fast path can hash and compare a key without a call.

// Computing a digest and mixing it are each one round of fold, under a secret. One round alone
// would leave a visible pattern in keys that count up, or that differ only in their high bits.
// The multipliers are the fractional parts of two irrational numbers.
const (
	goldenRatio = 0x9e3779b97f4a7c15
	rootOfThree = 0xbb67ae8584caa73b
)

// fold multiplies two numbers to 128 bits, and returns the xor of the two halves. Every bit of
// the result depends on most bits of both operands.
func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// Mix turns the digest of a key into its hash in the dict that has the given secret.
func Mix(digest, secret uint64) uint64 { return fold(digest^secret, rootOfThree) }

// combine adds one more field to the digest of the fields before it.
//
// The two operands are multiplied, each under a seed that nothing else uses. If they were
// added or joined by xor, a field could cancel an earlier one that has the same digest.
func combine(digest, field uint64) uint64 {
	return fold(digest^chance.Seeds[8], field^chance.Seeds[9])
}

// DigestWord returns the digest of a key of kind Word, or of a Hash hook's result.
func DigestWord(w uint64) uint64 { return fold(w^chance.Seeds[0], goldenRatio) }

// Words loads a key of 1, 2, 4, 8 or 16 bytes as two numbers. The second is 0 unless the key
// has 16 bytes.
func Words(key unsafe.Pointer, size uintptr) (first, second uint64) {
	if size == 16 {
		return twoWords(key, 0)
	}
	return Load(key, size), 0
}

// DigestWords returns the digest of a key that [Words] has loaded.
func DigestWords(first, second uint64, size uintptr) uint64 {
	if size == 16 {
		return fold(first^chance.Seeds[0], second^chance.Seeds[1])
	}
	return DigestWord(first)
}

// EqualWords reports whether [Words] would return first and second for the stored key.
func EqualWords(stored unsafe.Pointer, size uintptr, first, second uint64) bool {
	if size == 16 {
		a, b := twoWords(stored, 0)
		return a == first && b == second
	}
	return Load(stored, size) == first
}

// LoadBytewise loads 4 bytes one at a time, for a key whose fields are too narrow for [Load].
// It adds the bytes up, because the compiler would turn an or of them back into one load.
func LoadBytewise(p unsafe.Pointer) uint64 {
	b := (*[4]byte)(p)
	return uint64(b[0]) + uint64(b[1])<<8 + uint64(b[2])<<16 + uint64(b[3])<<24
}

const stringSize = unsafe.Sizeof("")

// Contents returns the bytes that make up a key. A key that has the size of a string is taken
// for a string, and any other key for an array of bytes.
func Contents(key unsafe.Pointer, size uintptr) (data unsafe.Pointer, n int) {
	if size == stringSize {
		return unsafe.Pointer(unsafe.StringData(*(*string)(key))), len(*(*string)(key))
	}
	return key, int(size)
}

// StringAt returns the size bytes at p as a string, without copying them. The string is valid
// for as long as those bytes do not change.
func StringAt(p unsafe.Pointer, size uintptr) string { return unsafe.String((*byte)(p), size) }

// Strings and arrays of 4 to 64 bytes are hashed and compared without a loop. They are read in
// pieces, which overlap unless the length happens to fit:
//
//	 4 to 16   four pieces of 4 bytes, joined into two words
//	17 to 32   the first and the last 16 bytes
//	33 to 64   those, and the 16 bytes next to each
//
// The functions below handle one piece each. The templates in internal/gen put them together. They
// call as little as they can, since the compiler inlines each call again for each type of dict.

// LoadShort loads 4 to 16 bytes as two words, which between them cover every byte.
func LoadShort(data unsafe.Pointer, n int) (head, tail uint64) {
	inner := n >> 3 << 2 // This is 0, 4 or 8.
	return twoHalves(data, 0, inner), twoHalves(data, n-4, n-4-inner)
}

// DigestShort returns the digest of n bytes that [LoadShort] has loaded.
func DigestShort(head, tail uint64, n int) uint64 {
	return fold(head^chance.Seeds[0], tail^chance.Seeds[1]) + uint64(n)
}

// Fold returns what the 16 bytes at an offset add to a digest. Each piece of a key has its own
// number from 0 to 3, which selects its seeds, so that two pieces cannot trade places.
func Fold(data unsafe.Pointer, offset, piece int) uint64 {
	first, second := twoWords(data, offset)
	hi, lo := bits.Mul64(first^chance.Seeds[2*piece], second^chance.Seeds[2*piece+1])
	return hi ^ lo
}

// FoldNarrow returns the same as [Fold], but loads only 4 bytes at a time. [Type] says why.
func FoldNarrow(data unsafe.Pointer, offset, piece int) uint64 {
	hi, lo := bits.Mul64(joined(data, offset)^chance.Seeds[2*piece], joined(data, offset+8)^chance.Seeds[2*piece+1])
	return hi ^ lo
}

// DiffNarrow returns the same as [Diff], but loads only 4 bytes at a time from a.
func DiffNarrow(a, b unsafe.Pointer, offset int) uint64 {
	return (joined(a, offset) ^ word(b, offset)) | (joined(a, offset+8) ^ word(b, offset+8))
}

// maxFolded is the length up to which folding is faster than a call into package maphash.
const maxFolded = 112

var longSeed = maphash.MakeSeed()

// DigestOtherLength returns the digest of a string of under 4 or over 64 bytes.
func DigestOtherLength(s string) uint64 {
	data, n := unsafe.Pointer(unsafe.StringData(s)), len(s)
	switch {
	case n > maxFolded:
		return digestLong(s)
	case n == 0:
		return 0
	case n < 4:
		return DigestShort(uint64(s[0])<<8|uint64(s[n/2]), uint64(s[n-1]), n)
	}
	// Two chains of multiplications run side by side, since neither waits for the other.
	seed, x, y := chance.Seeds[4], chance.Seeds[5], chance.Seeds[7]
	for i := 0; i < n-32; i += 32 {
		x = fold(word(data, i)^seed, word(data, i+8)^x)
		y = fold(word(data, i+16)^seed, word(data, i+24)^y)
	}
	return x + y + Fold(data, n-32, 0) + Fold(data, n-16, 1) + uint64(n)
}
