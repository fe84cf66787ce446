// Package prefetch asks the processor to load memory into its cache, without waiting for it.
//
// Elsewhere the library prefetches with ordinary loads, which need no call. But the processor runs only a few
// hundred instructions past a load that it waits for, and does not read the clock. A prefetch instruction
// holds up nothing. Go has no function for that instruction, so this package is written in assembly.
//
// A prefetch is only a hint. It reads no value, so it cannot race with a write, and any address is
// allowed, nil included. On processors other than amd64 and arm64, and with the build tag purego, it
// does nothing.
package prefetch
