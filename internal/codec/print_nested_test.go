package codec_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
)

// A printCounter counts how often it is printed.
type printCounter struct{ calls int }

func (c *printCounter) String() string {
	c.calls++
	return "bottom"
}

func TestADictNestedInKeysIsPrintedOnce(t *testing.T) {
	// The keys are slices, so no map can hold them. Each holds the dict of the level below.
	bottom := new(printCounter)
	var nested any = bottom
	for range 12 {
		d := dict.NewWithType(dict.DictType[[]any, int]{
			Hash:  func([]any) uint64 { return 0 },
			Equal: func(_, _ []any) bool { return false },
		})
		d.Add([]any{nested}, 0)
		nested = d
	}
	for _, format := range []string{"%v", "%+v"} {
		bottom.calls = 0
		assert.Contains(t, fmt.Sprintf(format, nested), "bottom")
		assert.Equal(t, 1, bottom.calls, format)
	}
}
