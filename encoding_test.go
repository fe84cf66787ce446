package dict

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A shout is a string with text methods. Encoding ignores them; decoding does not.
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

// printsLikeAMap calls what lies behind the methods. A Dict for each pair of types
// would take the compiler a second.
func printsLikeAMap[K comparable, V any](t *testing.T, m map[K]V) {
	t.Helper()
	assert.Equal(t, fmt.Sprint(m), format(collect(maps.All(m))))
	want, wantErr := json.Marshal(m)
	got, err := marshal(maps.All(m), new(atomic.Int32))
	assert.Equal(t, string(want), string(got))
	if assert.Equal(t, wantErr == nil, err == nil, "%T: %v", m, err) && err != nil {
		assert.Regexp(t, "^dict: ", err.Error())
	}
}

func TestADictPrintsLikeAMap(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, -5, 200)
		m := maps.Collect(d.All())
		assert.Equal(t, fmt.Sprint(m), fmt.Sprint(d))
		want, _ := json.Marshal(m)
		got, err := d.MarshalJSON()
		require.NoError(t, err)
		assert.Equal(t, want, got)
	})
}

func TestPrintingAndEncodingAgreeWithAMap(t *testing.T) {
	type point struct{ X, Y int }
	one := level(1)
	printsLikeAMap(t, map[string]int{})
	printsLikeAMap(t, map[string]any{"b": 1.5, "a<\xff\n": nil, "": []byte("x"), "é": map[string]string{"&": ">"}})
	printsLikeAMap(t, map[int8]*point{-128: nil, 10: {1, 2}, 9: {}})
	printsLikeAMap(t, map[uint64]json.RawMessage{math.MaxUint64: []byte(" [ 1 ] "), 2: nil})
	printsLikeAMap(t, map[shout]level{"a": 1})
	printsLikeAMap(t, map[level]bool{10: true, 9: false})
	printsLikeAMap(t, map[*level]int{nil: 0, &one: 1})
	printsLikeAMap(t, map[netip.Addr]int{netip.MustParseAddr("::1"): 1, netip.MustParseAddr("10.0.0.1"): 2})

	printsLikeAMap(t, map[level]int{-1: 0})
	printsLikeAMap(t, map[string]float64{"a": math.NaN()})
	printsLikeAMap(t, map[point]int{})
	printsLikeAMap(t, map[point]int{{2, 1}: 1, {1, 2}: 2})
	printsLikeAMap(t, map[bool]int{true: 1, false: 0})
	printsLikeAMap(t, map[any]int{nil: 0, 1: 1, "a": 2})
}

func TestKeysThatNoMapCouldHold(t *testing.T) {
	d := NewWithType(BytesType[int]())
	d.Add([]byte{2}, 1)
	d.Add([]byte{1, 2}, 2)
	assert.Equal(t, "map[[1 2]:2 [2]:1]", d.String())
	_, err := json.Marshal(d)
	require.ErrorAs(t, err, new(*json.UnsupportedTypeError))

	boxed := NewWithType(DictType[any, int]{Hash: constantHash[any], Equal: reflect.DeepEqual})
	boxed.Add([]int{1}, 1)
	boxed.Add(0, 2)
	assert.Equal(t, "map[0:2 [1]:1]", boxed.String())

	const text = `{"10.0.0.1":1}`
	ips := NewWithType(DictType[net.IP, int]{Hash: constantHash[net.IP], Equal: net.IP.Equal})
	require.NoError(t, json.Unmarshal([]byte(text), ips))
	got, err := json.Marshal(ips)
	require.NoError(t, err)
	assert.JSONEq(t, text, string(got))
	require.ErrorContains(t, json.Unmarshal([]byte(text), new(Dict[net.IP, int])), "NewWithType")
}

func TestDictsServeAsFields(t *testing.T) {
	type state struct {
		Zero   Dict[string, int]
		Shared *Concurrent[int, int]
		None   *Dict[int, int]
	}
	const text = `{"Zero":{"a":1},"Shared":{"2":3},"None":null}`
	var s state
	require.NoError(t, json.Unmarshal([]byte(text), &s))
	got, err := json.Marshal(&s)
	require.NoError(t, err)
	assert.JSONEq(t, text, string(got))

	for _, none := range []json.Marshaler{s.None, (*Concurrent[int, int])(nil)} {
		got, err = none.MarshalJSON()
		require.NoError(t, err)
		assert.Equal(t, "null", string(got))
	}
}

