package dict

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
)

func TestGrowthDoublesAtLoadOne(t *testing.T) {
	d := New[int, int]()
	assert.Zero(t, d.Cap()+d.MemoryUsage())
	for d.Add(0, 0); d.Cap() < 50_000; {
		capacity := d.Cap()
		fill(d, d.Len(), capacity)
		d.Replace(0, 0)
		d.Add(0, 0)
		require.False(t, d.Rehash(1))
		require.Equal(t, capacity, d.Cap())
		d.Add(capacity, capacity)
		require.True(t, d.IsRehashing())
		require.Equal(t, 2*capacity, d.Cap())
	}
}

func TestShrinkingStartsBelowLoadOneTenth(t *testing.T) {
	for _, n := range []int{10, 100, 5000} {
		d := filled(n)
		capacity := d.Cap()
		for (d.Len()-1)*10 >= capacity {
			d.Delete(d.Len() - 1)
		}
		d.Delete(-1)
		require.False(t, d.Rehash(1))
		require.Equal(t, capacity, d.Cap())
		d.Delete(d.Len() - 1)
		assert.Less(t, d.Cap(), capacity)
		assert.Greater(t, d.Cap(), d.Len())
	}
}

func TestAvoidAndPauseGrowAtLoadFiveAndNeverShrink(t *testing.T) {
	for name, hold := range map[string]func(*Dict[int, int]){
		"avoid": func(d *Dict[int, int]) { d.SetResizePolicy(ResizeAvoid) },
		"pause": (*Dict[int, int]).PauseRehash,
	} {
		d := filled(100)
		hold(d)
		capacity := d.Cap()
		fill(d, 0, 5*capacity)
		require.False(t, d.Rehash(1), name)
		require.Equal(t, capacity, d.Cap(), name)
		d.Add(d.Len(), 0)
		require.Equal(t, 8*capacity, d.Cap(), name)
		fill(d, 0, 6*capacity)
		require.False(t, d.IsRehashing(), name)
		drain(d, 0, 6*capacity)
		assert.False(t, d.Rehash(1), name)
		assert.Equal(t, 8*capacity, d.Cap(), name)
	}
}

func TestForbidNeverResizesAndRehashCatchesUp(t *testing.T) {
	d := filled(100)
	capacity := d.Cap()
	d.SetResizePolicy(ResizeForbid)
	fill(d, 0, 3000)
	assert.False(t, d.Rehash(1))
	assert.Equal(t, capacity, d.Cap())

	d.SetResizePolicy(ResizeEnable)
	finishRehash(d)
	assert.Equal(t, filled(3000).Cap(), d.Cap())

	d.SetResizePolicy(ResizeForbid)
	drain(d, 3, 3000)
	assert.Equal(t, filled(3000).Cap(), d.Cap())
	d.SetResizePolicy(ResizeEnable)
	finishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 10*3)

	assertMisuse(t, func() { d.SetResizePolicy(3) }, "ResizeEnable")
	assertMisuse(t, func() { d.SetResizePolicy(-1) }, "ResizeEnable")
}

func TestOneKeyAtAThresholdResizesAtMostOnce(t *testing.T) {
	for n := 1; n < 300; n++ {
		down := filled(300)
		drain(down, n, 300)
		for _, d := range []*Dict[int, int]{filled(n), down} {
			finishRehash(d)
			caps := []int{d.Cap()}
			for range 20 {
				d.Add(n, n)
				caps = append(caps, d.Cap())
				d.Delete(n)
				caps = append(caps, d.Cap())
			}
			require.LessOrEqual(t, len(slices.Compact(caps)), 2, "%d entries", n)
		}
	}
}

func TestExpandAllowedVetoesGrowthAlone(t *testing.T) {
	allow, asked := true, 0
	var d *Dict[int, int]
	d = NewWithType(DictType[int, int]{ExpandAllowed: func(moreBytes int, load float64) bool {
		asked++
		assert.GreaterOrEqual(t, moreBytes, 2*d.Cap()*int(unsafe.Sizeof(entry[int, int]{})))
		assert.InDelta(t, float64(d.Len())/float64(d.Cap()), load, 1e-9)
		return allow
	}})
	fill(d, 0, 3000)
	capacity := d.Cap()
	allow, asked = false, 0
	fill(d, 0, 2*capacity)
	assert.Equal(t, capacity, asked)
	assert.False(t, d.Rehash(1))
	assert.Equal(t, capacity, d.Cap())
	requireRange(t, 2*capacity, d.All())

	asked = 0
	drain(d, capacity/50, 2*capacity)
	assert.Less(t, d.Cap(), capacity)
	require.NoError(t, d.Expand(4*capacity))
	fill(d, 0, 4*capacity)
	assert.Zero(t, asked)
}

func TestExpandKeepsItsRoom(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		n := d.Len()
		require.NoError(t, d.Expand(25_000))
		require.NoError(t, d.Expand(10))
		capacity := d.Cap()
		assert.GreaterOrEqual(t, capacity, 25_000)
		assert.True(t, d.IsRehashing())
		finishRehash(d)
		assert.Equal(t, capacity, d.core.main.Cap())
		requireRange(t, n, d.All())
		drain(d, 10, n)
		assert.False(t, d.Rehash(1))
		assert.Equal(t, capacity, d.Cap())

		d.Resize()
		finishRehash(d)
		assert.Equal(t, filled(10).Cap(), d.Cap())
		requireRange(t, 10, d.All())

		require.NoError(t, d.Expand(25_000))
		d.Clear()
		d.Add(1, 1)
		assert.Equal(t, filled(1).Cap(), d.Cap())
	})
}

