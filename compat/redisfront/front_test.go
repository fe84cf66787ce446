package redisfront

import (
	"context"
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
	local := cache.New(cache.Options[string, string]{MaxBytes: 1 << 20, TTL: localTTL, Now: func() time.Time { return now }})
	return New(local, startRedis(t)), func(d time.Duration) { now = now.Add(d) }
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

func (afterGet) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (hook afterGet) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		err := next(ctx, cmd)
		if cmd.Name() == "get" {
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

	wait(localTTL - time.Second)
	assertGets(t, f, "old")
	wait(time.Second)
	assertGets(t, f, "new")
}

func TestAKeyThatExpiresInRedisGoesOnceTheCopyExpires(t *testing.T) {
	f, wait := newFront(t)
	require.NoError(t, f.Set(t.Context(), key, "home", time.Hour))
	assert.Positive(t, f.remote.TTL(t.Context(), key).Val())
	assertGets(t, f, "home")

	// The clock of Redis cannot be moved, so bring the deadline forward.
	require.NoError(t, f.remote.PExpire(t.Context(), key, time.Millisecond).Err())
	require.Eventually(t, func() bool { return f.remote.Exists(t.Context(), key).Val() == 0 }, patience, time.Millisecond)
	assertGets(t, f, "home")

	wait(localTTL)
	_, err := f.Get(t.Context(), key)
	require.ErrorIs(t, err, redis.Nil)
}
