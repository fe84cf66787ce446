package dict

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"iter"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// String returns what fmt prints for a map with the same entries, in
// O(Len log Len). Keys that no map could hold are sorted by their text.
func (d *Dict[K, V]) String() string { return format(collect(d.All())) }

// MarshalJSON returns what encoding/json gives for a map with the same entries, in
// O(Len log Len). As there, K must be a string, an integer or an
// [encoding.TextMarshaler]; any other key type gets an error. HTML is always escaped.
func (d *Dict[K, V]) MarshalJSON() ([]byte, error) {
	if d == nil {
		return []byte("null"), nil
	}
	return marshal(d.All(), &d.needAnnex().marshals)
}

// UnmarshalJSON accepts and refuses what encoding/json does for a map. It stores
// the members of an object by [Dict.Replace], in their order, beside the entries
// that are there. A null clears the dict. After an error nothing has changed.
func (d *Dict[K, V]) UnmarshalJSON(data []byte) error {
	return unmarshal(data, d.kind != unsetKeys, d.Clear, d.Replace)
}

// String is [Dict.String], on a snapshot.
func (c *Concurrent[K, V]) String() string {
	s := c.Snapshot()
	defer s.Release()
	return format(collect(s.All()))
}

// MarshalJSON is [Dict.MarshalJSON], on a snapshot.
func (c *Concurrent[K, V]) MarshalJSON() ([]byte, error) {
	if c == nil {
		return []byte("null"), nil
	}
	s := c.Snapshot()
	defer s.Release()
	return marshal(s.All(), &c.marshals)
}

// UnmarshalJSON is [Dict.UnmarshalJSON]. Other goroutines see the members arrive
// one by one.
func (c *Concurrent[K, V]) UnmarshalJSON(data []byte) error {
	return unmarshal(data, c.set.Load() != nil, c.Clear, c.Replace)
}

func collect[K, V any](all iter.Seq2[K, V]) (entries []entry[K, V]) {
	for key, val := range all {
		entries = append(entries, entry[K, V]{val, key})
	}
	return entries
}

// format hands fmt a real map, so that order and spelling are fmt's own.
func format[K, V any](entries []entry[K, V]) string {
	if !reflect.TypeFor[K]().Comparable() {
		return formatByText(entries)
	}
	m := reflect.MakeMap(reflect.MapOf(reflect.TypeFor[K](), reflect.TypeFor[V]()))
	for i := range entries {
		if key := reflect.ValueOf(&entries[i].key).Elem(); key.Comparable() {
			m.SetMapIndex(key, reflect.ValueOf(&entries[i].val).Elem())
		}
	}
	if m.Len() < len(entries) { // the hooks tell apart what == does not
		return formatByText(entries)
	}
	return fmt.Sprint(m.Interface())
}

func formatByText[K, V any](entries []entry[K, V]) string {
	pairs := make([]string, len(entries))
	for i, e := range entries {
		pairs[i] = formatElement(e.key) + ":" + formatElement(e.val)
	}
	slices.Sort(pairs)
	return "map[" + strings.Join(pairs, " ") + "]"
}

// formatElement prints x as fmt does inside a container, where it follows no pointer.
func formatElement[T any](x T) string {
	s := fmt.Sprint([]T{x})
	return s[1 : len(s)-1]
}

// maxNesting is how deep a dict may lie within itself before it counts as a cycle.
const maxNesting = 1000

// marshal counts its calls on one dict in running. The guard of encoding/json against
// cycles does not reach through a Marshaler, and a stack overflow is fatal.
func marshal[K, V any](all iter.Seq2[K, V], running *atomic.Int32) ([]byte, error) {
	defer running.Add(-1)
	// The calls could also be those of many goroutines, with shallow stacks.
	if running.Add(1) > maxNesting && runtime.Callers(maxNesting, make([]uintptr, 1)) > 0 {
		return nil, fmt.Errorf("dict: it holds itself; break the cycle: %w", &json.UnsupportedValueError{Str: "a cycle"})
	}
	nameOf := keyNamer[K]()
	if nameOf == nil {
		return nil, keyTypeError(&json.UnsupportedTypeError{Type: reflect.TypeFor[K]()}, "MarshalText")
	}
	type member struct {
		name string
		val  []byte
	}
	var members []member
	for key, val := range all {
		name, err := nameOf(key)
		if err != nil {
			return nil, fmt.Errorf("dict: encoding a key: %w", err)
		}
		text, err := json.Marshal(val)
		if err != nil {
			return nil, fmt.Errorf("dict: encoding the value for %q: %w", name, err)
		}
		members = append(members, member{name, text})
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Compare(a.name, b.name) })
	out := []byte{'{'}
	for i, m := range members {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(append(out, quote(m.name)...), ':'), m.val...)
	}
	return append(out, '}'), nil
}

