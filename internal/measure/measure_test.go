package measure

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestPercentilesAreGoodToTwoPercent(t *testing.T) {
	var l Latencies
	for d := range 1_000_000 {
		l.Add(time.Duration(d + 1))
	}
	for _, p := range []float64{0.001, 0.02, 50, 99, 99.99, 100} {
		assert.InEpsilon(t, p*10_000, float64(l.Percentile(p)), 0.02, "p%v", p)
	}
	assert.Equal(t, 900_000, l.Stalls)
	assert.Equal(t, time.Millisecond, l.Max)
}

func TestSizesSpanOneDoubling(t *testing.T) {
	assert.Equal(t, []int{1000, 1189, 1414, 1681}, Sizes(1000))
}

func TestAverages(t *testing.T) {
	assert.InDelta(t, 4, GeoMean([]float64{2, 8}), 1e-9)
	assert.InDelta(t, 5, Median([]float64{9, 1, 5}), 0)
}

func TestProbesAreDrawnFromTheGivenKeys(t *testing.T) {
	drawn := map[string]bool{}
	for _, key := range Probes(String, 10, 50) {
		drawn[key] = true
	}
	assert.Len(t, drawn, 50)
	for _, key := range Keys(String, 10, 50) {
		assert.True(t, drawn[key], key)
	}
}

// kept is global so that the test's allocations escape to the heap.
var kept []byte

func TestAllocationsFindTheLargest(t *testing.T) {
	total, largest := Allocations(func() { kept = make([]byte, 20_000) })
	assert.GreaterOrEqual(t, total, 20_480) // the runtime may allocate too
	assert.Less(t, total, 2*20_480)
	assert.Equal(t, 20_480, largest)
	_, largest = Allocations(func() { kept = make([]byte, 33<<10) })
	assert.Greater(t, largest, 32<<10)
	assert.Greater(t, Heap(), len(kept))
}

func TestUnevennessTellsChanceFromBias(t *testing.T) {
	assert.Less(t, Unevenness([]int{1010, 970, 1030, 990}), 1.0)
	assert.Greater(t, Unevenness([]int{1250, 900, 950, 900}), 6.0)
}

func TestEachNumberHasItsOwnKey(t *testing.T) {
	const n = 20_000
	for _, key := range []func(int) string{String, UUID, URL, func(i int) string { return fmt.Sprint(MetricKey(i)) }} {
		assert.Len(t, slices.Compact(slices.Sorted(slices.Values(Keys(key, 0, n)))), n)
	}
}
