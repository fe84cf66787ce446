package dict

import (
	"cmp"
	"reflect"
	"runtime"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/walk"
)

// NewPacked returns an empty dict that keeps the bytes of its keys and values in memory of
// its own. That holds no pointers, so the collector has next to nothing to mark, however
// many strings there are. In all else it is a dict from [New].
//
// K and V may be made of booleans, numbers, strings and byte slices, and of arrays and
// structs of those. K must be comparable, or a byte slice, which compares by content. Any
// other type panics.
//
// Storing copies the bytes, so the caller may reuse its buffers. Reading copies no string
// or slice. What is handed out never changes and stays valid for good; it keeps alive a
// block of at most 32 KiB, or a larger entry that it is part of. A byte slice is lent for
// reading only.
//
// The space of removed and overwritten entries comes back a little with each write, and by
// [Dict.Rehash]. [Dict.MemoryUsage] counts the keys and values too.
func NewPacked[K, V any]() *Dict[K, V] { return NewPackedWithType(DictType[K, V]{}) }

// NewPackedWithType is [NewPacked] with the Hash, Equal and ExpandAllowed hooks in t. With
// the first two, K need not be comparable. The packed copy takes the place of the Dup hooks,
// which are not called. It panics if t has a Destroy hook.
func NewPackedWithType[K, V any](t DictType[K, V]) *Dict[K, V] {
	d := new(Dict[K, V])
	d.core.init(packedType(t))
	return d
}

// NewConcurrentPacked is [NewPacked] for a [Concurrent].
func NewConcurrentPacked[K, V any]() *Concurrent[K, V] {
	return NewConcurrentPackedWithType(DictType[K, V]{})
}

// NewConcurrentPackedWithType is [NewPackedWithType] for a [Concurrent]. The hooks must be
// safe for concurrent use.
func NewConcurrentPackedWithType[K, V any](t DictType[K, V]) *Concurrent[K, V] {
	c := new(Concurrent[K, V])
	c.set.Store(newShardSet(packedType(t)))
	return c
}

// The entry of a packed dict is the arena.Ref of its record. A small value without texts
// lies beside it instead of in the record, so that a loop need not touch the records.
type inlineEntry struct {
	ref arena.Ref
	val [8]byte
}

var refLayout, inlineLayout = table.NewLayout[arena.Ref](), table.NewLayout[inlineEntry]()

// refOf reads either kind of entry as its first field (rule 1 of unsafe.Pointer).
func refOf(entry unsafe.Pointer) *arena.Ref { return (*arena.Ref)(entry) }

// packing is the part of an entryType for a packed dict.
type packing struct {
	arena *arena.Arena // nil unless the dict is packed

	// These call the hooks on the key of a record, if there are any.
	hashRecord     func(*arena.Arena, arena.Ref) uint64
	findableRecord func(*arena.Arena, arena.Ref) bool

	inline               uint8 // the size of V, if entries are inlineEntry
	stringKey, stringVal bool
}

// packedType checks K, V and hooks, and returns the entryType from which those of packed
// dicts are copied.
func packedType[K, V any](hooks DictType[K, V]) *entryType {
	if hooks.KeyDestroy != nil || hooks.ValDestroy != nil {
		panic("dict: a packed dict stores copies, so a Destroy hook has nothing to destroy; remove it, or use NewWithType")
	}
	t := new(entryType)
	*t = *packedTemplate(reflect.TypeFor[K](), reflect.TypeFor[V]())
	t.expandAllowed = hooks.ExpandAllowed
	t.owner = unsafe.Pointer(&owner[K, V]{commit: func(c *core, at place, version uint32, op Op, key K, val V) V {
		c.commitPacked(at, version, op, unsafe.Pointer(&key), unsafe.Pointer(&val))
		return val
	}})
	keys := t.keys
	checkKeyHooks(keys, reflect.TypeFor[K](), hooks.Hash != nil, hooks.Equal != nil)
	if hooks.Hash == nil && keys.Kind != keyhash.Fields {
		return t // the packed bytes of the key are all that counts
	}
	h := &keyHooks[K]{hash: hooks.Hash, equal: hooks.Equal}
	if h.hash == nil {
		h.hash = func(key K) uint64 { return keys.Digest(unsafe.Pointer(&key)) }
	}
	if h.equal == nil {
		h.equal = func(a, b K) bool { return keys.Equal(unsafe.Pointer(&a), unsafe.Pointer(&b)) }
	}
	t.keys, t.keyHooks = keyhash.Type{}, unsafe.Pointer(h)
	t.hashRecord = func(a *arena.Arena, r arena.Ref) uint64 { return h.hash(keyOf[K](a, r)) }
	t.findableRecord = func(a *arena.Arena, r arena.Ref) bool { return h.equal(keyOf[K](a, r), keyOf[K](a, r)) }
	return t
}

func keyOf[K any](a *arena.Arena, r arena.Ref) (key K) {
	a.Key(r, unsafe.Pointer(&key))
	return key
}

