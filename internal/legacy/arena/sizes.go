//go:build !dict_tiny

package arena

const (
	// BlockBytes is the size of a full block: the largest that the allocator takes
	// from its caches. It is the most that a kept string holds alive.
	BlockBytes = 32<<10 - 8

	minBlock = 128

	// maxShared is the largest record that shares a block. It bounds what the end of a
	// block wastes, and the compaction that one write earns.
	maxShared = BlockBytes / 16

	// chunkBits is the log2 of the blocks in a chunk of the directory: 8 KiB of them.
	chunkBits = 8

	// SkippedBits is how many top bits of a hash a Ref leaves out. A table that needs no
	// more has its records in the caches.
	SkippedBits = 10
)
