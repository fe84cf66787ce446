package cache_test

import (
	"context"
	"maps"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// named is a loader of batches that gives each key its digits, and leaves out the negative ones.
func named(_ context.Context, missing []int) (map[int]string, error) {
	loaded := map[int]string{}
	for _, key := range missing {
		if key >= 0 {
			loaded[key] = strconv.Itoa(key)
		}
	}
	return loaded, nil
}

type batchOutcome struct {
	found map[int]string
	err   error
}

// startBatch returns once a batch has loaded its own keys, and waits for another call. It notes the keys
// of each call of its loader.
func startBatch(ctx context.Context, c *textCache, calls *[][]int, keys ...int) <-chan batchOutcome {
	watched, result := &watchedContext{Context: ctx, waiting: make(chan struct{})}, make(chan batchOutcome, 1)
	go func() {
		found, err := cache.GetOrLoadMany(watched, c, keys, func(ctx context.Context, missing []int) (map[int]string, error) {
			*calls = append(*calls, missing)
			return named(ctx, missing)
		})
		result <- batchOutcome{found, err}
	}()
	<-watched.waiting
	return result
}

func TestABatchLoadsEachMissingKeyOnce(t *testing.T) {
	c, _ := newTimed(options{TTL: time.Minute})
	fill(t, c, 0, 1, "cached")
	found, err := cache.GetOrLoadMany(t.Context(), c, []int{2, 0, 2, -1, 1, 0, -1}, func(ctx context.Context, missing []int) (map[int]string, error) {
		assert.Equal(t, []int{2, -1, 1}, missing)
		defer clear(missing)
		return named(ctx, append(missing, 9))
	})
	require.NoError(t, err)
	want := map[int]string{0: "cached", 1: "1", 2: "2"}
	assert.Equal(t, want, found)
	assert.Equal(t, want, maps.Collect(c.All()))
	assert.Equal(t, time.Minute, timeLeft(c, 1))
	assert.Equal(t, cache.Stats{Hits: 1, Misses: 3, Loads: 1}, c.Stats())

	for _, keys := range [][]int{nil, {0, 1}} {
		found, err = cache.GetOrLoadMany(t.Context(), c, keys, nil)
		require.NoError(t, err)
		assert.Len(t, found, len(keys))
	}
}

func TestEachValueOfABatchMayHaveItsOwnTimeToLive(t *testing.T) {
	c, _ := newTimed(options{})
	found, err := cache.GetOrLoadManyFor(t.Context(), c, []int{0, 1, 2}, named, func(key int, _ string) time.Duration { return time.Duration(key) * time.Hour })
	require.NoError(t, err)
	assert.Len(t, found, 3)
	assert.Equal(t, []time.Duration{0, time.Hour, 2 * time.Hour}, []time.Duration{timeLeft(c, 0), timeLeft(c, 1), timeLeft(c, 2)})
}

func TestAFailedBatchReturnsWhatWasFound(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 0, 1, "cached")
	found, err := cache.GetOrLoadMany(t.Context(), c, []int{0, 1}, func(context.Context, []int) (map[int]string, error) {
		return map[int]string{1: "partial"}, errDown
	})
	assert.Equal(t, batchOutcome{map[int]string{0: "cached"}, errDown}, batchOutcome{found, err})
	assert.Equal(t, 1, c.Len())
}

func TestABatchWaitsForAnotherCall(t *testing.T) {
	for name, test := range testutil.InOrder(map[string]struct {
		end   func() (string, error)
		want  batchOutcome
		calls [][]int
	}{
		"a value":  {succeed, batchOutcome{map[int]string{0: "leader", 1: "1"}, nil}, [][]int{{1}}},
		"an error": {func() (string, error) { return "", errDown }, batchOutcome{map[int]string{1: "1"}, errDown}, [][]int{{1}}},
		"a panic":  {func() (string, error) { panic("in load") }, batchOutcome{map[int]string{0: "0", 1: "1"}, nil}, [][]int{{1}, {0}}},
	}) {
		c := cache.New(options{})
		var calls [][]int
		finish := startLeader(t.Context(), c, test.end)
		batch := startBatch(t.Context(), c, &calls, 0, 1)
		finish()
		assert.Equal(t, test.want, <-batch, name)
		assert.Equal(t, test.calls, calls, name)
	}
}

func TestABatchStopsWaitingWhenItsContextEnds(t *testing.T) {
	c := cache.New(options{})
	defer startLeader(t.Context(), c, succeed)()
	ctx, cancel := context.WithCancel(t.Context())
	batch := startBatch(ctx, c, new([][]int), 0, 1)
	cancel()
	assert.Equal(t, batchOutcome{map[int]string{1: "1"}, context.Canceled}, <-batch)
}

func TestThoseWhoWaitForAKeyThatABatchLeavesOut(t *testing.T) {
	c := cache.New(options{})
	var single <-chan outcome
	var batch <-chan batchOutcome
	var calls [][]int
	_, err := cache.GetOrLoadMany(t.Context(), c, []int{0}, func(context.Context, []int) (map[int]string, error) {
		single, batch = startWaiter(t.Context(), c), startBatch(t.Context(), c, &calls, 0)
		return nil, nil
	})
	require.NoError(t, err)
	assert.Equal(t, outcome{val: "waiter"}, <-single)
	assert.Equal(t, batchOutcome{found: map[int]string{}}, <-batch)
	assert.Empty(t, calls)
}

