//go:build !purego

package keyhash

import "hash/maphash"

// digestDynamic returns the digest of the value in an interface, by the runtime's own hash.
// It panics, as a map does, if the value cannot be hashed.
func digestDynamic(x any) uint64 { return maphash.Comparable(longSeed, x) }

// digestLong returns the digest of a string that is too long to be folded.
func digestLong(s string) uint64 { return maphash.Comparable(longSeed, s) }
