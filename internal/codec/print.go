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

// Format prints what f and verb would for a map with the same pairs.
func (s *Source) Format(f fmt.State, verb rune) {
	_, _ = io.WriteString(f, s.sprintf(fmt.FormatString(f, verb))) // a Formatter has no way to fail
}

// sprintf sorts keys that no map could hold by what %v prints for them.
func (s *Source) sprintf(format string) string {
	defer s.done()
	m, pairs := s.asMap()
	if m.IsValid() {
		return fmt.Sprintf(format, m.Interface()) // so that order and spelling are fmt's own
	}
	type member struct{ order, text string }
	members := make([]member, len(pairs))
	for i, p := range pairs {
		members[i] = member{printElement("%v", p.Key), printElement(format, p.Key) + ":" + printElement(format, p.Val)}
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Or(cmp.Compare(a.order, b.order), cmp.Compare(a.text, b.text)) })
	texts := make([]string, len(members))
	for i, m := range members {
		texts[i] = m.text
	}
	switch name := fmt.Sprintf("map[%v]%v", s.Key, s.Val); {
	case !isGoSyntax(format):
		return "map[" + strings.Join(texts, " ") + "]"
	case s.All == nil:
		return name + "(nil)"
	default:
		return name + "{" + strings.Join(texts, ", ") + "}"
	}
}

func isGoSyntax(format string) bool {
	return strings.Contains(format, "#") && strings.HasSuffix(format, "v")
}

// printElement prints x as fmt does inside a map, where it follows no pointer.
func printElement(format string, x reflect.Value) string {
	none := reflect.ValueOf(struct{}{})
	m := reflect.MakeMap(reflect.MapOf(none.Type(), x.Type()))
	m.SetMapIndex(none, x)
	text := strings.TrimPrefix(fmt.Sprintf(format, m.Interface()), m.Type().String())
	_, text, _ = strings.Cut(text, "{}:")
	return text[:len(text)-1]
}
