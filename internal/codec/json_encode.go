package codec

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"runtime"
)

// MaxNesting is how many times a source may lie within itself before that counts as a cycle.
const MaxNesting = 1000

// EncodeJSON returns what encoding/json gives for a map with the same pairs.
func (s *Source) EncodeJSON() ([]byte, error) {
	var text []byte
	err := s.encodeWith(func(m any) (err error) {
		text, err = json.Marshal(m)
		return err
	})
	if err != nil {
		return nil, s.encodingError(err)
	}
	return text, nil
}

// encodeWith copies the pairs to a built-in map, and calls marshal once with that map.
func (s *Source) encodeWith(marshal func(m any) error) error {
	defer s.done()
	if s.All == nil {
		return marshal(nil)
	}
	if s.holdsItself() {
		return errCycle
	}

	pairs := s.collect()
	m, err := s.jsonMap(pairs)
	if err != nil {
		return err
	}

	// Encode from inside a loop over the source, so that Readers counts this call for as long
	// as the values are being encoded. An empty source needs no such guard.
	for range s.All {
		return withKeyCause(marshal(m.Interface()), pairs)
	}
	return marshal(m.Interface())
}

// holdsItself reports whether the source is being encoded from deep within itself.
//
// Package encoding/json finds a cycle by meeting the same map again. That cannot work here,
// since each visit to a dict makes a new map, and the stack overflow would end the program.
func (s *Source) holdsItself() bool {
	if s.Readers() <= MaxNesting {
		return false
	}

	// The readers could also be many goroutines. In a cycle, this one has a deep stack.
	var frame [1]uintptr
	return runtime.Callers(MaxNesting, frame[:]) > 0
}

// jsonMap returns a built-in map whose JSON is that of the pairs. Its values keep their own
// type. That matters, because encoding/json chooses a method by the type of the map's values,
// and calls no pointer methods on them.
func (t Type) jsonMap(pairs []Pair) (reflect.Value, error) {
	// No version of Go has a name for a nil interface key, and before 1.27 a map panics on one.
	for _, p := range pairs {
		if p.Key.Kind() == reflect.Interface && p.Key.IsNil() {
			return reflect.Value{}, &json.UnsupportedTypeError{Type: t.Key}
		}
	}

	m, ok := t.mapOf(pairs)
	if ok {
		return m, nil
	}

	// No map can hold these keys, so put a stand-in with the right name in place of each.
	if !t.Key.Comparable() && !t.Key.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return reflect.Value{}, &json.UnsupportedTypeError{Type: t.Key}
	}
	m = reflect.MakeMapWithSize(reflect.MapOf(reflect.TypeFor[namedKey](), t.Val), len(pairs))
	for i, p := range pairs {
		name, err := keyName(p.Key)
		if err != nil {
			return reflect.Value{}, err
		}
		m.SetMapIndex(reflect.ValueOf(namedKey{index: i, name: name}), p.Val)
	}
	return m, nil
}

// A namedKey stands in for a key that a map cannot hold. The index keeps two keys with the
// same name apart.
type namedKey struct {
	index int
	name  string
}

// MarshalText returns the name.
func (k namedKey) MarshalText() ([]byte, error) { return []byte(k.name), nil }

// keyName returns the name that a key has in a JSON object.
func keyName(key reflect.Value) (string, error) {
	// A key that no map can hold has a name only if it has a MarshalText method.
	if !key.Comparable() {
		marshaler, ok := key.Interface().(encoding.TextMarshaler)
		if !ok {
			return "", &json.UnsupportedTypeError{Type: key.Type()}
		}
		name, err := marshaler.MarshalText()
		return string(name), err
	}

	// For any other key, encode a map that holds only this key, and read the name back.
	m := reflect.MakeMap(reflect.MapOf(key.Type(), reflect.TypeFor[int]()))
	m.SetMapIndex(key, reflect.ValueOf(0))
	object, err := json.Marshal(m.Interface())
	if err != nil {
		return "", withKeyCause(err, []Pair{{Key: key}})
	}
	quoted := object[len("{") : len(object)-len(":0}")]
	var name string
	err = json.Unmarshal(quoted, &name)
	return name, err
}

// withKeyCause returns err, unless it tells of a key whose MarshalText failed. Before Go 1.27,
// encoding/json keeps only the text of such an error. This function finds the error itself
// again, so that errors.Is and errors.As work on it.
func withKeyCause(err error, pairs []Pair) error {
	switch err.(type) { //nolint:errorlint // Such an error has no type of its own, and wraps nothing.
	case nil, interface{ Unwrap() error }, *json.UnsupportedTypeError, *json.UnsupportedValueError:
		return err
	}
	for _, p := range pairs {
		marshaler, ok := p.Key.Interface().(encoding.TextMarshaler)
		if !ok || p.Key.Kind() == reflect.String || (p.Key.Kind() == reflect.Pointer && p.Key.IsNil()) {
			continue
		}
		if _, cause := marshaler.MarshalText(); cause != nil {
			return fmt.Errorf("key of type %v: %w", p.Key.Type(), cause)
		}
	}
	return err
}
