package prefetch

import (
	"math"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

func TestAPrefetchOfNilDoesNotFault(t *testing.T) {
	assert.NotPanics(t, func() {
		Line(nil)
		TwoLines(nil)
		Range(nil, 0)
		Range(nil, math.MaxInt)
	})
}

func TestAPrefetchLeavesItsVariableOnTheStack(t *testing.T) {
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var local [16]uint64
		Line(unsafe.Pointer(&local))
		TwoLines(unsafe.Pointer(&local))
		Range(unsafe.Pointer(&local), int(unsafe.Sizeof(local)))
	}))
}
