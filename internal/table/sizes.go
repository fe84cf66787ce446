//go:build !dict_tiny

package table

const (
	// PageBytes is the most memory that the buckets of one page take, unless a single bucket is
	// larger. With larger pages, one call would suffer more page faults. With smaller ones,
	// more nodes would go unused, and the directory would be too large to stay in the cache.
	PageBytes = 12 << 10

	// A full leaf has 1<<leafBits pages, whose Page structs take 16 KiB.
	leafBits = 9
)
