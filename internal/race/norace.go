//go:build !race

// Package race tells the race detector about writes that a call could have made. Some calls
// write to a dict only occasionally, such as during a rehash. Reporting a write every time lets
// the detector find unsynchronized use even in a test that never reaches that case.
package race

import "unsafe"

// Enabled reports whether the program was built with the race detector.
const Enabled = false

// Write reports a write to the race detector. This build has no detector, so it does nothing.
func Write(unsafe.Pointer, uintptr) {}
