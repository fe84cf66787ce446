package policy_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/policy"
)

func TestGhostsGrowByOnePageAndRememberRecentHashes(t *testing.T) {
	const n = 10_000
	var ghosts policy.Ghosts
	ghosts.Add(7)
	assert.False(t, ghosts.Has(7))
	for range 10 {
		before := ghosts.Bytes()
		ghosts.Grow(10<<10, n)
		assert.Less(t, ghosts.Bytes()-before, 5<<10)
	}

	random, wrong := rand.New(rand.NewPCG(3, 4)), 0
	for range n {
		hash := random.Uint64()
		if ghosts.Has(hash) {
			wrong++
		}
		ghosts.Add(hash)
		require.True(t, ghosts.Has(hash))
	}
	assert.Less(t, wrong, 5)

	ghosts.Shrink(n / 3)
	assert.Zero(t, ghosts.Bytes())
}