// unmarshal decodes all of data before it stores anything. Ready says whether
// the dict has a hash yet: a zero one can have none unless K is comparable.
func unmarshal[K, V any](data []byte, ready bool, clearAll func(), store func(K, V) bool) error {
	if !ready && !reflect.TypeFor[K]().Comparable() {
		return fmt.Errorf("dict: key type %v is not comparable; decode into a dict from NewWithType", reflect.TypeFor[K]())
	}
	entries, null, err := decode[K, V](data)
	if err != nil {
		return err
	}
	if null {
		clearAll()
	}
	for _, e := range entries {
		store(e.key, e.val)
	}
	return nil
}

func decode[K, V any](data []byte) (entries []entry[K, V], null bool, err error) {
	// This checks the syntax, and that data is an object or null.
	var object *struct{}
	if err := json.Unmarshal(data, &object); err != nil {
		return nil, false, fmt.Errorf("dict: want a JSON object or null: %w", err)
	}
	if object == nil {
		return nil, true, nil
	}
	parse := keyParser[K]()
	if parse == nil {
		return nil, false, keyTypeError(&json.UnmarshalTypeError{Value: "object", Type: reflect.TypeFor[K]()}, "UnmarshalText")
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	for _, err = dec.Token(); err == nil && dec.More(); {
		var e entry[K, V]
		token, _ := dec.Token() // a name, since the syntax is good
		name, _ := token.(string)
		if err = parse(name, &e.key); err == nil {
			err = dec.Decode(&e.val)
		}
		if err != nil {
			err = fmt.Errorf("dict: decoding member %q: %w", name, err)
		}
		entries = append(entries, e)
	}
	return entries, false, err
}

func keyTypeError(cause error, method string) error {
	return fmt.Errorf("dict: a JSON key must be a string or an integer, or have %s: %w", method, cause)
}

func quote(s string) []byte {
	text, _ := json.Marshal(s) // every string can be encoded
	return text
}

// keyNamer returns the function that spells a K as the name of a JSON member, or
// nil if there is none. The order of the cases is that of encoding/json.
func keyNamer[K any]() func(K) (string, error) {
	switch t, zero := reflect.TypeFor[K](), reflect.ValueOf(new(K)).Elem(); {
	case t.Kind() == reflect.String:
		return func(key K) (string, error) { return asString(&key), nil }
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return func(key K) (string, error) {
			m, ok := any(key).(encoding.TextMarshaler)
			if !ok || t.Kind() == reflect.Pointer && reflect.ValueOf(key).IsNil() {
				return "", nil
			}
			text, err := m.MarshalText()
			return string(text), err
		}
	case zero.CanInt():
		return func(key K) (string, error) { return strconv.FormatInt(reflect.ValueOf(key).Int(), 10), nil }
	case zero.CanUint():
		return func(key K) (string, error) { return strconv.FormatUint(reflect.ValueOf(key).Uint(), 10), nil }
	}
	return nil
}

// keyParser is the reverse of keyNamer. Here a method beats the string kind.
func keyParser[K any]() func(name string, key *K) error {
	switch t, zero := reflect.TypeFor[K](), reflect.ValueOf(new(K)).Elem(); {
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return func(name string, key *K) error { return json.Unmarshal(quote(name), key) }
	case t.Kind() == reflect.String:
		return func(name string, key *K) error {
			reflect.ValueOf(key).Elem().SetString(name)
			return nil
		}
	case zero.CanInt():
		return func(name string, key *K) error {
			n, err := strconv.ParseInt(name, 10, t.Bits())
			reflect.ValueOf(key).Elem().SetInt(n)
			return numberError(err, name, t)
		}
	case zero.CanUint():
		return func(name string, key *K) error {
			n, err := strconv.ParseUint(name, 10, t.Bits())
			reflect.ValueOf(key).Elem().SetUint(n)
			return numberError(err, name, t)
		}
	}
	return nil
}

// numberError turns an error of strconv into the kind that encoding/json returns.
func numberError(err error, name string, t reflect.Type) error {
	if err == nil {
		return nil
	}
	return &json.UnmarshalTypeError{Value: "number " + name, Type: t}
}
