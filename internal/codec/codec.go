// Package codec prints, encodes and decodes a sequence of pairs as the standard
// library would a map. It knows no dict.
//
// It works through package reflect, so it is compiled once.
package codec

import (
	"iter"
	"reflect"
	"slices"
)

// A Type is the types of the keys and the values.
type Type struct{ Key, Val reflect.Type }

// A Pair is a key and a value, each in an addressable variable of its own.
type Pair struct{ Key, Val reflect.Value }

// NewPair returns a pair of zero values.
func (t Type) NewPair() Pair { return Pair{reflect.New(t.Key).Elem(), reflect.New(t.Val).Elem()} }

// mapType returns the type of a built-in map of such pairs, or nil if there is none.
func (t Type) mapType() reflect.Type {
	if !t.Key.Comparable() {
		return nil
	}
	return reflect.MapOf(t.Key, t.Val)
}

// A Source is a sequence of pairs to print or encode, once.
type Source struct {
	Type
	All iter.Seq[Pair] // nil for what stands for a nil map

	// Readers returns how many loops over the same pairs are under way. The guard of
	// encoding/json against cycles does not reach through a Marshaler, and a stack
	// overflow is fatal.
	Readers func() int

	// Done, unless nil, is called once the pairs are no longer in use.
	Done func()
}

func (s *Source) done() {
	if s.Done != nil {
		s.Done()
	}
}

// A Target takes the pairs that were decoded.
type Target struct {
	Type
	Clear func()
	Store func(Pair)

	// Unfit is why the target cannot store any pair, or nil.
	Unfit error
}

// fill gives t what was decoded without an error.
func (t *Target) fill(pairs []Pair, null bool) error {
	if null {
		t.Clear()
	} else if t.Unfit != nil {
		return t.Unfit
	}
	for _, p := range pairs {
		t.Store(p)
	}
	return nil
}

// asMap returns a built-in map of the pairs, if one can hold them all. Otherwise it returns them.
func (s *Source) asMap() (m reflect.Value, pairs []Pair) {
	t := s.mapType()
	if s.All != nil {
		pairs = slices.Collect(s.All)
	} else if t != nil {
		return reflect.Zero(t), nil
	}
	if t == nil || slices.ContainsFunc(pairs, func(p Pair) bool { return !p.Key.Comparable() }) {
		return m, pairs
	}
	m = reflect.MakeMapWithSize(t, len(pairs))
	for _, p := range pairs {
		m.SetMapIndex(p.Key, p.Val)
	}
	if m.Len() < len(pairs) { // hooks may tell apart what == does not
		return reflect.Value{}, pairs
	}
	return m, nil
}
