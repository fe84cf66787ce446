//go:build go1.27 && goexperiment.jsonv2

// This file connects to the streaming methods of encoding/json/v2, which encoding/json also
// calls from Go 1.27 on. A nested dict then works on its caller's encoder or decoder, so the
// text is not copied at each level.
//
// The constraint needs both parts. GOEXPERIMENT=nojsonv2 removes the packages from Go 1.27,
// and in earlier versions they are an experiment whose API is not settled.

package codec

import (
	"bytes"
	"encoding"
	"encoding/json"
	"encoding/json/jsontext"
	jsonv2 "encoding/json/v2"
	"errors"
	"reflect"
	"strconv"
	"time"
)

// EncodeJSONTo writes to enc what a map with the same pairs would, under the options of enc.
func (s *Source) EncodeJSONTo(enc *jsontext.Encoder) error {
	err := s.encodeWith(func(m any) error { return jsonv2.MarshalEncode(enc, m) })
	if err != nil && hasV1Errors(enc.Options()) {
		return s.encodingError(err)
	}
	return err
}

// DecodeJSONFrom is like DecodeJSON for the next value of dec, under the options of dec.
func (t *Target) DecodeJSONFrom(dec *jsontext.Decoder) error {
	o := object{Type: t.Type}
	if err := o.UnmarshalJSONFrom(dec); err != nil {
		return err
	}
	return t.fill(o.pairs, o.null)
}

// parseJSON returns the members of a JSON object in order, or reports that data is null.
func (t Type) parseJSON(data []byte) (pairs []Pair, null bool, err error) {
	o := object{Type: t}
	err = json.Unmarshal(data, &o)
	return o.pairs, o.null, err
}

// hasV1Errors reports whether errors are to be handled as encoding/json does, and not as
// encoding/json/v2 does.
func hasV1Errors(options jsonv2.Options) bool {
	on, _ := jsonv2.GetOption(options, json.ReportErrorsWithLegacySemantics)
	return on
}

// An object collects the members of one JSON object, in order.
type object struct {
	Type
	pairs []Pair
	null  bool
}

// UnmarshalJSONFrom reads the next value of dec, which should be an object or null.
func (o *object) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	// Of all that is not an object, a map accepts only null.
	if dec.PeekKind() != '{' {
		err := jsonv2.UnmarshalDecode(dec, o.newMapOrStruct())
		o.null = err == nil
		return err
	}
	if err := o.checkKeysWithoutMap(); err != nil {
		return err
	}
	if needsShortcut(dec) {
		return o.readDeep(dec)
	}
	return o.readMembers(dec)
}

// readMembers reads an object. The options are added to those of dec for each key and value.
func (o *object) readMembers(dec *jsontext.Decoder, options ...jsonv2.Options) error {
	// The decoder can refuse a repeated name by itself. But a map then also refuses two names
	// for one key, such as "0" and "-0", and finding those takes a set of the keys.
	var seen map[any]bool
	allowRepeats, _ := jsonv2.GetOption(dec.Options(), jsontext.AllowDuplicateNames)
	if !allowRepeats {
		seen = make(map[any]bool)
	}

	// Read the opening brace, the members, and the closing brace.
	if _, err := dec.ReadToken(); err != nil {
		return err
	}
	for dec.PeekKind() != '}' {
		// The decoder knows that a name comes next, and so applies its rules for map keys.
		p := o.NewPair()
		if err := decodeInto(dec, p.Key, options); err != nil {
			return err
		}
		if !allowRepeats && p.Key.Comparable() {
			key := p.Key.Interface()
			if seen[key] {
				return &jsontext.SyntacticError{ByteOffset: dec.InputOffset(), JSONPointer: dec.StackPointer(), Err: jsontext.ErrDuplicateName}
			}
			seen[key] = true
		}
		if err := decodeInto(dec, p.Val, options); err != nil {
			return err
		}
		o.pairs = append(o.pairs, p)
	}
	_, err := dec.ReadToken()
	return err
}

