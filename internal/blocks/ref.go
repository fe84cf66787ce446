package blocks

// A Ref refers to a record, without being a pointer.
//
// Its spare bits hold two hints, each of which saves a dict a look at the record, and so a cache
// miss. The size of the key shows where the value starts. Part of the key's hash shows to which
// bucket the entry moves when the table doubles. The log itself ignores both.
//
//	| block: 26 bits | offset: 15 bits | part of the hash: 15 bits | size of the key: 8 bits |
type Ref uint64

const (
	// These are the positions of the parts within a Ref.
	hashAt, offsetAt, blockAt = 8, 23, 38

	maxBlocks = 1 << (64 - blockAt)

	// LongKey is what [Ref.KeySize] returns for a key of that size or more.
	LongKey = 1<<hashAt - 1

	// HashBits is how many bits of a hash a Ref holds.
	HashBits = offsetAt - hashAt

	hintMask  = 1<<offsetAt - 1
	hashMask  = 1<<offsetAt - 1<<hashAt
	hashShift = 64 - offsetAt
)

// NewRef refers to the record at an offset of a block. It has no hints.
func NewRef(id ID, offset int) Ref { return Ref(id)<<blockAt | Ref(offset)<<offsetAt }

// Block returns the block that holds the record.
func (r Ref) Block() ID { return ID(r >> blockAt) }

func (r Ref) offset() int { return int(r >> offsetAt & (1<<(blockAt-offsetAt) - 1)) }

// Add returns a ref to the byte that lies n bytes further on in the block.
func (r Ref) Add(n int) Ref { return r + Ref(n)<<offsetAt }

// WithHints adds the two hints to a Ref that has none. It takes the top HashBits of hash.
func (r Ref) WithHints(keySize int, hash uint64) Ref {
	return r | Ref(min(keySize, LongKey)) | Ref(hash>>hashShift)&hashMask
}

// WithHintsOf returns r with the hints of another Ref.
func (r Ref) WithHintsOf(other Ref) Ref { return r&^hintMask | other&hintMask }

// KeySize returns the size of the packed key, up to LongKey.
func (r Ref) KeySize() int { return int(uint8(r)) }

// Hash returns the bits of the hash that r holds, at their places. All other bits are 0.
func (r Ref) Hash() uint64 { return uint64(r&hashMask) << hashShift }

// Is reports whether two refs refer to the same record, whatever their hints.
func (r Ref) Is(other Ref) bool { return (r^other)>>offsetAt == 0 }
