//go:build !race

// Package race tells the race detector of writes that a call may make, and mostly does not.
package race

import "unsafe"

// Enabled reports whether the program was built with the detector.
const Enabled = false

// Write counts as a write to size bytes at p.
func Write(unsafe.Pointer, uintptr) {}
