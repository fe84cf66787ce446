//go:build dict_tiny

package dict

// Sizes for tests: a few dozen entries cross the borders of pages and leaves.
const (
	pageBytes = 256
	leafBits  = 1
	batchLen  = 8
	maxActive = 1
)
