package arena

import (
	"runtime"
	"unsafe"
)

// A Record points at a record, and keeps its block alive.
//
// Every pointer made from it is to a byte of the record, by rule 3 of unsafe.Pointer. An
// empty text gets none, since it could lie past the end of the block.
type Record struct{ start unsafe.Pointer }

const (
	dead  = 1 // the first byte of a dead record; 0 in a live one
	keyAt = 1

	// MaxShortText is the longest text whose prefix is one byte.
	MaxShortText = 126
)

func (r Record) bytes(n int) []byte { return unsafe.Slice((*byte)(r.start), n) }

// text returns n bytes from an offset on. They never change, as unsafe.String asks.
func (r Record) text(at, n int) string {
	if n == 0 {
		return ""
	}
	return unsafe.String((*byte)(unsafe.Add(r.start, at)), n)
}

// prefix returns the varint at an offset, and the offset after it.
func (r Record) prefix(at int) (n, next int) {
	n = int(*(*byte)(unsafe.Add(r.start, at)))
	for b, shift := n, 7; b >= 0x80; shift += 7 {
		at++
		b = int(*(*byte)(unsafe.Add(r.start, at)))
		n += (b - 1) << (shift & 63) // which also takes off the high bit of the byte before
	}
	return n, at + 1
}

// Key returns the bytes of a key that has some, after a prefix of the given size.
func (r Record) Key(prefixSize int) unsafe.Pointer { return unsafe.Add(r.start, keyAt+prefixSize) }

// StringAfter returns a value that is one string of 1 to MaxShortText bytes, given the size
// of the key. For another length it is not ok.
func (r Record) StringAfter(keySize int) (s string, ok bool) {
	prefix := unsafe.Add(r.start, keyAt+keySize)
	if n := *(*byte)(prefix) - 1; n-1 < MaxShortText {
		return unsafe.String((*byte)(unsafe.Add(prefix, 1)), n), true
	}
	return "", false
}

// CopyAfter sets the variable at to from a key or a value whose format IsRaw. Skip is 0 for
// the key, and the size of the key for the value.
func (r Record) CopyAfter(skip int, to unsafe.Pointer, size uintptr) {
	copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(unsafe.Add(r.start, keyAt+skip)), size))
}

func (a *Arena) keySize(r Ref, record Record) int {
	if r.KeySize() < longKey {
		return r.KeySize()
	}
	return a.key.end(record, keyAt) - keyAt
}

// Touch loads the last byte of a short key, which is near the value too. It leaves alone
// the first byte of the record, which a writer may be changing.
func (a *Arena) Touch(r Ref) byte {
	if r.KeySize() == 0 {
		return 0
	}
	return *(*byte)(a.Record(r).Key(r.KeySize() - 1))
}

// KeyText returns the bytes of a key that is one text, or has none.
func (a *Arena) KeyText(r Ref) string {
	record := a.Record(r)
	if len(a.key.texts) == 0 {
		return record.text(keyAt, a.key.fixed)
	}
	prefix, at := record.prefix(keyAt)
	return record.text(at, max(prefix-1, 0))
}

// HasKey reports whether the key of a record has the same bytes as the one at key.
func (a *Arena) HasKey(r Ref, key unsafe.Pointer) bool { return a.key.matches(a.Record(r), key) }

// Key sets the variable at key to that of a record, and returns its packed size. Its texts
// point into the record.
func (a *Arena) Key(r Ref, key unsafe.Pointer) (size int) {
	return a.key.unpack(key, a.Record(r), keyAt) - keyAt
}

// Value is like Key, for the value.
func (a *Arena) Value(r Ref, value unsafe.Pointer) {
	record := a.Record(r)
	a.value.unpack(value, record, keyAt+a.keySize(r, record))
}

// ValueAfter is Value, given the size of the key.
func (a *Arena) ValueAfter(r Record, keySize int, value unsafe.Pointer) {
	a.value.unpack(value, r, keyAt+keySize)
}

// Packed returns the bytes of the key and of the value, to tell records apart by.
func (a *Arena) Packed(r Record) (key, value string) {
	keyEnd := a.key.end(r, keyAt)
	return r.text(keyAt, keyEnd-keyAt), r.text(keyEnd, a.value.end(r, keyEnd)-keyEnd)
}

// Records fills records with those of the refs that lie at the given offsets from base. If
// they hold values, it also brings those into the cache, so that the misses overlap.
func (a *Arena) Records(records []Record, base unsafe.Pointer, offsets []uintptr) {
	records = records[:len(offsets)]
	for i, offset := range offsets {
		records[i] = a.Record(*(*Ref)(unsafe.Add(base, offset)))
	}
	if a.value.fixed == 0 && !a.value.HasTexts() {
		return
	}
	var sum byte
	for i, offset := range offsets {
		sum += *(*byte)(records[i].Key((*Ref)(unsafe.Add(base, offset)).KeySize()))
	}
	runtime.KeepAlive(sum) // or the compiler would drop the loads
}
