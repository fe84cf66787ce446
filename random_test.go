package dict_test

import (
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestRandomEntryIsFair(t *testing.T) {
	testutil.AssertFairPicks(t, testutil.Filled(2), 2000)
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		d.PauseRehash()
		testutil.AssertFairPicks(t, d, 40)
	})

	t.Run("tables of unequal length", func(t *testing.T) {
		d := testutil.Growing(1000)
		d.Rehash(100)
		d.PauseRehash()
		testutil.AssertFairPicks(t, d, 40)
	})
	t.Run("after deleting 99%", func(t *testing.T) {
		for _, policy := range []dict.ResizePolicy{dict.ResizeEnable, dict.ResizeForbid} {
			d := testutil.Filled(20_000)
			d.SetResizePolicy(policy)
			testutil.Drain(d, 200, 20_000)
			testutil.AssertFairPicks(t, d, 100)
		}
	})
	t.Run("long chains with holes, in a sparse table", func(t *testing.T) {
		for _, room := range []int{0, 100_000} {
			d := dict.NewWithType(dict.DictType[int, int]{Hash: func(k int) uint64 { return uint64(k % 7 % 4) }})
			require.NoError(t, d.Expand(room))
			testutil.Fill(d, 0, 300)
			testutil.Drain(d, 100, 200)
			testutil.AssertFairPicks(t, d, 100)
		}
	})
	t.Run("across shards", func(t *testing.T) {
		c := dict.NewConcurrent[int, int]()
		testutil.Fill(c, 0, 100)
		testutil.AssertFairPicks(t, c, 100)
	})
}

func TestSampleYieldsDistinctEntries(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		_, _, ok := d.RandomEntry()
		assert.False(t, ok)
		for _, size := range []int{0, 1, 9, 900} {
			testutil.Fill(d, 0, size)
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
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 200)
		ones, fives := make([]int, 200), make([]int, 200)
		for range 10_000 {
			for key := range d.Sample(1) {
				ones[key]++
			}
			for key := range d.Sample(5) {
				fives[key]++
			}
		}
		testutil.AssertEven(t, ones)
		for _, n := range fives {
			assert.InDelta(t, 500, n, 480) // the average is 250
		}
	})
}

func TestSampleCanEvict(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		testutil.Fill(d, 0, 3000)
		for left := 3000; left > 0; left -= 20 {
			for key := range d.Sample(20) {
				require.True(t, d.Delete(key))
			}
			require.Equal(t, left-20, d.Len())
		}
	})
}
