package codec

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// String returns what fmt prints for a map with the same pairs. Keys that no map
// could hold are sorted by their text.
func (s Source) String() string {
	pairs := slices.Collect(s.all)
	if m, ok := s.asMap(pairs); ok {
		return fmt.Sprint(m.Interface()) // so that order and spelling are fmt's own
	}
	texts := make([]string, len(pairs))
	for i, p := range pairs {
		texts[i] = printElement(p.key) + ":" + printElement(p.val)
	}
	slices.Sort(texts)
	return "map[" + strings.Join(texts, " ") + "]"
}

// asMap returns a built-in map of the pairs, if one can hold them all.
func (s Source) asMap(pairs []pair) (m reflect.Value, ok bool) {
	if !s.keyType.Comparable() {
		return m, false
	}
	m = reflect.MakeMap(reflect.MapOf(s.keyType, s.valType))
	for _, p := range pairs {
		if p.key.Comparable() {
			m.SetMapIndex(p.key, p.val)
		}
	}
	return m, m.Len() == len(pairs) // hooks may tell apart what == does not
}

// printElement prints x as fmt does inside a container, where it follows no pointer.
func printElement(x reflect.Value) string {
	text := fmt.Sprint(reflect.Append(reflect.Zero(reflect.SliceOf(x.Type())), x).Interface())
	return text[1 : len(text)-1]
}
