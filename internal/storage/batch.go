package storage

import (
	"fmt"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// This file goes through the records of a block, for compaction and for eviction.

// A Record is a live record of a packed dict or of a cache.
type Record struct {
	Ref     blocks.Ref
	Address unsafe.Pointer
	Size    int // with its header
}

const (
	// BatchLen is how many records are looked up together, so that their cache misses overlap.
	BatchLen = 16

	// typicalRecord is how many bytes are prefetched for each of those.
	typicalRecord = 128
)

// A Batch is some records of one block. It may lie on the stack.
type Batch struct {
	Records [BatchLen]Record
	Len     int
	Passed  int // the size of those records, and of the dead ones among them
}

func (b *Batch) add(record Record) {
	b.Records[b.Len] = record
	b.Len++
}

// CompactionDue reports whether earlier writes have left some compaction for this call to do.
func (s *Storage) CompactionDue() bool { return s.form == packed && s.Log.CompactionDue() }

// CanCompact reports whether compaction could give back any memory, due or not.
func (s *Storage) CanCompact() bool { return s.form == packed && s.Log.HasSparseBlocks() }

// SparseRecords fills a batch with up to n live records of a sparse block. The caller must find the
// entry of each, and pass it to [Storage.MoveRecord].
func (s *Storage) SparseRecords(b *Batch, n int) { s.pass(b, s.Log.Sparse(), n, blocks.BlockBytes) }

// pass fills a batch with up to n live records from the start of a span, and moves the start of their
// block past them. It also stops once it has passed the given number of bytes.
func (s *Storage) pass(b *Batch, span blocks.Span, n, bytes int) {
	span.Prefetch(min(bytes, n*typicalRecord))
	isMarked, keyFormat, valueFormat := s.Log.Queues() != nil, s.keyFormat, s.valueFormat
	b.Len, b.Passed = 0, 0
	// The bound on dead records keeps a step short in a block that has many of them.
	for seen := 0; !span.IsEmpty() && b.Len < n && seen < 4*n && b.Passed < bytes; seen++ {
		var record Record
		var isLive bool
		if isMarked {
			record, isLive = firstMarked(span)
		} else {
			// The record of a dict does not store its size. Most are simple, and can be measured without a call.
			r, address := span.First()
			valueAt, isSimple := keyFormat.SimpleEnd(address, keyAt)
			if !isSimple {
				valueAt = keyFormat.End(address, keyAt)
			}
			size, isSimple := valueFormat.SimpleEnd(address, valueAt)
			if !isSimple {
				size = valueFormat.End(address, valueAt)
			}
			record, isLive = Record{r.WithHints(valueAt-keyAt, 0), address, size}, *(*byte)(address) != dead
		}
		if isLive {
			b.add(record)
		}
		b.Passed += record.Size
		span = span.Skip(record.Size)
	}
	s.Log.PassTo(span)
}

// MoveRecord moves the record of an entry out of its sparse block.
func (s *Storage) MoveRecord(entry unsafe.Pointer, record Record) {
	if s.Log.Queues() != nil {
		Redirect(entry, s.MoveMarked(record, record.Header().Marks()))
		return
	}
	r, address := s.Log.Allocate(record.Size)
	copy(bytesOf(address, record.Size), bytesOf(record.Address, record.Size))
	s.freeRecord(record.Ref, record.Address, record.Size)
	Redirect(entry, r)
}

// Redirect makes a packed entry refer to another record with the same key.
func Redirect(entry unsafe.Pointer, r blocks.Ref) {
	*(*blocks.Ref)(entry) = r.WithHintsOf(RefOf(entry))
}

// Check reports what is wrong with s, for tests. It must be given all entries of the dict.
func (s *Storage) Check(entries []unsafe.Pointer) error {
	if s.form != packed {
		return nil
	}
	records := make(map[blocks.Ref]blocks.Live, len(entries))
	for _, entry := range entries {
		r := RefOf(entry)
		address := s.Log.Record(r)
		valueAt := s.keyFormat.End(address, keyAt)
		live, isDead := blocks.Live{Size: s.valueFormat.End(address, valueAt)}, *(*byte)(address) == dead
		if s.Log.Queues() != nil {
			h := HeaderOf(address)
			live, isDead = blocks.Live{Size: s.MarkedRecord(r, address).Size, Queue: h.Queue(), Deadline: h.Deadline()}, h.isDead()
		}
		if isDead || r.KeySize() != min(valueAt-keyAt, blocks.LongKey) {
			return fmt.Errorf("ref %x refers to a dead record, or has the wrong size of key", r)
		}
		records[r] = live
	}
	return s.Log.Check(records)
}
