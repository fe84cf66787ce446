package storage

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/table"
)

// This file reads and writes the records of a packed Storage. The exported methods are for the
// packed fast paths, which know the form already.

// keyAt is the offset of the key in a record.
const keyAt = blocks.HeaderSize

// The first byte of a record in a dict is 0 while the record is live, and then dead.
const dead = 1

// A Value says where the packed value of an entry lies.
type Value struct {
	Record unsafe.Pointer
	At     int // the offset within that
}

// ValueIn returns where the value of a packed entry lies. The ref shows that, unless the key is long.
func (s *Storage) ValueIn(entry unsafe.Pointer) Value {
	r := RefOf(entry)
	record := s.Log.Record(r)
	if r.KeySize() < blocks.LongKey {
		return Value{record, keyAt + r.KeySize()}
	}
	return Value{record, s.keyFormat.End(record, keyAt)}
}

// BytesOf returns the bytes of a packed value, without copying them.
func (t *Type) BytesOf(v Value) string {
	return pack.Bytes(v.Record, v.At, t.valueFormat.End(v.Record, v.At)-v.At)
}

func bytesOf(record unsafe.Pointer, size int) []byte { return unsafe.Slice((*byte)(record), size) }

// A Draft is a key and a value that have been measured, and can now be written without running the
// user's code.
type Draft struct{ key, value pack.Draft }

// Measure fills a zero draft. It panics if the value cannot be packed.
func (t *Type) Measure(d *Draft, key, value unsafe.Pointer) {
	if contents, isSimple := t.keyFormat.Simple(key); isSimple {
		d.key.Size = t.keyFormat.SimpleSize(contents)
	} else {
		d.key = t.keyFormat.Draft(key)
	}
	if contents, isSimple := t.valueFormat.Simple(value); isSimple {
		d.value.Size = t.valueFormat.SimpleSize(contents)
	} else {
		d.value = t.valueFormat.Draft(value)
	}
}

// MeasureWithin is [Type.Measure] with a limit on the bytes that the shared parts of an any may expand to.
func (t *Type) MeasureWithin(d *Draft, key, value unsafe.Pointer, limit int) {
	d.value = t.valueFormat.DraftWithin(value, limit)
	d.key = t.keyFormat.Draft(key)
}

// Size returns the packed size of the key and the value.
func (d *Draft) Size() int { return d.key.Size + d.value.Size }

// Release must be the last use of d.
func (d *Draft) Release() {
	if d.key.IsPacked() || d.value.IsPacked() {
		d.release()
	}
}

//go:noinline
func (d *Draft) release() {
	d.key.Release()
	d.value.Release()
}

// writeRecord packs a key and a value into a record that has room for their draft.
func (t *Type) writeRecord(record, key, value unsafe.Pointer, d *Draft) {
	t.keyFormat.WriteDraft(record, keyAt, key, d.key)
	t.valueFormat.WriteDraft(record, keyAt+d.key.Size, value, d.value)
}

// AddRecord packs a pair whose key has the given hash into a new record of a dict.
func (s *Storage) AddRecord(pair Pair, hash uint64) blocks.Ref {
	keyFormat, valueFormat := s.keyFormat, s.valueFormat
	key, value := s.KeyOf(pair), unsafe.Pointer(pair)

	// Most keys and values are simple, and can be measured and written without a call.
	keyBytes, simpleKey := keyFormat.Simple(key)
	valueBytes, simpleValue := valueFormat.Simple(value)
	if !simpleKey || !simpleValue {
		return s.addAnyRecord(key, value, hash)
	}
	keySize := keyFormat.SimpleSize(keyBytes)
	size := keyAt + keySize + valueFormat.SimpleSize(valueBytes)
	r, record := s.Log.Allocate(size)
	keyFormat.WriteSimple(record, keyAt, keyBytes)
	valueFormat.WriteSimple(record, keyAt+keySize, valueBytes)
	s.Log.Stored(size, 0)
	return s.withHints(r, keySize, hash)
}

// addAnyRecord is the rest of [Storage.AddRecord]. If a MarshalBinary method panics, it has allocated nothing.
func (s *Storage) addAnyRecord(key, value unsafe.Pointer, hash uint64) blocks.Ref {
	d := Draft{s.keyFormat.Draft(key), s.valueFormat.Draft(value)}
	size := keyAt + d.Size()
	r, record := s.Log.Allocate(size)
	s.writeRecord(record, key, value, &d)
	d.Release()
	s.Log.Stored(size, 0)
	return s.withHints(r, d.key.Size, hash)
}

// withHints returns the ref for the entry of a new record, whose key has the given size and hash.
func (s *Storage) withHints(r blocks.Ref, keySize int, hash uint64) blocks.Ref {
	return r.WithHints(keySize, hash<<(s.skippedBits&63))
}

// FillPacked writes a new entry, given the record that [Storage.AddRecord] has made from pair.
func (s *Storage) FillPacked(entry unsafe.Pointer, pair Pair, r blocks.Ref) {
	*(*blocks.Ref)(entry) = r
	if s.InlineSize > 0 {
		s.OverwriteInline(entry, pair)
	}
}