// packedTemplates has what packedType can tell from K and V alone.
var packedTemplates sync.Map // from a [2]reflect.Type

func packedTemplate(key, val reflect.Type) *entryType {
	if t, ok := packedTemplates.Load([2]reflect.Type{key, val}); ok {
		return t.(*entryType)
	}
	keyFormat, keyErr := arena.FormatOf(key, "the key")
	valFormat, valErr := arena.FormatOf(val, "the value")
	if err := cmp.Or(keyErr, valErr); err != nil {
		panic("dict: " + err.Error())
	}
	t := &entryType{keys: keyhash.TypeOf(key), layout: refLayout}
	if arena.IsBytes(key) {
		t.keys = keyhash.TypeOf(reflect.TypeFor[string]()) // a slice begins as a string does (rule 1)
	}
	t.stringKey, t.stringVal = key.Kind() == reflect.String, val.Kind() == reflect.String
	if room := reflect.TypeFor[inlineEntry]().Field(1); !valFormat.HasTexts() && val.Size() > 0 && val.Size() <= room.Type.Size() {
		t.layout, t.inline, valFormat = inlineLayout, uint8(val.Size()), new(arena.Format)
		t.identity = walk.NewIdentity(reflect.TypeFor[struct{}](), 0, val, room.Offset)
	}
	t.arena = arena.New(keyFormat, valFormat)
	packedTemplates.Store([2]reflect.Type{key, val}, t)
	return t
}

// withArena returns a copy of t for one dict or snapshot.
func (t *entryType) withArena(a *arena.Arena) *entryType {
	own := *t
	own.arena, own.identity.Arena = a, a
	return &own
}

// unpack sets the variables at key and val to those of an entry.
func (t *entryType) unpack(entry, key, val unsafe.Pointer) {
	r := *refOf(entry)
	record := t.arena.Record(r)
	if n := r.KeySize() - 1; t.stringKey && uint(n-1) < arena.MaxShortText { // which saves a call
		*(*string)(key) = unsafe.String((*byte)(record.Key(1)), n)
		if t.stringVal {
			*(*string)(val) = record.StringAfter(n + 1)
			return
		}
	} else {
		t.arena.Key(r, key)
	}
	if t.inline == wordSize { // as does this
		*(*[wordSize]byte)(val) = (*inlineEntry)(entry).val
	} else {
		t.unpackValue(entry, val)
	}
}

func (t *entryType) unpackValue(entry, val unsafe.Pointer) {
	if t.inline > 0 {
		copy(unsafe.Slice((*byte)(val), t.inline), (*inlineEntry)(entry).val[:])
	} else {
		t.arena.Value(*refOf(entry), val)
	}
}

// digestRecord returns the digest of a record's key.
func (t *entryType) digestRecord(r arena.Ref) uint64 {
	switch n := r.KeySize() - 1; {
	case t.hashRecord != nil:
		return keyhash.DigestWord(t.hashRecord(t.arena, r))
	case t.keys.Kind != keyhash.String:
		return t.keys.Digest(unsafe.Pointer(unsafe.StringData(t.arena.KeyText(r))))
	case uint(n-1) < arena.MaxShortText: // which saves a call
		return keyhash.DigestText(unsafe.String((*byte)(t.arena.Record(r).Key(1)), n))
	}
	return keyhash.DigestText(t.arena.KeyText(r))
}

// locatePacked is locate for a packed key that no hook compares.
func (v *view) locatePacked(key unsafe.Pointer, hash uint64) place {
	text := keyhash.TextAt(key, v.typ.keys.Size)
	if v.typ.keys.Kind == keyhash.String {
		text = *(*string)(key)
	}
	return v.search(hash, func(entry unsafe.Pointer) bool { return entry == nil || v.typ.arena.KeyText(*refOf(entry)) == text })
}

