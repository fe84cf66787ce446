package codec_test

import (
	"encoding"
	"encoding/json"
	"errors"
	"maps"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
)

// A twoFaced value has different JSON and text, which shows which method an encoder chose.
type twoFaced int

func (twoFaced) MarshalJSON() ([]byte, error) { return []byte("1"), nil }
func (twoFaced) MarshalText() ([]byte, error) { return []byte("red"), nil }

// A byPointer value has a method that an encoder can call only if the value is addressable.
type byPointer struct{ N int }

func (*byPointer) MarshalText() ([]byte, error) { return []byte("pointer"), nil }

// assertEncodesLikeMap compares the JSON of each form of dict with that of the map.
func assertEncodesLikeMap[K comparable, V any](t *testing.T, m map[K]V) {
	t.Helper()
	want, wantErr := json.Marshal(m)
	d := dict.Collect(maps.All(m))
	c := dict.NewConcurrent[K, V]()
	c.Insert(maps.All(m))
	for _, form := range []json.Marshaler{d, c, d.Snapshot()} {
		got, err := json.Marshal(form)
		assert.Equal(t, wantErr == nil, err == nil, "%T: %v", form, err)
		assert.Equal(t, string(want), string(got), "%T", form)
		got, _ = form.MarshalJSON()
		assert.Equal(t, string(want), string(got), "%T", form)
	}
}

func TestJSONChoosesTheMethodsThatItDoesForAMap(t *testing.T) {
	assertEncodesLikeMap(t, map[string]encoding.TextMarshaler{"a": twoFaced(0), "b": nil, "c": &byPointer{}})
	assertEncodesLikeMap(t, map[string]any{"a": twoFaced(0), "b": byPointer{}, "c": (*byPointer)(nil)})
	assertEncodesLikeMap(t, map[string]byPointer{"a": {}})
	assertEncodesLikeMap(t, map[byPointer]int{{}: 1})
	assertEncodesLikeMap(t, map[encoding.TextMarshaler]int{twoFaced(0): 1})
	assertEncodesLikeMap(t, map[float64]int{1.5: 1})
	assertEncodesLikeMap(t, map[any]int{"a": 1, 2: 2})
}

func TestJSONRefusesANilInterfaceKey(t *testing.T) {
	d := dict.New[encoding.TextMarshaler, int]()
	d.Add(nil, 1)
	_, err := json.Marshal(d)
	require.ErrorAs(t, err, new(*json.UnsupportedTypeError))
}

func TestJSONOfKeysThatNoMapCouldHold(t *testing.T) {
	// No two keys are equal under these hooks, so the dict can hold the same key twice.
	d := dict.NewWithType(dict.DictType[encoding.TextMarshaler, encoding.TextMarshaler]{
		Hash:  func(encoding.TextMarshaler) uint64 { return 0 },
		Equal: func(_, _ encoding.TextMarshaler) bool { return false },
	})
	d.Add(twoFaced(0), nil)
	d.Add(twoFaced(0), nil)
	got, err := json.Marshal(d)
	require.NoError(t, err)
	assert.Equal(t, `{"red":null,"red":null}`, string(got))

	d.Add(net.IPv4(10, 0, 0, 1), &byPointer{})
	got, err = json.Marshal(d)
	require.NoError(t, err)
	assert.Equal(t, `{"10.0.0.1":"pointer","red":null,"red":null}`, string(got))
}

func TestJSONStoresRepeatedNamesInOrder(t *testing.T) {
	var destroyed []int
	hooks := dict.NoCaseType[int]()
	hooks.ValDestroy = func(val int) { destroyed = append(destroyed, val) }
	d := dict.NewWithType(hooks)
	require.NoError(t, json.Unmarshal([]byte(`{"a":1,"A":2,"\":{\\":9,"a":3}`), d))
	assert.Equal(t, map[string]int{"a": 3, `":{\`: 9}, maps.Collect(d.All()))
	assert.Equal(t, []int{1, 2}, destroyed)
}

// A jsonTree holds a dict of its own type.
type jsonTree struct {
	Kids *dict.Dict[int, jsonTree] `json:"k,omitempty"`
	Leaf *jsonLeaf                 `json:"leaf,omitempty"`
	N    int8                      `json:"n,omitempty"`
}

// A jsonLeaf counts in leafCalls how often it is encoded or decoded. A false one fails.
type jsonLeaf bool

var (
	leafCalls int
	errLeaf   = errors.New("bad leaf")
)

func (l *jsonLeaf) UnmarshalJSON(text []byte) error {
	leafCalls++
	if string(text) != "true" {
		return errLeaf
	}
	*l = true
	return nil
}

func (l *jsonLeaf) MarshalJSON() ([]byte, error) {
	leafCalls++
	if !*l {
		return nil, errLeaf
	}
	return []byte("true"), nil
}

// nestedJSON returns the JSON of a tree that has the given bottom inside depth dicts.
func nestedJSON(depth int, bottom string) []byte {
	return []byte(strings.Repeat(`{"k":{"1":`, depth) + bottom + strings.Repeat("}}", depth))
}

func TestNestedJSONDecodesAnErrorOnce(t *testing.T) {
	for _, depth := range []int{1, 16, 100} {
		// The fault is in a method, in a value, or in a key.
		for _, bottom := range []string{`{"leaf":false}`, `{"leaf":true,"n":"x"}`, `{"k":{"1":{"leaf":true},"x":{}}}`} {
			leafCalls = 0
			var tree jsonTree
			err := json.Unmarshal(nestedJSON(depth, bottom), &tree)
			require.Equal(t, 1, leafCalls, "%d deep: %s", depth, bottom)
			if strings.Contains(bottom, "false") {
				require.ErrorIs(t, err, errLeaf)
			} else {
				require.ErrorAs(t, err, new(*json.UnmarshalTypeError))
			}
			assert.LessOrEqual(t, strings.Count(err.Error(), "dict:"), 1)
			assert.Zero(t, tree.Kids.Len())
		}
	}
}

func TestNestedJSONEncodesAnErrorOnce(t *testing.T) {
	tree := jsonTree{Leaf: new(jsonLeaf)}
	for range 100 {
		tree = jsonTree{Kids: dict.Collect(maps.All(map[int]jsonTree{1: tree}))}
	}
	leafCalls = 0
	_, err := json.Marshal(tree)
	require.ErrorIs(t, err, errLeaf)
	assert.Equal(t, 1, leafCalls)
	assert.Less(t, len(err.Error()), 500)
}

// bytesToDecode returns how many bytes are allocated while the text is decoded.
func bytesToDecode(t *testing.T, text []byte, into any) uint64 {
	t.Helper()
	return bytesAllocatedBy(func() { require.NoError(t, json.Unmarshal(text, into)) })
}

// bytesAllocatedBy returns how many bytes are allocated while f runs.
func bytesAllocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// A plainUnmarshaler is the least that a json.Unmarshaler can be: it only decodes into a map.
type plainUnmarshaler struct{ m map[int]plainTree }

type plainTree struct {
	Kids *plainUnmarshaler `json:"k"`
}

func (p *plainUnmarshaler) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, &p.m) }

func TestNestedJSONTakesNoMoreMemoryThanAnyUnmarshaler(t *testing.T) {
	const depth = 500
	const bytesPerDict = 3000
	text := nestedJSON(depth, "{}")
	plain := bytesToDecode(t, text, new(plainTree))
	got := bytesToDecode(t, text, new(jsonTree))
	assert.Less(t, got, plain+depth*bytesPerDict)
}
