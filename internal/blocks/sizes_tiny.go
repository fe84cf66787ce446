//go:build dict_tiny

package blocks

// Sizes for tests: a few dozen records cross the borders of blocks and chunks.
const (
	BlockBytes      = 512
	minBlock        = 16
	maxSharedInDict = BlockBytes * 9 / 32
	chunkBits       = 1

	SkippedBits        = 2
	SkippedBitsInShard = 1
)
