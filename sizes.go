//go:build !dict_tiny

package dict

const (
	// pageBytes bounds the buckets of one page, unless one bucket is larger.
	// Larger pages put more page faults into one call. Smaller ones waste more
	// nodes, and make the directory too large to stay in the cache.
	pageBytes = 12 << 10

	// leafBits is the log2 of the pages in a leaf: 16 KiB of them.
	leafBits = 9

	// batchLen is about how many entries a walk gathers at a time.
	batchLen = 64

	// maxActive is how many walkers a write tells one by one; see parking.go.
	maxActive = 8
)
