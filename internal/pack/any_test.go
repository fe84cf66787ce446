package pack_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

type (
	claims   map[string]any
	anything interface{}

	// An event has an any in each kind of place.
	event struct {
		Name    string
		One     any
		Named   anything
		List    []any
		Claims  claims
		ByID    map[int]any
		Pair    [2]any
		Records []struct{ Extra *any }
		After   []byte
	}
)

func eventOf(v func() any) event {
	extra := v()
	return event{
		"name", v(), v(), []any{v(), v()}, claims{"a": v(), "b": v()}, map[int]any{1: v()}, [2]any{nil, v()},
		[]struct{ Extra *any }{{&extra}}, []byte("after"),
	}
}

// overwrite changes all that can be changed through a variable of type any.
func overwrite(v any) {
	switch v := v.(type) {
	case []byte:
		clear(v[:cap(v)])
	case []string:
		clear(v[:cap(v)])
	case []any:
		for _, element := range v {
			overwrite(element)
		}
		clear(v[:cap(v)])
	case map[string]any:
		for _, element := range v {
			overwrite(element)
		}
		clear(v)
	}
}

func TestAnAnyComesBackWithItsDynamicType(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, event]) {
		for i := range testutil.DynamicValues() {
			fresh := func() any { return testutil.DynamicValues()[i] }
			d.Replace(i%3, eventOf(fresh))
			got := d.Get(i % 3)
			assert.Equal(t, eventOf(fresh), got)
			overwrite([]any{got.One, got.List, map[string]any(got.Claims)})
			assert.Equal(t, eventOf(fresh), d.Get(i%3))
		}
		d.Replace(0, event{List: []any{}, Claims: claims{}})
		assert.Equal(t, event{List: []any{}, Claims: claims{}}, d.Get(0))
		d.Replace(0, event{})
		assert.Equal(t, event{}, d.Get(0))
	})
}

func documents(depth int) *rapid.Generator[any] {
	leaves := []*rapid.Generator[any]{
		rapid.SampledFrom(testutil.DynamicValues()), rapid.String().AsAny(), rapid.Float64().AsAny(), rapid.SliceOf(rapid.Byte()).AsAny(),
	}
	if depth == 0 {
		return rapid.OneOf(leaves...)
	}
	below := documents(depth - 1)
	return rapid.OneOf(rapid.OneOf(leaves...), rapid.SliceOfN(below, 0, 5).AsAny(), rapid.MapOfN(rapid.String(), below, 0, 5).AsAny())
}

func TestAnyDocumentComesBackAndSharesNothingThatCanChange(t *testing.T) {
	d, c := dict.NewPacked[int, []any](), cache.New(cache.Options[int, []any]{})
	var reused []any
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(documents(3), 2, 4).Draw(t, "documents")
		d.Replace(0, want)
		require.NoError(t, c.Set(0, want))
		fromCache, _ := c.Get(0)
		require.True(t, c.GetInto(0, &reused))
		for _, got := range [][]any{d.Get(0), fromCache, reused} {
			for i := range got {
				require.Equal(t, want[i], got[i])
				overwrite(got[i]) // This must leave the later ones alone.
			}
		}
		fromCache, _ = c.Get(0)
		require.Equal(t, [][]any{want, want}, [][]any{d.Get(0), fromCache})
	})
}

func TestZonesWithinAnAnyMaySpill(t *testing.T) {
	type stamped struct {
		Times []time.Time
		Extra any
	}
	c := cache.New(cache.Options[int, stamped]{MaxBytes: 64 << 10})
	for i := range 300 {
		at := time.Unix(1e9, 0).In(time.FixedZone(fmt.Sprint("zone ", i), i))
		require.NoError(t, c.Set(i, stamped{[]time.Time{at}, []any{at, "between", at}}))
		got, _ := c.Get(i)
		require.Equal(t, fmt.Sprint([]any{at, "between", at}), fmt.Sprint(got.Extra))
	}
}

func TestAStoreThatAnAnyFailsChangesNothing(t *testing.T) {
	var point any = struct{ X int }{}
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, event]) {
		d.Add(0, event{Name: "old"})
		for words, bad := range testutil.InOrder(map[string]event{
			"the value.One: it holds a struct { X int }": {One: point},
			`the value.Claims["a"][0]: it holds`:         {Claims: claims{"a": []any{point}}},
			"the value.ByID[7]: it holds":                {ByID: map[int]any{7: point}},
			"the value.Pair[1]: it holds":                {Pair: [2]any{1, point}},
			"the value.Records[1].Extra: it holds":       {Records: []struct{ Extra *any }{{}, {&point}}},
			"more than 1,000 deep":                       {One: testutil.Nested(1001)},
			"over 256 MiB":                               {One: testutil.Doubling("text", 60)},
		}) {
			for key := range 2 {
				testutil.AssertMisuse(t, func() { d.Replace(key, bad) }, words)
				testutil.AssertMisuse(t, func() { d.Update(key, func(event, bool) (event, dict.Op) { return bad, dict.Store }) }, words)
			}
			testutil.AssertMisuse(t, func() { d.Add(1, bad) }, words)
		}
		assert.Equal(t, event{Name: "old"}, d.Get(0))
		assert.Equal(t, 1, d.Len())
		d.Replace(1, event{One: testutil.Nested(1000)})
		assert.Equal(t, testutil.Nested(1000), d.Get(1).One)
	})
}

func TestATypeWithAnAnyKeepsItsBinaryMethods(t *testing.T) {
	d := dict.NewPacked[int, inJSON[[]any]]()
	d.Add(0, inJSON[[]any]{[]any{1, struct{ X int }{2}}})
	assert.Equal(t, []any{1.0, map[string]any{"X": 2.0}}, d.Get(0).Value)
}

func TestAnAnyInAKeyIsRefused(t *testing.T) {
	assertRefused[any, int](t, "the key", "is an interface")
	assertRefused[int, struct{ M map[any]int }](t, "the value.M[key]", "is an interface")
}
