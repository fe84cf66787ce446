package storage

import (
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
)

// An Exporter loads entries for a caller that is done with each before it asks for the next. It can
// therefore unpack them all into the same memory. Only one goroutine may use it.
type Exporter struct{ keyFormat, valueFormat *pack.Format }

// NewExporter returns an exporter for the entries of s, and of the other shards of its dict.
// S may be nil if there are none. If the user's code is going to see the entries, it could keep or
// change them, so each then gets memory of its own.
func (s *Storage) NewExporter(reachesUser bool) *Exporter {
	if s == nil || s.form != packed || reachesUser {
		return &Exporter{}
	}
	return &Exporter{s.keyFormat.Recycling(), s.valueFormat.Recycling()}
}

// Load is [Storage.Load].
func (x *Exporter) Load(s *Storage, entry unsafe.Pointer, pair Pair) {
	if x.keyFormat == nil {
		s.Load(entry, pair)
		return
	}
	record := s.Log.Record(RefOf(entry))
	x.keyFormat.Recycle()
	valueAt := x.keyFormat.Read(s.KeyOf(pair), record, keyAt)
	if s.InlineSize > 0 {
		s.unpackValue(entry, unsafe.Pointer(pair))
		return
	}
	x.valueFormat.Recycle()
	x.valueFormat.Read(unsafe.Pointer(pair), record, valueAt)
}

// PrefetchEntries brings what the entries at the given offsets from base refer to into the
// processor's cache. Each loop follows one pointer for all of them, so that its misses overlap.
func (s *Storage) PrefetchEntries(base unsafe.Pointer, offsets []uintptr) {
	var sum byte
	switch {
	case s.form == packed && s.valueFormat.IsEmpty():
		for _, offset := range offsets {
			if r := RefOf(unsafe.Add(base, offset)); r.KeySize() > 0 {
				sum += s.touchRecord(r) + *(*byte)(unsafe.Add(s.Log.Record(r), keyAt)) // A key may span two cache lines.
			}
		}
	case s.form == packed:
		// The walk has loaded the start of each value, which shows where it ends.
		for _, offset := range offsets {
			value := s.ValueIn(unsafe.Add(base, offset))
			last := s.valueFormat.End(value.Record, value.At) - 1
			sum += *(*byte)(unsafe.Add(value.Record, last)) + *(*byte)(unsafe.Add(value.Record, keyAt))
		}
	case s.Keys.Kind == keyhash.String:
		for _, offset := range offsets {
			if key := *(*string)(unsafe.Add(base, offset+s.KeyOffset)); key != "" {
				sum += key[0]
			}
		}
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}