func TestDecodingAppliesTheHooksInOrder(t *testing.T) {
	var destroyed []int
	hooks := func() DictType[string, int] {
		destroyed = nil
		hooks := NoCaseType[int]()
		hooks.ValDup = func(val int) int { return 10 * val }
		hooks.ValDestroy = func(val int) { destroyed = append(destroyed, val) }
		return hooks
	}
	onBoth(t, hooks, func(t *testing.T, d common[string, int]) {
		require.NoError(t, d.UnmarshalJSON([]byte(`{"Key":1,"KEY":2,"key":3}`)))
		require.Error(t, d.UnmarshalJSON([]byte(`{"key":4,"other":"five"}`)))
		assert.Equal(t, map[string]int{"Key": 30}, maps.Collect(d.All()))
		require.NoError(t, d.UnmarshalJSON([]byte(`null`)))
		assert.Equal(t, []int{10, 20, 30}, destroyed)
	})
}

func TestADictThatHoldsItselfGetsAnError(t *testing.T) {
	d := New[string, any]()
	d.Add("self", []any{d})
	_, err := json.Marshal(d)
	require.ErrorAs(t, err, new(*json.UnsupportedValueError))

	d.Replace("self", nil)
	d.needAnnex().marshals.Store(2 * maxNesting) // as if by other goroutines
	_, err = json.Marshal(d)
	require.NoError(t, err)
}

func TestErrorsKeepTheirCause(t *testing.T) {
	d := New[int, int]()
	require.ErrorAs(t, d.UnmarshalJSON([]byte(`{`)), new(*json.SyntaxError))
	for _, text := range []string{`[]`, `{"x":1}`, `{"1":"x"}`} {
		require.ErrorAs(t, d.UnmarshalJSON([]byte(text)), new(*json.UnmarshalTypeError), text)
	}
	_, err := marshal(maps.All(map[level]int{-1: 0}), new(atomic.Int32))
	require.ErrorIs(t, err, errLevel)
}

// decodesLikeAMap decodes into a map with one entry, and through unmarshal likewise.
func decodesLikeAMap[K comparable, V any](t *testing.T, data []byte) map[K]V {
	t.Helper()
	var key K
	var val V
	want, got := map[K]V{key: val}, map[K]V{key: val}
	wantErr := json.Unmarshal(data, &want)
	err := unmarshal(data, true, func() { got = nil }, func(key K, val V) bool { got[key] = val; return true })
	require.Equal(t, wantErr == nil, err == nil, "%T: %v, %v", want, wantErr, err)
	if err != nil {
		require.Regexp(t, "^dict: ", err.Error())
		want = map[K]V{key: val}
	}
	require.Equal(t, want, got)
	if got != nil {
		printsLikeAMap(t, got)
	}
	return want
}

func FuzzUnmarshalJSON(f *testing.F) {
	for _, text := range []string{
		``, ` null `, `{}`, `[]`, `1`, `"a"`, `true`, `{"a":1} x`, `{"a":1,}`, `{"a"`, `{"a":1,"a":2,"A":null}`,
		`{"1":{"X":1},"1":{"Y":2}}`, `{"-128":1,"+5":2,"007":3}`, `{"128":1}`, `{"-1":1}`, `{"1.0":1}`, `{" 1":1}`,
		`{"\u0031":1e2}`, "{\"\xff\\ud800<\":[1,{}]}", `{"::1":1,"":2}`, `{"null":1}`, `{"1":1e999}`,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		decodesLikeAMap[string, any](t, data)
		d := New[string, int]()
		d.Add("", 0)
		_ = d.UnmarshalJSON(data) // the next line checks the error
		require.True(t, maps.Equal(decodesLikeAMap[string, int](t, data), maps.Collect(d.All())))

		decodesLikeAMap[shout, *int](t, data)
		decodesLikeAMap[int8, struct{ X, Y int }](t, data)
		decodesLikeAMap[int8, float64](t, data)
		decodesLikeAMap[uint16, json.RawMessage](t, data)
		decodesLikeAMap[netip.Addr, int](t, data)
		decodesLikeAMap[float64, int](t, data)
	})
}
