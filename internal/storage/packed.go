package storage

import (
	"bytes"
	"cmp"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/pack"
	"github.com/dict/dict/internal/schema"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
)

// This file describes the packed form, and sets it up. A packed entry is the blocks.Ref of a
// record, which holds the packed key and then the packed value:
//
//	table    [ref] [ref] ..
//	           +--> [header] [key] [value]

// An InlineEntry is a packed entry whose value lies beside the ref instead of in the record. A
// loop over the values then need not read any record.
type InlineEntry struct {
	Ref blocks.Ref
	Val [8]byte
}

// MayBeInline reports whether values of this size go in an [InlineEntry], provided that they hold
// no pointer. The garbage collector would not see one there.
func MayBeInline(valueSize uintptr) bool { return valueSize > 0 && valueSize <= StringSize/2 }

// RefOf returns the ref of a packed entry. Both kinds of entry begin with it.
func RefOf(entry unsafe.Pointer) blocks.Ref { return *(*blocks.Ref)(entry) }

var refLayout, inlineLayout = table.NewLayout[blocks.Ref](), table.NewLayout[InlineEntry]()

// packing holds the facts of a Type that only packed dicts need.
type packing struct {
	keyFormat   *pack.Format
	valueFormat *pack.Format // the empty format if values are inline
	Zones       *pack.Zones  // of both formats; nil if they have no times or addresses

	InlineSize    uintptr // the size of V if entries are InlineEntry, and otherwise 0
	KeyIsString   bool    // K is a string, and not a byte slice
	ValueIsString bool    // V is a string, and not a byte slice

	verdict schema.Verdict // why the types cannot be packed
}

// packedTypes has the Type of packed dicts for each pair of types.
var packedTypes sync.Map // from a packedID to a *Type

type packedID struct {
	plain      *Type
	isForCache bool
}

// Packed returns the Storage for packed dicts with the given hooks. Each dict must get its own
// from [Storage.ForNewDict]. It panics if K or V cannot be packed, or if the hooks do not fit.
func Packed[K, V any](h Hooks[K, V]) *Storage {
	if h.KeyDestroy != nil || h.ValDestroy != nil {
		panic("dict: a packed dict stores copies, so a Destroy hook has nothing to destroy; remove it, or use NewWithType")
	}
	t := packedType(describe[K, V]().Type, false)
	if problems := t.verdict.List(h.Equal != nil); problems != "" {
		panic("dict: these parts cannot be packed; change them, or use a dict that is not packed:" + problems)
	}
	s := newPacked(t, pack.MaxZoneBytes)
	s.checkKeyHooks(h.Hash != nil, h.Equal != nil)
	s.hooks.expandAllowed = h.ExpandAllowed
	if h.Hash != nil && s.Zones != nil {
		// The hook may hash the pointer of an IPv6 zone, as package maphash does. That must then stay the same.
		s.keyFormat = s.keyFormat.KeepingIPv6Zones()
	}
	setPackedKeyHooks(s, h.Hash, h.Equal, false)
	return s
}

// ForCache returns a packed Storage that keeps every value in its record and lends nothing, or else nil and the parts
// that a cache does not accept. Unless hashBytes is nil, it hashes the bytes of each key. Its
// table of zones takes up to zoneBytes.
//
// Its owner must store and remove entries by the methods in marked.go alone.
func ForCache[K, V any](hashBytes func([]byte) uint64, zoneBytes int) (s *Storage, problems string) {
	plain := describe[K, V]().Type
	problems = schema.ForCache(plain.KeyType(), plain.ValueType()).List(false)
	if problems != "" {
		return nil, problems
	}

	s = newPacked(packedType(plain, true), zoneBytes)
	if hashBytes == nil {
		setPackedKeyHooks[K](s, nil, nil, true)
		return s, ""
	}
	keys := &s.Keys
	setPackedKeyHooks(s,
		func(key K) uint64 { return keys.HashBy(hashBytes, unsafe.Pointer(&key)) },
		func(a, b K) bool { return keys.Equal(unsafe.Pointer(&a), unsafe.Pointer(&b)) },
		true)
	return s, ""
}

// setPackedKeyHooks makes a packed Storage hash and compare its keys, by the hooks if they are set.
// AreOwn says whether those are the library's. The user's hooks could write to the byte slices of a
// stored key, so they are given copies.
func setPackedKeyHooks[K any](s *Storage, hash func(K) uint64, equal func(a, b K) bool, areOwn bool) {
	keys, hooks := &s.Keys, s.hooks
	forHash, forEqual := s.keyFormatFor(areOwn), s.keyFormatFor(areOwn || isBytesEqual(reflect.ValueOf(equal)))

	// Usually the packed bytes of a key tell it from any other. Where they do not, as with a
	// float, the dict treats Go's own comparison as if it were a hook.
	if hash == nil && s.keyFormat.IsLoose() {
		hash = func(key K) uint64 { return keys.Digest(unsafe.Pointer(&key)) }
	}
	if hash != nil {
		setKeyHooks(s, hash, equal)
		hooks.equalRecord = func(record unsafe.Pointer, key unsafe.Pointer) bool {
			var stored K
			forEqual.Read(unsafe.Pointer(&stored), record, keyAt)
			return hooks.equal(escape.Hide(unsafe.Pointer(&stored)), escape.Hide(cmp.Or(key, unsafe.Pointer(&stored))))
		}
	}

	// Unless the packed bytes are the key's own, hashing needs a real key.
	if s.keyKind != keyhash.String && s.keyKind != keyhash.Raw {
		hooks.digestRecord = func(record unsafe.Pointer) uint64 {
			var stored K
			forHash.Read(unsafe.Pointer(&stored), record, keyAt)
			return s.Digest(unsafe.Pointer(&stored))
		}
	}
}

