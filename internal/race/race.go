//go:build race

// Package race tells the race detector about writes that a call could have made. Some calls
// write to a dict only occasionally, such as during a rehash. Reporting a write every time lets
// the detector find unsynchronized use even in a test that never reaches that case.
package race

import (
	"runtime"
	"unsafe"
)

// Enabled reports whether the program was built with the race detector.
const Enabled = true

// Write tells the race detector that the calling goroutine wrote size bytes at p. It does not
// change the memory.
func Write(p unsafe.Pointer, size uintptr) { runtime.RaceWriteRange(p, int(size)) }
