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
