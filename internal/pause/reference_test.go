//go:build go1.25

package pause

import (
	"runtime"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
)

func TestALeaseDoesNotKeepItsOwnerAlive(t *testing.T) {
	owner := &struct {
		count Count
		lease *Lease
	}{lease: new(Lease)}
	owner.lease.Begin(&owner.count)
	ref := weak.Make(owner)
	runtime.GC()
	assert.Nil(t, ref.Value())
}