// decodeInto decodes the next name or value of dec into the variable.
func decodeInto(dec *jsontext.Decoder, variable reflect.Value, options []jsonv2.Options) error {
	err := jsonv2.UnmarshalDecode(dec, variable.Addr().Interface(), options...)

	// A type error has a path from the top of the input, and names the variable's type as the
	// start of that path. That is wrong here, and the type at the top is unknown, so name none.
	typeErr, ok := err.(*json.UnmarshalTypeError) //nolint:errorlint // A wrapped error is not from this call.
	if ok && typeErr.Struct != "" && typeErr.Struct == variable.Type().Name() {
		unnamed := *typeErr
		unnamed.Struct = ""
		return &unnamed
	}
	return err
}

// The rest of this file keeps the time for deep nesting linear.
//
// When errors are handled as in encoding/json, each call of UnmarshalDecode first scans its
// whole value for bad syntax. A byte that lies inside n dicts is thus scanned n times. Near
// the top of the input that is a small price for getting exactly the errors of a map. Further
// down we take a shortcut, and decode with the error handling of v2, which does not scan ahead.
//
// What the shortcut accepts is accepted without it too, with the same result. But it refuses
// more, such as a struct with a malformed tag. After such an error we decode that part of the
// input again, without the shortcut.

// shortcutDepth is the number of enclosing objects and arrays at which the shortcut starts.
const shortcutDepth = 32

// noShortcut marks a decoder on which the shortcut has failed, so that nested dicts do not try
// it again. A program cannot define options of its own, so the mark is a list of marshalers,
// which has no effect on decoding.
var noShortcut = jsonv2.MarshalFunc(func(object) ([]byte, error) { return nil, nil })

// needsShortcut reports whether the next object of dec should be read by readDeep.
func needsShortcut(dec *jsontext.Decoder) bool {
	if dec.StackDepth() < shortcutDepth || !hasV1Errors(dec.Options()) {
		return false
	}
	mark, _ := jsonv2.GetOption(dec.Options(), jsonv2.WithMarshalers)
	return mark != noShortcut
}

// readDeep reads an object by the shortcut if it can.
func (o *object) readDeep(dec *jsontext.Decoder) error {
	// The scan for bad syntax has brought the whole object into the buffer of dec. Read it
	// there with a second decoder, so that dec stays at the start in case this fails.
	unread := dec.UnreadBuffer()
	text := bytes.TrimLeft(unread, ":, \t\r\n")
	start := dec.InputOffset() + int64(len(unread)-len(text))
	ahead := jsontext.NewDecoder(bytes.NewReader(text), dec.Options(), json.ReportErrorsWithLegacySemantics(false))
	err := o.readMembers(ahead)
	if err == nil {
		return dec.SkipValue()
	}

	// Read the object again, unless it is sure to fail in the same place.
	failure, ok := err.(*jsonv2.SemanticError) //nolint:errorlint // Only the decoder's own error tells where it failed.
	if !ok || (!isFromMethod(failure) && !isMismatch(failure)) {
		o.pairs = nil
		return o.readMembers(dec, jsonv2.WithMarshalers(noShortcut))
	}

	// Report the error as encoding/json would. That returns the error of a method as it is.
	// It turns the others into its own type, once they have their position in the whole input.
	if err := dec.SkipValue(); err != nil {
		return err
	}
	if isFromMethod(failure) {
		return failure.Err
	}
	failure.ByteOffset += start
	failure.JSONPointer = dec.StackPointer() + failure.JSONPointer
	return failure
}

// isFromMethod reports whether the error was returned by the method that decodes a type.
func isFromMethod(failure *jsonv2.SemanticError) bool {
	// The decoder has rules of its own for time.Time, and does not call its methods.
	if failure.Err == nil || failure.GoType == nil || failure.GoType == reflect.TypeFor[time.Time]() {
		return false
	}
	switch reflect.New(failure.GoType).Interface().(type) {
	case json.Unmarshaler, jsonv2.UnmarshalerFrom:
		return true
	case encoding.TextUnmarshaler:
		return failure.JSONKind == '"'
	}
	return false
}

// isMismatch reports whether the error says that a value does not fit its Go type: it is of
// the wrong kind, is a number out of range, or has a field that is not allowed.
func isMismatch(failure *jsonv2.SemanticError) bool {
	return failure.Err == nil ||
		errors.Is(failure.Err, strconv.ErrRange) ||
		errors.Is(failure.Err, strconv.ErrSyntax) ||
		errors.Is(failure.Err, jsonv2.ErrUnknownName)
}
