package dict_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestReadsRunNoStep(t *testing.T) {
	d := testutil.Growing(1000)
	before := d.Stats()
	d.Peek(1)
	d.Clone()
	d.Scan(0, 10, func(int, int) {})
	testutil.RequireRange(t, d.Len(), d.All())
	assert.True(t, d.Rehash(0))
	assert.Equal(t, before, d.Stats())
}

func TestRehashForWorksInRounds(t *testing.T) {
	d := testutil.Growing(10_000)
	before := d.Stats().RehashIndex
	assert.True(t, d.RehashFor(0))
	assert.InDelta(t, before+105, d.Stats().RehashIndex, 5) // a few buckets may be empty
	assert.False(t, d.RehashFor(time.Hour))
	assert.False(t, d.IsRehashing())
}

func TestPausesNest(t *testing.T) {
	d := testutil.Growing(1000)
	before := d.Stats().RehashIndex
	d.PauseRehash()
	d.PauseRehash()
	d.ResumeRehash()
	d.Find(1)
	d.Add(-1, 0)
	assert.False(t, d.Rehash(10))
	assert.False(t, d.RehashFor(time.Hour))
	assert.Equal(t, before, d.Stats().RehashIndex)

	d.ResumeRehash()
	d.Find(1)
	assert.Greater(t, d.Stats().RehashIndex, before)
	testutil.AssertMisuse(t, d.ResumeRehash, "PauseRehash")
	for range d.All() { // the pause of a loop is not the caller's to end
		testutil.AssertMisuse(t, d.ResumeRehash, "PauseRehash")
		break
	}
}

func TestAPausedRehashStepsAgainAtLoadFive(t *testing.T) {
	d := testutil.Growing(1000)
	d.PauseRehash()
	before := d.Stats().RehashIndex
	testutil.Fill(d, d.Len(), 5*d.Cap())
	require.Equal(t, before, d.Stats().RehashIndex)
	d.Add(-1, 0)
	assert.Greater(t, d.Stats().RehashIndex, before)
}

func TestAForgottenPauseCostsAConstantFactor(t *testing.T) {
	for name, forget := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"pause":             (*dict.Dict[int, int]).PauseRehash,
		"iterator":          func(d *dict.Dict[int, int]) { d.SafeIterator().Next() },
		"pause then Expand": func(d *dict.Dict[int, int]) { d.PauseRehash(); assert.NoError(t, d.Expand(1_000_000)) },
		"pause then Resize": func(d *dict.Dict[int, int]) { testutil.Drain(d, 20, 100); d.PauseRehash(); d.Resize() },
	}) {
		d := testutil.Filled(100)
		forget(d)
		for n := 1000; n <= 64_000; n *= 2 {
			testutil.Fill(d, 0, n)
			require.Less(t, d.Stats().LongestChain, 160, "%s, %d entries", name, n)
		}
	}
}
