package dict

import (
	"errors"
	"fmt"
	"iter"
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/dict/dict/internal/codec"
	"github.com/dict/dict/internal/legacy/walk"
)

// String returns what fmt prints for a map with the same entries, in
// O(Len log Len). Keys that no map could hold are sorted by their text.
func (d *Dict[K, V]) String() string { return d.source().String() }

// Format makes every verb and flag of fmt print what it would for a map with the same
// entries. Fmt does not call it for %T, %p and %w, nor for a field that is unexported or
// not a pointer. With %w and with such a field it may print the hash secret.
func (d *Dict[K, V]) Format(f fmt.State, verb rune) { d.source().Format(f, verb) }

// MarshalJSON returns what encoding/json gives for a map with the same entries, in
// O(Len log Len). It takes the key types that a map may have under the Go version in use,
// and also keys that no map could hold if they are an [encoding.TextMarshaler]. It always
// escapes HTML. From Go 1.27 on, an Encoder calls MarshalJSONTo instead, which follows its options.
//
// A field that is to be encoded should be a *Dict: encoders miss the methods of any other.
// The omitempty option leaves out a nil one, but not an empty one.
func (d *Dict[K, V]) MarshalJSON() ([]byte, error) { return d.source().EncodeJSON() }

// UnmarshalJSON accepts and refuses what encoding/json does for a map. It stores
// the members of an object by [Dict.Replace], in their order, beside the entries
// that are there. A null clears the dict. After an error nothing has changed.
//
// A Decoder's UseNumber and DisallowUnknownFields do not reach it. So if V is any, an
// integer above 2^53 loses digits; make V json.Number or json.RawMessage instead. Like any
// [encoding/json.Unmarshaler], it reads nested input again at each level. From Go 1.27 on, a
// Decoder calls UnmarshalJSONFrom instead, which follows its options and takes linear time.
func (d *Dict[K, V]) UnmarshalJSON(data []byte) error { return d.target().DecodeJSON(data) }

// MarshalYAML gives the usual YAML packages a map with the same entries, in O(Len). Keys
// that no map could hold get an error.
func (d *Dict[K, V]) MarshalYAML() (any, error) { return d.source().EncodeYAML() }

// UnmarshalYAML has the usual YAML packages decode a map, and stores its entries by
// [Dict.Replace], beside those that are there. After an error nothing has changed.
func (d *Dict[K, V]) UnmarshalYAML(decode func(any) error) error {
	return d.target().DecodeYAML(decode)
}

// String is [Dict.String], on a snapshot.
func (c *Concurrent[K, V]) String() string { return c.source().String() }

// Format is [Dict.Format], on a snapshot.
func (c *Concurrent[K, V]) Format(f fmt.State, verb rune) { c.source().Format(f, verb) }

// MarshalJSON takes a snapshot, and returns what encoding/json gives for a map with its
// entries. [Dict.MarshalJSON] has the details.
func (c *Concurrent[K, V]) MarshalJSON() ([]byte, error) { return c.source().EncodeJSON() }

// UnmarshalJSON stores the members of a JSON object beside the entries that are there. Other
// goroutines see them arrive one by one. [Dict.UnmarshalJSON] has the details.
func (c *Concurrent[K, V]) UnmarshalJSON(data []byte) error { return c.target().DecodeJSON(data) }

// MarshalYAML is [Dict.MarshalYAML], on a snapshot. That ends before the map is encoded, so with
// Destroy hooks take a [Concurrent.Snapshot] yourself, and encode that.
func (c *Concurrent[K, V]) MarshalYAML() (any, error) { return c.source().EncodeYAML() }

// UnmarshalYAML is [Dict.UnmarshalYAML]. Other goroutines see the entries arrive one by one.
func (c *Concurrent[K, V]) UnmarshalYAML(decode func(any) error) error {
	return c.target().DecodeYAML(decode)
}

// String is [Dict.String].
func (s *Snapshot[K, V]) String() string { return s.source().String() }

// Format is [Dict.Format].
func (s *Snapshot[K, V]) Format(f fmt.State, verb rune) { s.source().Format(f, verb) }

// MarshalJSON is [Dict.MarshalJSON].
func (s *Snapshot[K, V]) MarshalJSON() ([]byte, error) { return s.source().EncodeJSON() }

// MarshalYAML is [Dict.MarshalYAML].
func (s *Snapshot[K, V]) MarshalYAML() (any, error) { return s.source().EncodeYAML() }

// An encoderGuard is embedded in each form of dict, for the encoders that know none of the
// methods above. They would find no field, and silently write nothing. The tags let it act
// wherever a dict is missed, but in JSON, which has always written {} for a copy of a Dict.
type encoderGuard struct {
	DictEntries codec.Refusal `json:"-" cbor:"entries" msgpack:"entries" yaml:"entries" xml:",any"`
}

