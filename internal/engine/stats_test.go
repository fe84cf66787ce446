package engine_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

func TestStatsCountsABatchAtATime(t *testing.T) {
	d, stats := testutil.Growing(20_000), engine.NoStats()
	for from, more := uint64(0), true; more; more = from != 0 {
		before := stats.Len
		from = stats.AddBatch(testutil.EngineOf(d), from)
		require.Less(t, stats.Len-before, engine.StatsBatch+engine.LongChain)
	}
	assert.Equal(t, d.Len(), stats.Len)
}

func TestStatsAddUp(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		s, entries, buckets := d.Stats(), 0, 0
		for n, count := range s.Chains {
			entries, buckets = entries+n*count, buckets+count
		}
		assert.Equal(t, []int{d.Len(), d.Len(), d.Cap()}, []int{s.Len, entries, s.Cap})
		assert.Equal(t, d.IsRehashing(), s.RehashIndex >= 0)
		assert.Positive(t, s.Chains[s.LongestChain])
		assert.Len(t, s.Chains, s.LongestChain+1)
		if d.IsRehashing() {
			buckets -= int(testutil.EngineOf(d).Main.Buckets()) - s.RehashIndex
		}
		assert.Equal(t, d.Cap()/table.Slots, buckets)
	})
}
