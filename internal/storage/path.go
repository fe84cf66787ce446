package storage

import (
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
)

// A Path names the code by which a call finds its key.
//
// The slow path is always correct. Each of the others is a fast path: it runs no rehash step and
// no hook, looks in only one table, and handles only one way of storing keys.
type Path uint8

// The paths. From GenericPath on, the table holds the keys and values themselves.
const (
	SlowPath         Path = iota
	PackedPath            // for packed entries
	GenericPath           // for any key and any size of entry, through engine.Lookup
	WordPath              // for keys of 1, 2, 4, 8 or 16 bytes that are compared as numbers
	BytesPath             // for a string, or an array of another size
	StringFieldsPath      // for structs and arrays that consist of strings
	FieldsPath            // for other structs that are compared field by field
)

// IsDirect reports whether p is a fast path whose entries hold the keys and values themselves.
func (p Path) IsDirect() bool { return p >= GenericPath }

// Paths returns the fastest paths for a dict that has one table and no resize to do. The first
// is for calls that only read, and the second for all others. SharedTable says whether a
// snapshot may see pages of that table.
func (s *Storage) Paths(snapshots *reclaim.Queue, sharedTable bool) (read, write Path) {
	// Only the slow path notices that a snapshot was released, and runs the Destroy calls that
	// have waited for it.
	if s.HasKeyHooks() || s.HasDestroyHooks() && (snapshots.Held() || snapshots.HasWork()) {
		return SlowPath, SlowPath
	}
	// A fast write cannot fail, calls none of the user's code, and does not copy what a snapshot can see.
	if s.form == hooked || s.MayRefuseValues() || sharedTable || s.form == packed && snapshots.Held() {
		return s.fastPath, SlowPath
	}
	return s.fastPath, s.fastPath
}

// HasPackedPath reports whether entries are packed, and no hook compares their keys.
func (s *Storage) HasPackedPath() bool { return s.form == packed && !s.HasKeyHooks() }

// pathForKeys returns the fastest path to such keys in a plain dict.
func pathForKeys(keys *keyhash.Type) Path {
	size, align := keys.Size, keys.Align
	switch {
	case keys.Kind == keyhash.String:
		return BytesPath
	case keys.Kind == keyhash.Word:
		return WordPath
	case keys.Kind == keyhash.Bytes && keys.Narrow:
		return GenericPath
	case keys.Kind == keyhash.Bytes && MayBeWords(size, align):
		return WordPath
	case MayBeWords(size, align) || size == StringSize:
		// The other fast paths take a key of this size for words, or for a string.
		return GenericPath
	case keys.OnlyStrings():
		return StringFieldsPath
	case keys.Kind == keyhash.Fields:
		return FieldsPath
	}
	return BytesPath
}

// StringSize is the size of a variable of type string.
const StringSize = unsafe.Sizeof("")

// In a generic function, the size and the alignment of the key are constants. A fast path passes
// them to the functions below, so that the compiler drops the code which cannot apply to its key.

// MayBeWords reports whether a key with this size and alignment can take the WordPath.
func MayBeWords(size, align uintptr) bool {
	return size == 1 || size == 2 || size == 4 || size == 8 || size == 16 && align < 8
}

// MayBeBytes reports whether a key with this size and alignment can take the BytesPath. On a
// 32-bit processor, a string has the size of a word.
func MayBeBytes(size, align uintptr) bool {
	return size == StringSize && align == StringSize/2 || !MayBeWords(size, align)
}

// MayBeFields reports whether a key with this size and alignment can take the FieldsPath.
func MayBeFields(size, align uintptr) bool { return size != StringSize && !MayBeWords(size, align) }

// MayBeString reports whether a key with this size and alignment can be a string or a byte slice.
func MayBeString(size, align uintptr) bool {
	return align == StringSize/2 && (size == 2*align || size == 3*align)
}

// WordsBesideString returns how many words of an entry are left for its value, if its key has the size of
// a string. For any other key it returns -1.
func WordsBesideString(keySize, entrySize uintptr) int {
	if keySize != StringSize {
		return -1
	}
	return int((entrySize - StringSize) / unsafe.Sizeof(uintptr(0)))
}
