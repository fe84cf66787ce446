package redisfront

import (
	"context"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
)

const (
	key      = "page"
	localTTL = time.Minute
)

// newFront returns a Front for a new server, and a function that moves the clock of its cache. That
// clock stands still otherwise, so a slow machine cannot make an entry expire.
func newFront(t *testing.T) (f *Front, wait func(time.Duration)) {
	t.Helper()
	now := time.Now()
	f, err := New(cache.Options[string, string]{MaxBytes: 1 << 20, TTL: localTTL, Now: func() time.Time { return now }},
		redis.Options{Addr: startRedis(t), ReadTimeout: time.Hour})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	return f, func(d time.Duration) { now = now.Add(d) }
}

func assertGets(t *testing.T, f *Front, want string) {
	t.Helper()
	got, err := f.Get(t.Context(), key)
	assert.NoError(t, err)
	assert.Equal(t, want, got)
}

// afterGet is a hook for a Redis client. It runs when Redis has answered a GET, before the caller
// gets that answer.
type afterGet func()

func (afterGet) DialHook(next redis.DialHook) redis.DialHook { return next }

func (afterGet) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (hook afterGet) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		err := next(ctx, cmds)
		if slices.ContainsFunc(cmds, func(cmd redis.Cmder) bool { return cmd.Name() == "get" }) {
			hook()
		}
		return err
	}
}

func TestAStampedeMakesOneGet(t *testing.T) {
	const callers = 100
	f, _ := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "home", 0))

	// Hold back the answer until every caller has missed the cache.
	f.remote.AddHook(afterGet(func() {
		assert.Eventually(t, func() bool { return f.local.Stats().Misses >= callers }, patience, time.Millisecond)
	}))
	var group sync.WaitGroup
	for range callers {
		group.Add(1)
		go func() {
			defer group.Done()
			assertGets(t, f, "home")
		}()
	}
	group.Wait()
	assert.Equal(t, 1, getsServed(t, f.remote))
}

func TestAMissInRedisIsAnErrorThatIsNotCached(t *testing.T) {
	f, _ := newFront(t)
	_, err := f.Get(t.Context(), key)
	require.ErrorIs(t, err, redis.Nil)
	assert.Zero(t, f.local.Len())

	// Another process stores the key, so this cache is not told.
	require.NoError(t, f.remote.Set(t.Context(), key, "home", 0).Err())
	assertGets(t, f, "home")
	assert.Equal(t, 2, getsServed(t, f.remote))
}

func TestAWriteReachesRedisAndDropsTheCopy(t *testing.T) {
	f, _ := newFront(t)
	for i, val := range []string{"old", "new"} {
		require.NoError(t, f.Set(t.Context(), key, val, 0))
		assertGets(t, f, val)
		assertGets(t, f, val)
		assert.Equal(t, i+1, getsServed(t, f.remote), "only the first read after a write asks Redis")
	}
	require.NoError(t, f.Delete(t.Context(), key))
	_, err := f.Get(t.Context(), key)
	require.ErrorIs(t, err, redis.Nil)
}

func TestAWriteDuringALoadLeavesNoStaleCopy(t *testing.T) {
	f, _ := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "old", 0))
	f.remote.AddHook(afterGet(sync.OnceFunc(func() {
		assert.NoError(t, f.Set(t.Context(), key, "new", 0))
	})))
	assertGets(t, f, "old")
	assertGets(t, f, "new")
}

func TestAChangeByAnotherProcessIsSeenOnceTheCopyExpires(t *testing.T) {
	f, wait := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "old", 0))
	assertGets(t, f, "old")
	require.NoError(t, f.remote.Set(t.Context(), key, "new", 0).Err())

	wait(localTTL / 2)
	assertGets(t, f, "old")
	wait(localTTL / 2)
	assertGets(t, f, "new")
}

func TestACopyNeverOutlivesItsKeyInRedis(t *testing.T) {
	f, wait := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "old", localTTL/2))
	assertGets(t, f, "old")
	left, isCached := f.local.TTL(key)
	assert.True(t, isCached)
	assert.LessOrEqual(t, left, localTTL/2)

	// The clock of Redis cannot be moved, so remove the key behind the cache's back.
	require.NoError(t, f.remote.Del(t.Context(), key).Err())
	wait(localTTL / 2)
	_, err := f.Get(t.Context(), key)
	require.ErrorIs(t, err, redis.Nil)
}

func TestANegativeTimeToLiveRemovesTheKey(t *testing.T) {
	f, _ := newFront(t)
	for _, ttl := range []time.Duration{redis.KeepTTL, -time.Second} {
		require.NoError(t, f.Set(t.Context(), key, "old", 0))
		assertGets(t, f, "old")
		require.NoError(t, f.Set(t.Context(), key, "new", ttl))
		_, err := f.Get(t.Context(), key)
		require.ErrorIs(t, err, redis.Nil)
	}
}

func TestACacheWhoseCopiesLastTooLongIsRefused(t *testing.T) {
	for _, o := range []cache.Options[string, string]{{}, {TTL: cache.Forever}, {TTL: time.Second, Stale: time.Second}} {
		_, err := New(o, redis.Options{})
		assert.Regexp(t, "give the cache a TTL|leave Stale at 0", err)
	}
}

func TestTheTimeToLiveCountsFromTheStartOfARead(t *testing.T) {
	const delay = 50 * time.Millisecond
	f, _ := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "home", 0))
	f.remote.AddHook(afterGet(func() { time.Sleep(delay) }))
	assertGets(t, f, "home")
	left, isCached := f.local.TTL(key)
	assert.True(t, isCached)
	assert.LessOrEqual(t, left, localTTL-delay)
}

func TestEachCallReturnsAtItsDeadline(t *testing.T) {
	f, _ := newFront(t)
	pause := 2 * patience
	require.NoError(t, f.remote.ClientPause(t.Context(), pause).Err())
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := f.Get(ctx, key); return err },
		func(ctx context.Context) error { return f.Set(ctx, key, "home", 0) },
		func(ctx context.Context) error { return f.Delete(ctx, key) },
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		var timeout net.Error
		require.ErrorAs(t, call(ctx), &timeout, "a call that waits for the end of the pause gets an answer")
		assert.True(t, timeout.Timeout())
		cancel()
	}
}
