package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A shout is a string with text methods. For a map key, encoding/json ignores MarshalText but
// calls UnmarshalText.
type shout string

func (s shout) MarshalText() ([]byte, error) { return []byte("never"), nil }

func (s *shout) UnmarshalText(text []byte) error {
	*s = shout(strings.ToUpper(string(text)))
	return nil
}

// A level is an integer whose MarshalText can fail.
type level int

var errLevel = errors.New("no such level")

func (l level) MarshalText() ([]byte, error) {
	if l < 0 {
		return nil, errLevel
	}
	return fmt.Appendf(nil, "level %d", int(l)), nil
}

// sourceOf returns a source that yields the pairs of a map.
func sourceOf[K comparable, V any](m map[K]V) *Source {
	all := func(yield func(Pair) bool) {
		for key, val := range m {
			more := yield(Pair{Key: reflect.ValueOf(&key).Elem(), Val: reflect.ValueOf(&val).Elem()})
			if !more {
				return
			}
		}
	}
	return &Source{
		Type:    Type{Key: reflect.TypeFor[K](), Val: reflect.TypeFor[V]()},
		All:     all,
		Readers: func() int { return 0 },
	}
}

// printsLikeAMap checks that a source with the pairs of m is printed and encoded as m is.
func printsLikeAMap[K comparable, V any](t *testing.T, m map[K]V) {
	t.Helper()
	assert.Equal(t, fmt.Sprint(m), sourceOf(m).String())
	want, wantErr := json.Marshal(m)
	got, err := sourceOf(m).EncodeJSON()
	assert.Equal(t, string(want), string(got))
	assert.Equal(t, wantErr == nil, err == nil, "%T: %v", m, err)
	if err != nil {
		assert.Regexp(t, "^dict: ", err.Error())
	}
}

func TestPrintingAndEncodingAgreeWithAMap(t *testing.T) {
	type point struct{ X, Y int }
	one := level(1)

	// Every version of Go can encode these maps.
	printsLikeAMap(t, map[string]int{})
	printsLikeAMap(t, map[string]any{"b": 1.5, "a<\xff\n": nil, "": []byte("x"), "é": map[string]string{"&": ">"}})
	printsLikeAMap(t, map[int8]*point{-128: nil, 10: {1, 2}, 9: {}})
	printsLikeAMap(t, map[uint64]json.RawMessage{math.MaxUint64: []byte(" [ 1 ] "), 2: nil})
	printsLikeAMap(t, map[shout]level{"a": 1})
	printsLikeAMap(t, map[level]bool{10: true, 9: false})
	printsLikeAMap(t, map[*level]int{nil: 0, &one: 1})
	printsLikeAMap(t, map[netip.Addr]int{netip.MustParseAddr("::1"): 1, netip.MustParseAddr("10.0.0.1"): 2})

	// Some or all versions refuse these, and the source must then fail too.
	printsLikeAMap(t, map[level]int{-1: 0})
	printsLikeAMap(t, map[string]float64{"a": math.NaN()})
	printsLikeAMap(t, map[point]int{})
	printsLikeAMap(t, map[point]int{{2, 1}: 1, {1, 2}: 2})
	printsLikeAMap(t, map[bool]int{true: 1, false: 0})
	printsLikeAMap(t, map[any]int{nil: 0, 1: 1, "a": 2})
}

// decodesLikeAMap decodes data into a map and into a Target, which both start with one entry,
// and checks that they end up the same.
func decodesLikeAMap[K comparable, V any](t *testing.T, data []byte) {
	t.Helper()
	var key K
	var val V
	want := map[K]V{key: val}
	wantErr := json.Unmarshal(data, &want)

	got := map[K]V{key: val}
	target := Target{
		Type:  sourceOf(got).Type,
		Clear: func() { got = nil },
		Store: func(p Pair) { reflect.ValueOf(got).SetMapIndex(p.Key, p.Val) },
	}
	err := target.DecodeJSON(data)

	// An error must have the same cause as the map's. Unlike the map, the target must then be unchanged.
	require.Equal(t, wantErr == nil, err == nil, "%T: %v, %v", want, wantErr, err)
	if err != nil {
		require.Regexp(t, "^dict: ", err.Error())
		require.EqualError(t, errors.Unwrap(err), wantErr.Error())
		want = map[K]V{key: val}
	}
	require.Equal(t, want, got)
	if got != nil {
		printsLikeAMap(t, got)
	}
}

func FuzzDecodeJSON(f *testing.F) {
	for _, text := range []string{
		``, ` null `, `{}`, `[]`, `1`, `"a"`, `true`, `{"a":1} x`, `{"a":1,}`, `{"a"`, `{"a":1,"a":2,"A":null}`,
		`{"1":{"X":1},"1":{"Y":2}}`, `{"-128":1,"+5":2,"007":3}`, `{"128":1}`, `{"-1":1}`, `{"1.0":1}`, `{" 1":1}`,
		`{"\u0031":1e2}`, "{\"\xff\\ud800<\":[1,{}]}", `{"::1":1,"":2}`, `{"null":1}`, `{"1":1e999}`,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		decodesLikeAMap[string, any](t, data)
		decodesLikeAMap[string, int](t, data)
		decodesLikeAMap[shout, *int](t, data)
		decodesLikeAMap[int8, struct{ X, Y int }](t, data)
		decodesLikeAMap[int8, float64](t, data)
		decodesLikeAMap[uint16, json.RawMessage](t, data)
		decodesLikeAMap[netip.Addr, int](t, data)
		decodesLikeAMap[float64, int](t, data)
	})
}

func TestAKeyThatFailsKeepsItsCause(t *testing.T) {
	_, err := sourceOf(map[level]int{-1: 0}).EncodeJSON()
	require.ErrorIs(t, err, errLevel)
}
