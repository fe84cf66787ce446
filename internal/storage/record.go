package storage

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/table"
)

// This file reads and writes the records of a packed Storage. The exported methods are for the
// packed fast paths, which know the form already.

// keyAt is the offset of the key in a record.
const keyAt = arena.HeaderSize

// A Value says where the packed value of an entry lies.
type Value struct {
	Record arena.Record
	At     int // the offset within that
}

// ValueIn returns where the value of a packed entry lies. The ref shows that, unless the key is long.
func (s *Storage) ValueIn(entry unsafe.Pointer) Value {
	r := RefOf(entry)
	record := s.Arena.Record(r)
	if r.KeySize() < arena.LongKey {
		return Value{record, keyAt + r.KeySize()}
	}
	return Value{record, s.keyFormat.End(record, keyAt)}
}

func bytesOf(record arena.Record, size int) []byte { return unsafe.Slice((*byte)(record), size) }

// AddRecord packs a pair whose key has the given hash into a new record.
func (s *Storage) AddRecord(pair Pair, hash uint64) arena.Ref {
	keyFormat, valueFormat := s.keyFormat, s.valueFormat
	key, value := s.KeyOf(pair), unsafe.Pointer(pair)
	if keyFormat.IsNested() || valueFormat.IsNested() {
		return s.addNestedRecord(key, value, hash)
	}

	// Most keys and values are simple, and can be measured and written without a call.
	keyBytes, simpleKey := keyFormat.Simple(key)
	valueBytes, simpleValue := valueFormat.Simple(value)
	keySize, valueSize := keyFormat.SimpleSize(keyBytes), valueFormat.SimpleSize(valueBytes)
	if !simpleKey || !simpleValue {
		keySize, valueSize = keyFormat.Size(key), valueFormat.Size(value)
	}

	size := keyAt + keySize + valueSize
	r, record := s.Arena.Allocate(size)
	if simpleKey && simpleValue {
		keyFormat.WriteSimple(record, keyAt, keyBytes)
		valueFormat.WriteSimple(record, keyAt+keySize, valueBytes)
	} else {
		keyFormat.Write(record, keyAt, key)
		valueFormat.Write(record, keyAt+keySize, value)
	}
	s.Arena.Stored(size, 0)
	return s.WithHints(r, keySize, hash)
}

// WithHints returns the ref for the entry of a new record, whose key has the given size and hash.
func (s *Storage) WithHints(r arena.Ref, keySize int, hash uint64) arena.Ref {
	return r.WithHints(keySize, hash<<(s.skippedBits&63))
}

// addNestedRecord is [Storage.AddRecord] by way of a buffer. If a MarshalBinary method panics,
// nothing has been allocated in the arena.
func (s *Storage) addNestedRecord(key, value unsafe.Pointer, hash uint64) arena.Ref {
	buffer := pack.NewBuffer()
	s.keyFormat.Append(buffer, key)
	keySize := len(buffer.Bytes)
	s.valueFormat.Append(buffer, value)

	size := keyAt + len(buffer.Bytes)
	r, record := s.Arena.Allocate(size)
	copy(bytesOf(record, size)[keyAt:], buffer.Bytes)
	buffer.Release()
	s.Arena.Stored(size, 0)
	return s.WithHints(r, keySize, hash)
}

// FillPacked writes a new entry, given the record that [Storage.AddRecord] has made from pair.
func (s *Storage) FillPacked(entry unsafe.Pointer, pair Pair, r arena.Ref) {
	*(*arena.Ref)(entry) = r
	if s.InlineSize > 0 {
		s.OverwriteInline(entry, pair)
	}
}

// OverwriteInline gives an [InlineEntry] the value of a pair.
func (t *Type) OverwriteInline(entry unsafe.Pointer, pair Pair) {
	t.copyInline(unsafe.Pointer(&(*InlineEntry)(entry).Val), unsafe.Pointer(pair))
}

// copyInline copies an inline value. Most have 8 bytes, and need no call.
func (t *Type) copyInline(to, from unsafe.Pointer) {
	if t.InlineSize == 8 {
		*(*[8]byte)(to) = *(*[8]byte)(from)
	} else {
		copy(unsafe.Slice((*byte)(to), t.InlineSize), unsafe.Slice((*byte)(from), t.InlineSize))
	}
}

