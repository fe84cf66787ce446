package blocks

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func newMappingPool(t *testing.T) *Pool {
	if !hasMmap {
		t.Skip("this system maps no blocks")
	}
	p := NewPool()
	p.SetTestMode(&TestMode{ShouldMap: func() bool { return true }, Refusal: func() error { return nil }})
	return p
}

func TestAClassWastesLittleAndIsItsOwnClass(t *testing.T) {
	for size := 100; size < 100<<20; size += 1 + size/100 {
		class := classOf(size)
		require.True(t, class >= size && class <= size+size/4, "%d becomes %d", size, class)
		require.Equal(t, class, classOf(class))
	}
}

// Blocks of these sizes share their pages with their neighbours.
func TestFreeingABlockLeavesAllOthersAsTheyAre(t *testing.T) {
	p, random := newMappingPool(t), rand.New(rand.NewPCG(1, 2))
	held := make([]memory, 300)
	for range 5000 {
		i := random.IntN(len(held))
		mark := []byte{byte(i) | 0x80}
		if b := held[i]; b.data != nil {
			require.Equal(t, b.size, bytes.Count(bytesOf(b.block), mark))
			p.put(b)
			held[i] = memory{}
			p.Trim(random.IntN(2 * TrimStep))
			continue
		}
		b, err := p.get([]int{600, 2600, 4800, 9400, 300_000}[random.IntN(1+random.IntN(5))])
		require.NoError(t, err)
		copy(bytesOf(b.block), bytes.Repeat(mark, b.size))
		held[i] = b
	}

	require.Error(t, p.Check(nil), "Check must see a leak")
	for _, b := range held {
		if b.data != nil {
			p.put(b)
		}
	}
	require.NoError(t, p.Check(nil))
	for size, all := range p.slabs.bySize {
		assert.Empty(t, all, "a slab for blocks of %d bytes is still mapped", size)
	}
}

func TestABlockIsPoisonedAndUsedAgain(t *testing.T) {
	p := newMappingPool(t)
	_, err := p.get(1 << 20) // A pool keeps spare blocks in proportion to those in use.
	require.NoError(t, err)
	first, err := p.get(1000)
	require.NoError(t, err)
	p.put(first)
	assert.NotContains(t, bytesOf(first.block), byte(0))
	second, err := p.get(1000)
	require.NoError(t, err)
	assert.Equal(t, first, second)

	p.put(second)
	p.put(second)
	assert.ErrorContains(t, p.Check(nil), "two owners")
}

func TestALargeBlockGoesBackInSteps(t *testing.T) {
	p := newMappingPool(t)
	p.awaitsGC = true // No cleanup may help.
	b, err := p.get(64 * TrimStep)
	require.NoError(t, err)
	p.put(b)
	steps := 0
	for ; p.HasExcess(); steps++ {
		p.Trim(TrimStep)
	}
	assert.Equal(t, 64, steps)
	assert.Zero(t, p.slabs.allocated())
}

func TestTheSystemMayRefuseABlock(t *testing.T) {
	p := newMappingPool(t)
	_, err := p.get(math.MaxInt / 4)
	var errno interface{ Timeout() bool }
	assert.True(t, errors.As(err, &errno), "the error is %v", err)
	assert.NoError(t, p.Check(nil))
}
