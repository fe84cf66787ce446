package dict

import "github.com/dict/dict/internal/codec"

// String returns what fmt prints for a map with the same entries, in
// O(Len log Len). Keys that no map could hold are sorted by their text.
func (d *Dict[K, V]) String() string { return codec.From(d.All()).String() }

// MarshalJSON returns what encoding/json gives for a map with the same entries, in
// O(Len log Len). As there, K must be a string, an integer or an
// [encoding.TextMarshaler]; any other key type gets an error. HTML is always escaped.
func (d *Dict[K, V]) MarshalJSON() ([]byte, error) {
	if d == nil {
		return []byte("null"), nil
	}
	return codec.From(d.All()).EncodeJSON(d.core.pauses.Len())
}

// UnmarshalJSON accepts and refuses what encoding/json does for a map. It stores
// the members of an object by [Dict.Replace], in their order, beside the entries
// that are there. A null clears the dict. After an error nothing has changed.
func (d *Dict[K, V]) UnmarshalJSON(data []byte) error {
	return codec.Into(d.Clear, d.Replace).DecodeJSON(data, d.core.typ != nil)
}

// String is [Dict.String], on a snapshot.
func (c *Concurrent[K, V]) String() string {
	s := c.Snapshot()
	defer s.Release()
	return codec.From(s.All()).String()
}

// MarshalJSON is [Dict.MarshalJSON], on a snapshot.
func (c *Concurrent[K, V]) MarshalJSON() ([]byte, error) {
	if c == nil {
		return []byte("null"), nil
	}
	s := c.Snapshot()
	defer s.Release()
	defer c.marshals.Add(-1)
	return codec.From(s.All()).EncodeJSON(int(c.marshals.Add(1)))
}

// UnmarshalJSON is [Dict.UnmarshalJSON]. Other goroutines see the members arrive
// one by one.
func (c *Concurrent[K, V]) UnmarshalJSON(data []byte) error {
	return codec.Into(c.Clear, c.Replace).DecodeJSON(data, c.set.Load() != nil)
}
