package callback

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// depthBelow returns the depth as seen from that many calls further down the stack.
func depthBelow(calls int) int {
	if calls == 0 {
		return Depth()
	}
	return depthBelow(calls - 1)
}

func TestDepthCountsTheCallbacksOfItsOwnGoroutine(t *testing.T) {
	Run(func() {
		assert.Equal(t, 1, Depth())
		Run(func() {
			for calls := range 200 {
				assert.Equal(t, 2, depthBelow(calls))
			}
		})
		other := make(chan int)
		go func() { other <- Depth() }()
		assert.Zero(t, <-other)
	})
	assert.Zero(t, depthBelow(200))
}
