package codec_test

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/codec"
	"github.com/dict/dict/internal/testutil"
)

func TestADictPrintsLikeAMap(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, -5, 200)
		m := maps.Collect(d.All())
		assert.Equal(t, fmt.Sprint(m), fmt.Sprint(d))
		want, _ := json.Marshal(m)
		got, err := d.MarshalJSON()
		require.NoError(t, err)
		assert.Equal(t, want, got)
	})
}

// formats returns every verb that fmt hands to Format, under every set of flags.
func formats() (all []string) {
	const flags = "+-# 0"
	for set := range 1 << len(flags) {
		prefix := "%"
		for i := range flags {
			if set>>i&1 != 0 {
				prefix += flags[i : i+1]
			}
		}
		for _, size := range []string{"", "7", ".2", "9.1"} {
			for _, verb := range "vbcdeEfFgGoOqstUxXzä" {
				all = append(all, prefix+size+string(verb))
			}
		}
	}
	return all
}

func TestEveryVerbAndFlagPrintsAsForAMap(t *testing.T) {
	type user struct {
		Name  string
		score float64
		Wait  time.Duration
		Raw   []byte
	}
	m := map[string]user{"b": {"é", 1.5, time.Second, []byte("hi")}, "a": {}}
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[string, user]) {
		assert.Equal(t, fmt.Sprintf("%#v", map[string]user{}), fmt.Sprintf("%#v", d))
		d.Insert(maps.All(m))
		s := d.Snapshot()
		for _, format := range formats() {
			want := fmt.Sprintf(format, m)
			require.Equal(t, want, fmt.Sprintf(format, d), format)
			require.Equal(t, want, fmt.Sprintf(format, s), format)
		}
		assert.Equal(t, fmt.Sprint(m), s.String())
		assert.Equal(t, fmt.Sprintf("%+v", struct{ M any }{m}), fmt.Sprintf("%+v", struct{ M any }{d}))
	})
}

func TestKeysThatNoMapCouldHoldPrintLikeOthers(t *testing.T) {
	type point struct{ X, Y int }
	origin := &point{}
	d, m := dict.NewWithType(dict.BytesType[any]()), map[[1]byte]any{{1}: point{2, 3}, {2}: origin, {3}: nil}
	for key, val := range m {
		d.Add(key[:], val)
	}
	for _, format := range formats() {
		if !strings.Contains(format, "#") || !strings.HasSuffix(format, "v") {
			require.Equal(t, fmt.Sprintf(format, m), fmt.Sprintf(format, d), format)
		}
	}
	d.Delete([]byte{2})
	assert.Equal(t, "map[[]uint8]interface {}{[]uint8{0x1}:codec_test.point{X:2, Y:3}, []uint8{0x3}:interface {}(nil)}", fmt.Sprintf("%#v", d))
}

func TestEachFormEncodesAsAMapOrSaysWhyNot(t *testing.T) {
	m := map[string][2]string{"a": {"<", "é"}, "": {}}
	want, _ := json.Marshal(m)
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[string, [2]string]) {
		require.NoError(t, json.Unmarshal(want, d))
		for _, form := range []interface{ MarshalYAML() (any, error) }{d, d.Snapshot()} {
			got, err := json.Marshal(form)
			require.NoError(t, err)
			assert.Equal(t, want, got)
			asMap, err := form.MarshalYAML()
			require.NoError(t, err)
			assert.Equal(t, m, asMap)

			// XML has no maps either.
			type document struct{ Field any }
			_, err = xml.Marshal(document{form})
			require.ErrorContains(t, err, "maps.Collect")
		}
		require.ErrorContains(t, xml.Unmarshal([]byte("<d><a>1</a></d>"), d), "maps.Collect")
	})
}

// A stringerFunc prints what it returns.
type stringerFunc func() string

func (f stringerFunc) String() string { return f() }

func TestPrintingAConcurrentDelaysItsDestroys(t *testing.T) {
	destroyed := 0
	c := dict.NewConcurrentWithType(dict.DictType[int, stringerFunc]{ValDestroy: func(stringerFunc) { destroyed++ }})
	c.Add(1, func() string { c.Clear(); return fmt.Sprint(destroyed) })
	assert.Equal(t, "map[1:0]", fmt.Sprint(c))
	c.Clear()
	assert.Equal(t, 1, destroyed)
}

// A rawKey keeps the JSON that it is given.
type rawKey string

func (k *rawKey) UnmarshalText([]byte) error { return nil }

func (k *rawKey) UnmarshalJSON(text []byte) error { *k = rawKey(text); return nil }

func TestAKeyIsGivenItsNameAsWritten(t *testing.T) {
	text := []byte(`{ "a&b":1 ,` + "\n" + `"\u0063" : 2}`)
	var m map[rawKey]int
	var d dict.Dict[rawKey, int]
	require.NoError(t, json.Unmarshal(text, &m))
	require.NoError(t, json.Unmarshal(text, &d))
	assert.Equal(t, m, maps.Collect(d.All()))
}

func TestYAMLThatFailsChangesNothing(t *testing.T) {
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[string, int]) {
		d.Add("old", 1)
		cause := io.ErrUnexpectedEOF
		decode := func(m any) error { (*m.(*map[string]int))["new"] = 2; return cause }
		assert.Equal(t, cause, d.UnmarshalYAML(decode))
		assert.Equal(t, "map[old:1]", d.String())
		cause = nil
		require.NoError(t, d.UnmarshalYAML(decode))
		assert.Equal(t, "map[new:2 old:1]", d.String())
	})
}

