//go:build 386 || amd64 || arm64 || ppc64le

package keyhash

import "unsafe"

// These processors are little-endian, and load a number from any address. So there the bytes
// of a key share their layout with a number, as rule 1 of unsafe.Pointer asks, however they are
// aligned. Package binary would give the same instruction, but only after the compiler had
// inlined and merged a load for each byte: a third of the time that a Dict adds to a build.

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

func word(p unsafe.Pointer, i int) uint64 { return *(*uint64)(unsafe.Add(p, i)) }
func half(p unsafe.Pointer, i int) uint64 { return uint64(*(*uint32)(unsafe.Add(p, i))) }

// joined is word. Were its halves joined by or, the compiler would make one load of them.
func joined(p unsafe.Pointer, i int) uint64 {
	return uint64(*(*uint32)(unsafe.Add(p, i))) + uint64(*(*uint32)(unsafe.Add(p, i+4)))<<32
}
