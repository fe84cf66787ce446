package storage

import (
	"cmp"
	"reflect"
	"slices"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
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

// MayBeInline reports whether values of this size go in an [InlineEntry], provided that they hold
// no pointer. The garbage collector would not see one there.
func MayBeInline(valueSize uintptr) bool { return valueSize > 0 && valueSize <= StringSize/2 }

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

	verdict schema.Verdict // why the types cannot be packed
}

// packedTypes has the Type of packed dicts for each pair of types.
var packedTypes sync.Map // from the plain *Type to the packed one

// Packed returns the Storage for packed dicts with the given hooks. Each dict must get its own
// from [Storage.ForNewDict]. It panics if K or V cannot be packed, or if the hooks do not fit.
func Packed[K, V any](h Hooks[K, V]) *Storage {
	if h.KeyDestroy != nil || h.ValDestroy != nil {
		panic("dict: a packed dict stores copies, so a Destroy hook has nothing to destroy; remove it, or use NewWithType")
	}
	s := newPacked(describe[K, V]().Type, h.Equal != nil, h.ExpandAllowed)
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
			return hooks.equal(escape.Hide(unsafe.Pointer(&stored)), escape.Hide(cmp.Or(key, unsafe.Pointer(&stored))))
		}
	}

	// Unless the packed bytes are the key's own, hashing needs a real key.
	if s.keyKind != keyhash.String && s.keyKind != keyhash.Raw {
		hooks.digestRecord = func(record arena.Record) uint64 {
			var stored K
			format.Read(unsafe.Pointer(&stored), record, arena.HeaderSize)
			return s.Digest(unsafe.Pointer(&stored))
		}
	}
	return s
}

// newPacked returns a packed Storage without an arena and without key hooks.
func newPacked(plainType *Type, hasEqual bool, expandAllowed func(int, float64) bool) *Storage {
	known, ok := packedTypes.Load(plainType)
	if !ok {
		known, _ = packedTypes.LoadOrStore(plainType, newPackedType(plainType))
	}
	t := known.(*Type)
	if problems := t.verdict.List(hasEqual); problems != "" {
		panic("dict: these parts cannot be packed; change them, or use a dict that is not packed:" + problems)
	}
	if t.keyFormat.HasZones() || t.valueFormat.HasZones() {
		// The formats remember the zones that they have packed, which should go when the dict does.
		own := *t
		own.keyFormat, own.valueFormat = t.keyFormat.ForNewDict(), t.valueFormat.ForNewDict()
		t = &own
	}

	s := &Storage{
		Type: t, Layout: refLayout, hooks: &hooks{expandAllowed: expandAllowed},
		form: packed, keyKind: t.Keys.Kind, fastPath: PackedPath, skippedBits: arena.SkippedBits,
	}
	if t.InlineSize > 0 {
		s.Layout = inlineLayout
	}
	return s
}

// newPackedType returns the Type for packed dicts that have the same K and V as plainType.
func newPackedType(plainType *Type) *Type {
	t := *plainType
	key, value := t.describeParts()
	if len(t.verdict.Always) > 0 {
		return &t
	}
	t.keyFormat, t.valueFormat = pack.FormatOf(key), pack.FormatOf(value)
	t.KeyIsString, t.ValueIsString = key.Kind == schema.String, value.Kind == schema.String
	t.identity = identity{} // The bytes of a ref change when its record moves.

	switch {
	case key.Kind == schema.Bytes:
		// A byte slice is compared by content. It begins with the same two words as a string.
		t.Keys = keyhash.TypeOf(reflect.TypeFor[string]())
	case !t.keyFormat.HasPointers():
		t.Keys = t.Keys.AsRaw()
	}

	if MayBeInline(value.Type.Size()) && !t.valueFormat.HasPointers() {
		t.InlineSize = value.Type.Size()
		t.valueFormat = new(pack.Format)
		t.identity.value = spansOf(value.Type, unsafe.Offsetof(InlineEntry{}.Val))
	} else {
		t.words = word.None // A value in a record cannot be accessed atomically.
	}
	return &t
}

// describeParts returns the schemas of K and V, and notes their problems in t.
func (t *Type) describeParts() (key, value *schema.Node) {
	key, value, t.verdict = schema.OfEntry(t.KeyType(), t.ValueType())
	var cure string
	switch kind := value.Type.Kind(); {
	case value.Kind == schema.Location:
		cure = "put it in a struct"
	case kind == reflect.Pointer:
		cure = "store what it points to, and change that by Update"
	case kind == reflect.Map:
		cure = "put it in a struct, and change that by Update"
	default:
		return key, value
	}
	t.verdict.Always = slices.Insert(t.verdict.Always, 0, schema.Problem{
		Path: "the value", Type: value.Type, Reason: "would be read as a copy, so a change through it would be lost", Cure: cure,
	})
	return key, value
}

// HasBinaryMethods reports whether storing or loading a value calls the user's MarshalBinary or
// UnmarshalBinary, which may panic or block.
func (s *Storage) HasBinaryMethods() bool { return s.form == packed && s.valueFormat.HasMethods() }
