//go:build go1.27 && goexperiment.jsonv2

package codec_test

import (
	"bytes"
	"encoding/json"
	"encoding/json/jsontext"
	jsonv2 "encoding/json/v2"
	"errors"
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestNestedJSONTakesLinearMemory(t *testing.T) {
	const depth = 2000
	const bytesPerDict = 3000
	text := nestedJSON(depth, "{}")
	var tree jsonTree
	decoding := bytesToDecode(t, text, &tree)
	assert.Less(t, decoding, uint64(depth*bytesPerDict))

	var got []byte
	encoding := bytesAllocatedBy(func() { got, _ = json.Marshal(tree) })
	assert.Equal(t, text, got)
	assert.Less(t, encoding, uint64(depth*bytesPerDict))
}

func TestNestedJSONIsScannedABoundedNumberOfTimes(t *testing.T) {
	// The decoder scans a value ahead if it handles errors as encoding/json does. Count the
	// trees that are decoded in that way.
	scans := 0
	count := jsonv2.UnmarshalFromFunc(func(dec *jsontext.Decoder, _ *jsonTree) error {
		scansAhead, _ := jsonv2.GetOption(dec.Options(), json.ReportErrorsWithLegacySemantics)
		if scansAhead {
			scans++
		}
		return errors.ErrUnsupported
	})
	for bottom, valid := range testutil.InOrder(map[string]bool{`{}`: true, `{"leaf":false}`: false, `{"n":300}`: false}) {
		scans = 0
		err := jsonv2.Unmarshal(nestedJSON(500, bottom), new(jsonTree), json.DefaultOptionsV1(), jsonv2.WithUnmarshalers(count))
		assert.Equal(t, valid, err == nil)
		assert.Less(t, scans, 20, bottom)
	}
}

// oddFields has fields that encoding/json accepts, but that the error handling of v2 refuses.
type oddFields struct {
	Tagged []int `json:",string"` //nolint:staticcheck // The misplaced option is under test.
	Closed struct{ hidden int }
	N      int8
	Raw    []byte
}

func TestDeepJSONAgreesWithAMap(t *testing.T) {
	type dictTree struct {
		Kids *dict.Dict[int, dictTree] `json:"k,omitempty"`
		Odd  *oddFields                `json:",omitempty"`
	}
	type mapTree struct {
		Kids map[int]mapTree `json:"k,omitempty"`
		Odd  *oddFields      `json:",omitempty"`
	}
	for _, depth := range []int{2, 50} {
		for _, odd := range []string{`{"Tagged":[1]}`, `{"Closed":{}}`, `{"N":1,"N":2}`, `{"N":300}`, `{"N":[]}`, `{"Raw":"?"}`} {
			text := nestedJSON(depth, `{"Odd":`+odd+`}`)
			var m mapTree
			var d dictTree
			wantErr := json.Unmarshal(text, &m)
			err := json.Unmarshal(text, &d)
			if wantErr != nil {
				var want, got *json.UnmarshalTypeError
				require.ErrorAs(t, wantErr, &want)
				require.ErrorAs(t, err, &got)
				assert.Equal(t, []any{want.Value, want.Type, want.Field}, []any{got.Value, got.Type, got.Field})
				continue
			}
			require.NoError(t, err, odd)
			want, _ := json.Marshal(m)
			got, _ := json.Marshal(d)
			assert.Equal(t, string(want), string(got))
		}
	}
}

func TestTheOptionsOfEncodingJSONReachADict(t *testing.T) {
	const text = `{"<":9007199254740993}`
	c := dict.NewConcurrent[string, any]()
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber()
	require.NoError(t, dec.Decode(c))

	var out bytes.Buffer
	enc := json.NewEncoder(&out)
	enc.SetEscapeHTML(false)
	require.NoError(t, enc.Encode(c))
	assert.Equal(t, text+"\n", out.String())

	dec = json.NewDecoder(strings.NewReader(`{"a":{"unknown":1}}`))
	dec.DisallowUnknownFields()
	require.ErrorContains(t, dec.Decode(dict.New[string, struct{}]()), "unknown field")
}

func TestTheStringOptionDoesNotReachTheValues(t *testing.T) {
	var doc struct {
		D *dict.Dict[string, int] `json:",string"` //nolint:staticcheck // The misplaced option is under test.
	}
	const text = `{"D":{"a":1}}`
	require.NoError(t, json.Unmarshal([]byte(text), &doc))
	got, err := json.Marshal(doc)
	require.NoError(t, err)
	assert.Equal(t, text, string(got))
}

func TestJSONv2AgreesWithAMap(t *testing.T) {
	for _, text := range []string{`{"1":2,"3":4}`, `null`, `[]`, `{"1":1,"1":2}`, `{"0":1,"-0":2}`, `{"1":2,"x":1}`, `{"1":2,`} {
		var m map[int]int
		d := dict.New[int, int]()
		wantErr := jsonv2.Unmarshal([]byte(text), &m)
		err := jsonv2.UnmarshalRead(strings.NewReader(text), d)
		require.Equal(t, wantErr == nil, err == nil, text)
		if err != nil {
			assert.Zero(t, d.Len())
			continue
		}
		assert.True(t, maps.Equal(m, maps.Collect(d.All())))
		want, _ := jsonv2.Marshal(m, jsonv2.Deterministic(true))
		got, _ := jsonv2.Marshal(d, jsonv2.Deterministic(true))
		assert.Equal(t, string(want), string(got))
	}

	cycle := dict.New[string, any]()
	cycle.Add("self", cycle)
	_, err := jsonv2.Marshal(cycle)
	require.ErrorContains(t, err, "cycle")
}

func TestTheStreamingMethodsTakeANilDictForANilMap(t *testing.T) {
	var none *dict.Dict[string, int]
	var out bytes.Buffer
	require.NoError(t, none.MarshalJSONTo(jsontext.NewEncoder(&out)))
	assert.Equal(t, "null\n", out.String())
	require.NoError(t, none.UnmarshalJSONFrom(jsontext.NewDecoder(&out)))
	require.ErrorContains(t, none.UnmarshalJSONFrom(jsontext.NewDecoder(strings.NewReader(`{"a":1}`))), "nil")
}
