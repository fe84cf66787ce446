package arena

// A Ref leads to a record. It also has what saves a dict a look at the record, and so a
// cache miss: the size of the packed key for a loop, and part of its hash for a rehash.
//
//	| block: 26 bits | offset: 15 | of the hash: 15 | size of the key, or longKey: 8 |
type Ref uint64

const (
	hashAt, offsetAt, blockAt = 8, 23, 38

	maxBlocks = 1 << (64 - blockAt)
	longKey   = 1<<hashAt - 1

	// HashBits is how many bits of a hash a Ref has: those after the top SkippedBits.
	HashBits = offsetAt - hashAt

	hashMask  = 1<<offsetAt - 1<<hashAt
	hashShift = 64 - SkippedBits - offsetAt
)

func newRef(id blockID, offset, keySize int) Ref {
	return Ref(id)<<blockAt | Ref(offset)<<offsetAt | Ref(min(keySize, longKey))
}

func (r Ref) block() blockID { return blockID(r >> blockAt) }
func (r Ref) offset() int    { return int(r >> offsetAt & (1<<(blockAt-offsetAt) - 1)) }

// KeySize returns the size of the packed key, or 255 for that or more.
func (r Ref) KeySize() int { return int(uint8(r)) }

// Hash returns the bits of the hash that r has, in their places.
func (r Ref) Hash() uint64 { return uint64(r&hashMask) << hashShift }

// Is reports whether two refs lead to one record.
func (r Ref) Is(other Ref) bool { return (r^other)>>offsetAt == 0 }

// withHash is for a Ref that has none yet.
func (r Ref) withHash(hash uint64) Ref { return r | Ref(hash>>hashShift)&hashMask }