// OverwritePacked gives a packed entry the value of a pair. Shared says whether a snapshot may
// see the entry's record.
func (s *Storage) OverwritePacked(entry unsafe.Pointer, pair Pair, shared bool) {
	if s.InlineSize > 0 {
		s.OverwriteInline(entry, pair)
		return
	}
	old := s.ValueIn(entry)
	if s.ValueIsString && s.overwriteShortString(entry, old, pair) {
		return
	}
	inPlace := (!shared || s.valueFormat.IsEmpty()) && s.OverwriteInPlace(old, pair)
	if !inPlace {
		s.rewriteAny(entry, old, pair, shared)
	}
}

// overwriteShortString is the whole overwrite of a string value, if the old and the new one are
// both short. It reports whether they are. This is the most common overwrite, and it needs no loop.
func (s *Storage) overwriteShortString(entry unsafe.Pointer, old Value, pair Pair) (done bool) {
	before, wasShort := pack.ShortString(old.Record, old.At)
	after, isShort := s.valueFormat.Simple(unsafe.Pointer(pair))
	if !wasShort || !isShort {
		return false
	}
	if len(after) != len(before) || after[len(after)-1] != before[len(before)-1] || after != before {
		size := old.At + 1 + len(after)
		r, record := s.Arena.Allocate(size)
		s.valueFormat.WriteSimple(record, old.At, after)
		s.replaceRecord(entry, old, old.At+1+len(before), r, record, size)
	}
	return true
}

// OverwriteInPlace gives a record the value of a pair, if that changes only numbers, booleans,
// times and addresses. Those are never lent out, but no snapshot may see the record.
func (t *Type) OverwriteInPlace(old Value, pair Pair) bool {
	return t.valueFormat.WriteInPlace(old.Record, old.At, unsafe.Pointer(pair))
}

// Rewrite gives an entry the value of a pair, if [Type.OverwriteInPlace] would not do. No snapshot
// may see the entry's record.
func (s *Storage) Rewrite(entry unsafe.Pointer, old Value, pair Pair) {
	done := s.ValueIsString && s.overwriteShortString(entry, old, pair)
	if !done {
		s.rewriteAny(entry, old, pair, false)
	}
}

// rewriteAny packs a value of any kind, and usually moves the entry to a new record for it.
func (s *Storage) rewriteAny(entry unsafe.Pointer, old Value, pair Pair, shared bool) {
	format, value := s.valueFormat, unsafe.Pointer(pair)
	if format.IsNested() {
		s.overwriteNested(entry, old, s.packValue(pair), shared)
		return
	}
	size := old.At + format.Size(value)
	r, record := s.Arena.Allocate(size)
	format.Write(record, old.At, value)
	s.replaceRecord(entry, old, format.End(old.Record, old.At), r, record, size)
}

// packValue returns a buffer with the packed value of a pair.
func (t *Type) packValue(pair Pair) *pack.Buffer {
	buffer := pack.NewBuffer()
	t.valueFormat.Append(buffer, unsafe.Pointer(pair))
	return buffer
}

// overwriteNested is [Storage.OverwritePacked] for a value in a buffer, which it releases.
func (s *Storage) overwriteNested(entry unsafe.Pointer, old Value, value *pack.Buffer, shared bool) {
	inPlace := !shared && s.valueFormat.CopyInPlace(old.Record, old.At, value)
	if !inPlace {
		size := old.At + len(value.Bytes)
		r, record := s.Arena.Allocate(size)
		copy(bytesOf(record, size)[old.At:], value.Bytes)
		s.replaceRecord(entry, old, s.valueFormat.End(old.Record, old.At), r, record, size)
	}
	value.Release()
}

// replaceRecord finishes a new record that has only its value so far, by copying the key from the
// old record of an entry. It then makes the entry refer to the new record, and frees the old one.
func (s *Storage) replaceRecord(entry unsafe.Pointer, old Value, oldSize int, r arena.Ref, record arena.Record, size int) {
	oldRef := RefOf(entry)
	copy(bytesOf(record, old.At), bytesOf(old.Record, old.At))
	*(*arena.Ref)(entry) = r.WithHintsOf(oldRef)
	s.Arena.Free(oldRef, oldSize)
	s.Arena.Stored(size, oldSize)
}

// RemoveRecord frees the record of an entry that leaves the dict.
func (s *Storage) RemoveRecord(r arena.Ref) {
	value := s.ValueIn(unsafe.Pointer(&r))
	s.Arena.Remove(r, s.valueFormat.End(value.Record, value.At))
}

// unpackValue copies the value of a packed entry to a variable.
func (s *Storage) unpackValue(entry, value unsafe.Pointer) {
	if s.InlineSize > 0 {
		s.copyInline(value, unsafe.Pointer(&(*InlineEntry)(entry).Val))
		return
	}
	packed := s.ValueIn(entry)
	s.valueFormat.Read(value, packed.Record, packed.At)
}