// keyFormatFor returns the format with which to unpack keys for a hook. If that hook is known only to
// read them, they need no copy.
func (t *Type) keyFormatFor(onlyReads bool) *pack.Format {
	if onlyReads && t.keyFormat.HasPointers() {
		return t.keyFormat.Lending()
	}
	return t.keyFormat
}

// isBytesEqual reports whether a function is [bytes.Equal], the usual hook for byte slices. Knowing
// that spares each lookup an allocation.
func isBytesEqual(hook reflect.Value) bool {
	return hook.Pointer() == reflect.ValueOf(bytes.Equal).Pointer()
}

// newPacked returns a Storage for a packed Type that has no problems, without a log and without hooks.
func newPacked(t *Type, zoneBytes int) *Storage {
	if t.keyFormat.HasZones() || t.valueFormat.HasZones() {
		// The formats remember the zones that they have packed, which should go when the dict does.
		own := *t
		own.Zones = pack.NewZones(zoneBytes)
		own.keyFormat, own.valueFormat = t.keyFormat.With(own.Zones), t.valueFormat.With(own.Zones)
		t = &own
	}

	s := &Storage{
		Type: t, Layout: refLayout, hooks: new(hooks),
		form: packed, keyKind: t.Keys.Kind, fastPath: PackedPath, skippedBits: blocks.SkippedBits,
	}
	if t.InlineSize > 0 {
		s.Layout = inlineLayout
	}
	return s
}

// packedType returns the Type for packed dicts that have the same K and V as plainType, or that
// for caches.
func packedType(plainType *Type, isForCache bool) *Type {
	id := packedID{plainType, isForCache}
	known, ok := packedTypes.Load(id)
	if !ok {
		known, _ = packedTypes.LoadOrStore(id, newPackedType(plainType, isForCache))
	}
	return known.(*Type)
}

func newPackedType(plainType *Type, isForCache bool) *Type {
	t := *plainType
	key, value, verdict := schema.OfEntry(t.KeyType(), t.ValueType(), schema.Packing)
	t.verdict = verdict
	if len(verdict.Always) > 0 && !isForCache { // A cache has its own verdict.
		return &t
	}
	t.keyFormat, t.valueFormat = pack.FormatOf(key), pack.FormatOf(value)
	if isForCache {
		t.keyFormat, t.valueFormat = t.keyFormat.Copying(), t.valueFormat.Copying()
	}
	t.KeyIsString, t.ValueIsString = key.Kind == schema.String, value.Kind == schema.String
	t.identity = identity{} // The bytes of a ref change when its record moves.

	switch {
	case key.Kind == schema.Bytes:
		// A byte slice is compared by content. It begins with the same two words as a string.
		t.Keys = keyhash.TypeOf(reflect.TypeFor[string]())
	case !t.keyFormat.HasPointers():
		t.Keys = t.Keys.AsRaw()
	default:
		t.Keys = t.Keys.ForPacking(key.Type)
	}

	if !isForCache && MayBeInline(value.Type.Size()) && !t.valueFormat.HasPointers() {
		t.InlineSize = value.Type.Size()
		t.valueFormat = new(pack.Format)
		t.identity.value = spansOf(value.Type, unsafe.Offsetof(InlineEntry{}.Val))
	} else {
		t.words = word.None // A value in a record cannot be accessed atomically.
	}
	return &t
}

// HasBinaryMethods reports whether storing or loading a value calls the user's MarshalBinary or
// UnmarshalBinary, which may panic or block.
func (s *Storage) HasBinaryMethods() bool { return s.form == packed && s.valueFormat.HasMethods() }

// MeasuresQuickly reports whether [Type.Measure] only adds up a few sizes. It then allocates nothing, calls none of the
// user's code, and adds no zone.
func (s *Storage) MeasuresQuickly() bool {
	return !s.keyFormat.IsNested() && !s.valueFormat.IsNested() && !s.MayRefuseValues() && s.Zones == nil
}

// MayRefuseValues reports whether storing a value may fail: in MarshalBinary, or for what an any holds.
func (s *Storage) MayRefuseValues() bool { return s.form == packed && s.valueFormat.MayRefuse() }