// MovePackedEntry copies a packed entry and then zeroes the original, which may be the same entry.
func (t *Type) MovePackedEntry(to, from unsafe.Pointer) {
	if t.InlineSize > 0 {
		*(*InlineEntry)(to) = *(*InlineEntry)(from)
		*(*InlineEntry)(from) = InlineEntry{}
	} else {
		*(*blocks.Ref)(to) = RefOf(from)
		*(*blocks.Ref)(from) = 0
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
	if s.ValueIsString && s.OverwriteShortString(entry, pair) {
		return
	}
	old := s.ValueIn(entry)
	inPlace := (!shared || s.valueFormat.IsEmpty()) && s.OverwriteInPlace(old, pair)
	if !inPlace {
		s.rewriteAny(entry, old, pair, shared)
	}
}

// OverwriteShortString is the whole overwrite of a value that must be a string, if the key, the old value and
// the new one are all short. It reports whether they are. This is the most common overwrite, and it needs no loop.
func (s *Storage) OverwriteShortString(entry unsafe.Pointer, pair Pair) (done bool) {
	oldRef := RefOf(entry)
	if oldRef.KeySize() == blocks.LongKey {
		return false
	}
	old := Value{s.Log.Record(oldRef), keyAt + oldRef.KeySize()}
	before, wasShort := pack.ShortString(old.Record, old.At)
	after := *(*string)(pair)
	if !wasShort || uint(len(after)-1) >= pack.MaxShortString {
		return false
	}
	if len(after) != len(before) || after[len(after)-1] != before[len(after)-1] || after != before {
		size, oldSize := old.At+1+len(after), old.At+1+len(before)
		r, record := s.Log.Allocate(size)
		s.valueFormat.WriteSimple(record, old.At, after)

		// This is replaceRecord, without the cost of a call.
		copy(bytesOf(record, old.At), bytesOf(old.Record, old.At))
		Redirect(entry, r)
		s.freeRecord(oldRef, old.Record, oldSize)
		s.Log.Stored(size, oldSize)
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
	done := s.ValueIsString && s.OverwriteShortString(entry, pair)
	if !done {
		s.rewriteAny(entry, old, pair, false)
	}
}

// rewriteAny packs a value of any kind, and usually moves the entry to a new record for it.
func (s *Storage) rewriteAny(entry unsafe.Pointer, old Value, pair Pair, shared bool) {
	s.rewriteFromDraft(entry, old, pair, s.valueFormat.Draft(unsafe.Pointer(pair)), shared)
}

// rewriteFromDraft is [Storage.rewriteAny] for a value that has a draft, which it releases.
func (s *Storage) rewriteFromDraft(entry unsafe.Pointer, old Value, pair Pair, d pack.Draft, shared bool) {
	format, value := s.valueFormat, unsafe.Pointer(pair)
	inPlace := !shared && format.OverwriteWithDraft(old.Record, old.At, d)
	if !inPlace {
		size := old.At + d.Size
		r, record := s.Log.Allocate(size)
		format.WriteDraft(record, old.At, value, d)
		s.replaceRecord(entry, old, format.End(old.Record, old.At), r, record, size)
	}
	d.Release()
}

// replaceRecord finishes a new record that has only its value so far, by copying the key from the
// old record of an entry. It then makes the entry refer to the new record, and frees the old one.
func (s *Storage) replaceRecord(entry unsafe.Pointer, old Value, oldSize int, r blocks.Ref, record unsafe.Pointer, size int) {
	oldRef := RefOf(entry)
	copy(bytesOf(record, old.At), bytesOf(old.Record, old.At))
	Redirect(entry, r)
	s.freeRecord(oldRef, old.Record, oldSize)
	s.Log.Stored(size, oldSize)
}

// freeRecord frees a record of a dict. Its contents stay as they are, since a string or a snapshot may
// still refer to them. Neither of those reads the first byte.
func (s *Storage) freeRecord(r blocks.Ref, record unsafe.Pointer, size int) {
	*(*byte)(record) = dead
	s.Log.Free(r, size)
}

// RemoveRecord frees the record of an entry that leaves the dict.
func (s *Storage) RemoveRecord(r blocks.Ref) { s.RemoveRecordAt(r, s.ValueIn(unsafe.Pointer(&r))) }

// RemoveRecordAt is [Storage.RemoveRecord] for a caller that has found the value already.
func (s *Storage) RemoveRecordAt(r blocks.Ref, value Value) {
	size, isSimple := s.valueFormat.SimpleEnd(value.Record, value.At)
	if !isSimple {
		size = s.valueFormat.End(value.Record, value.At)
	}
	s.freeRecord(r, value.Record, size)
	s.Log.Removed(size)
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
func (t *Type) UnpackValueAt(value unsafe.Pointer, record unsafe.Pointer, offset int) {
	t.valueFormat.Read(value, record, offset)
}

// CopyValue is [Type.UnpackValueAt] for a cache. It may reuse the slices and the maps of the variable.
func (t *Type) CopyValue(value unsafe.Pointer, from Value, reuses bool) {
	t.valueFormat.Copy(value, from.Record, from.At, reuses)
}

// DigestRecord returns the digest of a record's key.
func (s *Storage) DigestRecord(r blocks.Ref) uint64 {
	record, length := s.Log.Record(r), r.KeySize()-1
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
func (s *Storage) touchRecord(r blocks.Ref) byte {
	if r.KeySize() == 0 {
		return 0
	}
	return *(*byte)(unsafe.Add(s.Log.Record(r), keyAt+r.KeySize()-1))
}

// prefetchRecords loads the records of a bucket's slots together, so that the misses overlap.
func (s *Storage) prefetchRecords(t *table.Table, bucket *table.Bucket) {
	var sum byte
	for slot := range bucket.Used() {
		sum += s.touchRecord(RefOf(t.Slot(bucket, slot)))
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}
