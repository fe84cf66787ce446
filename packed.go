package dict

import (
	"cmp"
	"reflect"
	"runtime"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/legacy/walk"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/word"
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

// liesInline reports whether a value of this size does. It is too small to hold a text.
func liesInline(size uintptr) bool { return size > 0 && size <= stringSize/2 }

var refLayout, inlineLayout = table.NewLayout[arena.Ref](), table.NewLayout[inlineEntry]()

// refOf reads either kind of entry as its first field (rule 1 of unsafe.Pointer).
func refOf(entry unsafe.Pointer) *arena.Ref { return (*arena.Ref)(entry) }

// packing is the part of an entryType for a packed dict.
type packing struct {
	arena *arena.Arena // nil unless the dict is packed

	// These unpack the key of a record, where its bytes will not do.
	digestKey      func(*arena.Arena, arena.Ref) uint64
	findableRecord func(*arena.Arena, arena.Ref) bool

	inline               uint8 // the size of V, if entries are inlineEntry
	stringKey, stringVal bool
	rawKey, rawVal       bool // see arena.Format.IsRaw
	looseKey             bool // see arena.Format.IsLoose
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
	if hooks.Hash == nil && !t.looseKey { // so its packed bytes tell a key from any other
		if keys.Kind == keyhash.Fields {
			t.digestKey = func(a *arena.Arena, r arena.Ref) uint64 {
				key := keyOf[K](a, r)
				return keys.DigestFields(unsafe.Pointer(&key))
			}
		}
		return t
	}
	h := &keyHooks[K]{hash: hooks.Hash, equal: hooks.Equal}
	if h.hash == nil {
		h.hash = func(key K) uint64 { return keys.Digest(unsafe.Pointer(&key)) }
	}
	if h.equal == nil {
		h.equal = func(a, b K) bool { return keys.Equal(unsafe.Pointer(&a), unsafe.Pointer(&b)) }
	}
	if hooks.Hash != nil {
		h.hash = repeatable(h.hash, h.equal)
	}
	t.keys, t.keyHooks = keyhash.Type{}, unsafe.Pointer(h)
	t.digestKey = func(a *arena.Arena, r arena.Ref) uint64 { return keyhash.DigestWord(h.hash(keyOf[K](a, r))) }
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
	t := &entryType{keys: keyhash.TypeOf(key).AsRaw(), layout: refLayout}
	if arena.IsBytes(key) {
		t.keys = keyhash.TypeOf(reflect.TypeFor[string]()) // a slice begins as a string does (rule 1)
	}
	t.stringKey, t.stringVal, t.looseKey = key.Kind() == reflect.String, val.Kind() == reflect.String, keyFormat.IsLoose()
	t.rawKey, t.rawVal = keyFormat.IsRaw(), valFormat.IsRaw()
	if room := reflect.TypeFor[inlineEntry]().Field(1); liesInline(val.Size()) {
		t.layout, t.inline, t.words, valFormat = inlineLayout, uint8(val.Size()), word.KindOf(val), arena.Nothing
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
	t.arena.Key(*refOf(entry), key)
	t.unpackValue(entry, val)
}

func (t *entryType) unpackValue(entry, val unsafe.Pointer) {
	switch {
	case t.inline == wordSize:
		*(*[wordSize]byte)(val) = (*inlineEntry)(entry).val
	case t.inline > 0:
		copy(unsafe.Slice((*byte)(val), t.inline), (*inlineEntry)(entry).val[:])
	default:
		t.arena.Value(*refOf(entry), val)
	}
}

// digestRecord returns the digest of a record's key.
func (t *entryType) digestRecord(r arena.Ref) uint64 {
	switch n := r.KeySize() - 1; {
	case t.digestKey != nil:
		return t.digestKey(t.arena, r)
	case t.keys.Kind == keyhash.String && uint(n-1) < arena.MaxShortText: // which saves a call
		return keyhash.DigestString(unsafe.String((*byte)(t.arena.Record(r).Key(1)), n))
	}
	return keyhash.DigestString(t.arena.KeyText(r))
}

// locatePacked is locate for a packed key that no hook compares.
func (v *view) locatePacked(key unsafe.Pointer, hash uint64) place {
	t, at := v.tableOf(hash), place{hash: hash}
	if t.Len() == 0 {
		return at
	}
	i, shape := t.Index(hash), &v.typ.layout.Shape
	p := shape.Page(t, i)
	if !p.HasMemory() {
		return at
	}
	b := shape.Bucket(p, i)
	if m := b.Match(hash); m != 0 {
		at.entry, at.pos = shape.Slot(b, m.First()), m.First()
	} else if l := shape.Follow(p, b, hash); l != 0 {
		at.entry, at.pos = shape.Node(p, l).Entry(), l.Position()
	} else {
		return at
	}
	if v.typ.arena.HasKey(*refOf(at.entry), key) {
		return at
	}
	return v.search(hash, func(entry unsafe.Pointer) bool { return entry == nil || v.typ.arena.HasKey(*refOf(entry), key) })
}

// findPacked is the short way to the place of a packed key.
func (v *view) findPacked(key unsafe.Pointer) (at place) {
	t := v.typ
	s, n, prefix := key, 0, 1
	switch t.keys.Kind {
	case keyhash.String:
		s, n = keyhash.Contents(key, stringSize)
	case keyhash.Raw:
		n, prefix = int(t.keys.Size), 0
	}
	var digest, head, tail uint64
	if uint(n-4) <= 16-4 {
		head, tail = keyhash.LoadShort(s, n)
		digest = keyhash.DigestShort(head, tail, n)
	} else if uint(n-17) > 64-17 {
		return v.findPackedOther(key)
	} else if digest = keyhash.Fold(s, 0, 0) + keyhash.Fold(s, n-16, 1) + uint64(n); n > 32 {
		digest += keyhash.Fold(s, 16, 2) + keyhash.Fold(s, n-32, 3)
	}
	at.hash = v.mix(digest)
	i := v.main.Index(at.hash)
	if shape := table.ShapeOf[arena.Ref](); t.inline == 0 {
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
	} else {
		shape := table.ShapeOf[inlineEntry]()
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
	}
	r := *refOf(at.entry)
	if r.KeySize() != prefix+n {
		return v.findPackedOther(key)
	}
	var diff uint64
	if q := t.arena.Record(r).Key(prefix); n <= 16 {
		h, t := keyhash.LoadShort(q, n)
		diff = (h ^ head) | (t ^ tail)
	} else if diff = keyhash.Diff(s, q, 0) | keyhash.Diff(s, q, n-16); n > 32 {
		diff |= keyhash.Diff(s, q, 16) | keyhash.Diff(s, q, n-32)
	}
	if diff != 0 {
		return v.findPackedOther(key)
	}
	return at
}

// findPackedOther is findPacked for any key, and after a tag has matched by chance.
func (v *view) findPackedOther(key unsafe.Pointer) place {
	return v.locatePacked(key, v.mix(v.typ.keys.Digest(key)))
}

// replacePacked is the short way of Replace.
func (c *core) replacePacked(key, val unsafe.Pointer) (added bool) {
	if c.typ.arena.InDebt() {
		c.payDebt()
	}
	at := c.findPacked(key)
	switch t := c.typ; {
	case at.entry == nil:
		c.addPacked(at.hash, key, val)
		return true
	case t.inline == 0:
		c.beginWrite() // to catch a racing writer, but not around Replace, which may panic
		c.endWrite()
		*refOf(at.entry) = t.arena.Replace(*refOf(at.entry), val, true)
	default:
		c.beginWrite()
		t.setInline(at.entry, val)
		c.endWrite()
	}
	return false
}

// addPacked adds an entry. What can panic comes before the first change.
func (c *core) addPacked(hash uint64, key, val unsafe.Pointer) arena.Ref {
	if c.crowded(hash) {
		c.makeRoom(hash)
	}
	r := c.typ.arena.Add(key, val, hash)
	c.beginWrite()
	e := c.tableOf(hash).Insert(hash, &c.memory)
	if *refOf(e) = r; c.typ.inline > 0 {
		c.typ.setInline(e, val)
	}
	c.inserted()
	c.endWrite()
	return r
}

func (t *entryType) setInline(entry, val unsafe.Pointer) {
	if t.inline == wordSize {
		(*inlineEntry)(entry).val = *(*[wordSize]byte)(val)
	} else {
		copy((*inlineEntry)(entry).val[:], unsafe.Slice((*byte)(val), t.inline))
	}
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
	if t := c.typ; op == Store && at.entry == nil {
		c.expect(version)
		r := c.addPacked(at.hash, key, val)
		if t.arena.ValuesHaveTexts() {
			t.arena.Value(r, val)
		}
	} else if e := c.apply(at, version, op); e != nil && t.inline > 0 {
		t.setInline(e, val)
	} else if e != nil {
		*refOf(e) = t.arena.Replace(*refOf(e), val, !c.snapshots().Held())
	}
}

const (
	// A step of compaction moves up to movesPerStep records, or fewer under a snapshot,
	// where each may cost the copy of a page.
	movesPerStep, sharedMovesPerStep = 12, 3

	// A call pays for its writes in up to maxCompactSteps. It stops early at maxCopies pages.
	maxCompactSteps, maxCopies = 32, 3
)

func (c *core) payAnyDebt() {
	if c.packed() && c.typ.arena.InDebt() {
		c.payDebt()
	}
}

// payDebt does the compaction that writes have earned.
func (c *core) payDebt() {
	for steps, copies := 0, 0; c.typ.arena.InDebt() && steps < maxCompactSteps && copies < maxCopies; steps++ {
		copies += c.compact()
	}
}

// compactSteps runs up to the given number of steps, and reports whether any are left.
func (c *core) compactSteps(steps int) (more bool) {
	if !c.packed() {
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
		at := c.placeOfRecord(r, hashes[i])
		if at.entry == nil {
			continue // a Hash hook has changed its mind
		}
		e := at.entry
		if c.main.Shared() || c.next.Shared() {
			e = c.overwrite(at)
		}
		if *refOf(e) = c.typ.arena.Move(*refOf(e)); e != at.entry {
			copies++
		}
	}
	return copies
}

// placeOfRecord returns the place of the entry that leads to a record.
func (v *view) placeOfRecord(r arena.Ref, hash uint64) place {
	t := v.tableOf(hash)
	if p := t.Page(t.Index(hash)); p.HasMemory() {
		b := t.Bucket(p, t.Index(hash))
		if m := b.Match(hash); m != 0 && refOf(t.Slot(b, m.First())).Is(r) {
			return place{t.Slot(b, m.First()), hash, m.First()}
		}
	}
	return v.search(hash, func(entry unsafe.Pointer) bool { return entry == nil || refOf(entry).Is(r) })
}

// splitHashes is hashBucket for a packed table that doubles, if the refs have the one bit of
// each hash that this takes.
func (c *core) splitHashes(hashes []uint64, p *table.Page, b *table.Bucket) []uint64 {
	t := &c.main
	for slot := range hashes {
		hashes[slot] = refOf(t.Slot(b, table.Position(slot))).Hash()
	}
	for l := b.Chain(); l != 0; l = t.Node(p, l).Next {
		hashes = append(hashes, refOf(t.Node(p, l).Entry()).Hash()|t.Node(p, l).LowBits())
	}
	return hashes
}
