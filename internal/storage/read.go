package storage

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/prefetch"
	"github.com/dict/dict/internal/table"
)

// This file hashes, compares and reads entries. Nothing in it writes to one.

// Digest returns the digest of the caller's key.
func (s *Storage) Digest(key unsafe.Pointer) uint64 {
	switch s.keyKind {
	case keyhash.String:
		return keyhash.DigestString(*(*string)(key))
	case keyhash.Word:
		return keyhash.DigestWord(keyhash.Load(key, s.Keys.Size))
	case keyhash.Opaque:
		return keyhash.DigestWord(s.hooks.hash(escape.Hide(key)))
	case keyhash.Raw:
		return keyhash.DigestString(keyhash.StringAt(key, s.Keys.Size))
	}
	return s.Keys.Digest(key)
}

// DigestEntry returns the digest of an entry's key.
func (s *Storage) DigestEntry(entry unsafe.Pointer) uint64 {
	if s.form == packed {
		return s.DigestRecord(RefOf(entry))
	}
	return s.Digest(unsafe.Add(entry, s.KeyOffset))
}

// HashKeys fills hashes with the hashes of that many keys, which lie stride bytes apart.
func (s *Storage) HashKeys(hashes []uint64, keys unsafe.Pointer, stride uintptr, secret uint64) {
	if !s.HasKeyHooks() {
		s.Keys.HashEach(hashes, keys, stride, secret)
		return
	}
	for i := range hashes {
		hashes[i] = keyhash.Mix(s.Digest(unsafe.Add(keys, uintptr(i)*stride)), secret)
	}
}

// HashBucket returns the hashes of the entries in bucket i of a table: first those in its slots,
// then those in its chain. It uses the memory of buffer, which must have room for the slots.
//
// The bucket is about to move to the table called to. If that has twice the size, only the bits
// of a hash that [table.Table.SplitsInto] names are sure to be right.
func (s *Storage) HashBucket(buffer []uint64, from, to *table.Table, i, secret uint64) []uint64 {
	page := from.Page(i)
	bucket := from.Bucket(page, i)
	hashes := buffer[:bucket.Used()]
	switch {
	case s.form != packed:
		s.HashKeys(hashes, unsafe.Add(from.Slot(bucket, 0), s.KeyOffset), s.Layout.EntrySize(), secret)
	case from.SplitsInto(to) && from.Order()-s.skippedBits < blocks.HashBits:
		// The subtraction wraps around for a table whose bit is among the skipped ones.
		return s.hashesFromRefs(hashes, from, page, bucket)
	default:
		s.prefetchRecords(from, bucket)
		for slot := range hashes {
			hashes[slot] = keyhash.Mix(s.DigestRecord(RefOf(from.Slot(bucket, table.Position(slot)))), secret)
		}
	}
	for link := bucket.Chain(); link != 0; link = from.Node(page, link).Next {
		hashes = append(hashes, keyhash.Mix(s.DigestEntry(from.Node(page, link).Entry()), secret))
	}
	return hashes
}

// PrefetchForHashBucket starts to load the bytes of the string keys in bucket i of a table, and does not wait for them.
func (s *Storage) PrefetchForHashBucket(t *table.Table, i uint64) {
	page := t.Page(i)
	if s.form == packed || s.Keys.Kind != keyhash.String || !page.HasMemory() {
		return
	}
	bucket := t.Bucket(page, i)
	for slot := range bucket.Used() {
		prefetchString(unsafe.Add(t.Slot(bucket, slot), s.KeyOffset))
	}
	for link := bucket.Chain(); link != 0; link = t.Node(page, link).Next {
		prefetchString(unsafe.Add(t.Node(page, link).Entry(), s.KeyOffset))
	}
}

func prefetchString(key unsafe.Pointer) { prefetch.Range(keyhash.Contents(key, StringSize)) }

// Matches reports whether an entry has the caller's key.
func (s *Storage) Matches(entry, key unsafe.Pointer) bool {
	if s.form == packed {
		record := s.Log.Record(RefOf(entry))
		if s.HasKeyHooks() {
			return s.hooks.equalRecord(record, escape.Hide(key))
		}
		if s.keyKind != keyhash.String {
			return s.keyFormat.Equal(key, record, keyAt)
		}
		return *(*string)(key) == s.keyFormat.Contents(record, keyAt) // A nil slice is an empty key.
	}
	stored := unsafe.Add(entry, s.KeyOffset)
	switch s.keyKind {
	case keyhash.String:
		return keyhash.EqualString(*(*string)(key), *(*string)(stored))
	case keyhash.Word:
		return keyhash.Load(key, s.Keys.Size) == keyhash.Load(stored, s.Keys.Size)
	case keyhash.Opaque:
		return s.hooks.equal(stored, escape.Hide(key))
	}
	return s.Keys.Equal(key, stored)
}

// HasWordKeys reports whether each entry holds its key, and two keys are equal if their 1, 2, 4
// or 8 bytes are. A caller may then compare them without a call.
func (s *Storage) HasWordKeys() bool { return s.keyKind == keyhash.Word }

// StringKey returns the key of an entry, in a dict whose keys are strings.
func (s *Storage) StringKey(entry unsafe.Pointer) string {
	if s.form == packed {
		return s.keyFormat.Contents(s.Log.Record(RefOf(entry)), keyAt)
	}
	return *(*string)(unsafe.Add(entry, s.KeyOffset))
}

