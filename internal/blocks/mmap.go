//go:build linux || darwin || freebsd || netbsd || dragonfly

package blocks

import (
	"math/bits"
	"syscall"
)

// hasMmap reports whether blocks can be mapped. In a 32-bit process the Go heap may later grow into an
// address that was unmapped, and a leftover pointer to that would confuse the collector.
const hasMmap = bits.UintSize == 64

func mapMemory(size int) ([]byte, error) {
	memory, err := syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err == nil {
		avoidHugePages(memory)
	}
	return memory, err
}

// unmap can fail if the process has too many mappings. The pages must go back all the same.
func unmap(memory []byte) {
	if syscall.Munmap(memory) != nil {
		discard(memory)
	}
}