func TestKeysThatNoMapCouldHold(t *testing.T) {
	d := dict.NewWithType(dict.BytesType[int]())
	d.Add([]byte{2}, 1)
	d.Add([]byte{1, 2}, 2)
	assert.Equal(t, "map[[1 2]:2 [2]:1]", d.String())
	_, err := json.Marshal(d)
	require.ErrorAs(t, err, new(*json.UnsupportedTypeError))
	_, err = d.MarshalYAML()
	require.ErrorContains(t, err, "string keys")
	require.ErrorContains(t, d.UnmarshalYAML(func(any) error { return nil }), "string keys")

	boxed := dict.NewWithType(dict.DictType[any, int]{Hash: testutil.ConstantHash[any], Equal: reflect.DeepEqual})
	boxed.Add([]int{1}, 1)
	boxed.Add(0, 2)
	assert.Equal(t, "map[0:2 [1]:1]", boxed.String())

	const text = `{"10.0.0.1":1}`
	ips := dict.NewWithType(dict.DictType[net.IP, int]{Hash: testutil.ConstantHash[net.IP], Equal: net.IP.Equal})
	require.NoError(t, json.Unmarshal([]byte(text), ips))
	got, err := json.Marshal(ips)
	require.NoError(t, err)
	assert.JSONEq(t, text, string(got))
	require.ErrorContains(t, json.Unmarshal([]byte(text), new(dict.Dict[net.IP, int])), "NewWithType")
}

func TestDictsServeAsFields(t *testing.T) {
	type state struct {
		Zero   dict.Dict[string, int]
		Shared *dict.Concurrent[int, int]
		None   *dict.Dict[int, int]
	}
	const text = `{"Zero":{"a":1},"Shared":{"2":3},"None":null}`
	var s state
	require.NoError(t, json.Unmarshal([]byte(text), &s))
	got, err := json.Marshal(&s)
	require.NoError(t, err)
	assert.JSONEq(t, text, string(got))

	for _, none := range []json.Marshaler{s.None, (*dict.Concurrent[int, int])(nil)} {
		got, err = none.MarshalJSON()
		require.NoError(t, err)
		assert.Equal(t, "null", string(got))
	}
}

// The values of a map are not addressable, so encoding/json cannot call the methods of a *Dict on them.
func TestJSONOfADictThatIsNotAddressableLosesNoEntry(t *testing.T) {
	type tenant struct{ Users dict.Dict[string, int] }
	var tenants map[string]tenant
	const text = `{"acme":{"Users":{"ada":1}}}`
	require.NoError(t, json.Unmarshal([]byte(text), &tenants))
	_, err := json.Marshal(tenants)
	require.ErrorContains(t, err, "use a pointer to it")
	_, err = json.Marshal(map[int]dict.Concurrent[int, int]{1: {}})
	require.ErrorContains(t, err, "use a pointer to it")
}

func TestDecodingAppliesTheHooksInOrder(t *testing.T) {
	var destroyed []int
	hooks := func() dict.DictType[string, int] {
		destroyed = nil
		hooks := dict.NoCaseType[int]()
		hooks.ValDup = func(val int) int { return 10 * val }
		hooks.ValDestroy = func(val int) { destroyed = append(destroyed, val) }
		return hooks
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[string, int]) {
		require.NoError(t, d.UnmarshalJSON([]byte(`{"Key":1,"KEY":2,"key":3}`)))
		require.Error(t, d.UnmarshalJSON([]byte(`{"key":4,"other":"five"}`)))
		assert.Equal(t, map[string]int{"Key": 30}, maps.Collect(d.All()))
		require.NoError(t, d.UnmarshalJSON([]byte(`null`)))
		assert.Equal(t, []int{10, 20, 30}, destroyed)
	})
}

func TestADictThatHoldsItselfGetsAnError(t *testing.T) {
	m := map[string]any{}
	m["self"] = []any{m}
	d, shared, box := dict.New[string, any](), dict.NewConcurrent[string, any](), new(any)
	d.Add("self", []any{d})
	shared.Add("self", []any{shared})
	holder := dict.Collect(maps.All(map[string]any{"self": box}))
	*box = holder.Snapshot()
	for _, cycle := range []any{m, d, shared, *box} {
		_, err := json.Marshal(cycle)
		require.ErrorAs(t, err, new(*json.UnsupportedValueError))
		require.Less(t, len(err.Error()), 500)
	}

	d.Replace("self", nil)
	for range 2 * codec.MaxNesting { // as if by other goroutines
		testutil.EngineOf(d).Pauses().BeginLoop()
	}
	_, err := json.Marshal(d)
	require.NoError(t, err)
}

func TestJSONThatAMapRefusesIsRefusedWithTheSameCause(t *testing.T) {
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[int8, uint8]) {
		d.Add(1, 1)
		for _, text := range []string{``, `{`, `[]`, `7`, `"x"`, `{"x":1}`, `{"1":"x"}`, `{"1":2,"300":1}`, `{"1":2,"2":-1}`, `{"1":2} x`} {
			want := json.Unmarshal([]byte(text), new(map[int8]uint8))
			require.Error(t, want, text)
			assert.Equal(t, want, errors.Unwrap(d.UnmarshalJSON([]byte(text))), text)
			assert.Equal(t, "map[1:1]", d.String())
		}
	})
}

func FuzzUnmarshalJSON(f *testing.F) {
	for _, text := range []string{``, ` null `, `{}`, `[]`, `{"a":1} x`, `{"a":1,"a":2,"A":null}`, `{"a":1,"":"b"}`, `{"\u0031":1e2}`} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, want := dict.New[string, int](), map[string]int{"": 0}
		d.Add("", 0)
		err := json.Unmarshal(data, &want)
		require.Equal(t, err == nil, d.UnmarshalJSON(data) == nil)
		if err != nil {
			want = map[string]int{"": 0}
		}
		require.True(t, maps.Equal(want, maps.Collect(d.All())))
	})
}
