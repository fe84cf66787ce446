package prefetch

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

func TestAPrefetchOfNilDoesNotFault(t *testing.T) {
	assert.NotPanics(t, func() {
		Line(nil)
		TwoLines(nil)
	})
}

func TestAPrefetchLeavesItsVariableOnTheStack(t *testing.T) {
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var local [16]uint64
		Line(unsafe.Pointer(&local))
		TwoLines(unsafe.Pointer(&local))
	}))
}
