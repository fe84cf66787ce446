package cache_test

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// These calls join those that a dict has too.
const (
	setCall = testutil.KeyCalls + iota
	touchCall
	clearCall
)

var keyCalls = []int{testutil.AddCall, testutil.DeleteCall, testutil.FindCall, testutil.UnlinkCall, testutil.UpdateCall, setCall, touchCall}

// apply is Request.Apply for the calls of a cache on one key.
func apply(r testutil.Request, old int) (report, now int) {
	if r.Call == setCall {
		return 0, r.Val
	}
	return r.Apply(old)
}

// run makes a request of a cache whose values are numbers in decimal.
func run(c *textCache, r testutil.Request) (report int) {
	var got string
	switch r.Call {
	case testutil.AddCall:
		if added, _ := c.Add(r.Key, strconv.Itoa(r.Val)); !added {
			return 1
		}
	case testutil.DeleteCall:
		if c.Delete(r.Key) {
			return 1
		}
	case testutil.FindCall:
		got, _ = c.Get(r.Key)
	case testutil.UnlinkCall:
		got, _ = c.Touch(r.Key, 0)
	case testutil.UpdateCall:
		_ = c.Update(r.Key, func(old string, _ bool) (string, dict.Op) {
			got = old
			runtime.Gosched()
			n, _ := strconv.Atoi(old)
			return strconv.Itoa(n + 1), dict.Store
		})
	case setCall:
		_ = c.Set(r.Key, strconv.Itoa(r.Val))
	case touchCall:
		got, _ = c.Touch(r.Key, time.Hour)
	case clearCall:
		c.Clear()
	}
	report, _ = strconv.Atoi(got)
	return report
}

// historyOf has some clients make random calls on a few keys. Each runs between before each call.
func historyOf(c *textCache, seed, keys, each int, calls []int, between func(n int)) []porcupine.Operation {
	histories := make([][]porcupine.Operation, 4)
	var clock atomic.Int64
	testutil.Parallel(len(histories), func(id int) {
		random := rand.New(rand.NewPCG(uint64(seed), uint64(id)))
		histories[id] = testutil.Record(id, &clock, func(i int) (testutil.Request, bool) {
			n := 1 + id + i*len(histories)
			between(n)
			return testutil.Request{Call: calls[random.IntN(len(calls))], Key: random.IntN(keys), Val: 1000 * n}, i < each
		}, func(r testutil.Request) int { return run(c, r) })
	})
	return slices.Concat(histories...)
}

func TestHistoriesAreLinearizable(t *testing.T) {
	model := testutil.KeyModel
	model.Step = func(state, input, output any) (bool, any) {
		report, now := apply(input.(testutil.Request), state.(int))
		return report == output, now
	}

	// Other keys come and expire all the while, so tables are resized and records are moved.
	c, clock := newTimed(options{})
	history := historyOf(c, 1, 16, 2000, keyCalls, func(n int) {
		_ = c.SetFor(-n, text(40), time.Second)
		if n%2000 == 0 {
			clock.move(time.Second)
		}
	})
	assert.Positive(t, c.Stats().Expirations)
	require.True(t, porcupine.CheckOperations(model, history))
}

func TestEvictionLosesValuesButNeverBringsOneBack(t *testing.T) {
	model := testutil.KeyModel
	model.Step = func(state, input, output any) (bool, any) {
		if output == 0 { // The call has found no value, so any that was there may have been evicted.
			state = 0
		}
		report, now := apply(input.(testutil.Request), state.(int))
		return report == output, now
	}
	for seed, o := range []options{{MaxLen: 20}, {MaxBytes: 64 * kib}} {
		c := cache.New(o)
		history := historyOf(c, seed, 32, 1500, keyCalls, func(n int) { _ = c.Set(-n, text(1000)) })
		assert.Positive(t, c.Stats().Evictions)
		require.True(t, porcupine.CheckOperations(model, history))
	}
}

func TestClearIsLinearizableAcrossShards(t *testing.T) {
	type state [4]int
	model := porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			s, r := before.(state), input.(testutil.Request)
			if r.Call == clearCall {
				return true, state{}
			}
			var report int
			report, s[r.Key] = apply(r, s[r.Key])
			return report == output, s
		},
	}
	for seed := range 10 {
		history := historyOf(cache.New(options{}), seed, len(state{}), 200, append(keyCalls, clearCall), func(int) {})
		require.True(t, porcupine.CheckOperations(model, history))
	}
}
