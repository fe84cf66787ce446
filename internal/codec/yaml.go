package codec

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// The YAML packages know maps, so all that they are given or asked for is one.

// EncodeYAML returns a built-in map with the same pairs.
func (s *Source) EncodeYAML() (any, error) {
	defer s.done()
	m, _ := s.asMap()
	if !m.IsValid() {
		return nil, s.noMapError()
	}
	return m.Interface(), nil
}

// DecodeYAML has decode fill a built-in map, and then stores its pairs.
func (t *Target) DecodeYAML(decode func(any) error) error {
	mapType := t.mapType()
	if mapType == nil {
		return t.noMapError()
	}
	m := reflect.New(mapType).Elem()
	m.Set(reflect.MakeMap(mapType))
	if err := decode(m.Addr().Interface()); err != nil {
		return err // unwrapped, since the packages look at its type
	}
	pairs := make([]Pair, 0, m.Len())
	for it := m.MapRange(); it.Next(); {
		p := t.NewPair()
		p.Key.SetIterKey(it)
		p.Val.SetIterValue(it)
		pairs = append(pairs, p)
	}
	if t.Key.Kind() == reflect.String { // hooks may take two for the same, and chance must not pick the winner
		slices.SortFunc(pairs, func(a, b Pair) int { return cmp.Compare(a.Key.String(), b.Key.String()) })
	}
	return t.fill(pairs, m.IsNil())
}

func (t Type) noMapError() error {
	return fmt.Errorf("dict: YAML goes through a map, which cannot hold these keys of type %v; copy the entries to a map with string keys", t.Key)
}
