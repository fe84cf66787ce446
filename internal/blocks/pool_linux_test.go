package blocks

import (
	"bytes"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// On Linux, a page that was discarded reads as zeros.
func TestPagesGoBackWhileTheirSlabStays(t *testing.T) {
	p, held := newMappingPool(t), make([]memory, 64)
	for i := range held {
		var err error
		held[i], err = p.get(pageSize + pageSize/8)
		require.NoError(t, err)
	}
	p.awaitsGC = true // No cleanup may help.
	for i := range held {
		if j := i * 37 % len(held); j != 0 {
			p.put(held[j])
			p.Trim(math.MaxInt)
		}
	}
	memory := p.slabs.bySize[held[0].size][0].memory
	assert.Greater(t, bytes.Count(memory, []byte{0}), len(memory)-2*pageSize)
}
