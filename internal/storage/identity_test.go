package storage

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAnIdentityLeavesOutPadding(t *testing.T) {
	type padded struct {
		A    int8
		B, _ int16
		C    int16
	}
	assert.Equal(t, []span{{4, 1}, {6, 2}, {10, 3}, {14, 2}, {18, 2}}, appendSpans(nil, reflect.TypeFor[[2]padded](), 4))
}
