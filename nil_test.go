package dict_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// TestEveryMethodOfANilDictActsAsOnAnEmptyOne finds the methods by reflection, so that it
// also meets those that are added later.
func TestEveryMethodOfANilDictActsAsOnAnEmptyOne(t *testing.T) {
	stores := []string{"Add", "AddOrFind", "Replace", "Insert"}
	elsewhere := []string{"Clone", "Format", "MarshalJSON", "MarshalYAML", "UnmarshalJSON", "UnmarshalYAML", "ReadFrom", "GobDecode", "Expand", "ResumeRehash"}
	for _, form := range []struct {
		none  any
		empty func() any
	}{
		{(*dict.Dict[int, int])(nil), func() any { return dict.New[int, int]() }},
		{(*dict.Concurrent[int, int])(nil), func() any { return dict.NewConcurrent[int, int]() }},
		{(*dict.Snapshot[int, int])(nil), func() any { return dict.New[int, int]().Snapshot() }},
	} {
		typ := reflect.TypeOf(form.none)
		for i := range typ.NumMethod() {
			name := typ.Method(i).Name
			if name == "MarshalJSONTo" || name == "UnmarshalJSONFrom" {
				continue // Their arguments exist only from Go 1.27 on, so json_v2_test.go calls them.
			}
			t.Run(fmt.Sprint(typ.Elem().Name(), ".", name), func(t *testing.T) {
				switch {
				case slices.Contains(stores, name):
					testutil.AssertMisuse(t, func() { callMethod(form.none, i) }, "nil", "New")
				case slices.Contains(elsewhere, name):
					assert.NotPanics(t, func() { callMethod(form.none, i) })
				default:
					assert.Equal(t, callMethod(form.empty(), i), callMethod(form.none, i))
				}
			})
		}
	}
}

// callMethod calls method i of a dict of ints with ordinary arguments. It returns the
// results, with what can be looped over replaced by its entries.
func callMethod(receiver any, i int) (results []any) {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	samples := []any{
		1, uint64(0), []int{1}, []bool{true}, time.Millisecond, dict.ResizeAvoid, ended, dict.New[int, int](), 'v', nullState{},
		[]byte(`{"1":2}`), func(any) error { return nil }, new(bytes.Buffer), maps.All(map[int]int{1: 2}),
		func(int, int) {}, func(int, int) bool { return true }, func(int, bool) (int, dict.Op) { return 0, dict.Remove },
	}
	method := reflect.ValueOf(receiver).Method(i)
	args := make([]reflect.Value, method.Type().NumIn())
	for j := range args {
		args[j] = reflect.ValueOf(samples[slices.IndexFunc(samples, func(sample any) bool {
			return reflect.TypeOf(sample).AssignableTo(method.Type().In(j))
		})])
	}
	for _, result := range method.Call(args) {
		switch r := result.Interface().(type) {
		case iter.Seq[int]:
			results = append(results, slices.Collect(r))
		case iter.Seq2[int, int]:
			results = append(results, maps.Collect(r))
		case *dict.Iterator[int, int]:
			results = append(results, r.Next())
		case *dict.Snapshot[int, int]:
			results = append(results, r.Len(), r.String(), fmt.Sprint(r.Find(1)))
			r.Release()
		default:
			results = append(results, r)
		}
	}
	return results
}

type nullState struct{ fmt.State }

func (nullState) Write(p []byte) (int, error) { return len(p), nil }

func (nullState) Width() (int, bool) { return 0, false }

func (nullState) Precision() (int, bool) { return 0, false }

func (nullState) Flag(int) bool { return false }

func TestANilDictIsANilMap(t *testing.T) {
	const errNil = "dict: storing in a nil dict; make one first, with New or NewConcurrent"
	var absent struct {
		Map        map[string]int
		Dict       *dict.Dict[string, int]
		Concurrent *dict.Concurrent[string, int]
	}
	require.NoError(t, json.Unmarshal([]byte(`{}`), &absent))
	assert.Nil(t, absent.Dict.Clone())

	for _, d := range []testutil.Common[string, int]{absent.Dict, absent.Concurrent} {
		assert.Equal(t, len(absent.Map), d.Len())
		assert.Equal(t, absent.Map["a"], d.Get("a"))
		_, found := dict.FindBytes(d, []byte("a"))
		assert.False(t, found)
		assert.Equal(t, fmt.Sprintf("%v %#[1]v", absent.Map), fmt.Sprintf("%v %#[1]v", d))
		m, err := d.MarshalYAML()
		require.NoError(t, err)
		assert.Equal(t, absent.Map, m)

		d.Insert(maps.All(absent.Map)) // stores nothing
		d.Update("a", func(int, bool) (int, dict.Op) { return 0, dict.Keep })
		require.NoError(t, d.Expand(0))
		require.NoError(t, d.UnmarshalJSON([]byte(`null`)))

		testutil.AssertMisuse(t, func() { d.Update("a", func(int, bool) (int, dict.Op) { return 0, dict.Store }) }, "nil", "New")
		testutil.AssertMisuse(t, func() { d.Update("a", func(int, bool) (int, dict.Op) { return 0, 7 }) }, "Op")
		require.ErrorContains(t, d.Expand(1), errNil)
		require.ErrorIs(t, d.Expand(-1), dict.ErrCapacity)
		require.EqualError(t, d.UnmarshalJSON([]byte(`{"a":1}`)), errNil)
		require.EqualError(t, d.UnmarshalYAML(func(any) error { return nil }), errNil)
	}
}

func TestReadingANilDictAllocatesNothing(t *testing.T) {
	for _, none := range []interface {
		finder
		Len() int
	}{(*dict.Dict[string, int])(nil), (*dict.Concurrent[string, int])(nil), (*dict.Snapshot[string, int])(nil)} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { none.Len(); none.Find("a"); dict.FindBytes(none, []byte("a")) }))
	}
}

func TestANilDictNeedsNoHooks(t *testing.T) {
	var d *dict.Dict[[]byte, int]
	_, found := d.Snapshot().Find(nil)
	assert.False(t, found || d.Contains(nil) || d.Delete(nil))
}
