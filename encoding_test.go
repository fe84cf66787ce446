package dict

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/codec"
)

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
	for range 2 * codec.MaxNesting { // as if by other goroutines
		d.core.pauses.Begin()
	}
	_, err = json.Marshal(d)
	require.NoError(t, err)
}

func TestErrorsKeepTheirCause(t *testing.T) {
	d := New[int, int]()
	require.ErrorAs(t, d.UnmarshalJSON([]byte(`{`)), new(*json.SyntaxError))
	for _, text := range []string{`[]`, `{"x":1}`, `{"1":"x"}`} {
		require.ErrorAs(t, d.UnmarshalJSON([]byte(text)), new(*json.UnmarshalTypeError), text)
	}
}

func FuzzUnmarshalJSON(f *testing.F) {
	for _, text := range []string{``, ` null `, `{}`, `[]`, `{"a":1} x`, `{"a":1,"a":2,"A":null}`, `{"a":1,"":"b"}`, `{"\u0031":1e2}`} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, want := New[string, int](), map[string]int{"": 0}
		d.Add("", 0)
		err := json.Unmarshal(data, &want)
		if require.Equal(t, err == nil, d.UnmarshalJSON(data) == nil); err != nil {
			want = map[string]int{"": 0}
		}
		require.True(t, maps.Equal(want, maps.Collect(d.All())))
	})
}
