package storage

import (
	"reflect"
	"runtime"
	"unsafe"

	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/pack"
)

// This file lets a walk recognize an entry again after the entry has moved.
//
// A stored key never changes, and the garbage collector does not move what it points to. So the
// bytes of a key tell an entry from all others in its dict. Only keys that differ from themselves,
// such as NaNs, can have the same bytes. Their values cannot be overwritten, and so tell them
// apart. If those agree too, it does not matter which entry is which.
//
// Bytes are only compared. No pointer among them is followed, and no hook sees them, so it does
// no harm if the entry has been destroyed meanwhile.

// A Trace is what a walk remembers of an entry.
type Trace struct {
	Bytes unsafe.Pointer // a copy of the entry, in memory that the collector does not scan
	Pin   Pin
}

// A Pin keeps alive the part of an entry that lies outside the table, if there is one. The ref in
// a packed entry changes when its record moves, so it is the record that identifies the entry.
// A cache uses its records again, so there a pin holds a copy of the key instead.
type Pin struct{ record unsafe.Pointer }

// identity lists the bytes of an entry that belong to its key and its value. It leaves out
// padding, which a copy need not preserve.
type identity struct{ key, value []span }

type span struct{ offset, size uintptr }

func spansOf(t reflect.Type, offset uintptr) []span { return appendSpans(nil, t, offset) }

func appendSpans(spans []span, t reflect.Type, offset uintptr) []span {
	last := len(spans) - 1
	switch {
	case t.Size() == 0:
		// There is nothing to compare.
	case t.Kind() == reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); f.Name != "_" {
				spans = appendSpans(spans, f.Type, offset+f.Offset)
			}
		}
	case t.Kind() == reflect.Array && (t.Elem().Kind() == reflect.Struct || t.Elem().Kind() == reflect.Array):
		for i := range uintptr(t.Len()) {
			spans = appendSpans(spans, t.Elem(), offset+i*t.Elem().Size())
		}
	case last >= 0 && spans[last].offset+spans[last].size == offset:
		spans[last].size += t.Size()
	default:
		spans = append(spans, span{offset, t.Size()})
	}
	return spans
}

func (s span) of(entry unsafe.Pointer) string { return pack.Bytes(entry, int(s.offset), int(s.size)) }

func sameSpans(spans []span, a, b unsafe.Pointer) bool {
	for _, s := range spans {
		if s.of(a) != s.of(b) {
			return false
		}
	}
	return true
}

// NeedsPins reports whether a [Trace] needs its Pin.
func (s *Storage) NeedsPins() bool { return s.form == packed }

// PinAll fills pins with those of the entries at the given offsets from base. It also brings the
// values into the processor's cache together, since a loop is about to read them.
func (s *Storage) PinAll(pins []Pin, base unsafe.Pointer, offsets []uintptr) {
	a := s.Log
	pins = pins[:len(offsets)]
	for i, offset := range offsets {
		pins[i].record = a.Record(RefOf(unsafe.Add(base, offset)))
	}
	if s.valueFormat.IsEmpty() {
		return
	}
	var sum byte
	for i, offset := range offsets {
		sum += *(*byte)(unsafe.Add(pins[i].record, keyAt+RefOf(unsafe.Add(base, offset)).KeySize()))
	}
	runtime.KeepAlive(sum) // Otherwise the compiler would drop the loads.
}

// CopyPins must follow [Storage.PinAll]. In a cache, it makes the pins refer to copies of their keys. It
// puts those in *buffer, which must be nil or from an earlier call.
func (s *Storage) CopyPins(pins []Pin, buffer *[]byte) {
	if s.Log.Queues() == nil {
		return
	}
	size := 0
	for _, pin := range pins {
		size += s.keyFormat.End(pin.record, keyAt)
	}
	if len(*buffer) < size {
		*buffer = make([]byte, size+size/2)
	}
	free := *buffer
	for i, pin := range pins {
		// The buffer is on the heap. If the compiler saw a pin refer to it, it would move every walk there too.
		pins[i].record = escape.Forget(unsafe.Pointer(&free[0]))
		free = free[keyAt+copy(free[keyAt:], s.pinnedKey(pin)):]
	}
}

// pinOf returns the pin of an entry.
func (s *Storage) pinOf(entry unsafe.Pointer) Pin {
	if s.form != packed {
		return Pin{}
	}
	return Pin{s.Log.Record(RefOf(entry))}
}

// pinnedKey returns the bytes of the key that a pin holds, if it holds any.
func (s *Storage) pinnedKey(pin Pin) string {
	if pin.record == nil {
		return ""
	}
	return pack.Bytes(pin.record, keyAt, s.keyFormat.End(pin.record, keyAt)-keyAt)
}

// pinnedValue is needed only for keys that differ from themselves, which a cache does not accept.
func (s *Storage) pinnedValue(pin Pin) string {
	if pin.record == nil {
		return ""
	}
	return s.BytesOf(Value{pin.record, s.keyFormat.End(pin.record, keyAt)})
}

// SameKey reports whether the key of an entry has the same bytes as that of a trace.
func (s *Storage) SameKey(trace Trace, entry unsafe.Pointer) bool {
	return s.pinnedKey(trace.Pin) == s.pinnedKey(s.pinOf(entry)) && sameSpans(s.identity.key, trace.Bytes, entry)
}

// SameValue reports whether the value of an entry has the same bytes as that of a trace.
func (s *Storage) SameValue(trace Trace, entry unsafe.Pointer) bool {
	return s.pinnedValue(trace.Pin) == s.pinnedValue(s.pinOf(entry)) && sameSpans(s.identity.value, trace.Bytes, entry)
}

// Fingerprint returns all the bytes that identify the entry of a trace.
func (s *Storage) Fingerprint(trace Trace) string {
	bytes := []byte(s.pinnedKey(trace.Pin) + s.pinnedValue(trace.Pin))
	for _, part := range s.identity.key {
		bytes = append(bytes, part.of(trace.Bytes)...)
	}
	for _, part := range s.identity.value {
		bytes = append(bytes, part.of(trace.Bytes)...)
	}
	return string(bytes)
}
