//go:build !dict_tiny

package table

const (
	// PageBytes bounds the buckets of one page, unless one bucket is larger.
	// Larger pages put more page faults into one call. Smaller ones waste more
	// nodes, and make the directory too large to stay in the cache.
	PageBytes = 12 << 10

	// leafBits is the log2 of the pages in a leaf: 16 KiB of them.
	leafBits = 9
)