func TestAShrinkStopsAtWhatExpandAskedFor(t *testing.T) {
	d := filled(5000)
	require.NoError(t, d.Expand(2000))
	drain(d, 5, 5000)
	finishRehash(d)
	assert.Equal(t, filled(2000).Cap(), d.core.main.Cap())
}

func TestResizeFitsInMidRehashToo(t *testing.T) {
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
		d.PauseRehash()
		drain(d, 300, d.Len())
		d.Resize()
		d.ResumeRehash()
		finishRehash(d)
		assert.Equal(t, filled(300).Cap(), d.Cap())
		requireRange(t, 300, d.All())
	})
}

func TestADeepShrinkGoesDownInStages(t *testing.T) {
	d := New[int, int]()
	require.NoError(t, d.Expand(1_000_000))
	fill(d, 0, 10)
	d.Resize()
	for n := 10; d.IsRehashing(); n++ {
		d.Add(n, n)
		require.LessOrEqual(t, d.Len(), 2*d.Cap())
	}
}

func TestExpandRefusesWhatIsOutOfRange(t *testing.T) {
	onBoth(t, noHooks[int, int], func(t *testing.T, d common[int, int]) {
		require.NoError(t, d.Expand(0))
		assert.Zero(t, d.MemoryUsage())
		fill(d, 0, 100)
		before := d.Stats()
		for _, n := range []int{-1, math.MinInt, maxLen + 1, math.MaxInt} {
			err := d.Expand(n)
			require.ErrorIs(t, err, ErrCapacity)
			assert.Regexp(t, fmt.Sprint("^dict: .*", maxLen), err.Error())
		}
		assert.Equal(t, before, d.Stats())
	})
}

func TestTheLargestExpandTakesNextToNoMemory(t *testing.T) {
	d := New[int, int]()
	_, largest := allocations(func() {
		require.NoError(t, d.Expand(maxLen))
		fill(d, 0, 10)
	})
	assert.LessOrEqual(t, largest, 32<<10)
	assert.GreaterOrEqual(t, d.Cap(), maxLen)
	assert.Less(t, d.MemoryUsage(), 1<<20)

	// Each of these would visit millions of buckets, if it could not skip them.
	requireRange(t, 10, d.All())
	requireRange(t, 10, d.Sample(20))
	requireRange(t, 10, scanAll(d, 1, func(calls int) { require.LessOrEqual(t, calls, 11) }))
	assertFairPicks(t, d, 200)
	assert.Equal(t, 10, d.Stats().Len)
}

func TestAnInsertPastTheLargestLenIsRefused(t *testing.T) {
	d := NewWithType(DictType[int, int]{})
	d.Add(0, 0)
	// No machine has the memory to get there.
	counter := func(of reflect.Value) unsafe.Pointer {
		return unsafe.Pointer(of.Elem().FieldByName("len").UnsafeAddr())
	}
	main := reflect.ValueOf(&d.core.main)
	*(*int)(counter(main)) = maxLen
	assertMisuse(t, func() { d.Add(1, 1) }, "several dicts")
	if table.MaxLeafLen < maxLen {
		*(*int)(counter(main)), *(*uint32)(counter(main.Elem().FieldByName("root"))) = table.MaxLeafLen, table.MaxLeafLen
		assertMisuse(t, func() { d.Add(1, 1) }, "let the dict grow")
	}
}

func TestDeletingInScanOrderKeepsChainsShort(t *testing.T) {
	n := large(1_000_000)
	d := filled(n)
	peak, directory := d.MemoryUsage(), d.core.main.DirectoryBytes()
	for cursor := uint64(0); d.Len() > n/100; {
		cursor = d.Scan(cursor, 100, func(key, _ int) { d.Delete(key) })
	}
	assert.Less(t, d.Stats().LongestChain, 40)
	finishRehash(d)
	d.Resize()
	finishRehash(d)
	assert.Less(t, d.Stats().LongestChain, 40)
	assert.Less(t, d.MemoryUsage()-directory, peak/20)

	for key := range d.Clone().Keys() {
		if d.Len() > 3 {
			d.Delete(key)
		}
	}
	finishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 30, "a refused shrink must be tried again")
}

func TestAWeakHashDoesNotStopAShrink(t *testing.T) {
	d := NewWithType(DictType[int, int]{Hash: constantHash[int]})
	fill(d, 0, 1000)
	drain(d, 50, 1000)
	finishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 500)
}

func TestFivePairsTakeAtMost320Bytes(t *testing.T) {
	dicts := make([]*Dict[int, int], 10_000)
	total, _ := allocations(func() {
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
		_, growing := allocations(func() { fill(d, 0, n) })
		peak := measure.Heap() - before
		assert.InEpsilon(t, peak, d.MemoryUsage(), 0.05)
		_, shrinking := allocations(func() { drain(d, 100, n) })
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
	before, d := scannable(), filled(200_000)
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
}

func TestEmptiedPagesServeTheNewTable(t *testing.T) {
	needRealPages(t)
	d := filled(50_000)
	fill(d, 0, d.Cap()+1)
	total, _ := allocations(func() { finishRehash(d) })
	assert.Less(t, total, d.MemoryUsage()*2/3)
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
