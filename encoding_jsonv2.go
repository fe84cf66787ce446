//go:build go1.27 && goexperiment.jsonv2

package dict

import "encoding/json/jsontext"

// MarshalJSONTo is the streaming form of [Dict.MarshalJSON], and follows the options of enc.
// It exists from Go 1.27 on, where encoding/json and encoding/json/v2 prefer it.
func (d *Dict[K, V]) MarshalJSONTo(enc *jsontext.Encoder) error {
	return d.source().forCodec().EncodeJSONTo(enc)
}

// UnmarshalJSONFrom is the streaming form of [Dict.UnmarshalJSON], and follows the options of
// dec. It exists from Go 1.27 on, where encoding/json and encoding/json/v2 prefer it.
func (d *Dict[K, V]) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	return d.target().DecodeJSONFrom(dec)
}

// MarshalJSONTo writes a snapshot of the entries to enc, as a map would be written under the
// options of enc. It exists from Go 1.27 on.
func (c *Concurrent[K, V]) MarshalJSONTo(enc *jsontext.Encoder) error {
	return c.source().forCodec().EncodeJSONTo(enc)
}

// UnmarshalJSONFrom is the streaming form of [Concurrent.UnmarshalJSON], and follows the
// options of dec. It exists from Go 1.27 on.
func (c *Concurrent[K, V]) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	return c.target().DecodeJSONFrom(dec)
}

// MarshalJSONTo writes the entries to enc, as a map would be written under the options of enc.
// It exists from Go 1.27 on.
func (s *Snapshot[K, V]) MarshalJSONTo(enc *jsontext.Encoder) error {
	return s.source().forCodec().EncodeJSONTo(enc)
}
