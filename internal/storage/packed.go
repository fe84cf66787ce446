package storage

import (
	"cmp"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/table"
)

// This file describes the packed form, and sets it up. A packed entry is the arena.Ref of a
// record, which holds the packed key and then the packed value:
//
//	table    [ref] [ref] ..
//	           +--> [header] [key] [value]

// An InlineEntry is a packed entry whose value lies beside the ref instead of in the record. A
// loop over the values then need not read any record.
type InlineEntry struct {
	Ref arena.Ref
	Val [8]byte
}

// IsInline reports whether values of this size go in an [InlineEntry]. They are smaller than a
// string, and so hold nothing that must be packed.
func IsInline(valueSize uintptr) bool { return valueSize > 0 && valueSize <= StringSize/2 }

// RefOf returns the ref of a packed entry. Both kinds of entry begin with it.
func RefOf(entry unsafe.Pointer) arena.Ref { return *(*arena.Ref)(entry) }

var refLayout, inlineLayout = table.NewLayout[arena.Ref](), table.NewLayout[InlineEntry]()

// packing holds the facts of a Type that only packed dicts need.
type packing struct {
	keyFormat   *pack.Format
	valueFormat *pack.Format // the empty format if values are inline

	InlineSize    uintptr // the size of V if entries are InlineEntry, and otherwise 0
	KeyIsString   bool    // K is a string, and not a byte slice
	ValueIsString bool    // V is a string, and not a byte slice
}

// packedTypes has the Type of packed dicts for each pair of types.
var packedTypes sync.Map // from the plain *Type to the packed one

// Packed returns the Storage for packed dicts with the given hooks. Each dict must get its own
// from [Storage.ForNewDict]. It panics if K or V cannot be packed, or if the hooks do not fit.
func Packed[K, V any](h Hooks[K, V]) *Storage {
	if h.KeyDestroy != nil || h.ValDestroy != nil {
		panic("dict: a packed dict stores copies, so a Destroy hook has nothing to destroy; remove it, or use NewWithType")
	}
	s := newPacked(describe[K, V]().Type, h.ExpandAllowed)
	s.checkKeyHooks(h.Hash != nil, h.Equal != nil)

	// Usually the packed bytes of a key tell it from any other. Where they do not, as with a
	// float, the dict treats Go's own comparison as if it were a hook.
	keys, format, hooks := &s.Keys, s.keyFormat, s.hooks
	if h.Hash == nil && format.IsLoose() {
		h.Hash = func(key K) uint64 { return keys.Digest(unsafe.Pointer(&key)) }
	}
	if h.Hash != nil {
		setKeyHooks(s, h.Hash, h.Equal)
		hooks.equalRecord = func(record arena.Record, key unsafe.Pointer) bool {
			var stored K
			format.Read(unsafe.Pointer(&stored), record, arena.HeaderSize)
			return hooks.equal(noescape(unsafe.Pointer(&stored)), noescape(cmp.Or(key, unsafe.Pointer(&stored))))
		}
	}

	// A hook needs a real key to hash, and so does a key with several fields.
	if s.keyKind == keyhash.Opaque || s.keyKind == keyhash.Fields {
		hooks.digestRecord = func(record arena.Record) uint64 {
			var stored K
			format.Read(unsafe.Pointer(&stored), record, arena.HeaderSize)
			return s.Digest(unsafe.Pointer(&stored))
		}
	}
	return s
}

// newPacked returns a packed Storage without an arena and without key hooks.
func newPacked(plainType *Type, expandAllowed func(int, float64) bool) *Storage {
	known, ok := packedTypes.Load(plainType)
	if !ok {
		known, _ = packedTypes.LoadOrStore(plainType, newPackedType(plainType))
	}
	t := known.(*Type)
	s := &Storage{
		Type: t, Layout: refLayout, hooks: &hooks{expandAllowed: expandAllowed},
		form: packed, keyKind: t.Keys.Kind, fastPath: PackedPath,
	}
	if t.InlineSize > 0 {
		s.Layout = inlineLayout
	}
	return s
}

// newPackedType returns the Type for packed dicts that have the same K and V as plainType.
func newPackedType(plainType *Type) *Type {
	key, value := plainType.KeyType(), plainType.ValueType()
	keyFormat, keyErr := pack.FormatOf(key, "the key")
	valueFormat, valueErr := pack.FormatOf(value, "the value")
	if err := cmp.Or(keyErr, valueErr); err != nil {
		panic("dict: " + err.Error())
	}

	t := *plainType
	t.Keys = t.Keys.AsRaw()
	if pack.IsBytes(key) {
		// A byte slice is compared by content. It begins with the same two words as a string.
		t.Keys = keyhash.TypeOf(reflect.TypeFor[string]())
	}
	t.identity = identity{} // The bytes of a ref change when its record moves.
	t.packing = packing{
		keyFormat: keyFormat, valueFormat: valueFormat,
		KeyIsString: key.Kind() == reflect.String, ValueIsString: value.Kind() == reflect.String,
	}
	if IsInline(value.Size()) {
		t.InlineSize = value.Size()
		t.valueFormat = new(pack.Format)
		t.identity.value = spansOf(value, unsafe.Offsetof(InlineEntry{}.Val))
	}
	return &t
}
