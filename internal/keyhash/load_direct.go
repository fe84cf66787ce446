//go:build 386 || amd64 || arm64 || ppc64le

package keyhash

import "unsafe"

// These processors are little-endian, and can load a number from any address. The bytes of a key
// may therefore be read as a number, however they are aligned. Package binary would produce the
// same instruction, but only after the compiler had inlined and merged a load for each byte.
// That work was a third of the time that a Dict adds to a build.

// Load returns the 1, 2, 4 or 8 bytes at p, which need not be aligned. Where size
// is a constant, it compiles to one instruction.
func Load(p unsafe.Pointer, size uintptr) uint64 {
	if size == 8 {
		return *(*uint64)(p)
	}
	if size == 4 {
		return uint64(*(*uint32)(p))
	}
	if size == 2 {
		return uint64(*(*uint16)(p))
	}
	return uint64(*(*byte)(p))
}

// word and half load the 8 or 4 bytes at offset i.
func word(p unsafe.Pointer, i int) uint64 { return *(*uint64)(unsafe.Add(p, i)) }
func half(p unsafe.Pointer, i int) uint64 { return uint64(*(*uint32)(unsafe.Add(p, i))) }

// joined returns the same as word, by two loads of 4 bytes. It adds them, because the compiler
// would turn an or of them back into one load.
func joined(p unsafe.Pointer, i int) uint64 {
	return uint64(*(*uint32)(unsafe.Add(p, i))) + uint64(*(*uint32)(unsafe.Add(p, i+4)))<<32
}

// twoWords loads the 16 bytes at offset i.
func twoWords(p unsafe.Pointer, i int) (first, second uint64) {
	return *(*uint64)(unsafe.Add(p, i)), *(*uint64)(unsafe.Add(p, i+8))
}

// twoHalves joins the 4 bytes at offset high with those at offset low.
func twoHalves(p unsafe.Pointer, high, low int) uint64 {
	return uint64(*(*uint32)(unsafe.Add(p, high)))<<32 | uint64(*(*uint32)(unsafe.Add(p, low)))
}

// Diff returns 0 if a and b agree in the 16 bytes at an offset.
func Diff(a, b unsafe.Pointer, offset int) uint64 {
	x, y := (*[2]uint64)(unsafe.Add(a, offset)), (*[2]uint64)(unsafe.Add(b, offset))
	return (x[0] ^ y[0]) | (x[1] ^ y[1])
}
