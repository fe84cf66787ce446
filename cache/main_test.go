package cache_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

func TestMain(m *testing.M) { testutil.Main(m) }

// Most tests use one kind of cache, so that they compile quickly.
type (
	textCache = cache.Cache[int, string]
	options   = cache.Options[int, string]
)

const kib, mib = 1 << 10, 1 << 20

var filler = strings.Repeat("x", 5*mib)

// text returns a string of n bytes, and allocates nothing.
func text(n int) string { return filler[:n] }

// A fakeClock stands still until a test moves it. Any goroutine may use it.
type fakeClock struct{ elapsed atomic.Int64 }

// epoch is the time at which each fakeClock starts.
var epoch = time.Date(2025, time.March, 1, 12, 0, 0, 0, time.UTC)

func (c *fakeClock) now() time.Time       { return epoch.Add(time.Duration(c.elapsed.Load())) }
func (c *fakeClock) move(d time.Duration) { c.elapsed.Add(int64(d)) }

// newTimed returns a cache with a fake clock.
func newTimed(o options) (*textCache, *fakeClock) {
	clock := new(fakeClock)
	o.Now = clock.now
	return cache.New(o), clock
}

// fill stores val under the keys from first up to end.
func fill(t *testing.T, c *textCache, first, end int, val string) {
	t.Helper()
	for key := first; key < end; key++ {
		if err := c.Set(key, val); err != nil {
			require.NoError(t, err)
		}
	}
}

// countPresent returns how many of the keys from first up to end are present.
func countPresent(c *textCache, first, end int) (n int) {
	for key := first; key < end; key++ {
		if _, found := c.Peek(key); found {
			n++
		}
	}
	return n
}

// valueOf returns the value for a key, or the zero value. It counts as no use.
func valueOf[K, V any](c *cache.Cache[K, V], key K) V {
	val, _ := c.Peek(key)
	return val
}

// countsOf returns the statistics without the time, which differs from run to run.
func countsOf[K, V any](c *cache.Cache[K, V]) cache.Stats {
	stats := c.Stats()
	stats.LoadTime = 0
	return stats
}

// timeLeft returns how long a key has to live, or 0 if it is absent.
func timeLeft(c *textCache, key int) time.Duration {
	left, _ := c.TTL(key)
	return left
}

// always returns a function for Update that gives the same answer whatever it finds.
func always(val string, op dict.Op) func(string, bool) (string, dict.Op) {
	return func(string, bool) (string, dict.Op) { return val, op }
}

// loadOf returns a function for GetOrLoad that loads val.
func loadOf(val string) func(context.Context, int) (string, error) {
	return func(context.Context, int) (string, error) { return val, nil }
}

// A departure is one call of OnEvict.
type departure struct {
	key   int
	val   string
	cause cache.Cause
}

// A register notes the calls of OnEvict. Read its list only when no call is under way.
type register struct {
	mu   sync.Mutex
	list []departure
}

func (r *register) note(key int, val string, cause cache.Cause) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.list = append(r.list, departure{key, val, cause})
}

// await waits until another goroutine has made a condition true.
func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); runtime.Gosched() {
		if time.Since(start) > testutil.Patience/4 {
			require.FailNow(t, "it never happened that "+what)
		}
	}
}

// maintainUntil runs Maintain until a condition is true.
func maintainUntil(t *testing.T, c *textCache, what string, condition func() bool) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		c.Maintain(ctx, time.Millisecond, time.Second)
	}()
	defer func() {
		cancel()
		<-done
	}()
	await(t, what, condition)
}

// assertMisuse checks that fn panics with a message of this package that names the cure.
func assertMisuse(t *testing.T, fn func(), cure string) {
	t.Helper()
	message := fmt.Sprint(testutil.Recovered(fn))
	assert.True(t, strings.HasPrefix(message, "cache: "), "the panic was: %s", message)
	assert.Contains(t, message, cure)
}
