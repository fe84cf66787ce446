//go:build !(go1.27 && goexperiment.jsonv2)

package codec

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"slices"
	"sync/atomic"
)

// parseJSON returns the members of a JSON object in order, or reports that data is null.
//
// It decodes the keys first and the values afterwards. Whatever goes wrong, the values are
// decoded only once. They may hold dicts themselves, so a second attempt would double the
// work at each level of nesting.
func (t Type) parseJSON(data []byte) (pairs []Pair, null bool, err error) {
	// Of all that is not an object, a map accepts only null.
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		err = json.Unmarshal(data, t.newMapOrStruct())
		return nil, err == nil, err
	}

	// If a key is bad, the input may have other faults too. Decode it into a real map, so that
	// encoding/json chooses which one to report.
	pairs, err = t.parseKeys(memberNames(data))
	if err != nil {
		mapErr := json.Unmarshal(data, t.newMapOrStruct())
		return nil, false, cmp.Or(mapErr, err)
	}

	// Decode the values into a map whose keys record the order. This also checks the syntax.
	values := reflect.New(reflect.MapOf(reflect.TypeFor[arrival](), t.Val))
	if err := json.Unmarshal(data, values.Interface()); err != nil {
		return nil, false, err
	}

	// Give each key its value.
	arrivals := values.Elem().MapKeys()
	slices.SortFunc(arrivals, func(a, b reflect.Value) int { return cmp.Compare(a.Uint(), b.Uint()) })
	for i, a := range arrivals {
		pairs[i].Val.Set(values.Elem().MapIndex(a))
	}
	return pairs, false, nil
}

// An arrival is a map key that ignores its name, and takes the next number from a counter.
// So a map with such keys keeps members that have the same name, and knows their order.
type arrival uint64

// lastArrival is that counter. All decoders share it, because UnmarshalText cannot be told
// which decoder calls it. Numbers that go to other decoders leave gaps, which do no harm.
var lastArrival atomic.Uint64

// UnmarshalText takes the next number.
func (a *arrival) UnmarshalText([]byte) error {
	*a = arrival(lastArrival.Add(1))
	return nil
}

// parseKeys returns a pair for each quoted name, with the decoded key and a zero value.
func (t Type) parseKeys(names [][]byte) ([]Pair, error) {
	if err := t.checkKeysWithoutMap(); err != nil {
		return nil, err
	}
	pairs := make([]Pair, len(names))
	for i := range pairs {
		pairs[i] = t.NewPair()
	}

	// Keys that no map can hold are decoded by their own method.
	if !t.Key.Comparable() {
		for i, name := range names {
			if err := json.Unmarshal(name, pairs[i].Key.Addr().Interface()); err != nil {
				return nil, err
			}
		}
		return pairs, nil
	}

	// Other keys go through a map. Start with an empty object, to learn whether encoding/json
	// takes this type of key at all.
	m := reflect.New(reflect.MapOf(t.Key, reflect.TypeFor[struct{}]()))
	object := []byte("{}")
	if err := json.Unmarshal(object, m.Interface()); err != nil {
		return nil, err
	}

	// Decode {name:null} for each name, and take the only key out of the map.
	for i, name := range names {
		object = append(object[:len("{")], name...)
		object = append(object, ":null}"...)
		if err := json.Unmarshal(object, m.Interface()); err != nil {
			return nil, err
		}
		entries := m.Elem().MapRange()
		entries.Next()
		pairs[i].Key.SetIterKey(entries)
		m.Elem().Clear()
	}
	return pairs, nil
}

// memberNames returns the names of an object's members as they were written, with their quotes.
// It does not check the syntax, and its result means nothing if that is bad.
//
// A json.Decoder could find the names too, but it would copy the input at each level of nesting.
func memberNames(object []byte) [][]byte {
	var names [][]byte
	var lastString []byte
	depth := 0
	for i := 0; i < len(object); i++ {
		switch object[i] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case '"':
			lastString = leadingString(object[i:])
			i += len(lastString) - 1
		case ':':
			// A colon follows each name. Those at a greater depth belong to nested objects.
			if depth == 1 && lastString != nil {
				names = append(names, lastString)
			}
			lastString = nil
		}
	}
	return names
}

// leadingString returns the quoted string at the start of text, or all of text if it never ends.
func leadingString(text []byte) []byte {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++ // The next byte is escaped, so it cannot end the string.
		case '"':
			return text[:i+1]
		}
	}
	return text
}
