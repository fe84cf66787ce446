package codec

import (
	"cmp"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
)

// String returns what fmt prints for a map with the same pairs.
func (s *Source) String() string { return s.sprintf("%v") }

// Format prints what fmt would for a map with the same pairs, under this verb and these flags.
func (s *Source) Format(f fmt.State, verb rune) {
	text := s.sprintf(fmt.FormatString(f, verb))

	// A fmt.Formatter has no way to report an error.
	_, _ = io.WriteString(f, text)
}

// sprintf prints the pairs under a format that has one verb, such as "%+v".
func (s *Source) sprintf(format string) string {
	defer s.done()

	// If a map can hold the pairs, then fmt decides their order and their spelling.
	pairs := s.collect()
	m, ok := s.asMap(pairs)
	if ok {
		return fmt.Sprintf(format, m.Interface())
	}

	// Otherwise print each pair, and put around them what fmt puts around those of a map.
	texts := printPairs(format, pairs)
	if !isGoSyntax(format) {
		return "map[" + strings.Join(texts, " ") + "]"
	}
	typeName := fmt.Sprintf("map[%v]%v", s.Key, s.Val)
	if s.All == nil {
		return typeName + "(nil)"
	}
	return typeName + "{" + strings.Join(texts, ", ") + "}"
}

// printPairs prints each pair as "key:value". It sorts them by what %v prints for the key, so
// that the order is the same under every format.
func printPairs(format string, pairs []Pair) []string {
	type member struct{ order, text string }
	members := make([]member, len(pairs))
	for i, p := range pairs {
		key := printElement(format, p.Key)

		// A key may hold another dict. Printing every key twice would double the work at each
		// level of such nesting, so print it again only if the order depends on that.
		order := key
		if format != "%v" && len(pairs) > 1 {
			order = printElement("%v", p.Key)
		}
		members[i] = member{order: order, text: key + ":" + printElement(format, p.Val)}
	}

	slices.SortFunc(members, func(a, b member) int {
		return cmp.Or(cmp.Compare(a.order, b.order), cmp.Compare(a.text, b.text))
	})
	texts := make([]string, len(members))
	for i, m := range members {
		texts[i] = m.text
	}
	return texts
}

// isGoSyntax reports whether the format is %#v, with or without other flags.
func isGoSyntax(format string) bool {
	return strings.Contains(format, "#") && strings.HasSuffix(format, "v")
}

// printElement prints x as fmt does inside a map. That differs from printing x alone: for
// example, a pointer to a struct appears as an address, and not as the struct.
func printElement(format string, x reflect.Value) string {
	// Print a map that has x as its only value, under a key that always appears as "{}".
	emptyKey := reflect.ValueOf(struct{}{})
	m := reflect.MakeMap(reflect.MapOf(emptyKey.Type(), x.Type()))
	m.SetMapIndex(emptyKey, x)
	text := fmt.Sprintf(format, m.Interface())

	// Cut off the name of the map's type, the key, and the closing bracket.
	text = strings.TrimPrefix(text, m.Type().String())
	_, text, _ = strings.Cut(text, "{}:")
	return text[:len(text)-1]
}
