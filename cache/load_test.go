package cache_test

import (
	"context"
	"errors"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/testutil"
)

var errDown = errors.New("the database is down")

// An outcome is what a call of GetOrLoad has returned, or what it has panicked with.
type outcome struct {
	val   string
	err   error
	panic any
}

// goLoad calls GetOrLoad for key 0 on a new goroutine.
func goLoad(ctx context.Context, c *textCache, load func(context.Context, int) (string, error)) <-chan outcome {
	result := make(chan outcome, 1)
	go func() {
		var o outcome
		defer func() {
			o.panic = recover()
			result <- o
		}()
		o.val, o.err = c.GetOrLoad(ctx, 0, load)
	}()
	return result
}

// startLeader returns once a load of key 0 is under way. A call of finish lets that load end as
// the function end says, and returns the outcome.
func startLeader(ctx context.Context, c *textCache, end func() (string, error)) (finish func() outcome) {
	entered, release := make(chan struct{}), make(chan struct{})
	result := goLoad(ctx, c, func(context.Context, int) (string, error) {
		close(entered)
		<-release
		return end()
	})
	<-entered
	return func() outcome {
		close(release)
		return <-result
	}
}

// A watchedContext tells when Done is first called, which a caller does only in order to wait.
type watchedContext struct {
	context.Context
	once    sync.Once
	waiting chan struct{}
}

func (w *watchedContext) Done() <-chan struct{} {
	w.once.Do(func() { close(w.waiting) })
	return w.Context.Done()
}

// startWaiter returns once a new caller waits for the load of key 0. Its own load gives "waiter".
func startWaiter(ctx context.Context, c *textCache) <-chan outcome {
	watched := &watchedContext{Context: ctx, waiting: make(chan struct{})}
	result := goLoad(watched, c, loadOf("waiter"))
	<-watched.waiting
	return result
}

type traceKey struct{}

// traced returns a context with a value, which isTraced finds in each that is derived from it.
func traced(ctx context.Context) context.Context { return context.WithValue(ctx, traceKey{}, true) }
func isTraced(ctx context.Context) bool          { return ctx.Value(traceKey{}) != nil }

func succeed() (string, error) { return "leader", nil }

func TestGetOrLoadLoadsOnlyOnAMiss(t *testing.T) {
	c := cache.New(options{})
	for range 2 {
		val, err := c.GetOrLoad(traced(t.Context()), 7, func(ctx context.Context, key int) (string, error) {
			assert.True(t, isTraced(ctx))
			assert.Equal(t, t.Context().Done(), ctx.Done())
			return strconv.Itoa(key), nil
		})
		require.NoError(t, err)
		assert.Equal(t, "7", val)
	}
	assert.Equal(t, cache.Stats{Hits: 1, Misses: 1, Loads: 1}, countsOf(c))
}

func TestWaitersShareTheResultOfOneLoad(t *testing.T) {
	for name, test := range testutil.InOrder(map[string]struct {
		want               outcome
		stored             string
		errors, rejections uint64
	}{
		"a value":    {outcome{val: "leader"}, "leader", 0, 0},
		"an error":   {outcome{err: errDown}, "", 1, 0},
		"too large":  {outcome{val: text(20 * kib)}, "", 0, 1},
		"no content": {outcome{}, "", 0, 0},
	}) {
		c := cache.New(options{MaxBytes: 64 * kib})
		finish := startLeader(t.Context(), c, func() (string, error) { return test.want.val, test.want.err })
		first, second := startWaiter(t.Context(), c), startWaiter(t.Context(), c)
		assert.Equal(t, []outcome{test.want, test.want, test.want}, []outcome{finish(), <-first, <-second}, name)
		assert.Equal(t, test.stored, valueOf(c, 0), name)
		assert.Equal(t, cache.Stats{Misses: 3, Loads: 1, LoadErrors: test.errors, Rejections: test.rejections}, countsOf(c), name)
	}
}

func TestEachWaiterGetsItsOwnCopy(t *testing.T) {
	c, results := cache.New(cache.Options[int, []byte]{}), make(chan []byte)
	first, err := c.GetOrLoad(t.Context(), 0, func(context.Context, int) ([]byte, error) {
		for range 2 {
			ctx := &watchedContext{Context: t.Context(), waiting: make(chan struct{})}
			go func() {
				val, _ := c.GetOrLoad(ctx, 0, nil)
				results <- val
			}()
			<-ctx.waiting
		}
		return []byte("loaded"), nil
	})
	require.NoError(t, err)
	clear(first)
	clear(<-results)
	assert.Equal(t, []string{"loaded", "loaded"}, []string{string(<-results), string(valueOf(c, 0))})
}

func TestALoadErrorIsNotStored(t *testing.T) {
	c := cache.New(options{})
	assert.Equal(t, outcome{err: errDown}, startLeader(t.Context(), c, func() (string, error) { return "partial", errDown })())
	assert.Equal(t, outcome{val: "retried"}, <-goLoad(t.Context(), c, loadOf("retried")))
}

