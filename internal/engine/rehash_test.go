package engine_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestEachCallRunsOneStep(t *testing.T) {
	for name, call := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"Add":         func(d *dict.Dict[int, int]) { d.Add(0, 0) },
		"Replace":     func(d *dict.Dict[int, int]) { d.Replace(d.Len(), 0) },
		"AddOrFind":   func(d *dict.Dict[int, int]) { d.AddOrFind(0, 0) },
		"Update":      func(d *dict.Dict[int, int]) { d.Update(0, func(int, bool) (int, dict.Op) { return 0, dict.Keep }) },
		"Find":        func(d *dict.Dict[int, int]) { d.Find(-1) },
		"FindMany":    func(d *dict.Dict[int, int]) { d.FindMany([]int{1}, []int{0}, nil) },
		"Delete":      func(d *dict.Dict[int, int]) { d.Delete(d.Len() - 1) },
		"Unlink":      func(d *dict.Dict[int, int]) { d.Unlink(-1) },
		"RandomEntry": func(d *dict.Dict[int, int]) { d.RandomEntry() },
		"Sample":      func(d *dict.Dict[int, int]) { d.Sample(1)(func(int, int) bool { return true }) },
		"Rehash":      func(d *dict.Dict[int, int]) { d.Rehash(1) },
	}) {
		d := testutil.Growing(1000)
		for range 20 {
			next, _ := testutil.EngineOf(d).Main.Seek(testutil.EngineOf(d).Main.Index(testutil.EngineOf(d).Boundary), testutil.EngineOf(d).Main.Buckets()-1)
			call(d)
			require.Equal(t, int(next)+1, d.Stats().RehashIndex, name)
		}
	}
}

func TestAStepPassesAtMostTenEmptyBuckets(t *testing.T) {
	d := dict.New[int, int]()
	require.NoError(t, d.Expand(100_000))
	testutil.Fill(d, 0, 50)
	d.Resize()
	longest := 0
	for index, from := 0, testutil.EngineOf(d).Main.Order(); d.Rehash(1) && testutil.EngineOf(d).Main.Order() == from; {
		now := int(testutil.EngineOf(d).Main.Index(testutil.EngineOf(d).Boundary))
		longest, index = max(longest, now-index), now
	}
	assert.Equal(t, 10, longest)
}

func TestAnIdleRehashCanBeFinished(t *testing.T) {
	for name, work := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"Find":      func(d *dict.Dict[int, int]) { d.Find(1) },
		"RehashFor": func(d *dict.Dict[int, int]) { d.RehashFor(time.Microsecond) },
	}) {
		for _, d := range []*dict.Dict[int, int]{testutil.Growing(5000), testutil.Shrinking(5000)} {
			for range testutil.EngineOf(d).Main.Buckets() {
				work(d)
			}
			assert.False(t, d.IsRehashing(), name)
			testutil.RequireRange(t, d.Len(), d.All())
		}
	}
}