// findPacked is the short way to a packed key; see fast.go. If it finds one, and val is not
// nil, it also sets the variable there.
func (v *view) findPacked(key, val unsafe.Pointer) (at place) {
	t := v.typ
	s, n, keySize := key, int(t.keys.Size), int(t.keys.Size)
	if t.keys.Kind == keyhash.String {
		s, n = unsafe.Pointer(unsafe.StringData(*(*string)(key))), len(*(*string)(key))
		keySize = n + 1
	}
	var digest, head, tail uint64
	switch {
	case t.keys.Kind != keyhash.String || uint(n-4) > 64-4:
		digest = t.keys.Digest(key)
		if uint(n-4) <= 16-4 {
			head, tail = keyhash.Halves(s, n)
		}
	case n <= 16:
		head, tail = keyhash.Halves(s, n)
		digest = keyhash.FoldHalves(head, tail, n)
	default:
		if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
			digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
		}
	}

	at.hash = v.mix(digest)
	shape, i := &t.layout.Shape, v.main.Index(at.hash)
	p := shape.Page(&v.main, i)
	if !p.HasMemory() {
		return at
	}
	b := shape.Bucket(p, i)
	if m := b.Match(at.hash); m != 0 {
		at.entry, at.pos = shape.Slot(b, m.First()), m.First()
	} else if l := shape.Follow(p, b, at.hash); l != 0 {
		at.entry, at.pos = shape.Node(p, l).Entry(), l.Position()
	} else {
		return at
	}

	r, diff := *refOf(at.entry), uint64(1)
	record := t.arena.Record(r)
	if r.KeySize() == keySize && uint(n-4) <= arena.MaxShortText-4 {
		if q := record.Key(keySize - n); n <= 16 {
			h, t := keyhash.Halves(q, n)
			diff = (h ^ head) | (t ^ tail)
		} else if n > 64 {
			if unsafe.String((*byte)(q), n) == unsafe.String((*byte)(s), n) {
				diff = 0
			}
		} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
			diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
		}
	}
	if diff != 0 {
		at = v.locatePacked(key, at.hash)
	}
	switch {
	case val == nil || at.entry == nil:
	case t.inline == wordSize:
		*(*[wordSize]byte)(val) = (*inlineEntry)(at.entry).val
	case t.stringVal && diff == 0:
		*(*string)(val) = record.StringAfter(keySize)
	default:
		t.unpackValue(at.entry, val)
	}
	return at
}

// replacePacked is the short way of Replace.
func (c *core) replacePacked(key, val unsafe.Pointer) (added bool) {
	if c.typ.arena.InDebt() {
		c.payDebt()
	}
	at := c.findPacked(key, nil)
	if at.entry == nil || c.typ.inline != wordSize {
		c.commitPacked(at, c.version, Store, key, val)
		return at.entry == nil
	}
	c.beginWrite()
	(*inlineEntry)(at.entry).val = *(*[wordSize]byte)(val)
	c.endWrite()
	return false
}

// prefetchRecords loads the records of the slots in b, so that their cache misses overlap.
func (v *view) prefetchRecords(b *table.Bucket) {
	var sum byte
	for slot := range b.Used() {
		sum += v.typ.arena.Touch(*refOf(v.main.Slot(b, slot)))
	}
	runtime.KeepAlive(sum) // or the compiler would drop the loads
}

// commitPacked is commit for a packed dict. After an insert, the variable at val has the
// value as it was stored.
func (c *core) commitPacked(at place, version uint32, op Op, key, val unsafe.Pointer) {
	t, e := c.typ, c.apply(at, version, op)
	switch {
	case e == nil:
		return
	case at.entry == nil:
		if *refOf(e) = t.arena.Add(key, val); t.arena.ValuesHaveSlices() {
			t.arena.Value(*refOf(e), val)
		}
	case t.inline == 0:
		*refOf(e) = t.arena.Replace(*refOf(e), val, !c.snapshots.Held())
	}
	if t.inline > 0 {
		copy((*inlineEntry)(e).val[:], unsafe.Slice((*byte)(val), t.inline))
	}
}

const (
	// A step of compaction moves up to movesPerStep records, or fewer under a snapshot,
	// where each may cost the copy of a page.
	movesPerStep, sharedMovesPerStep = 12, 3

	// A call pays for its writes in up to maxCompactSteps. It stops early at maxCopies pages.
	maxCompactSteps, maxCopies = 32, 3
)

// payDebt does the compaction that writes have earned.
func (c *core) payDebt() {
	for steps, copies := 0, 0; c.typ.arena.InDebt() && steps < maxCompactSteps && copies < maxCopies; steps++ {
		copies += c.compact()
	}
}

// compactSteps runs up to the given number of steps, and reports whether any are left.
func (c *core) compactSteps(steps int) (more bool) {
	if c.typ == nil || c.typ.arena == nil {
		return false
	}
	for ; steps > 0 && c.typ.arena.Untidy(); steps-- {
		c.compact()
	}
	return c.typ.arena.Untidy()
}

// compact moves a few records out of a sparse block, and returns how many pages it copied.
// No entry moves, so a pause does not stop it.
func (c *core) compact() (copies int) {
	var room [movesPerStep]arena.Ref
	var hashes [movesPerStep]uint64
	refs, version := room[:0], c.version
	if c.main.Shared() {
		refs = room[:0:sharedMovesPerStep]
	}
	refs = c.typ.arena.Sparse(refs)
	for i, r := range refs {
		hashes[i] = c.mix(c.typ.digestRecord(r))
	}
	c.expect(version)
	for _, hash := range hashes[:len(refs)] {
		c.prefetch(hash)
	}
	for i, r := range refs {
		at := c.search(hashes[i], func(entry unsafe.Pointer) bool { return entry == nil || *refOf(entry) == r })
		if at.entry == nil {
			continue // a Hash hook has changed its mind
		}
		e := c.overwrite(at)
		if *refOf(e) = c.typ.arena.Move(r); e != at.entry {
			copies++
		}
	}
	return copies
}
