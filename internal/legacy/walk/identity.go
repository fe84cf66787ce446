package walk

import (
	"reflect"
	"unsafe"

	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/table"
)

// An Identity recognizes an entry by its bytes, and follows no pointer among them.
//
// A stored key never changes, and the collector does not move what it points to. So
// among the entries of a dict, the bytes of a key name one. Only keys that are not
// equal to themselves can share their bytes. Their values cannot be overwritten, and
// so tell them apart. If those agree too, it does not matter which is which.
//
// A packed entry begins with an arena.Ref, which changes when its record is replaced or
// moved. So there a walk keeps the records, and compares their bytes.
type Identity struct {
	key, val []span
	Arena    *arena.Arena // nil unless the entries are packed
}

// A span is a stretch of an entry that a copy preserves, unlike padding.
type span struct{ offset, size uintptr }

// NewIdentity returns the identity of entries that have such a key and value.
func NewIdentity(key reflect.Type, keyOffset uintptr, val reflect.Type, valOffset uintptr) Identity {
	return Identity{key: appendSpans(nil, key, keyOffset), val: appendSpans(nil, val, valOffset)}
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

// search returns the entry for a turn wherever it lies now, or nil if it has left.
func (w *Walk) search(src Source, turn int) unsafe.Pointer {
	i := w.entryAt(turn)
	id, saved, twins := src.Identity(), w.batch.Saved(i), 0
	key, val := w.packed(id, i)
	low, high := w.batch.Range(i)
	from, to := low, high
	if i < len(w.hashes) {
		from, to = w.hashes[i], w.hashes[i]
	}
	findable := false // once known; it holds for all keys with these bytes
	for known := false; ; {
		t, end := src.Home(from)
		end = min(end, to)
		for b, ok := t.Seek(t.Index(from), t.Index(end)); ok; b, ok = t.Seek(b+1, t.Index(end)) {
			for _, e := range t.Entries(b) {
				var packedKey, packedVal string
				if id.Arena != nil {
					packedKey, packedVal = id.Arena.Packed(id.Arena.Record(*(*arena.Ref)(e)))
				}
				// A merged bucket may have a new key from outside the stretch at an old address.
				if !same(id.key, saved, e) || packedKey != key || merged(t, b, low, high) && !within(src.Hash(e), low, high) {
					continue
				}
				if !known {
					findable, known = src.Findable(e), true
				}
				if findable {
					return e
				}
				// If some of several twins have left, those still to come have first claim.
				if same(id.val, saved, e) && packedVal == val {
					if twins++; twins > w.laterTwins(id, turn) {
						return e
					}
				}
			}
		}
		if from = end + 1; end == to {
			return nil
		}
	}
}

// packed returns the bytes of the record that entry i had, if it had one.
func (w *Walk) packed(id *Identity, i int) (key, val string) {
	if id.Arena == nil {
		return "", ""
	}
	return id.Arena.Packed(w.records[i])
}

// laterTwins returns how many entries after the given turn had the same bytes.
func (w *Walk) laterTwins(id *Identity, turn int) int {
	if w.twins == nil {
		twins, counts := make([]int, w.batch.Len()), map[string]int{}
		for t := len(twins) - 1; t >= 0; t-- {
			key, val := w.packed(id, w.entryAt(t))
			saved := w.batch.Saved(w.entryAt(t))
			bytes := string(appendBytes(appendBytes([]byte(key+val), id.key, saved), id.val, saved))
			twins[t] = counts[bytes]
			counts[bytes]++
		}
		w.twins = twins
	}
	return w.twins[turn]
}

func appendBytes(to []byte, spans []span, entry unsafe.Pointer) []byte {
	for _, s := range spans {
		to = append(to, unsafe.Slice((*byte)(unsafe.Add(entry, s.offset)), s.size)...)
	}
	return to
}

// merged reports whether bucket i reaches beyond a stretch of hash space.
func merged(t *table.Table, i, low, high uint64) bool {
	return t.Start(i) < low || t.Start(i+1)-1 > high
}

func within(hash, low, high uint64) bool { return low <= hash && hash <= high }
