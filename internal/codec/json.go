package codec

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strconv"
)

// MaxNesting is how deep a source may lie within itself before it counts as a cycle.
const MaxNesting = 1000

var errCycle = fmt.Errorf("dict: it holds itself; break the cycle: %w", &json.UnsupportedValueError{Str: "encountered a cycle"})

// EncodeJSON returns what encoding/json gives for a map with the same pairs.
func (s *Source) EncodeJSON() ([]byte, error) {
	defer s.done()
	if s.All == nil {
		return []byte("null"), nil
	}
	// The readers could also be many goroutines, with shallow stacks.
	if s.Readers() > MaxNesting && runtime.Callers(MaxNesting, make([]uintptr, 1)) > 0 {
		return nil, errCycle
	}
	nameOf := keyNamer(s.Key)
	if nameOf == nil {
		return nil, keyTypeError(&json.UnsupportedTypeError{Type: cmp.Or(s.mapType(), s.Key)}, "MarshalText")
	}
	type member struct {
		name string
		val  []byte
	}
	var members []member
	for p := range s.All {
		name, err := nameOf(p.Key)
		if err != nil {
			return nil, fmt.Errorf("dict: encoding a key: %w", err)
		}
		text, err := json.Marshal(p.Val.Interface())
		if errors.Is(err, errCycle) {
			return nil, errCycle // or each of a thousand levels would add to its text
		} else if err != nil {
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

// DecodeJSON accepts and refuses what encoding/json does for a map. It decodes all
// of data before it stores anything.
func (t *Target) DecodeJSON(data []byte) error {
	// This checks the syntax, and that data is an object or null.
	var object *struct{}
	var pairs []Pair
	err := json.Unmarshal(data, &object)
	if err == nil && object != nil {
		pairs, err = t.members(data)
	}
	if err == nil {
		return t.fill(pairs, object == nil)
	}
	if mapType := t.mapType(); mapType != nil { // for the very cause that a map gets
		err = cmp.Or(json.Unmarshal(data, reflect.New(mapType).Interface()), err)
	}
	if object != nil && keyParser(t.Key) == nil {
		return keyTypeError(err, "UnmarshalText")
	}
	return fmt.Errorf("dict: decoding JSON: %w", err)
}

// members decodes an object whose syntax is good.
func (t *Target) members(object []byte) (pairs []Pair, err error) {
	parse := keyParser(t.Key)
	if parse == nil {
		return nil, &json.UnmarshalTypeError{Value: "object", Type: t.Key}
	}
	dec := json.NewDecoder(bytes.NewReader(object))
	for _, err = dec.Token(); err == nil && dec.More(); {
		p := t.NewPair()
		start := dec.InputOffset()
		token, _ := dec.Token() // a name, since the syntax is good
		name, _ := token.(string)
		quoted := bytes.TrimLeft(object[start:dec.InputOffset()], ", \t\r\n")
		if err = parse(name, quoted, p.Key); err == nil {
			err = dec.Decode(p.Val.Addr().Interface())
		}
		pairs = append(pairs, p)
	}
	return pairs, err
}

func keyTypeError(cause error, method string) error {
	return fmt.Errorf("dict: a JSON key must be a string or an integer, or have %s: %w", method, cause)
}

func quote(s string) []byte {
	text, _ := json.Marshal(s) // every string can be encoded
	return text
}

// keyNamer returns the function that spells a t as the name of a JSON member, or
// nil if there is none. The order of the cases is that of encoding/json.
func keyNamer(t reflect.Type) func(key reflect.Value) (string, error) {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return func(key reflect.Value) (string, error) { return key.String(), nil }
	case t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return func(key reflect.Value) (string, error) {
			m, ok := key.Interface().(encoding.TextMarshaler)
			if !ok || t.Kind() == reflect.Pointer && key.IsNil() {
				return "", nil
			}
			text, err := m.MarshalText()
			return string(text), err
		}
	case zero.CanInt():
		return func(key reflect.Value) (string, error) { return strconv.FormatInt(key.Int(), 10), nil }
	case zero.CanUint():
		return func(key reflect.Value) (string, error) { return strconv.FormatUint(key.Uint(), 10), nil }
	}
	return nil
}

// keyParser is the reverse of keyNamer. Here a method beats the string kind, and gets the name
// as it was written.
func keyParser(t reflect.Type) func(name string, quoted []byte, key reflect.Value) error {
	switch zero := reflect.Zero(t); {
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
		return func(_ string, quoted []byte, key reflect.Value) error {
			return json.Unmarshal(quoted, key.Addr().Interface())
		}
	case t.Kind() == reflect.String:
		return func(name string, _ []byte, key reflect.Value) error {
			key.SetString(name)
			return nil
		}
	case zero.CanInt():
		return func(name string, _ []byte, key reflect.Value) error {
			n, err := strconv.ParseInt(name, 10, t.Bits())
			key.SetInt(n)
			return numberError(err, name, t)
		}
	case zero.CanUint():
		return func(name string, _ []byte, key reflect.Value) error {
			n, err := strconv.ParseUint(name, 10, t.Bits())
			key.SetUint(n)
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
