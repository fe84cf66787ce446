package dynamic_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/testutil"
)

func refusalOf(t *testing.T, v any) *dynamic.Refusal {
	refusal := dynamic.Measure(v, dynamic.MaxBytes)
	require.NotNil(t, refusal)
	return refusal
}

func TestEachTagHasOneType(t *testing.T) {
	seen := map[dynamic.Tag]bool{}
	for _, v := range testutil.DynamicValues() {
		tag := dynamic.TagOf(v)
		seen[tag] = true
		assert.Nil(t, dynamic.Measure(v, 100))
		if tag != dynamic.Nil && tag != dynamic.Map {
			assert.Equal(t, v, dynamic.Holding(tag, dynamic.AddressOf(v)))
		}
	}
	assert.Len(t, seen, int(dynamic.Unknown))
}

func TestARefusalNamesTheTypeAndTheWayToIt(t *testing.T) {
	type count int
	refusal := refusalOf(t, map[string]any{"users": []any{1, map[string]any{"age": count(3)}}})
	assert.Equal(t, `["users"][1]["age"]`, refusal.Path)
	assert.ErrorContains(t, refusal.Cause, "it holds a dynamic_test.count")

	for _, v := range []any{new(int), []int{1}, map[any]any{}, map[string]string{}, struct{}{}, assert.AnError} {
		assert.Empty(t, refusalOf(t, v).Path)
	}
}

func TestNestingHasALimit(t *testing.T) {
	assert.Nil(t, dynamic.Measure(testutil.Nested(1000), dynamic.MaxBytes))
	slice, m := []any{nil, nil}, map[string]any{}
	slice[0], slice[1], m["self"] = slice, slice, m
	wide := make([]any, 300_000)
	wide[len(wide)-1] = wide
	for _, v := range []any{testutil.Nested(1001), slice, m, wide} {
		refusal := refusalOf(t, v)
		assert.ErrorContains(t, refusal.Cause, "more than 1,000 deep, or contains itself")
		assert.Less(t, len(refusal.Path), 200)
	}
}

func TestASharedPartIsTooDeepWhereverItIs(t *testing.T) {
	large, shared := strings.Repeat("x", 1<<20), testutil.Nested(999)
	assert.Nil(t, dynamic.Measure([]any{large, shared, shared}, dynamic.MaxBytes))
	assert.ErrorContains(t, refusalOf(t, []any{large, shared, []any{shared}}).Cause, "1,000 deep")
}

func TestSharedPartsCountWhereverTheyOccur(t *testing.T) {
	const size = 1<<28 - 1 // Each slice and each nil counts as one byte.
	assert.Nil(t, dynamic.Measure(testutil.Doubling(nil, 27), size))
	assert.ErrorIs(t, dynamic.Measure(testutil.Doubling(nil, 27), size-1).Cause, dynamic.ErrTooLarge)
	for _, leaf := range []any{nil, "text", []string{"a"}, map[string]any{"a": 1}} {
		assert.ErrorIs(t, refusalOf(t, testutil.Doubling(leaf, 900)).Cause, dynamic.ErrTooLarge)
	}
}
