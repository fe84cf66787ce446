// Package codec prints, encodes and decodes a sequence of key-value pairs as the standard
// library would a built-in map. It knows nothing about dicts: a dict describes itself with a
// [Source] when it is printed or encoded, and with a [Target] when it is decoded into.
//
// The rules for maps are many, and they change between Go versions. So wherever it can, this
// package copies the pairs to a real map and lets fmt, encoding/json or a YAML package do the
// work. It needs code of its own in two cases:
//
//   - A dict with hooks can have keys that no map can hold, such as slices.
//   - Hooks can treat two different JSON names as one key, so members must be stored in the
//     order in which they were written. A map forgets that order.
//
// The package uses reflection and no type parameters. It is therefore compiled once, and not
// again for each pair of key and value types in a program.
package codec

import (
	"iter"
	"reflect"
	"slices"
)

// A Type holds the type of the keys and the type of the values.
type Type struct{ Key, Val reflect.Type }

// A Pair is a key and a value, each in an addressable variable of its own.
type Pair struct{ Key, Val reflect.Value }

// NewPair returns a pair that holds a zero key and a zero value.
func (t Type) NewPair() Pair {
	return Pair{Key: reflect.New(t.Key).Elem(), Val: reflect.New(t.Val).Elem()}
}

// mapType returns the type of a built-in map with these keys and values. It returns nil if
// Go has no such type, because the keys cannot be compared with ==.
func (t Type) mapType() reflect.Type {
	if !t.Key.Comparable() {
		return nil
	}
	return reflect.MapOf(t.Key, t.Val)
}

// mapOf returns a built-in map that holds the pairs. It reports false if no map can hold them all.
func (t Type) mapOf(pairs []Pair) (m reflect.Value, ok bool) {
	mapType := t.mapType()
	if mapType == nil {
		return reflect.Value{}, false
	}
	m = reflect.MakeMapWithSize(mapType, len(pairs))
	for _, p := range pairs {
		// An interface type is comparable, but the value in it may be a slice, which is not.
		if !p.Key.Comparable() {
			return reflect.Value{}, false
		}
		m.SetMapIndex(p.Key, p.Val)
	}

	// Hooks may tell apart keys that are equal under ==. The map has then lost some of them.
	if m.Len() < len(pairs) {
		return reflect.Value{}, false
	}
	return m, true
}

// A Source is a sequence of pairs to print or encode. It serves one call of one of its methods.
type Source struct {
	Type

	// All yields the pairs. It is nil if the source stands for a nil map. A method may loop
	// over it more than once before it calls Done, and may leave a loop early.
	All iter.Seq[Pair]

	// Readers returns how many loops over the same dict are under way, in all goroutines.
	// The JSON encoder uses it to notice a dict that holds itself.
	Readers func() int

	// Done is called once the pairs are no longer in use. It may be nil.
	Done func()
}

// done tells the owner of the pairs that they are no longer in use.
func (s *Source) done() {
	if s.Done != nil {
		s.Done()
	}
}

// collect returns all pairs of the source.
func (s *Source) collect() []Pair {
	if s.All == nil {
		return nil
	}
	return slices.Collect(s.All)
}

// asMap is like mapOf for the pairs of this source, but it keeps a nil map nil.
func (s *Source) asMap(pairs []Pair) (m reflect.Value, ok bool) {
	m, ok = s.mapOf(pairs)
	if ok && s.All == nil {
		return reflect.Zero(m.Type()), true
	}
	return m, ok
}

// A Target receives the pairs that were decoded.
type Target struct {
	Type

	// Clear removes all pairs. It is called when the input is null.
	Clear func()

	// Store adds a pair, or overwrites the value if the key is already there.
	Store func(Pair)

	// Unfit is the reason why the target cannot store any pair. It is nil if the target can.
	Unfit error
}

// fill stores the pairs in order, or clears the target if the input was null. The decoders
// call it only after they have read all their input, so that an error changes nothing.
func (t *Target) fill(pairs []Pair, null bool) error {
	if null {
		t.Clear()
		return nil
	}
	if t.Unfit != nil {
		return t.Unfit
	}
	for _, p := range pairs {
		t.Store(p)
	}
	return nil
}
