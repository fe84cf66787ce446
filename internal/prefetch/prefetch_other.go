//go:build !(amd64 || arm64) || !gc || purego

package prefetch

import "unsafe"

// Line does nothing in this build.
func Line(unsafe.Pointer) {}

// TwoLines does nothing in this build.
func TwoLines(unsafe.Pointer) {}

// Range does nothing in this build.
func Range(unsafe.Pointer, int) {}