func TestAWaiterStopsWhenItsContextEnds(t *testing.T) {
	c := cache.New(options{})
	ctx, cancel := context.WithCancel(t.Context())
	finish := startLeader(t.Context(), c, succeed)
	impatient, patient := startWaiter(ctx, c), startWaiter(t.Context(), c)
	cancel()
	assert.Equal(t, outcome{err: context.Canceled}, <-impatient)
	assert.Equal(t, outcome{val: "leader"}, finish())
	assert.Equal(t, outcome{val: "leader"}, <-patient)
}

// A lateContext has reached its deadline, but its timer has yet to fire.
type lateContext struct{ context.Context }

func (lateContext) Deadline() (time.Time, bool) { return time.Unix(0, 0), true }

// A network client copies the deadline of its context to the connection, which may time out first.
func TestAWaiterDoesNotGetTheTimeoutOfAnotherCaller(t *testing.T) {
	c := cache.New(options{})
	finish := startLeader(lateContext{t.Context()}, c, func() (string, error) { return "", os.ErrDeadlineExceeded })
	waiter := startWaiter(t.Context(), c)
	assert.Equal(t, outcome{err: os.ErrDeadlineExceeded}, finish())
	assert.Equal(t, outcome{val: "waiter"}, <-waiter)
}

func TestAWaiterGetsAnErrorFromBeforeTheDeadline(t *testing.T) {
	c := cache.New(options{})
	ctx, cancel := context.WithTimeout(t.Context(), 24*time.Hour)
	defer cancel()
	finish := startLeader(ctx, c, func() (string, error) { return "", errDown })
	waiter := startWaiter(t.Context(), c)
	assert.Equal(t, []outcome{{err: errDown}, {err: errDown}}, []outcome{finish(), <-waiter})
}

func TestAWaiterTakesOverALoad(t *testing.T) {
	for name, test := range testutil.InOrder(map[string]struct {
		end  func(cancel func()) error
		want outcome
	}{
		"the context ends":    {func(cancel func()) error { cancel(); return errDown }, outcome{err: errDown}},
		"the load panics":     {func(func()) error { panic("in load") }, outcome{panic: "in load"}},
		"the goroutine exits": {func(func()) error { runtime.Goexit(); return nil }, outcome{}},
	}) {
		c := cache.New(options{})
		ctx, cancel := context.WithCancel(t.Context())
		finish := startLeader(ctx, c, func() (string, error) { return "", test.end(cancel) })
		first, second := startWaiter(t.Context(), c), startWaiter(t.Context(), c)
		assert.Equal(t, []outcome{test.want, {val: "waiter"}, {val: "waiter"}}, []outcome{finish(), <-first, <-second}, name)
		assert.Equal(t, cache.Stats{Misses: 3, Loads: 2, LoadErrors: 1}, countsOf(c), name)
		cancel()
	}
}

func TestAWriteDuringALoadWins(t *testing.T) {
	for name, test := range testutil.InOrder(map[string]struct {
		write func(c *textCache)
		want  string
	}{
		"Set":            {func(c *textCache) { _ = c.Set(0, "set") }, "set"},
		"Add":            {func(c *textCache) { _, _ = c.Add(0, "added") }, "added"},
		"Update":         {func(c *textCache) { _ = c.Update(0, always("updated", dict.Store)) }, "updated"},
		"Delete":         {func(c *textCache) { c.Delete(0) }, ""},
		"Clear":          {(*textCache).Clear, ""},
		"DeleteFunc":     {func(c *textCache) { c.DeleteFunc(func(int, string) bool { return true }) }, ""},
		"Touch no time":  {func(c *textCache) { c.Touch(0, 0) }, ""},
		"Update to none": {func(c *textCache) { _ = c.Update(0, always("", dict.Remove)) }, ""},
		"SetFor no time": {func(c *textCache) { _ = c.SetFor(0, "set", 0) }, ""},
		"Set too large":  {func(c *textCache) { _ = c.Set(0, text(mib)) }, ""},
		"another key":    {func(c *textCache) { _ = c.Set(1, "set"); c.Delete(1) }, "leader"},
	}) {
		c := cache.New(options{MaxBytes: mib})
		finish := startLeader(t.Context(), c, succeed)
		waiter := startWaiter(t.Context(), c)
		test.write(c)
		assert.Equal(t, []outcome{{val: "leader"}, {val: "leader"}}, []outcome{finish(), <-waiter}, name)
		assert.Equal(t, test.want, valueOf(c, 0), name)
	}
}

func TestACallerAfterARemovalDoesNotWaitForTheOldLoad(t *testing.T) {
	for name, remove := range testutil.InOrder(removals) {
		c := cache.New(options{MaxBytes: mib})
		finishHung := startLeader(t.Context(), c, func() (string, error) { return "old", nil })
		remove(c, 0)
		finishNew := startLeader(t.Context(), c, succeed)
		waiter := startWaiter(t.Context(), c)
		assert.Equal(t, outcome{val: "old"}, finishHung(), name)
		assert.Empty(t, valueOf(c, 0), name)
		assert.Equal(t, []outcome{{val: "leader"}, {val: "leader"}}, []outcome{finishNew(), <-waiter}, name)
		assert.Equal(t, "leader", valueOf(c, 0), name)
	}
}

