package storage

import (
	"unsafe"

	"github.com/dict/dict/internal/pack"
)

// This file holds the inner loops of a range over a dict. They know K and V, since a call to copy
// each entry would double the time of a loop.

// Yield calls yield for the entries that lie at the given offsets from base, of which there must
// be at least one.
//
// Yield may change the dict, and the offsets are then stale. So the loop stops as soon as the
// counter at changes has moved. It returns how many entries it has not yielded, and whether yield
// wants more.
func Yield[K, V any](s *Storage, changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	keySize := unsafe.Sizeof(*new(K))
	switch {
	case s.form == packed:
		return yieldPacked(s, changes, base, offsets, yield)
	case keySize > 16 && keySize%16 != 0 && len(offsets) > 2:
		return yieldWide(changes, base, offsets, yield)
	}
	return yieldPlain(changes, base, offsets, yield)
}

// yieldPlain is the usual loop. Every variable must be reloaded from the stack after each call
// of yield, so it steps a pointer through the offsets, and keeps no index or length.
func yieldPlain[K, V any](changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	const step = unsafe.Sizeof(offsets[0])
	before, last := *changes, unsafe.Pointer(&offsets[len(offsets)-1])
	for next := unsafe.Pointer(&offsets[0]); ; next = unsafe.Add(next, step) {
		entry := (*Entry[K, V])(unsafe.Add(base, *(*uintptr)(next)))
		if !yield(entry.Key, entry.Val) {
			return 0, false
		}
		if *changes != before || next == last {
			return int((uintptr(last) - uintptr(next)) / step), true
		}
	}
}

// yieldWide is the loop for large keys whose size is no multiple of 16. The compiler copies such
// a key twice on its way to yield, in pieces that overlap, and the second copy must wait for the
// first to complete. This loop makes the first copy one turn early. It leaves the last one or
// two entries to yieldPlain.
func yieldWide[K, V any](changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	before := *changes
	even := (*Entry[K, V])(unsafe.Add(base, offsets[0])).Key
	for ; len(offsets) > 2; offsets = offsets[2:] {
		odd := (*Entry[K, V])(unsafe.Add(base, offsets[1])).Key
		more = yield(even, *(*V)(unsafe.Add(base, offsets[0])))
		if !more || *changes != before {
			return len(offsets) - 1, more
		}
		even = (*Entry[K, V])(unsafe.Add(base, offsets[2])).Key
		more = yield(odd, *(*V)(unsafe.Add(base, offsets[1])))
		if !more || *changes != before {
			return len(offsets) - 2, more
		}
	}
	return len(offsets), true
}

// yieldPacked is the loop for packed entries. It unpacks short strings and raw bytes by itself,
// which saves a call for each key and each value.
//
//go:noinline
func yieldPacked[K, V any](s *Storage, changes *uint64, base unsafe.Pointer, offsets []uintptr, yield func(K, V) bool) (left int, more bool) {
	var pair Entry[K, V]
	key, keySize := unsafe.Pointer(&pair.Key), unsafe.Sizeof(pair.Key)
	value, valueSize := unsafe.Pointer(&pair.Val), unsafe.Sizeof(pair.Val)
	for before := *changes; len(offsets) > 0 && *changes == before; offsets = offsets[1:] {
		t, entry := s.Type, unsafe.Add(base, offsets[0])
		r := RefOf(entry)
		record, valueAt := s.Log.Record(r), keyAt+r.KeySize()

		// Unpack the key. The ref shows the length of a short string, so the record is not read.
		switch length := r.KeySize() - 1; {
		case keySize == StringSize && t.KeyIsString && uint(length-1) < pack.MaxShortString:
			*(*string)(key) = unsafe.String((*byte)(unsafe.Add(record, keyAt+1)), length)
		case t.keyFormat.IsRaw():
			valueAt = keyAt + int(keySize)
			copy(unsafe.Slice((*byte)(key), keySize), unsafe.Slice((*byte)(unsafe.Add(record, keyAt)), keySize))
		default:
			valueAt = t.keyFormat.Read(key, record, keyAt)
		}

		// Unpack the value.
		done := true
		switch {
		case MayBeInline(valueSize) && t.InlineSize > 0:
			pair.Val = *(*V)(unsafe.Pointer(&(*InlineEntry)(entry).Val))
		case valueSize == StringSize && t.ValueIsString:
			*(*string)(value), done = pack.ShortString(record, valueAt)
		case t.valueFormat.IsRaw():
			copy(unsafe.Slice((*byte)(value), valueSize), unsafe.Slice((*byte)(unsafe.Add(record, valueAt)), valueSize))
		default:
			done = false
		}
		if !done {
			t.valueFormat.Read(value, record, valueAt)
		}

		if !yield(pair.Key, pair.Val) {
			return 0, false
		}
	}
	return len(offsets), true
}