// EqualsItself reports whether the caller's key equals itself, as every key but a NaN does.
func (s *Storage) EqualsItself(key unsafe.Pointer) bool {
	switch s.keyKind {
	case keyhash.Opaque:
		return s.hooks.equal(escape.Hide(key), escape.Hide(key))
	case keyhash.Fields:
		return s.Keys.EqualFields(key, key)
	}
	return true
}

// Findable reports whether the key of an entry equals itself, so that a lookup can find it.
func (s *Storage) Findable(entry unsafe.Pointer) bool {
	if s.form == packed {
		// Packed keys that may hold a NaN always have hooks; see Packed.
		return !s.HasKeyHooks() || s.hooks.equalRecord(s.Log.Record(RefOf(entry)), nil)
	}
	return s.EqualsItself(unsafe.Add(entry, s.KeyOffset))
}

// Load copies the key and the value of an entry to pair.
func (s *Storage) Load(entry unsafe.Pointer, pair Pair) {
	if s.form == packed {
		s.keyFormat.Read(s.KeyOf(pair), s.Log.Record(RefOf(entry)), keyAt)
		s.unpackValue(entry, unsafe.Pointer(pair))
		return
	}
	s.copyEntry(escape.Hide(unsafe.Pointer(pair)), entry)
}

// Wanted says which parts of an entry a caller needs.
type Wanted uint8

// The choices. Leaving a packed key or value alone can save allocations, and calls of UnmarshalBinary.
const (
	KeyAndValue Wanted = iota
	KeyOnly
	ValueOnly
)

// LoadWanted is [Storage.Load], but may leave the part of pair that is not wanted as it is.
func (s *Storage) LoadWanted(entry unsafe.Pointer, pair Pair, wanted Wanted) {
	switch {
	case s.form == packed && wanted == KeyOnly:
		s.keyFormat.Read(s.KeyOf(pair), s.Log.Record(RefOf(entry)), keyAt)
	case wanted == ValueOnly:
		s.LoadValue(entry, pair)
	default:
		s.Load(entry, pair)
	}
}

// HasCostlyKeys reports whether loading a key may allocate. S may be nil.
func (s *Storage) HasCostlyKeys() bool {
	return s != nil && s.form == packed && s.keyFormat.ReadsAllocate()
}

// HasCostlyValues reports whether loading a value may allocate. S may be nil.
func (s *Storage) HasCostlyValues() bool {
	return s != nil && s.form == packed && s.valueFormat.ReadsAllocate()
}

// LoadValue copies the value of an entry to pair, and leaves the key of pair as it is.
func (s *Storage) LoadValue(entry unsafe.Pointer, pair Pair) {
	if s.form == packed {
		s.unpackValue(entry, unsafe.Pointer(pair))
		return
	}
	s.copyValue(escape.Hide(unsafe.Pointer(pair)), entry)
}

// ValueOf returns the value of an entry. If entry is nil, it returns the zero value and false,
// and s may be nil too. Unlike [Storage.LoadValue], it copies a plain value without a call.
func ValueOf[V any](s *Storage, entry unsafe.Pointer) (val V, found bool) {
	if entry == nil {
		return val, false
	}
	if s.form != packed {
		return *(*V)(entry), true
	}
	var unpacked V // Taking the address of val would keep it out of the registers.
	s.unpackValue(entry, unsafe.Pointer(&unpacked))
	return unpacked, true
}

// ValuesOf sets the first elements of vals to the values of the entries, and to the zero value
// where an entry is nil.
func ValuesOf[V any](s *Storage, entries []unsafe.Pointer, vals []V) {
	if s != nil && s.HasBinaryMethods() {
		clear(vals[:len(entries)])
		s.unpackValues(entries, unsafe.Pointer(unsafe.SliceData(vals)), unsafe.Sizeof(vals[0]))
		return
	}
	for i, entry := range entries {
		switch {
		case entry == nil:
			vals[i] = *new(V)
		case s.form == packed:
			s.unpackValue(entry, unsafe.Pointer(&vals[i]))
		default:
			vals[i] = *(*V)(entry)
		}
	}
}

// unpackValues copies the values of the entries that are not nil to variables that lie stride
// bytes apart. It finds all records before it unpacks any. An UnmarshalBinary method that changes
// the dict can make the entries stale, but a record stays readable.
func (s *Storage) unpackValues(entries []unsafe.Pointer, vals unsafe.Pointer, stride uintptr) {
	values := make([]Value, 0, 64) // This many fit on the stack, and make a whole batch.
	for _, entry := range entries {
		var value Value
		if entry != nil {
			value = s.ValueIn(entry)
		}
		values = append(values, value)
	}
	for i, value := range values {
		if value.Record != nil {
			s.UnpackValueAt(unsafe.Add(vals, uintptr(i)*stride), value.Record, value.At)
		}
	}
}

// PrefetchKeys brings the key of each entry into the processor's cache. It skips nil entries.
// Each loop follows one pointer for all entries, so that its cache misses overlap.
func (s *Storage) PrefetchKeys(entries []unsafe.Pointer) {
	var sum byte
	offset := s.KeyOffset
	if s.form == packed {
		offset = 0
	}
	for _, entry := range entries {
		if entry != nil {
			sum += *(*byte)(unsafe.Add(entry, offset))
		}
	}
	switch {
	case s.form == packed:
		for _, entry := range entries {
			if entry != nil {
				sum += s.touchRecord(RefOf(entry))
			}
		}
	case s.keyKind == keyhash.String:
		for _, entry := range entries {
			if entry != nil && *(*string)(unsafe.Add(entry, offset)) != "" {
				sum += (*(*string)(unsafe.Add(entry, offset)))[0]
			}
		}
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}
