//go:build !(386 || amd64 || arm64 || ppc64le)

package keyhash

import (
	"encoding/binary"
	"unsafe"
)

// This file has the functions of load_direct.go for all other processors. It reads memory as
// arrays of bytes, which need no alignment.

// Load returns the 1, 2, 4 or 8 bytes at p, as a little-endian number.
func Load(p unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 8:
		return binary.LittleEndian.Uint64((*[8]byte)(p)[:])
	case 4:
		return uint64(binary.LittleEndian.Uint32((*[4]byte)(p)[:]))
	case 2:
		return uint64(binary.LittleEndian.Uint16((*[2]byte)(p)[:]))
	}
	return uint64(*(*byte)(p))
}

func word(p unsafe.Pointer, i int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, i))[:])
}

func half(p unsafe.Pointer, i int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, i))[:]))
}

func joined(p unsafe.Pointer, i int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, i))[:])) +
		uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, i+4))[:]))<<32
}

func twoWords(p unsafe.Pointer, i int) (first, second uint64) { return word(p, i), word(p, i+8) }

func twoHalves(p unsafe.Pointer, high, low int) uint64 { return half(p, high)<<32 | half(p, low) }

// Diff returns 0 if a and b agree in the 16 bytes at an offset.
func Diff(a, b unsafe.Pointer, offset int) uint64 {
	return (word(a, offset) ^ word(b, offset)) | (word(a, offset+8) ^ word(b, offset+8))
}
