package codec

import (
	"encoding"
	"encoding/json"
	"reflect"
)

// DecodeJSON accepts and refuses what encoding/json does for a map. It decodes all of data
// before it stores anything, and then stores the members in the order they were written.
func (t *Target) DecodeJSON(data []byte) error {
	pairs, null, err := t.parseJSON(data)
	if err != nil {
		return t.decodingError(err)
	}
	return t.fill(pairs, null)
}

// newMapOrStruct returns a pointer to a nil map of this type, or to an empty struct if there
// is no such map type. Decoding into it yields the error that a map gets for the same input.
func (t Type) newMapOrStruct() any {
	mapType := t.mapType()
	if mapType == nil {
		return new(struct{})
	}
	return reflect.New(mapType).Interface()
}

// checkKeysWithoutMap returns an error if no map can hold the keys and they have no
// UnmarshalText method either. For all other keys, encoding/json has the last word.
func (t Type) checkKeysWithoutMap() error {
	if t.Key.Comparable() || reflect.PointerTo(t.Key).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return nil
	}
	return &json.UnmarshalTypeError{Value: "object", Type: t.Key}
}
