package dict

import (
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/internal/measure"
)

func TestFivePairsTakeAtMost320Bytes(t *testing.T) {
	dicts := make([]*Dict[int, int], 10_000)
	total, _ := measure.Allocations(func() {
		for i := range dicts {
			dicts[i] = New[int, int]()
			fill(dicts[i], 0, 5)
		}
	})
	assert.LessOrEqual(t, total/len(dicts), 320)
}

func TestMemoryComesAndGoesInSmallPieces(t *testing.T) {
	needRealPages(t)
	for n, share := range map[int]int{large(1_000_000): 20, large(10_000_000): 100} {
		d, before := New[int, int](), measure.Heap()
		_, growing := measure.Allocations(func() { fill(d, 0, n) })
		peak := measure.Heap() - before
		assert.InEpsilon(t, peak, d.MemoryUsage(), 0.05)
		_, shrinking := measure.Allocations(func() { drain(d, 100, n) })
		assert.LessOrEqual(t, max(growing, shrinking), 32<<10)
		assert.Less(t, measure.Heap()-before, peak/share)
		requireRange(t, 100, d.All())
	}
}

func TestChurnKeepsCapAndMemoryLevel(t *testing.T) {
	needRealPages(t)
	const n = 10_000
	d := filled(n)
	capacity, bytes := d.Cap(), d.MemoryUsage()
	for i := range large(1_000_000) {
		d.Delete(i)
		d.Add(n+i, 0)
	}
	assert.Equal(t, capacity, d.Cap())
	assert.InEpsilon(t, bytes, d.MemoryUsage(), 0.1)
}

func TestPointerFreeEntriesAreNotScanned(t *testing.T) {
	needRealPages(t)
	scannable := func() int {
		runtime.GC()
		sample := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}}
		metrics.Read(sample)
		return int(sample[0].Value.Uint64())
	}
	scannable() // the first reading allocates
	before, d := scannable(), filled(200_000)
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
}

func TestEmptiedPagesServeTheNewTable(t *testing.T) {
	needRealPages(t)
	d := filled(50_000)
	fill(d, 0, d.Cap()+1)
	total, _ := measure.Allocations(func() { finishRehash(d) })
	assert.Less(t, total, d.MemoryUsage()*2/3)
	assert.Nil(t, d.annex.Load().spare.first)
}

func TestASparseTableDoesNotAllocateForOneKey(t *testing.T) {
	for _, room := range []int{1, 100_000} {
		d := New[int, int]()
		assert.NoError(t, d.Expand(room))
		fill(d, 0, room/10) // this gets the directory allocated
		drain(d, 0, room/10)
		assert.Zero(t, testing.AllocsPerRun(100, func() { d.Add(1, 1); d.Delete(1) }))
	}
}