func TestARemovalDuringABatchIsNotUndone(t *testing.T) {
	for name, remove := range testutil.InOrder(removals) {
		c := cache.New(options{MaxBytes: mib})
		found, err := cache.GetOrLoadMany(t.Context(), c, []int{0, 1}, func(ctx context.Context, missing []int) (map[int]string, error) {
			remove(c, 0)
			return named(ctx, missing)
		})
		require.NoError(t, err)
		assert.Len(t, found, 2, name)
		assert.Empty(t, valueOf(c, 0), name)
		assert.Equal(t, name == "Clear" || name == "DeleteFunc", valueOf(c, 1) == "", name)
	}
}

func TestOnEvictMayAskForALaterKeyOfTheBatch(t *testing.T) {
	var c *textCache
	var answers []string
	c = cache.New(options{MaxLen: 1, OnEvict: func(key int, _ string, _ cache.Cause) {
		if key == 0 {
			val, _ := c.GetOrLoad(t.Context(), 2, loadOf("own"))
			answers = append(answers, val)
		}
	}})
	_, err := cache.GetOrLoadMany(t.Context(), c, []int{0, 1, 2}, named)
	require.NoError(t, err)
	assert.Equal(t, []string{"2"}, answers)
}

func TestOverlappingBatchesEnd(t *testing.T) {
	for _, timeout := range []time.Duration{0, time.Hour} {
		c := cache.New(options{MaxLen: 4, LoadTimeout: timeout})
		testutil.Parallel(6, func(id int) {
			random := rand.New(rand.NewPCG(uint64(id), 0))
			for range 200 {
				keys := random.Perm(12)[:5]
				found, err := cache.GetOrLoadMany(t.Context(), c, keys, func(ctx context.Context, missing []int) (map[int]string, error) {
					runtime.Gosched()
					return named(ctx, missing)
				})
				want, _ := named(t.Context(), keys)
				assert.Equal(t, batchOutcome{want, nil}, batchOutcome{found, err})
			}
		})
	}
}

func TestALoadThatAsksForItsOwnKeyGetsAnError(t *testing.T) {
	for _, timeout := range []time.Duration{0, time.Hour} {
		for length := 1; length <= 4; length++ {
			caches := []*textCache{cache.New(options{LoadTimeout: timeout}), cache.New(options{})}
			var load func(context.Context, int) (string, error)
			load = func(ctx context.Context, key int) (string, error) {
				next := (key + 1) % length
				if next%3 == 0 {
					return caches[next%2].GetOrLoad(ctx, next, load)
				}
				found, err := cache.GetOrLoadMany(ctx, caches[next%2], []int{next}, func(ctx context.Context, missing []int) (map[int]string, error) {
					_, err := load(ctx, missing[0])
					return nil, err
				})
				return found[next], err
			}
			_, err := caches[0].GetOrLoad(t.Context(), 0, load)
			assert.ErrorContains(t, err, "cache: a load has asked for its own key")
		}
	}
}

func TestACycleThroughSeveralCallersGetsAnError(t *testing.T) {
	const callers = 3
	c := cache.New(options{})
	var entered sync.WaitGroup
	entered.Add(callers)
	testutil.Parallel(callers, func(id int) {
		_, err := c.GetOrLoad(t.Context(), id, func(ctx context.Context, key int) (string, error) {
			entered.Done()
			entered.Wait()
			return c.GetOrLoad(ctx, (key+1)%callers, func(context.Context, int) (string, error) { return "", errDown })
		})
		// A caller that comes after the cycle has been broken runs the inner loader.
		assert.Regexp(t, "its own key|is down", err)
	})
}

func TestTwoLoadsThatNeedTheSameKeyAreNoCycle(t *testing.T) {
	c := cache.New(options{})
	val, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (string, error) {
		finish := startLeader(ctx, c, succeed)
		waiter := startWaiter(ctx, c)
		return finish().val + " " + (<-waiter).val, nil
	})
	assert.Equal(t, outcome{val: "leader leader"}, outcome{val: val, err: err})
}

func TestALoadThatIsVoidStillCannotAskForItsOwnKey(t *testing.T) {
	c := cache.New(options{})
	_, err := c.GetOrLoad(t.Context(), 0, func(ctx context.Context, key int) (string, error) {
		c.Delete(key)
		return c.GetOrLoad(ctx, key, loadOf("inner"))
	})
	assert.ErrorContains(t, err, "its own key")
}

func TestALoadMayAskAnotherCacheForTheSameKeyAndLeaveItsContextBehind(t *testing.T) {
	near, far := cache.New(options{}), cache.New(options{})
	var kept context.Context
	_, err := near.GetOrLoad(t.Context(), 0, func(ctx context.Context, key int) (string, error) {
		kept = ctx
		return far.GetOrLoad(ctx, key, loadOf("far"))
	})
	require.NoError(t, err)
	near.Clear()
	assert.Equal(t, outcome{val: "later"}, <-goLoad(kept, near, loadOf("later")))
}

func TestAnOnEvictThatLoadsEachEntryAgainComesToAnEnd(t *testing.T) {
	for _, timeout := range []time.Duration{0, time.Hour} {
		var c *textCache
		calls := 0
		c = cache.New(options{MaxLen: 1, LoadTimeout: timeout, OnEvict: func(key int, val string, _ cache.Cause) {
			if calls++; calls < 5000 {
				_, _ = c.GetOrLoad(t.Context(), key, loadOf(val))
			}
		}})
		fill(t, c, 0, 2, "a")
		assert.Less(t, calls, 1100)
	}
}
