//go:build !(linux || darwin || freebsd || netbsd || dragonfly)

package blocks

import "errors"

// On this system, all blocks lie on the heap.
const hasMmap = false

func mapMemory(int) ([]byte, error) { return nil, errors.ErrUnsupported }
func unmap([]byte)                  {}
func discardPages([]byte)           {}
