package codec

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// EncodeYAML returns a built-in map with the same pairs, which a YAML package then encodes.
func (s *Source) EncodeYAML() (any, error) {
	defer s.done()
	m, ok := s.asMap(s.collect())
	if !ok {
		return nil, s.noMapError()
	}
	return m.Interface(), nil
}

// DecodeYAML has decode, which comes from a YAML package, fill a built-in map. It then stores
// the pairs of that map.
func (t *Target) DecodeYAML(decode func(any) error) error {
	mapType := t.mapType()
	if mapType == nil {
		return t.noMapError()
	}

	// The map starts out empty but not nil. If it is nil afterwards, the input was null.
	m := reflect.New(mapType).Elem()
	m.Set(reflect.MakeMap(mapType))
	if err := decode(m.Addr().Interface()); err != nil {
		// The YAML packages look at the type of this error, so it must not be wrapped.
		return err
	}

	// Hooks may treat two strings as the same key, and then the later one wins. Sort the
	// strings, so that the random order of the map does not pick the winner.
	pairs := t.pairsOf(m)
	if t.Key.Kind() == reflect.String {
		slices.SortFunc(pairs, func(a, b Pair) int { return cmp.Compare(a.Key.String(), b.Key.String()) })
	}
	return t.fill(pairs, m.IsNil())
}

// pairsOf returns the pairs of a built-in map, in no particular order.
func (t Type) pairsOf(m reflect.Value) []Pair {
	pairs := make([]Pair, 0, m.Len())
	for key, val := range m.Seq2() {
		p := t.NewPair()
		p.Key.Set(key)
		p.Val.Set(val)
		pairs = append(pairs, p)
	}
	return pairs
}

// noMapError returns the error for keys that no built-in map can hold.
func (t Type) noMapError() error {
	return fmt.Errorf("dict: YAML goes through a map, which cannot hold these keys of type %v; copy the entries to a map with string keys", t.Key)
}
