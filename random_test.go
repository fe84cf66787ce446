package dict

import (
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// assertFairPicks draws each entry the given number of times, on average.
func assertFairPicks(t *testing.T, d common[int, int], each int) {
	t.Helper()
	index := map[int]int{}
	for key := range d.Keys() {
		index[key] = len(index)
	}
	counts := make([]int, len(index))
	for range each * len(counts) {
		key, val, ok := d.RandomEntry()
		i, known := index[key]
		if !ok || !known || key != val {
			require.Failf(t, "a wrong entry", "%d:%d", key, val)
		}
		counts[i]++
	}
	assertEven(t, counts)
	assert.NotContains(t, counts, 0)
}

func TestRandomEntryIsFair(t *testing.T) {
	assertFairPicks(t, filled(2), 2000)
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		d.PauseRehash()
		assertFairPicks(t, d, 40)
	})

	t.Run("tables of unequal length", func(t *testing.T) {
		d := growing(1000)
		d.Rehash(100)
		d.PauseRehash()
		assertFairPicks(t, d, 40)
	})
	t.Run("after deleting 99%", func(t *testing.T) {
		for _, policy := range []ResizePolicy{ResizeEnable, ResizeForbid} {
			d := filled(20_000)
			d.SetResizePolicy(policy)
			drain(d, 200, 20_000)
			assertFairPicks(t, d, 100)
		}
	})
	t.Run("long chains with holes, in a sparse table", func(t *testing.T) {
		for _, room := range []int{0, 100_000} {
			d := NewWithType(DictType[int, int]{Hash: func(k int) uint64 { return uint64(k % 7 % 4) }})
			require.NoError(t, d.Expand(room))
			fill(d, 0, 300)
			drain(d, 100, 200)
			assertFairPicks(t, d, 100)
		}
	})
	t.Run("across shards", func(t *testing.T) {
		c := NewConcurrent[int, int]()
		fill(c, 0, 100)
		assertFairPicks(t, c, 100)
	})
}

func TestSampleYieldsDistinctEntries(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		_, _, ok := d.RandomEntry()
		assert.False(t, ok)
		for _, size := range []int{0, 1, 9, 900} {
			fill(d, 0, size)
			for _, n := range []int{-1, 0, 1, 5, 899, 5000} {
				yields := 0
				for range d.Sample(n) {
					yields++
				}
				assert.Equal(t, min(max(n, 0), size), yields)
				assert.Len(t, maps.Collect(d.Sample(n)), yields)
			}
		}
		for range d.Sample(5) {
			break
		}
	})
}

func TestSampleReachesEveryEntry(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 200)
		ones, fives := make([]int, 200), make([]int, 200)
		for range 10_000 {
			for key := range d.Sample(1) {
				ones[key]++
			}
			for key := range d.Sample(5) {
				fives[key]++
			}
		}
		assertEven(t, ones)
		for _, n := range fives {
			assert.InDelta(t, 500, n, 480) // the average is 250
		}
	})
}

func TestSampleCanEvict(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 3000)
		for left := 3000; left > 0; left -= 20 {
			for key := range d.Sample(20) {
				require.True(t, d.Delete(key))
			}
			require.Equal(t, left-20, d.Len())
		}
	})
}
