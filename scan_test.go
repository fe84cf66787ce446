package dict

import (
	"iter"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// scanAll yields what a whole scan reports of the keys that are not negative. It
// calls between after each call of Scan, with the number of calls so far.
func scanAll(d common[int, int], count int, between func(calls int)) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; {
			cursor = d.Scan(cursor, count, func(key, val int) {
				if key >= 0 {
					yield(key, val)
				}
			})
			calls++
			between(calls)
		}
	}
}

func TestScanIsExactlyOnceAcrossAShrink(t *testing.T) {
	for _, steps := range []int{0, 1, 7, 1000} {
		for _, first := range []int{1, 2, 30, 200} {
			d := filled(100)
			fill(d, -3000, 0)
			requireRange(t, 100, scanAll(d, 1, func(calls int) {
				if calls == first {
					d.PauseRehash()
					drain(d, -3000, 0)
					d.ResumeRehash()
				}
				d.Rehash(steps)
			}))
		}
	}
}

func TestScanIsExactlyOnceWhileTheTableSwellsAndShrinks(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 300)
		requireRange(t, 300, scanAll(d, 10, func(calls int) {
			if first := -1500 * (calls%8 + 1); calls/8%2 == 0 {
				fill(d, first, first+1500)
			} else {
				drain(d, first, first+1500)
			}
		}))
	})
}

func TestScanReportsAboutCountEntries(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		fill(d, 0, 5000)
		for _, count := range []int{-1, 0, 1, 10, 500} {
			for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; calls++ {
				n := 0
				cursor = d.Scan(cursor, count, func(int, int) { n++ })
				require.Less(t, n, count+40)
				require.True(t, n >= max(count, 1) || cursor == 0)
			}
		}
		requireRange(t, 5000, scanAll(d, math.MaxInt, func(calls int) { require.Equal(t, 1, calls) }))
	})
}

func TestAnyCursorIsHarmless(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		for _, n := range []int{0, 3, 900} {
			fill(d, 0, n)
			for _, cursor := range []uint64{1, 1 << 63, math.MaxUint64, random(), random()} {
				seen := map[int]bool{}
				for cursor != 0 {
					next := d.Scan(cursor, 20, func(key, _ int) {
						require.False(t, seen[key])
						seen[key] = true
					})
					require.True(t, next > cursor || next == 0)
					cursor = next
				}
			}
		}
	})
}

func TestACursorThatIsAKeysHashIncludesThatKey(t *testing.T) {
	d := filled(5)
	for key := range 5 {
		for cursor, want := range map[uint64]bool{d.hash(key): true, d.hash(key) + 1: false} {
			reported := false
			d.Scan(cursor, 10, func(k, _ int) { reported = reported || k == key })
			require.Equal(t, want, reported)
		}
	}
}