// UnpackValueAt copies the value at an offset of a record to a variable.
func (t *Type) UnpackValueAt(value unsafe.Pointer, record arena.Record, offset int) {
	t.valueFormat.Read(value, record, offset)
}

// DigestRecord returns the digest of a record's key.
func (s *Storage) DigestRecord(r arena.Ref) uint64 {
	record, length := s.Arena.Record(r), r.KeySize()-1
	switch {
	case s.keyKind == keyhash.String && uint(length-1) < pack.MaxShortString:
		// The prefix takes one byte, so the ref shows the length.
		return keyhash.DigestString(unsafe.String((*byte)(unsafe.Add(record, keyAt+1)), length))
	case s.hooks.digestRecord != nil:
		return s.hooks.digestRecord(record)
	}
	return keyhash.DigestString(s.keyFormat.Contents(record, keyAt))
}

// hashesFromRefs returns the hashes of a bucket's entries, as far as their refs and nodes hold
// them. That is enough to split the bucket in two, and reads no record.
func (s *Storage) hashesFromRefs(hashes []uint64, t *table.Table, page *table.Page, bucket *table.Bucket) []uint64 {
	for slot := range hashes {
		hashes[slot] = RefOf(t.Slot(bucket, table.Position(slot))).Hash() >> (s.skippedBits & 63)
	}
	for link := bucket.Chain(); link != 0; link = t.Node(page, link).Next {
		node := t.Node(page, link)
		hashes = append(hashes, RefOf(node.Entry()).Hash()>>(s.skippedBits&63)|node.LowBits())
	}
	return hashes
}

// touchRecord loads the last byte of a record's key, which also lies near the value. It stays
// clear of the header, which a writer may be changing while a snapshot is read.
func (s *Storage) touchRecord(r arena.Ref) byte {
	if r.KeySize() == 0 {
		return 0
	}
	return *(*byte)(unsafe.Add(s.Arena.Record(r), keyAt+r.KeySize()-1))
}

// prefetchRecords loads the records of a bucket's slots together, so that the misses overlap.
func (s *Storage) prefetchRecords(t *table.Table, bucket *table.Bucket) {
	var sum byte
	for slot := range bucket.Used() {
		sum += s.touchRecord(RefOf(t.Slot(bucket, slot)))
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}

// CompactionDue reports whether earlier writes have left some compaction for this call to do.
func (s *Storage) CompactionDue() bool { return s.form == packed && s.Arena.CompactionDue() }

// CanCompact reports whether compaction could give back any memory, due or not.
func (s *Storage) CanCompact() bool { return s.form == packed && s.Arena.HasSparseBlocks() }

// A Move is a live record that compaction is about to move.
type Move struct {
	Ref  arena.Ref
	size int
}

// RecordsToMove returns the next few live records of a sparse block, in the memory of buffer and
// up to its capacity. The caller must find the entry of each, and pass it to [Storage.MoveRecord].
func (s *Storage) RecordsToMove(buffer []Move) []Move {
	moves, span := buffer[:0], s.Arena.BeginScan()
	// The bound on dead records keeps a step short in a block that has many of them.
	for seen := 0; seen < 4*cap(moves) && len(moves) < cap(moves) && !span.IsEmpty(); seen++ {
		r, record, live := span.First()
		valueAt := s.keyFormat.End(record, keyAt)
		size := s.valueFormat.End(record, valueAt)
		if live {
			moves = append(moves, Move{r.WithHints(valueAt-keyAt, 0), size})
		}
		span = span.Skip(size)
	}
	s.Arena.EndScan(span)
	return moves
}

// MoveRecord moves the record of an entry out of its sparse block.
func (s *Storage) MoveRecord(entry unsafe.Pointer, m Move) {
	*(*arena.Ref)(entry) = s.Arena.Move(RefOf(entry), m.size)
}

// Check reports what is wrong with s, for tests. It must be given all entries of the dict.
func (s *Storage) Check(entries []unsafe.Pointer) error {
	if s.form != packed {
		return nil
	}
	sizes := map[arena.Ref]int{}
	for _, entry := range entries {
		r := RefOf(entry)
		record := s.Arena.Record(r)
		valueAt := s.keyFormat.End(record, keyAt)
		if r.KeySize() != min(valueAt-keyAt, arena.LongKey) {
			return fmt.Errorf("ref %x has the wrong size of key", r)
		}
		sizes[r] = s.valueFormat.End(record, valueAt)
	}
	return s.Arena.Check(sizes)
}
