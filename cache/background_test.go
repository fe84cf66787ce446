//go:build go1.25

package cache_test

import (
	"cmp"
	"context"
	"maps"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// These tests run in a testing/synctest bubble, which also fails them if a goroutine is left behind.

// newStale returns a cache in which the keys below n have the value "stale", and are so for an hour from now.
func newStale(t *testing.T, o options, n int) *textCache {
	o.TTL, o.Stale = time.Minute, time.Hour
	c := cache.New(o)
	fill(t, c, 0, n, "stale")
	time.Sleep(time.Minute)
	return c
}

// slowly returns a loader that takes a while, unless its context ends first.
func slowly(d time.Duration, val string, err error) func(context.Context, int) (string, error) {
	return func(ctx context.Context, _ int) (string, error) {
		select {
		case <-time.After(d):
			return val, err
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// answer returns the outcome of a GetOrLoad of key 0, once any reload has got as far as it can.
func answer(t *testing.T, c *textCache, load func(context.Context, int) (string, error)) outcome {
	defer synctest.Wait()
	return <-goLoad(t.Context(), c, load)
}

func TestAStaleEntryAnswersWhileOneReloadRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var left register
		c, start := newStale(t, options{OnEvict: left.note}, 1), time.Now()
		ctx, cancel := context.WithCancel(traced(t.Context()))
		assert.Equal(t, outcome{val: "stale"}, <-goLoad(ctx, c, func(ctx context.Context, key int) (string, error) {
			assert.True(t, isTraced(ctx))
			return slowly(time.Second, "fresh", nil)(ctx, key)
		}))
		cancel()
		assert.Equal(t, outcome{val: "stale"}, answer(t, c, nil))
		assert.Zero(t, time.Since(start))

		time.Sleep(time.Second)
		synctest.Wait()
		assert.Equal(t, outcome{val: "fresh"}, answer(t, c, nil))
		assert.Equal(t, time.Minute, timeLeft(c, 0))
		assert.Equal(t, cache.Stats{Hits: 3, StaleHits: 2, Expirations: 1, Loads: 1, LoadTime: time.Second}, c.Stats())
		assert.Equal(t, []departure{{0, "stale", cache.Expired}}, left.list)
	})
}

func TestAStaleEntryIsAbsentToOtherCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		val, _ := c.Get(0)
		touched, _ := c.Touch(0, time.Hour)
		_, _, found := c.GetWithTTL(0)
		assert.Equal(t, []any{"", "", false, false}, []any{val, touched, found, c.GetInto(0, &val)})
		assert.Zero(t, timeLeft(c, 0))
		assert.Empty(t, maps.Collect(c.All()))
		assert.Empty(t, slices.Collect(c.Keys()))
		require.NoError(t, c.Update(0, func(_ string, found bool) (string, dict.Op) {
			assert.False(t, found)
			return "", dict.Keep
		}))
		restarted := cache.New(options{Stale: time.Hour})
		restore(t, restarted, testutil.Save(t, c))
		assert.Zero(t, restarted.Len())

		assert.Equal(t, outcome{val: "stale"}, answer(t, c, slowly(0, "", errDown)))
		added, err := c.Add(0, "added")
		assert.True(t, added && err == nil)
	})
}

func TestAnEntryIsStaleForExactlyThatLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		time.Sleep(time.Hour - time.Millisecond)
		assert.Equal(t, outcome{val: "stale"}, answer(t, c, slowly(0, "", errDown)))
		time.Sleep(time.Millisecond)
		assert.Equal(t, outcome{err: errDown}, answer(t, c, slowly(0, "", errDown)))
	})
}

func TestAnEntryMayBeStaleForever(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{TTL: time.Minute, Stale: cache.Forever})
		fill(t, c, 0, 1, "stale")
		require.NoError(t, c.SetFor(1, "live", cache.Forever-1))
		time.Sleep(100 * 365 * 24 * time.Hour)
		assert.Equal(t, outcome{val: "stale"}, answer(t, c, loadOf("fresh")))
		assert.Equal(t, map[int]string{0: "fresh", 1: "live"}, maps.Collect(c.All()))
	})
}

func TestAnEntryThatBecomesStaleDuringARestartStillAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		before := cache.New(options{TTL: time.Minute})
		fill(t, before, 0, 1, "saved")
		file := testutil.Save(t, before)
		for _, want := range []outcome{{val: "saved"}, {err: errDown}} {
			time.Sleep(time.Hour)
			after := cache.New(options{Stale: time.Hour})
			restore(t, after, file)
			assert.Empty(t, valueOf(after, 0))
			assert.Equal(t, want, answer(t, after, slowly(0, "", errDown)))
		}
	})
}

func TestAnOutageGetsOneReloadInASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		for range 1000 {
			assert.Equal(t, outcome{val: "stale"}, answer(t, c, slowly(0, "", errDown)))
			time.Sleep(10 * time.Millisecond)
		}
		assert.Equal(t, cache.Stats{Hits: 1000, StaleHits: 1000, Loads: 10, LoadErrors: 10}, c.Stats())
	})
}

func TestAReloadEnds(t *testing.T) {
	for _, timeout := range []time.Duration{0, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			c := newStale(t, options{LoadTimeout: timeout}, 1)
			time.Sleep(time.Minute)
			answer(t, c, slowly(cache.Forever, "", nil))
			time.Sleep(2 * time.Hour)
			assert.Equal(t, cmp.Or(timeout, 59*time.Minute), c.Stats().LoadTime)
		})
	}
}

func TestTheNextCallerMeetsThePanicOfAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		panics := func(context.Context, int) (string, error) { panic("in load") }
		assert.Equal(t, outcome{val: "stale"}, answer(t, c, panics))
		assert.Zero(t, c.Len())
		assert.Equal(t, outcome{panic: "in load"}, answer(t, c, panics))
	})
}

func TestAReloadWithoutATimeToLiveRemovesTheStaleEntry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		val, err := c.GetOrLoadFor(t.Context(), 0, loadFor("private", 0))
		synctest.Wait()
		assert.Equal(t, []any{"stale", nil, 0}, []any{val, err, c.Len()})
	})
}

func TestARemovalTakesTheStaleEntryAndVoidsItsReload(t *testing.T) {
	for name, remove := range testutil.InOrder(removals) {
		synctest.Test(t, func(t *testing.T) {
			c := newStale(t, options{MaxBytes: mib}, 1)
			answer(t, c, slowly(time.Second, "older", nil))
			remove(c, 0)
			assert.Zero(t, c.Len(), name)
			time.Sleep(2 * time.Second)
			assert.Equal(t, outcome{val: "newer"}, answer(t, c, loadOf("newer")), name)
		})
	}
}

func TestACallerTakesOverAReloadWhoseEntryHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{MaxLen: 1}, 1)
		answer(t, c, slowly(cache.Forever, "", nil))
		fill(t, c, 1, 2, "evicts it")
		assert.Equal(t, outcome{val: "own"}, answer(t, c, loadOf("own")))
	})
}

func TestOnlySoManyReloadsRunAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 300)
		for _, loads := range []uint64{256, 300} {
			for key := range 300 {
				_, err := c.GetOrLoad(t.Context(), key, slowly(time.Second, "fresh", nil))
				require.NoError(t, err)
			}
			time.Sleep(2 * time.Second)
			assert.Equal(t, loads, c.Stats().Loads)
		}
	})
}

func TestStaleKeysAreReloadedInOneBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 3)
		batches := make(chan []int, 2)
		found, err := cache.GetOrLoadMany(t.Context(), c, []int{0, 1, 2, 3}, func(_ context.Context, missing []int) (map[int]string, error) {
			batches <- missing
			return map[int]string{0: "fresh", 1: "fresh", 3: "new"}, nil
		})
		require.NoError(t, err)
		assert.Equal(t, map[int]string{0: "stale", 1: "stale", 2: "stale", 3: "new"}, found)
		synctest.Wait()
		assert.ElementsMatch(t, [][]int{{0, 1, 2}, {3}}, [][]int{<-batches, <-batches})
		assert.Equal(t, map[int]string{0: "fresh", 1: "fresh", 3: "new"}, maps.Collect(c.All()))
		assert.Equal(t, 3, c.Len())
	})
}

func TestAReloadKeepsItsOwnCopyOfTheKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, key := cache.New(cache.Options[[]byte, string]{TTL: time.Minute, Stale: time.Hour}), []byte("key")
		require.NoError(t, c.Set(key, "stale"))
		time.Sleep(time.Minute)
		_, err := c.GetOrLoad(t.Context(), key, func(_ context.Context, key []byte) (string, error) {
			time.Sleep(time.Second)
			return "for " + string(key), nil
		})
		require.NoError(t, err)
		clear(key)
		time.Sleep(2 * time.Second)
		assert.Equal(t, "for key", valueOf(c, []byte("key")))
	})
}

func TestAReloadThatAsksForItsOwnKeyGetsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newStale(t, options{}, 1)
		var inner error
		answer(t, c, func(ctx context.Context, key int) (val string, _ error) {
			val, inner = c.GetOrLoad(ctx, key, nil)
			return val, inner
		})
		assert.ErrorContains(t, inner, "its own key")
	})
}

func TestALoadOutlivesAnImpatientCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{LoadTimeout: time.Second})
		ctx, cancel := context.WithTimeout(traced(t.Context()), 80*time.Millisecond)
		defer cancel()
		assert.Equal(t, outcome{err: context.DeadlineExceeded}, <-goLoad(ctx, c, func(ctx context.Context, key int) (string, error) {
			assert.True(t, isTraced(ctx))
			return slowly(100*time.Millisecond, "slow", nil)(ctx, key)
		}))
		assert.Equal(t, outcome{val: "slow"}, answer(t, c, nil))
		assert.Equal(t, "slow", valueOf(c, 0))
	})
}

func TestTheLoadTimeoutGoesToAllWhoWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, timedOut := cache.New(options{LoadTimeout: time.Second}), outcome{err: context.DeadlineExceeded}
		leader := goLoad(t.Context(), c, slowly(time.Hour, "", nil))
		synctest.Wait()
		assert.Equal(t, []outcome{timedOut, timedOut}, []outcome{answer(t, c, nil), <-leader})
		assert.Equal(t, cache.Stats{Misses: 2, Loads: 1, LoadErrors: 1, LoadTime: time.Second}, c.Stats())
	})
}

func TestALoadThatIgnoresItsDeadlineDoesNotBlockTheKey(t *testing.T) {
	hangs := func(context.Context, int) (string, error) {
		time.Sleep(2 * time.Hour)
		return "late", nil
	}
	for _, test := range []struct {
		staleKeys     int
		timeout, wait time.Duration
	}{{0, time.Second, time.Second}, {1, time.Second, 2 * time.Second}, {1, 0, time.Hour}} {
		synctest.Test(t, func(t *testing.T) {
			c := newStale(t, options{LoadTimeout: test.timeout}, test.staleKeys)
			goLoad(t.Context(), c, hangs)
			time.Sleep(test.wait)
			_, err := c.GetOrLoadFor(t.Context(), 0, loadFor("prompt", cache.Forever))
			require.NoError(t, err)
			time.Sleep(3 * time.Hour)
			assert.Equal(t, "prompt", valueOf(c, 0), "%+v", test)
		})
	}
}

func TestAPanicInATimedLoadReachesOnlyItsCaller(t *testing.T) {
	for _, test := range []struct {
		patience time.Duration
		end      func()
		want     outcome
	}{
		{time.Hour, func() { panic("in load") }, outcome{panic: "in load"}},
		{time.Hour, runtime.Goexit, outcome{}},
		{time.Millisecond, func() { panic("in load") }, outcome{err: context.DeadlineExceeded}},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := cache.New(options{LoadTimeout: time.Minute})
			ctx, cancel := context.WithTimeout(t.Context(), test.patience)
			defer cancel()
			leader := goLoad(ctx, c, func(context.Context, int) (string, error) {
				time.Sleep(time.Second)
				test.end()
				return "returned", nil
			})
			synctest.Wait()
			assert.Equal(t, []outcome{{val: "waiter"}, test.want}, []outcome{answer(t, c, loadOf("waiter")), <-leader})
		})
	}
}

func TestARemovalVoidsATimedLoadThatNobodyWaitsFor(t *testing.T) {
	for name, remove := range testutil.InOrder(removals) {
		synctest.Test(t, func(t *testing.T) {
			c := cache.New(options{MaxBytes: mib, LoadTimeout: time.Minute})
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			defer cancel()
			<-goLoad(ctx, c, slowly(time.Second, "older", nil))
			remove(c, 0)
			time.Sleep(time.Minute)
			assert.Zero(t, c.Len(), name)
		})
	}
}

// Each load has timed out by the time that the next one asks for its key.
func TestACycleOfTimedLoadsEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{LoadTimeout: 100 * time.Millisecond})
		var load func(context.Context, int) (string, error)
		load = func(ctx context.Context, key int) (string, error) {
			time.Sleep(60 * time.Millisecond)
			return c.GetOrLoad(ctx, 1-key, load)
		}
		answer(t, c, load)
		time.Sleep(time.Minute)
		assert.EqualValues(t, 2, c.Stats().Loads)
	})
}

func TestOneStuckKeyLeavesRoomForOtherReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, release := newStale(t, options{LoadTimeout: time.Second}, 1), make(chan struct{})
		defer close(release)
		for range 300 {
			answer(t, c, func(context.Context, int) (string, error) { <-release; return "", errDown })
			time.Sleep(3 * time.Second)
		}
		assert.EqualValues(t, 2, c.Stats().Loads)
	})
}