// The rest of this file hands the entries to package codec. The methods stay out of line, or
// each of their callers would be compiled with a copy for each pair of types. Their
// conversions are to a struct's only field of any size (rule 1 of unsafe.Pointer), and keep nil.

//go:noinline
func (d *Dict[K, V]) source() *codec.Source {
	return (*core)(unsafe.Pointer(d)).source((*entry[K, V])(nil))
}

//go:noinline
func (s *Snapshot[K, V]) source() *codec.Source {
	return (*snapshot)(unsafe.Pointer(s)).source((*entry[K, V])(nil))
}

//go:noinline
func (c *Concurrent[K, V]) source() *codec.Source {
	source := newSource((*entry[K, V])(nil))
	if c != nil {
		c.load().fill(source)
	}
	return source
}

//go:noinline
func (d *Dict[K, V]) target() *codec.Target {
	return (*core)(unsafe.Pointer(d)).target((*entry[K, V])(nil), func(key, val unsafe.Pointer) { d.Replace(*(*K)(key), *(*V)(val)) })
}

//go:noinline
func (c *Concurrent[K, V]) target() *codec.Target {
	return newTarget((*entry[K, V])(nil), c == nil, c != nil && c.set.Load() == nil, c.Clear,
		func(key, val unsafe.Pointer) { c.Replace(*(*K)(key), *(*V)(val)) })
}

func typesOf(entryPointer any) codec.Type {
	e := reflect.TypeOf(entryPointer).Elem()
	return codec.Type{Key: e.Field(1).Type, Val: e.Field(0).Type}
}

func newSource(entryPointer any) *codec.Source { return &codec.Source{Type: typesOf(entryPointer)} }

// pairAt is entryAt for package reflect.
func (t *entryType) pairAt(types codec.Type, entry unsafe.Pointer) codec.Pair {
	p := types.NewPair()
	if t.arena != nil {
		t.unpack(entry, p.Key.Addr().UnsafePointer(), p.Val.Addr().UnsafePointer())
	} else {
		p.Key.Set(reflect.NewAt(types.Key, unsafe.Add(entry, t.keyOffset)).Elem())
		p.Val.Set(reflect.NewAt(types.Val, entry).Elem())
	}
	return p
}

//go:noinline
func (c *core) source(entryPointer any) *codec.Source {
	source := newSource(entryPointer)
	if c != nil {
		source.Readers, source.All = c.pauses.Len, func(yield func(codec.Pair) bool) {
			c.beginPause()
			defer c.pauses.End()
			var room walk.Room
			w := walk.All(&c.view, &room)
			for e := w.Next(&c.view); e != nil && yield(c.typ.pairAt(source.Type, e)); {
				e = w.Next(&c.view)
			}
		}
	}
	return source
}

//go:noinline
func (s *snapshot) source(entryPointer any) *codec.Source {
	source := newSource(entryPointer)
	if s != nil {
		fillSource(source, &s.load().encoders, s.each)
	}
	return source
}

func (set *shardSet) fill(source *codec.Source) {
	s := new(snapshot)
	set.snapshot(s)
	fillSource(source, &set.encoders, s.each)
	source.Done = s.release
}

// fillSource gives a source its entries, and counts the loops over them.
func fillSource(source *codec.Source, loops *atomic.Int32, entries iter.Seq2[*entryType, unsafe.Pointer]) {
	source.Readers = func() int { return int(loops.Load()) }
	source.All = func(yield func(codec.Pair) bool) {
		loops.Add(1)
		defer loops.Add(-1)
		entries(func(t *entryType, e unsafe.Pointer) bool { return yield(t.pairAt(source.Type, e)) })
	}
}

//go:noinline
func (c *core) target(entryPointer any, store func(key, val unsafe.Pointer)) *codec.Target {
	return newTarget(entryPointer, c == nil, c != nil && c.typ == nil, c.orEmpty().clear, store)
}

func newTarget(entryPointer any, isNil, isZero bool, clearAll func(), store func(key, val unsafe.Pointer)) *codec.Target {
	t := &codec.Target{Type: typesOf(entryPointer), Clear: clearAll, Store: func(p codec.Pair) {
		store(p.Key.Addr().UnsafePointer(), p.Val.Addr().UnsafePointer())
	}}
	if isNil {
		t.Unfit = errors.New(errNil)
	} else if isZero && !t.Key.Comparable() {
		t.Unfit = fmt.Errorf("dict: key type %v is not comparable; decode into a dict from NewWithType", t.Key)
	}
	if t.Unfit != nil {
		t.Clear = func() {} // it is empty, and cannot be given a type
	}
	return t
}
