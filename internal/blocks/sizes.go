//go:build !dict_tiny

package blocks

const (
	// BlockBytes is the size of a full block. It is the largest size that Go's allocator serves
	// from its per-processor caches, and the most memory that one kept string holds alive.
	BlockBytes = 32<<10 - 8

	// minBlock is the size of a log's first block.
	minBlock = 128

	// maxSharedInDict is the size of the largest record that shares a block. It bounds what is wasted
	// at the end of a block, and what one write adds to the compaction budget. It leaves room for
	// the prefixes in an entry of 8 KiB.
	maxSharedInDict = 9 << 10

	// chunkBits is the log2 of the number of blocks in a chunk, which then takes 4 KiB.
	chunkBits = 8
)

// A table that uses only a few top bits of the hashes is so small that its records are in the
// processor's caches anyway. A dict skips those bits in its refs, and keeps the next ones.
const (
	SkippedBits = 10

	// A shard is one of many, so its records leave the caches much sooner.
	SkippedBitsInShard = 4
)
