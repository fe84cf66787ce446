package dict

import (
	"errors"
	"fmt"

	"github.com/dict/dict/internal/codec"
)

// String returns what fmt prints for a map with the same entries, in
// O(Len log Len). Keys that no map could hold are sorted by their text.
func (d *Dict[K, V]) String() string { return d.source().forCodec().String() }

// Format makes every verb and flag of fmt print what it would for a map with the same
// entries. Fmt does not call it for %T, %p and %w, nor for a field that is unexported or
// not a pointer. With %w and with such a field it may print the hash secret.
func (d *Dict[K, V]) Format(f fmt.State, verb rune) { d.source().forCodec().Format(f, verb) }

// MarshalJSON returns what encoding/json gives for a map with the same entries, in
// O(Len log Len). It takes the key types that a map may have under the Go version in use,
// and also keys that no map could hold if they are an [encoding.TextMarshaler]. It always
// escapes HTML. From Go 1.27 on, an Encoder calls MarshalJSONTo instead, which follows its options.
//
// A field that is to be encoded should be a *Dict. Any other gets an error if it is not addressable.
// The omitempty option leaves out a nil one, but not an empty one.
func (d *Dict[K, V]) MarshalJSON() ([]byte, error) { return d.source().forCodec().EncodeJSON() }

// UnmarshalJSON accepts and refuses what encoding/json does for a map. It stores
// the members of an object by [Dict.Replace], in their order, beside the entries
// that are there. A null clears the dict. After an error nothing has changed.
//
// A Decoder's UseNumber and DisallowUnknownFields do not reach it. So if V is any, an
// integer above 2^53 loses digits; make V json.Number or json.RawMessage instead. Like any
// [encoding/json.Unmarshaler], it reads nested input again at each level, and the Offset and the Field
// of an error start at the dict. From Go 1.27 on, a Decoder
// calls UnmarshalJSONFrom instead, which follows its options and takes linear time.
func (d *Dict[K, V]) UnmarshalJSON(data []byte) error { return d.target().DecodeJSON(data) }

// MarshalYAML gives the usual YAML packages a map with the same entries, in O(Len). Keys
// that no map could hold get an error.
func (d *Dict[K, V]) MarshalYAML() (any, error) { return d.source().forCodec().EncodeYAML() }

// UnmarshalYAML has the usual YAML packages decode a map, and stores its entries by
// [Dict.Replace], beside those that are there. After an error nothing has changed.
func (d *Dict[K, V]) UnmarshalYAML(decode func(any) error) error {
	return d.target().DecodeYAML(decode)
}

// String takes a snapshot, and returns what fmt prints for a map with its entries, in
// O(Len log Len).
func (c *Concurrent[K, V]) String() string { return c.source().forCodec().String() }

// Format takes a snapshot, and makes every verb and flag of fmt print what it would for a map with
// its entries. [Dict.Format] says when fmt does not call it.
func (c *Concurrent[K, V]) Format(f fmt.State, verb rune) { c.source().forCodec().Format(f, verb) }

// MarshalJSON takes a snapshot, and returns what encoding/json gives for a map with its
// entries. [Dict.MarshalJSON] has the details.
func (c *Concurrent[K, V]) MarshalJSON() ([]byte, error) { return c.source().forCodec().EncodeJSON() }

// UnmarshalJSON stores the members of a JSON object beside the entries that are there. Other
// goroutines see them arrive one by one. [Dict.UnmarshalJSON] has the details.
func (c *Concurrent[K, V]) UnmarshalJSON(data []byte) error { return c.target().DecodeJSON(data) }

// MarshalYAML takes a snapshot, and gives the usual YAML packages a map with its entries, in O(Len).
// That snapshot ends before the map is encoded. So with Destroy hooks, take a [Concurrent.Snapshot]
// yourself, and encode that.
func (c *Concurrent[K, V]) MarshalYAML() (any, error) { return c.source().forCodec().EncodeYAML() }

// UnmarshalYAML has the usual YAML packages decode a map, and stores its entries beside those that
// are there. Other goroutines see them arrive one by one. After an error nothing has changed.
func (c *Concurrent[K, V]) UnmarshalYAML(decode func(any) error) error {
	return c.target().DecodeYAML(decode)
}

// String returns what fmt prints for a map with the same entries, in O(Len log Len).
func (s *Snapshot[K, V]) String() string { return s.source().forCodec().String() }

// Format makes every verb and flag of fmt print what it would for a map with the same entries.
// [Dict.Format] says when fmt does not call it.
func (s *Snapshot[K, V]) Format(f fmt.State, verb rune) { s.source().forCodec().Format(f, verb) }

// MarshalJSON returns what encoding/json gives for a map with the same entries.
// [Dict.MarshalJSON] has the details.
func (s *Snapshot[K, V]) MarshalJSON() ([]byte, error) { return s.source().forCodec().EncodeJSON() }

// MarshalYAML gives the usual YAML packages a map with the same entries, in O(Len). Keys that no
// map could hold get an error.
func (s *Snapshot[K, V]) MarshalYAML() (any, error) { return s.source().forCodec().EncodeYAML() }

// UnmarshalJSON returns an error, since a snapshot cannot change. Decode into a [Dict].
func (*Snapshot[K, V]) UnmarshalJSON([]byte) error { return errDecodeSnapshot }

// UnmarshalYAML returns an error, since a snapshot cannot change. Decode into a [Dict].
func (*Snapshot[K, V]) UnmarshalYAML(func(any) error) error { return errDecodeSnapshot }

var errDecodeSnapshot = errors.New("dict: a Snapshot cannot be decoded into; decode into a *Dict or a *Concurrent")

// UnmarshalText returns an error. It is for the decoders that know none of a dict's other methods, such
// as those of TOML and MessagePack. They would find no field to fill, and silently store nothing.
func (*Dict[K, V]) UnmarshalText([]byte) error { return codec.ErrRefused }

// UnmarshalCBOR returns an error, for the same reason as [Dict.UnmarshalText].
func (*Dict[K, V]) UnmarshalCBOR([]byte) error { return codec.ErrRefused }

// UnmarshalText returns an error, for the same reason as [Dict.UnmarshalText].
func (*Concurrent[K, V]) UnmarshalText([]byte) error { return codec.ErrRefused }

// UnmarshalCBOR returns an error, for the same reason as [Dict.UnmarshalText].
func (*Concurrent[K, V]) UnmarshalCBOR([]byte) error { return codec.ErrRefused }

// An encoderGuard is embedded in each form of dict, for the encoders that know none of the methods
// above, or cannot call them because they are given a copy of the dict. They would find no exported
// field, and silently write nothing. Instead they find this one, whose methods return an error.
type encoderGuard struct {
	DictEntries codec.Refusal `json:"entries" cbor:"entries" msgpack:"entries" yaml:"entries" xml:",any"`
}
