//go:build go1.25

package cache_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// In a testing/synctest bubble the time is fake. It moves on when all goroutines are blocked, so a
// sleep takes no real time.

func TestEntriesExpireInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{TTL: time.Hour})
		fill(t, c, 0, 1, "a")
		time.Sleep(time.Hour - time.Millisecond)
		assert.Equal(t, time.Millisecond, timeLeft(c, 0))
		time.Sleep(time.Millisecond)
		assert.Empty(t, valueOf(c, 0))
	})
}

func TestMaintainRunsInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{TTL: time.Minute})
		go c.Maintain(t.Context(), time.Second, time.Millisecond)
		fill(t, c, 0, 5000, "a")
		time.Sleep(time.Minute - time.Nanosecond)
		assert.Equal(t, 5000, c.Len())
		time.Sleep(time.Nanosecond)
		synctest.Wait()
		assert.Zero(t, c.Len())
	})
}

func TestMaintainMakesProgressWithoutABudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{TTL: time.Second})
		go c.Maintain(t.Context(), time.Second, 0)
		fill(t, c, 0, 5000, "a")
		time.Sleep(time.Second)
		synctest.Wait()
		assert.Less(t, c.Len(), 5000)
		assert.Greater(t, c.Len(), 4000, "one round is short")
		time.Sleep(200 * time.Second)
		assert.Zero(t, c.Len())
	})
}

func TestALoadTimesOutInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cache.New(options{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		leader := goLoad(ctx, c, func(ctx context.Context, _ int) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		})
		synctest.Wait()
		assert.Equal(t, outcome{val: "waiter"}, <-goLoad(t.Context(), c, loadOf("waiter")))
		assert.Equal(t, outcome{err: context.DeadlineExceeded}, <-leader)
	})
}

func TestARestartInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		before := cache.New(options{TTL: time.Hour})
		fill(t, before, 0, 1, "a")
		file := testutil.Save(t, before)
		time.Sleep(time.Minute)
		after := cache.New(options{})
		restore(t, after, file)
		assert.Equal(t, 59*time.Minute, timeLeft(after, 0))
	})
}

// A cache in a global variable is made outside the bubble of the test that uses it.
func TestACacheFromOutsideExpiresInABubble(t *testing.T) {
	c := cache.New(options{TTL: time.Hour})
	synctest.Test(t, func(t *testing.T) {
		fill(t, c, 0, 1, "a")
		time.Sleep(time.Hour - time.Millisecond)
		assert.Equal(t, "a", valueOf(c, 0))
		time.Sleep(time.Millisecond)
		assert.Empty(t, valueOf(c, 0))
	})
}