func TestALoadMayLoadOtherKeys(t *testing.T) {
	c := cache.New(options{MaxLen: 10})
	var load func(context.Context, int) (string, error)
	load = func(ctx context.Context, key int) (string, error) {
		if key == 0 {
			return "", nil
		}
		shorter, err := c.GetOrLoad(ctx, key-1, load)
		return shorter + "x", err
	}
	val, err := c.GetOrLoad(t.Context(), 100, load)
	require.NoError(t, err)
	assert.Equal(t, text(100), val)
	assert.Equal(t, 10, c.Len())
}

func TestALoadMayReuseTheBytesOfItsKey(t *testing.T) {
	c := cache.New(cache.Options[[]byte, int]{MaxLen: 10})
	for i := range 100 {
		name := "key " + strconv.Itoa(i)
		_, err := c.GetOrLoad(t.Context(), []byte(name), func(_ context.Context, key []byte) (int, error) {
			clear(key)
			return i + 1, nil
		})
		require.NoError(t, err)
		require.Equal(t, i+1, valueOf(c, []byte(name)))
	}
}

func TestALoadedValueLivesFromTheEndOfItsLoad(t *testing.T) {
	c, clock := newTimed(options{TTL: time.Minute})
	finish := startLeader(t.Context(), c, succeed)
	clock.move(time.Hour)
	finish()
	assert.Equal(t, time.Minute, timeLeft(c, 0))
}

func TestOneLoadRunsAtATimeForAKey(t *testing.T) {
	c := cache.New(options{MaxLen: 2})
	var running [4]atomic.Int32
	var loads atomic.Uint64
	load := func(_ context.Context, key int) (string, error) {
		assert.EqualValues(t, 1, running[key].Add(1))
		defer running[key].Add(-1)
		runtime.Gosched()
		if loads.Add(1)%5 == 0 {
			return "", errDown
		}
		return strconv.Itoa(key), nil
	}
	testutil.Parallel(8, func(id int) {
		for i := range 500 {
			key := (i + id) % len(running)
			if val, err := c.GetOrLoad(t.Context(), key, load); !errors.Is(err, errDown) {
				assert.Equal(t, strconv.Itoa(key), val)
			}
			c.Touch(i%16, time.Nanosecond) // This ends an entry without voiding a load.
		}
	})
	assert.Equal(t, loads.Load(), c.Stats().Loads)
	assert.Equal(t, loads.Load()/5, c.Stats().LoadErrors)
}

// loadFor returns a function for GetOrLoadFor that loads val.
func loadFor(val string, ttl time.Duration) func(context.Context, int) (string, time.Duration, error) {
	return func(context.Context, int) (string, time.Duration, error) { return val, ttl, nil }
}

func TestALoaderSetsTheTimeToLive(t *testing.T) {
	c, _ := newTimed(options{TTL: time.Hour})
	for key, ttl := range []time.Duration{time.Second, cache.Forever, 0, -time.Hour} {
		val, err := c.GetOrLoadFor(t.Context(), key, loadFor("loaded", ttl))
		require.NoError(t, err)
		assert.Equal(t, "loaded", val)
		assert.Equal(t, max(ttl, 0), timeLeft(c, key))
	}
	assert.Equal(t, 2, c.Len())
}

func TestWaitersGetAValueThatHasNoTimeToLive(t *testing.T) {
	c := cache.New(options{})
	var waiter <-chan outcome
	_, err := c.GetOrLoadFor(t.Context(), 0, func(context.Context, int) (string, time.Duration, error) {
		waiter = startWaiter(t.Context(), c)
		return "leader", 0, nil
	})
	require.NoError(t, err)
	assert.Equal(t, outcome{val: "leader"}, <-waiter)
	assert.Zero(t, c.Len())
}

func TestLoadTimeIsTheSumOverAllLoads(t *testing.T) {
	c, clock := newTimed(options{})
	for key, err := range []error{nil, errDown} {
		_, _ = c.GetOrLoad(t.Context(), key, func(context.Context, int) (string, error) {
			clock.move(1500 * time.Microsecond)
			return "", err
		})
	}
	assert.Equal(t, 3*time.Millisecond, c.Stats().LoadTime)
}

func TestAHitOfGetOrLoadAllocatesNoMoreThanAGet(t *testing.T) {
	if race.Enabled {
		t.Skip("the race detector makes more variables escape")
	}
	ctx, c := t.Context(), cache.New(cache.Options[string, int]{TTL: time.Hour, Stale: time.Hour, LoadTimeout: time.Hour})
	require.NoError(t, c.Set("key", 1))
	sum := 0
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		a, _ := c.GetOrLoad(ctx, "key", func(context.Context, string) (int, error) { return 0, errDown })
		b, _ := c.GetOrLoadFor(ctx, "key", func(context.Context, string) (int, time.Duration, error) { return 0, 0, errDown })
		sum += a + b
	}))
	assert.Equal(t, 202, sum)
}
