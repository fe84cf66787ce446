package engine_test

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
	"github.com/dict/dict/internal/testutil"
)

func TestGrowthDoublesAtLoadOne(t *testing.T) {
	d := dict.New[int, int]()
	assert.Zero(t, d.Cap()+d.MemoryUsage())
	for d.Add(0, 0); d.Cap() < 50_000; {
		capacity := d.Cap()
		testutil.Fill(d, d.Len(), capacity)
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
		d := testutil.Filled(n)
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
	for name, hold := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"avoid": func(d *dict.Dict[int, int]) { d.SetResizePolicy(dict.ResizeAvoid) },
		"pause": (*dict.Dict[int, int]).PauseRehash,
	}) {
		d := testutil.Filled(100)
		hold(d)
		capacity := d.Cap()
		testutil.Fill(d, 0, 5*capacity)
		require.False(t, d.Rehash(1), name)
		require.Equal(t, capacity, d.Cap(), name)
		d.Add(d.Len(), 0)
		require.Equal(t, 8*capacity, d.Cap(), name)
		testutil.Fill(d, 0, 6*capacity)
		require.False(t, d.IsRehashing(), name)
		testutil.Drain(d, 0, 6*capacity)
		assert.False(t, d.Rehash(1), name)
		assert.Equal(t, 8*capacity, d.Cap(), name)
	}
}

func TestForbidNeverResizesAndRehashCatchesUp(t *testing.T) {
	d := testutil.Filled(100)
	capacity := d.Cap()
	d.SetResizePolicy(dict.ResizeForbid)
	testutil.Fill(d, 0, 3000)
	assert.False(t, d.Rehash(1))
	assert.Equal(t, capacity, d.Cap())

	d.SetResizePolicy(dict.ResizeEnable)
	testutil.FinishRehash(d)
	assert.Equal(t, testutil.Filled(3000).Cap(), d.Cap())

	d.SetResizePolicy(dict.ResizeForbid)
	testutil.Drain(d, 3, 3000)
	assert.Equal(t, testutil.Filled(3000).Cap(), d.Cap())
	d.SetResizePolicy(dict.ResizeEnable)
	testutil.FinishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 10*3)

	testutil.AssertMisuse(t, func() { d.SetResizePolicy(3) }, "ResizeEnable")
	testutil.AssertMisuse(t, func() { d.SetResizePolicy(-1) }, "ResizeEnable")
}

func TestOneKeyAtAThresholdResizesAtMostOnce(t *testing.T) {
	for n := 1; n < 300; n++ {
		down := testutil.Filled(300)
		testutil.Drain(down, n, 300)
		for _, d := range []*dict.Dict[int, int]{testutil.Filled(n), down} {
			testutil.FinishRehash(d)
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
	var d *dict.Dict[int, int]
	d = dict.NewWithType(dict.DictType[int, int]{ExpandAllowed: func(moreBytes int, load float64) bool {
		asked++
		assert.GreaterOrEqual(t, moreBytes, 2*d.Cap()*int(unsafe.Sizeof(storage.Entry[int, int]{})))
		assert.InDelta(t, float64(d.Len())/float64(d.Cap()), load, 1e-9)
		return allow
	}})
	testutil.Fill(d, 0, 3000)
	capacity := d.Cap()
	allow, asked = false, 0
	testutil.Fill(d, 0, 2*capacity)
	assert.Equal(t, capacity, asked)
	assert.False(t, d.Rehash(1))
	assert.Equal(t, capacity, d.Cap())
	testutil.RequireRange(t, 2*capacity, d.All())

	asked = 0
	testutil.Drain(d, capacity/50, 2*capacity)
	assert.Less(t, d.Cap(), capacity)
	require.NoError(t, d.Expand(4*capacity))
	testutil.Fill(d, 0, 4*capacity)
	assert.Zero(t, asked)
}

func TestExpandKeepsItsRoom(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		n := d.Len()
		require.NoError(t, d.Expand(25_000))
		require.NoError(t, d.Expand(10))
		capacity := d.Cap()
		assert.GreaterOrEqual(t, capacity, 25_000)
		assert.True(t, d.IsRehashing())
		testutil.FinishRehash(d)
		assert.Equal(t, capacity, testutil.EngineOf(d).Main.Cap())
		testutil.RequireRange(t, n, d.All())
		testutil.Drain(d, 10, n)
		assert.False(t, d.Rehash(1))
		assert.Equal(t, capacity, d.Cap())

		d.Resize()
		testutil.FinishRehash(d)
		assert.Equal(t, testutil.Filled(10).Cap(), d.Cap())
		testutil.RequireRange(t, 10, d.All())

		require.NoError(t, d.Expand(25_000))
		d.Clear()
		d.Add(1, 1)
		assert.Equal(t, testutil.Filled(1).Cap(), d.Cap())
	})
}

