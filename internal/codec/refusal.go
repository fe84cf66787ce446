package codec

import "errors"

// A Refusal makes an encoder fail that reaches it, and says what to encode instead.
type Refusal struct{}

var errRefused = errors.New("dict: this encoder does not know a dict; use a pointer to it with JSON or YAML, " +
	"and otherwise a map, as from maps.Collect(d.All())")

// MarshalText returns an error.
func (Refusal) MarshalText() ([]byte, error) { return nil, errRefused }

// MarshalBinary returns an error.
func (Refusal) MarshalBinary() ([]byte, error) { return nil, errRefused }

// IsZero keeps an encoder from leaving it out as empty.
func (Refusal) IsZero() bool { return false }

// UnmarshalText returns an error.
func (*Refusal) UnmarshalText([]byte) error { return errRefused }
