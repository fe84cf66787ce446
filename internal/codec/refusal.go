package codec

import "errors"

// A Refusal is a field that makes an encoder fail, with an error that says what to encode
// instead. An encoder that knows none of a dict's methods looks for exported fields. Without
// this one it would find none, and would silently write an empty value.
type Refusal struct{}

// ErrRefused is the error for an encoder or a decoder that does not know a dict.
var ErrRefused = errors.New("dict: this encoder does not know a dict; use a pointer to it with JSON, YAML or gob, " +
	"and otherwise a map, as from maps.Collect(d.All())")

// MarshalText returns an error.
func (Refusal) MarshalText() ([]byte, error) { return nil, ErrRefused }

// MarshalBinary returns an error.
func (Refusal) MarshalBinary() ([]byte, error) { return nil, ErrRefused }

// IsZero returns false, so that an encoder does not skip the field as empty.
func (Refusal) IsZero() bool { return false }

// UnmarshalText returns an error.
func (*Refusal) UnmarshalText([]byte) error { return ErrRefused }