func TestAShrinkStopsAtWhatExpandAskedFor(t *testing.T) {
	d := testutil.Filled(5000)
	require.NoError(t, d.Expand(2000))
	testutil.Drain(d, 5, 5000)
	testutil.FinishRehash(d)
	assert.Equal(t, testutil.Filled(2000).Cap(), testutil.EngineOf(d).Main.Cap())
}

func TestResizeFitsInMidRehashToo(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		d.PauseRehash()
		testutil.Drain(d, 300, d.Len())
		d.Resize()
		d.ResumeRehash()
		testutil.FinishRehash(d)
		assert.Equal(t, testutil.Filled(300).Cap(), d.Cap())
		testutil.RequireRange(t, 300, d.All())
	})
}

func TestADeepShrinkGoesDownInStages(t *testing.T) {
	d := dict.New[int, int]()
	require.NoError(t, d.Expand(1_000_000))
	testutil.Fill(d, 0, 10)
	d.Resize()
	for n := 10; d.IsRehashing(); n++ {
		d.Add(n, n)
		require.LessOrEqual(t, d.Len(), 2*d.Cap())
	}
}

func TestExpandRefusesWhatIsOutOfRange(t *testing.T) {
	testutil.OnBoth(t, testutil.NoHooks[int, int], func(t *testing.T, d testutil.Common[int, int]) {
		require.NoError(t, d.Expand(0))
		assert.Zero(t, d.MemoryUsage())
		testutil.Fill(d, 0, 100)
		before := d.Stats()
		for _, n := range []int{-1, math.MinInt, engine.MaxLen + 1, math.MaxInt} {
			err := d.Expand(n)
			require.ErrorIs(t, err, dict.ErrCapacity)
			assert.Regexp(t, fmt.Sprint("^dict: .*", engine.MaxLen), err.Error())
		}
		assert.Equal(t, before, d.Stats())
	})
}

func TestTheLargestExpandTakesNextToNoMemory(t *testing.T) {
	d := dict.New[int, int]()
	_, largest := testutil.Allocations(func() {
		require.NoError(t, d.Expand(engine.MaxLen))
		testutil.Fill(d, 0, 10)
	})
	assert.LessOrEqual(t, largest, 32<<10)
	assert.GreaterOrEqual(t, d.Cap(), engine.MaxLen)
	assert.Less(t, d.MemoryUsage(), 1<<20)

	// Each of these would visit millions of buckets, if it could not skip them.
	testutil.RequireRange(t, 10, d.All())
	testutil.RequireRange(t, 10, d.Sample(20))
	testutil.RequireRange(t, 10, testutil.ScanAll(d, 1, func(calls int) { require.LessOrEqual(t, calls, 11) }))
	testutil.AssertFairPicks(t, d, 200)
	assert.Equal(t, 10, d.Stats().Len)
}

func TestAnInsertPastTheLargestLenIsRefused(t *testing.T) {
	d := dict.NewWithType(dict.DictType[int, int]{})
	d.Add(0, 0)
	// No machine has the memory to get there.
	counter := func(of reflect.Value) unsafe.Pointer {
		return unsafe.Pointer(of.Elem().FieldByName("len").UnsafeAddr())
	}
	main := reflect.ValueOf(&testutil.EngineOf(d).Main)
	*(*int)(counter(main)) = engine.MaxLen
	testutil.AssertMisuse(t, func() { d.Add(1, 1) }, "several dicts")
	if table.MaxLeafLen < engine.MaxLen {
		*(*int)(counter(main)), *(*uint32)(counter(main.Elem().FieldByName("root"))) = table.MaxLeafLen, table.MaxLeafLen
		testutil.AssertMisuse(t, func() { d.Add(1, 1) }, "let the dict grow")
	}
}

