package pause

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnOverrideEndsWithTheLastPause(t *testing.T) {
	var c Count
	c.Begin()
	c.Override()
	c.Begin()
	c.End()
	assert.True(t, c.Overridden())
	assert.Equal(t, 1, c.Len())
	c.End()
	assert.Zero(t, c.Len())
	c.Begin()
	assert.False(t, c.Overridden())
}

var global Count

func TestALeaseEndsOnce(t *testing.T) {
	for _, c := range []*Count{new(Count), &global} {
		kept := new(Lease)
		kept.Begin(c)
		for i := range 100 {
			l := new(Lease)
			if l.Begin(c); i%2 == 0 {
				l.End()
				l.End()
			}
		}
		require.Eventually(t, func() bool { runtime.GC(); return c.Len() <= 1 }, time.Minute, time.Millisecond)
		runtime.GC()
		assert.Equal(t, 1, c.Len())
		kept.End()
	}
}
