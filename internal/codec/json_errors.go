package codec

import (
	"encoding/json"
	"errors"
	"fmt"
)

// errCycle is the error for a dict that holds itself. Its cause has the type that a map gets.
var errCycle = fmt.Errorf("dict: it holds itself; break the cycle: %w", &json.UnsupportedValueError{Str: "encountered a cycle"})

// A jsonError is an error of encoding/json, with a note that it arose in a dict.
type jsonError struct {
	note  string
	cause error
}

func (e *jsonError) Error() string { return "dict: " + e.note + ": " + e.cause.Error() }

func (e *jsonError) Unwrap() error { return e.cause }

// encodingError adds a note to an error from encoding. If the error comes from a nested dict,
// it has a note already. One more at each level would make the text grow with the depth.
func (t Type) encodingError(err error) error {
	if errors.Is(err, errCycle) {
		return errCycle
	}

	// Only the outermost error is examined, so that wrapping by a user's method is kept.
	switch err := err.(type) { //nolint:errorlint // See above.
	case *json.MarshalerError:
		inner, fromDict := err.Err.(*jsonError) //nolint:errorlint // See above.
		if fromDict {
			return inner
		}
	case *json.UnsupportedTypeError:
		if err.Type == t.Key || err.Type == t.mapType() {
			return &jsonError{"a JSON key should be a string or an integer, or have MarshalText", err}
		}
	}
	return &jsonError{"encoding JSON", err}
}

// decodingError is like encodingError, for an error from decoding.
func (t Type) decodingError(err error) error {
	switch err := err.(type) { //nolint:errorlint // Wrapping by a user's method must be kept.
	case *jsonError:
		return err
	case *json.UnmarshalTypeError:
		refusesKeys := err.Type == t.mapType() || (err.Type == t.Key && !t.Key.Comparable())
		if err.Value == "object" && refusesKeys {
			return &jsonError{"a JSON key should be a string or an integer, or have UnmarshalText", err}
		}
	}
	return &jsonError{"decoding JSON", err}
}