func TestDeletingInScanOrderKeepsChainsShort(t *testing.T) {
	n := testutil.Large(1_000_000)
	d := testutil.Filled(n)
	peak, directory := d.MemoryUsage(), testutil.EngineOf(d).Main.DirectoryBytes()
	for cursor := uint64(0); d.Len() > n/100; {
		cursor = d.Scan(cursor, 100, func(key, _ int) { d.Delete(key) })
	}
	assert.Less(t, d.Stats().LongestChain, 40)
	testutil.FinishRehash(d)
	d.Resize()
	testutil.FinishRehash(d)
	assert.Less(t, d.Stats().LongestChain, 40)
	assert.Less(t, d.MemoryUsage()-directory, peak/20)

	for key := range d.Clone().Keys() {
		if d.Len() > 3 {
			d.Delete(key)
		}
	}
	testutil.FinishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 30, "a refused shrink must be tried again")
}

func TestAWeakHashDoesNotStopAShrink(t *testing.T) {
	d := dict.NewWithType(dict.DictType[int, int]{Hash: testutil.ConstantHash[int]})
	testutil.Fill(d, 0, 1000)
	testutil.Drain(d, 50, 1000)
	testutil.FinishRehash(d)
	assert.LessOrEqual(t, d.Cap(), 500)
}

func TestFivePairsTakeAtMost320Bytes(t *testing.T) {
	dicts := make([]*dict.Dict[int, int], 10_000)
	total, _ := testutil.Allocations(func() {
		for i := range dicts {
			dicts[i] = dict.New[int, int]()
			testutil.Fill(dicts[i], 0, 5)
		}
	})
	assert.LessOrEqual(t, total/len(dicts), 320)
}

func TestMemoryComesAndGoesInSmallPieces(t *testing.T) {
	testutil.NeedRealPages(t)
	for n, share := range testutil.InOrder(map[int]int{testutil.Large(1_000_000): 20, testutil.Large(10_000_000): 100}) {
		d, before := dict.New[int, int](), measure.Heap()
		_, growing := testutil.Allocations(func() { testutil.Fill(d, 0, n) })
		peak := measure.Heap() - before
		assert.InEpsilon(t, peak, d.MemoryUsage(), 0.05)
		_, shrinking := testutil.Allocations(func() { testutil.Drain(d, 100, n) })
		assert.LessOrEqual(t, max(growing, shrinking), 32<<10)
		assert.Less(t, measure.Heap()-before, peak/share)
		testutil.RequireRange(t, 100, d.All())
	}
}

func TestChurnKeepsCapAndMemoryLevel(t *testing.T) {
	testutil.NeedRealPages(t)
	const n = 10_000
	d := testutil.Filled(n)
	capacity, bytes := d.Cap(), d.MemoryUsage()
	for i := range testutil.Large(1_000_000) {
		d.Delete(i)
		d.Add(n+i, 0)
	}
	assert.Equal(t, capacity, d.Cap())
	assert.InEpsilon(t, bytes, d.MemoryUsage(), 0.1)
}

func TestEmptiedPagesServeTheNewTable(t *testing.T) {
	testutil.NeedRealPages(t)
	d := testutil.Filled(50_000)
	testutil.Fill(d, 0, d.Cap()+1)
	total, _ := testutil.Allocations(func() { testutil.FinishRehash(d) })
	assert.Less(t, total, d.MemoryUsage()*2/3)
}

func TestASparseTableDoesNotAllocateForOneKey(t *testing.T) {
	for _, room := range []int{1, 100_000} {
		d := dict.New[int, int]()
		assert.NoError(t, d.Expand(room))
		testutil.Fill(d, 0, room/10) // this gets the directory allocated
		testutil.Drain(d, 0, room/10)
		assert.Zero(t, testing.AllocsPerRun(100, func() { d.Add(1, 1); d.Delete(1) }))
	}
}
