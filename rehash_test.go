package dict

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEachCallRunsOneStep(t *testing.T) {
	for name, call := range map[string]func(*Dict[int, int]){
		"Add":         func(d *Dict[int, int]) { d.Add(0, 0) },
		"Replace":     func(d *Dict[int, int]) { d.Replace(d.Len(), 0) },
		"AddOrFind":   func(d *Dict[int, int]) { d.AddOrFind(0, 0) },
		"Update":      func(d *Dict[int, int]) { d.Update(0, func(int, bool) (int, Op) { return 0, Keep }) },
		"Find":        func(d *Dict[int, int]) { d.Find(-1) },
		"FindMany":    func(d *Dict[int, int]) { d.FindMany([]int{1}, []int{0}, nil) },
		"Delete":      func(d *Dict[int, int]) { d.Delete(d.Len() - 1) },
		"Unlink":      func(d *Dict[int, int]) { d.Unlink(-1) },
		"RandomEntry": func(d *Dict[int, int]) { d.RandomEntry() },
		"Sample":      func(d *Dict[int, int]) { d.Sample(1)(func(int, int) bool { return true }) },
		"Rehash":      func(d *Dict[int, int]) { d.Rehash(1) },
	} {
		d := growing(1000)
		for range 20 {
			next, _ := d.core.main.Seek(d.core.main.Index(d.core.boundary), d.core.main.Buckets()-1)
			call(d)
			require.Equal(t, int(next)+1, d.Stats().RehashIndex, name)
		}
	}
}

func TestReadsRunNoStep(t *testing.T) {
	d := growing(1000)
	before := d.Stats()
	d.Peek(1)
	d.Clone()
	d.Scan(0, 10, func(int, int) {})
	requireRange(t, d.Len(), d.All())
	assert.True(t, d.Rehash(0))
	assert.Equal(t, before, d.Stats())
}

func TestAStepPassesAtMostTenEmptyBuckets(t *testing.T) {
	d := New[int, int]()
	require.NoError(t, d.Expand(100_000))
	fill(d, 0, 50)
	d.Resize()
	longest := 0
	for index, from := 0, d.core.main.Order(); d.Rehash(1) && d.core.main.Order() == from; {
		now := int(d.core.main.Index(d.core.boundary))
		longest, index = max(longest, now-index), now
	}
	assert.Equal(t, 10, longest)
}

func TestAnIdleRehashCanBeFinished(t *testing.T) {
	for name, work := range map[string]func(*Dict[int, int]){
		"Find":      func(d *Dict[int, int]) { d.Find(1) },
		"RehashFor": func(d *Dict[int, int]) { d.RehashFor(time.Microsecond) },
	} {
		for _, d := range []*Dict[int, int]{growing(5000), shrinking(5000)} {
			for range d.core.main.Buckets() {
				work(d)
			}
			assert.False(t, d.IsRehashing(), name)
			requireRange(t, d.Len(), d.All())
		}
	}
}

func TestRehashForWorksInRounds(t *testing.T) {
	d := growing(10_000)
	before := d.Stats().RehashIndex
	assert.True(t, d.RehashFor(0))
	assert.InDelta(t, before+105, d.Stats().RehashIndex, 5) // a few buckets may be empty
	assert.False(t, d.RehashFor(time.Hour))
	assert.False(t, d.IsRehashing())
}

func TestPausesNest(t *testing.T) {
	d := growing(1000)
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
	assertMisuse(t, d.ResumeRehash, "PauseRehash")
	for range d.All() { // the pause of a loop is not the caller's to end
		assertMisuse(t, d.ResumeRehash, "PauseRehash")
		break
	}
}

func TestAPausedRehashStepsAgainAtLoadFive(t *testing.T) {
	d := growing(1000)
	d.PauseRehash()
	before := d.Stats().RehashIndex
	fill(d, d.Len(), 5*d.Cap())
	require.Equal(t, before, d.Stats().RehashIndex)
	d.Add(-1, 0)
	assert.Greater(t, d.Stats().RehashIndex, before)
}

func TestAForgottenPauseCostsAConstantFactor(t *testing.T) {
	for name, forget := range map[string]func(*Dict[int, int]){
		"pause":             (*Dict[int, int]).PauseRehash,
		"iterator":          func(d *Dict[int, int]) { d.SafeIterator().Next() },
		"pause then Expand": func(d *Dict[int, int]) { d.PauseRehash(); assert.NoError(t, d.Expand(1_000_000)) },
		"pause then Resize": func(d *Dict[int, int]) { drain(d, 20, 100); d.PauseRehash(); d.Resize() },
	} {
		d := filled(100)
		forget(d)
		for n := 1000; n <= 64_000; n *= 2 {
			fill(d, 0, n)
			require.Less(t, d.Stats().LongestChain, 160, "%s, %d entries", name, n)
		}
	}
}
