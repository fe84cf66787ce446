//go:build (amd64 || arm64) && gc && !purego

package prefetch

import "unsafe"

// Line starts to load the cache line that p points into.
//
//go:noescape
func Line(p unsafe.Pointer)

// TwoLines starts to load the cache line that p points into, and the one after it.
//
//go:noescape
func TwoLines(p unsafe.Pointer)

// Range starts to load the n bytes at p, or as many of them as five cache lines are sure to hold.
func Range(p unsafe.Pointer, n int) { fivePlaces(p, min(n-1, 4*64)) }

// fivePlaces starts to load five evenly spaced bytes, of which the first lies at p and the last at an offset from it.
// A loop over the lines would end with a branch that the processor cannot predict.
//
//go:noescape
func fivePlaces(p unsafe.Pointer, last int)
