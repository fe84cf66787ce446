package storage

import (
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// This file writes the records of a cache. They differ from those of a dict in their [Header], which
// holds their marks and their size, and in that each belongs to a queue:
//
//	[header: 8] [key] [value] [padding to a multiple of 4]

// Header returns the header of a record in a cache.
func (r Record) Header() *Header { return HeaderOf(r.Address) }

// IsLarge reports whether a record in a cache has a block of its own, so that moving it copies nothing.
func (r Record) IsLarge() bool { return r.Header().sharedSize() == 0 }

// MarkedSize returns the size of the record that a cache needs for a draft.
func (d *Draft) MarkedSize() int {
	return (MarkedHeaderSize + d.Size() + alignment - 1) &^ (alignment - 1)
}

// MarkedRecord returns the record of an entry in a cache, given its address.
func (s *Storage) MarkedRecord(r blocks.Ref, address unsafe.Pointer) Record {
	size := HeaderOf(address).sharedSize()
	if size == 0 {
		size = s.Log.Queues().BlockSize(r)
	}
	return Record{r, address, size}
}

// appendMarked adds a record to the back of its queue, and writes its header. The ref has no hints.
func (s *Storage) appendMarked(size int, m Marks) Record {
	queues := s.Log.Queues()
	r, header, counted := queues.Append(m.Queue, size, m.Deadline)
	if queues.IsLarge(size) {
		size = 0
	}
	*(*Header)(header) = newHeader(m, size)
	return Record{r.Add(recordAt), unsafe.Add(header, recordAt), counted}
}

// AddMarked packs a key with the given hash, and its value, into a new record of a cache.
func (s *Storage) AddMarked(key, value unsafe.Pointer, d *Draft, hash uint64, m Marks) blocks.Ref {
	record := s.appendMarked(d.MarkedSize(), m)
	s.writeRecord(record.Address, key, value, d)
	return s.withHints(record.Ref, d.key.Size, hash)
}

// OverwriteMarked gives a record of a cache a value and marks, if the value fits. It reports whether it did.
// The queue must stay the same. No reader and no snapshot may be using the record.
func (s *Storage) OverwriteMarked(record Record, value unsafe.Pointer, d *Draft, m Marks) bool {
	size := d.MarkedSize()
	switch {
	case record.IsLarge():
		if size > record.Size || size < record.Size/4*3 { // The rest of its block would be wasted.
			return false
		}
		size = 0
	case size != record.Size:
		if size = s.resize(record, size, m.Queue); size == 0 {
			return false
		}
	}
	s.valueFormat.WriteDraft(record.Address, keyAt+d.key.Size, value, d.value)
	s.setHeader(record, m, size)
	return true
}

// WriteValue overwrites a packed value in a record for which [Header.MayRenew] holds. No reader and no snapshot may be
// using the record.
func (t *Type) WriteValue(old Value, value unsafe.Pointer, d *Draft) {
	t.valueFormat.WriteDraft(old.Record, old.At, value, d.value)
}

// SimpleValue returns the bytes of a value, if it is a short string or has no pointers.
func (t *Type) SimpleValue(value unsafe.Pointer) (contents string, ok bool) {
	return t.valueFormat.Simple(value)
}

// WriteSimpleValue is [Type.WriteValue] for what [Type.SimpleValue] has returned. It can be inlined.
func (t *Type) WriteSimpleValue(old Value, contents string) {
	t.valueFormat.WriteSimple(old.Record, old.At, contents)
}

// resize moves the end of a record that shares its block. It returns the new size, which is at least the
// one that is wanted, or else 0. To grow, the record takes over a dead one that follows it. What it gives up
// becomes a dead record, so that compaction can get it back.
func (s *Storage) resize(record Record, wanted int, q blocks.Queue) (size int) {
	queues, header, room := s.Log.Queues(), unsafe.Pointer(record.Header()), record.Size
	if queues.MayGrow(record.Ref.Add(record.Size-recordAt), wanted) {
		if next := (*Header)(unsafe.Add(header, room)); next.isDead() && room+next.sharedSize() <= maxSharedSize {
			room += next.sharedSize()
		}
	}
	switch rest := room - wanted; {
	case rest < 0:
		return 0
	case rest < MarkedHeaderSize:
		wanted = room
	default:
		*(*Header)(unsafe.Add(header, wanted)) = deadHeader(rest)
	}
	queues.Resize(q, record.Ref, wanted-record.Size)
	return wanted
}

// SetMarks gives a record a new deadline and count of uses, in place. Its queue must stay the same.
// No reader and no snapshot may be using the record.
func (s *Storage) SetMarks(record Record, m Marks) {
	s.setHeader(record, m, record.Header().sharedSize())
}

func (s *Storage) setHeader(record Record, m Marks, size int) {
	h := record.Header()
	if m.Deadline < h.Deadline() {
		s.Log.Queues().NoteDeadline(record.Ref, m.Deadline)
	}
	*h = newHeader(m, size)
}

// CopyMarked appends a copy of a record with other marks, and frees the original. The ref has no hints.
func (s *Storage) CopyMarked(record Record, m Marks) blocks.Ref {
	fresh := s.appendMarked(record.Size, m)
	copy(contentsOf(fresh.Address, record.Size), contentsOf(record.Address, record.Size))
	s.FreeMarked(record)
	return fresh.Ref
}

// contentsOf returns what follows the header in a record of a cache.
func contentsOf(record unsafe.Pointer, size int) []byte {
	return bytesOf(record, size-recordAt)[keyAt:]
}

// MoveMarked sends a record to the back of a queue, with a new count of uses. Its deadline must stay the
// same. The ref has no hints.
func (s *Storage) MoveMarked(record Record, m Marks) blocks.Ref {
	if !record.IsLarge() {
		return s.CopyMarked(record, m)
	}
	s.Log.Queues().MoveLarge(record.Ref, m.Queue)
	atomic.StoreUint32(&record.Header().state, newHeader(m, 0).state)
	return record.Ref
}

// FreeMarked frees a record of a cache.
func (s *Storage) FreeMarked(record Record) {
	h := record.Header()
	if !s.Log.IsPassed(record.Ref) { // Nobody looks at the records before the start of a block.
		atomic.OrUint32(&h.state, deadBit)
	}
	s.Log.Queues().Free(h.Queue(), record.Ref, record.Size)
}

// firstMarked returns the first record of a span in a cache, and whether it is live.
func firstMarked(span blocks.Span) (record Record, isLive bool) {
	r, address := span.First()
	h := (*Header)(address)
	size := h.sharedSize()
	if size == 0 {
		size = span.Len()
	}
	return Record{r.Add(recordAt), unsafe.Add(address, recordAt), size}, !h.isDead()
}

// OldestRecords fills a batch with live records from the front of a queue that is not empty. It stops
// once it has passed the given number of bytes. The caller must free or move them all, or else call
// [Storage.LeaveRecord] with the first that it does not.
func (s *Storage) OldestRecords(b *Batch, q blocks.Queue, bytes int) {
	s.pass(b, s.Log.Queues().Oldest(q), BatchLen, bytes)
}

// LeaveRecord puts a record of a batch back at the front of its block, with all that follow it.
func (s *Storage) LeaveRecord(record Record) { s.Log.Unpass(record.Ref.Add(-recordAt)) }

// ExpiredRecords reads up to limit headers of one block, and fills a batch with the records among them
// that have expired. It returns how many headers it has read. The queues must be due, and the caller
// must free all those records before it asks for more.
func (s *Storage) ExpiredRecords(b *Batch, now blocks.Time, limit int) (seen int) {
	queues := s.Log.Queues()
	span := queues.Search()
	span.Prefetch(BatchLen * typicalRecord)
	for b.Len, b.Passed = 0, 0; !span.IsEmpty() && seen < limit && b.Len < BatchLen; seen++ {
		record, isLive := firstMarked(span)
		span = span.Skip(record.Size)
		switch deadline := record.Header().Deadline(); {
		case !isLive:
		case deadline <= now:
			b.add(record)
			b.Passed += record.Size
		default:
			queues.NoteDeadline(record.Ref, deadline)
		}
	}
	queues.SearchedTo(span)
	return seen
}

// LooseRecord packs a key and a value into a record that belongs to no log, and has no marks.
func (s *Storage) LooseRecord(key, value unsafe.Pointer, d *Draft) Value {
	record := unsafe.Pointer(&make([]byte, keyAt+d.Size())[0])
	s.writeRecord(record, key, value, d)
	return Value{record, keyAt + d.key.Size}
}

// ContentsOf returns the packed key and value of a record, without copying them.
func (t *Type) ContentsOf(record unsafe.Pointer) []byte {
	return bytesOf(record, t.valueFormat.End(record, t.keyFormat.End(record, keyAt)))[keyAt:]
}

// UnpackKey copies a key to a variable, from bytes that begin with a copy of what [Type.ContentsOf] has returned.
// It returns where the value lies.
func (t *Type) UnpackKey(key unsafe.Pointer, contents []byte) Value {
	base := unsafe.Pointer(unsafe.SliceData(contents))
	return Value{base, t.keyFormat.Read(key, base, 0)}
}

// CopyKey copies the key that belongs to a packed value to a variable.
func (t *Type) CopyKey(key unsafe.Pointer, of Value) { t.keyFormat.Read(key, of.Record, keyAt) }
