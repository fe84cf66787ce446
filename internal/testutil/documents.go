package testutil

import (
	"encoding/json"
	"math"
	"time"
)

// DynamicValues returns a value of each type that an any may hold in a stored value, and the empty
// and nil ones. No map has two keys, so they are always saved as the same bytes.
func DynamicValues() []any {
	return []any{
		nil, true, false,
		-1, int8(-128), int16(-300), int32(1 << 30), int64(math.MinInt64),
		uint(1), uint8(255), uint16(300), uint32(1 << 31), uint64(math.MaxUint64), uintptr(7),
		float32(1.5), math.Inf(-1), complex64(1 + 2i), 3 - 4i,
		"text", "", json.Number("1e400"),
		[]byte("bytes"), []byte{}, []byte(nil),
		[]string{"a", ""}, []string{}, []string(nil),
		time.Unix(1e9, 5).UTC(), time.Unix(1e9, 0).In(time.FixedZone("east", 3600)),
		[]any{1.0, []any{"deep"}}, []any{}, []any(nil),
		map[string]any{"key": map[string]any{"": nil}}, map[string]any{}, map[string]any(nil),
	}
}

// Nested returns a number within depth slices and maps, which take turns.
func Nested(depth int) (v any) {
	v = 1
	for level := range depth {
		if level%2 == 0 {
			v = []any{v}
		} else {
			v = map[string]any{"k": v}
		}
	}
	return v
}

// Doubling returns a small value that stands for 2^levels copies of leaf.
func Doubling(leaf any, levels int) any {
	for range levels {
		leaf = []any{leaf, leaf}
	}
	return leaf
}
