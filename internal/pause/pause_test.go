package pause

import (
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnOverrideLastsUntilItIsRestored(t *testing.T) {
	var c Count
	c.Begin()
	c.Override()
	c.Begin()
	c.End()
	assert.True(t, c.Overridden())
	assert.Equal(t, 1, c.Len())
	c.End()
	assert.Zero(t, c.Len())
	c.Restore()
	assert.False(t, c.Overridden())
}

func TestTheCountNeverFallsBelowZero(t *testing.T) {
	var c Count
	c.End()
	assert.False(t, c.EndManual())
	assert.Zero(t, c.Len())
}

func TestALeaseEndsOnce(t *testing.T) {
	leases, kept := new(Leases), new(Lease)
	kept.Begin(leases)
	for i := range 100 {
		l := new(Lease)
		l.Begin(leases)
		if i%2 == 0 {
			l.End()
			l.End()
		}
	}
	require.Eventually(t, func() bool { runtime.GC(); return leases.Len() <= 1 }, time.Minute, time.Millisecond)
	runtime.GC()
	assert.Equal(t, 1, leases.Len())
	kept.End()
}

func TestALeaseDoesNotKeepItsOwnerAlive(t *testing.T) {
	owner := &struct {
		leases *Leases
		lease  *Lease
	}{new(Leases), new(Lease)}
	owner.lease.Begin(owner.leases)
	ref := weak.Make(owner)
	runtime.GC()
	assert.Nil(t, ref.Value())
}
