package dict_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

func TestStatsPrint(t *testing.T) {
	assert.Equal(t, "len 0, cap 0, load 0.00, longest chain 0", dict.New[int, int]().Stats().String())
	d := dict.New[int, int]()
	testutil.Fill(d, 0, 8)
	assert.Equal(t, "len 8, cap 14, load 0.57, longest chain 8, rehashing at bucket 0\nbuckets with 0: 2\nbuckets with 8: 1",
		d.Stats().String())
}

// memoryUsageMatchesTheHeap fills a dict whose entries point to nothing.
func memoryUsageMatchesTheHeap[V any](t *testing.T, n int) {
	t.Helper()
	for _, d := range []testutil.Common[int, V]{dict.New[int, V](), dict.NewConcurrent[int, V]()} {
		var zero V
		before := measure.Heap()
		for key := range n {
			d.Add(key, zero)
		}
		assert.InEpsilon(t, measure.Heap()-before, d.MemoryUsage(), 0.03, "%T", d)
	}
}

func TestMemoryUsageIncludesTheAllocatorsRounding(t *testing.T) {
	testutil.NeedRealPages(t)
	memoryUsageMatchesTheHeap[*int](t, 100_000)
	memoryUsageMatchesTheHeap[int](t, 100_000)
	memoryUsageMatchesTheHeap[string](t, 100_000)
	memoryUsageMatchesTheHeap[[5]*int](t, 50_000)
	memoryUsageMatchesTheHeap[[700]byte](t, 5000)
	memoryUsageMatchesTheHeap[[5000]byte](t, 1000)
}
