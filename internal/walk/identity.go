package walk

import (
	"reflect"
	"unsafe"

	"github.com/dict/dict/internal/table"
)

// An Identity recognizes an entry by its bytes, and follows no pointer among them.
//
// A stored key never changes, and the collector does not move what it points to. So
// among the entries of a dict, the bytes of a key name one. Only keys that are not
// equal to themselves can share their bytes. Their values cannot be overwritten, and
// so tell them apart. If those agree too, it does not matter which is which.
type Identity struct{ key, val []span }

// A span is a stretch of an entry that a copy preserves, unlike padding.
type span struct{ offset, size uintptr }

// NewIdentity returns the identity of entries that have such a key and value.
func NewIdentity(key reflect.Type, keyOffset uintptr, val reflect.Type, valOffset uintptr) Identity {
	return Identity{appendSpans(nil, key, keyOffset), appendSpans(nil, val, valOffset)}
}

func appendSpans(spans []span, t reflect.Type, offset uintptr) []span {
	switch last := len(spans) - 1; {
	case t.Size() == 0:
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

func same(spans []span, a, b unsafe.Pointer) bool {
	for _, s := range spans {
		if unsafe.String((*byte)(unsafe.Add(a, s.offset)), s.size) != unsafe.String((*byte)(unsafe.Add(b, s.offset)), s.size) {
			return false
		}
	}
	return true
}

// SameKey reports whether two entries have keys with the same bytes.
func (id *Identity) SameKey(a, b unsafe.Pointer) bool { return same(id.key, a, b) }

// search returns the entry for a turn wherever it lies now, or nil if it has left.
func (w *Walk) search(src Source, turn int) (twin unsafe.Pointer) {
	id, saved, twins := src.Identity(), w.batch.Saved(w.entryAt(turn)), 0
	low, high := w.batch.Range(w.entryAt(turn))
	for from := low; ; {
		t, end := src.Home(from)
		if end = min(end, high); t.Len() > 0 {
			last := t.Index(end)
			for b, ok := t.Seek(t.Index(from), last); ok; b, ok = t.Seek(b+1, last) {
				for _, e := range t.Entries(b) {
					switch {
					case !same(id.key, saved, e):
					case merged(t, b, low, high) && !within(src.Hash(e), low, high): // a new key at an old address
					case src.Findable(e):
						return e
					case same(id.val, saved, e):
						twin, twins = e, twins+1
					}
				}
			}
		}
		if from = end + 1; end == high {
			break
		}
	}
	// If some of several twins have left, those still to come have first claim.
	for turn++; twins > 0 && turn < w.batch.Len(); turn++ {
		if later := w.batch.Saved(w.entryAt(turn)); same(id.key, saved, later) && same(id.val, saved, later) {
			twins--
		}
	}
	if twins == 0 {
		return nil
	}
	return twin
}

// merged reports whether bucket i reaches beyond a stretch of hash space.
func merged(t *table.Table, i, low, high uint64) bool {
	return t.Start(i) < low || t.Start(i+1)-1 > high
}

func within(hash, low, high uint64) bool { return low <= hash && hash <= high }
