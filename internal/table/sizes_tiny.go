//go:build dict_tiny

package table

// Sizes for tests: a few dozen entries cross the borders of pages and leaves.
const (
	PageBytes = 256
	leafBits  = 1
)
