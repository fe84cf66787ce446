//go:build race

// Package race tells the race detector of writes that a call may make, and mostly does not.
package race

import (
	"runtime"
	"unsafe"
)

// Enabled reports whether the program was built with the detector.
const Enabled = true

// Write counts as a write to size bytes at p.
func Write(p unsafe.Pointer, size uintptr) { runtime.RaceWriteRange(p, int(size)) }
