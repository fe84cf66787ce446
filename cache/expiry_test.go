package cache_test

import (
	"maps"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

const year = 365 * 24 * time.Hour

func TestNoCallSeesAnEntryFromItsDeadlineOn(t *testing.T) {
	for name, sees := range testutil.InOrder(map[string]func(c *textCache) bool{
		"Get":        func(c *textCache) bool { _, found := c.Get(0); return found },
		"Peek":       func(c *textCache) bool { _, found := c.Peek(0); return found },
		"Touch":      func(c *textCache) bool { _, found := c.Touch(0, time.Hour); return found },
		"TTL":        func(c *textCache) bool { _, found := c.TTL(0); return found },
		"Add":        func(c *textCache) bool { added, _ := c.Add(0, "new"); return !added },
		"Delete":     func(c *textCache) bool { return c.Delete(0) },
		"DeleteFunc": func(c *textCache) bool { return c.DeleteFunc(func(int, string) bool { return true }) > 0 },
		"All":        func(c *textCache) bool { return len(maps.Collect(c.All())) > 0 },
		"Scan":       func(c *textCache) bool { return len(scanAll(t, c, 10)) > 0 },
		"GetOrLoad":  func(c *textCache) bool { val, _ := c.GetOrLoad(t.Context(), 0, loadOf("new")); return val == "old" },
		"Update": func(c *textCache) (seen bool) {
			_ = c.Update(0, func(old string, found bool) (string, dict.Op) { seen = found || old != ""; return "", dict.Keep })
			return seen
		},
	}) {
		// Deadlines are kept in milliseconds, so it matters where within one the store happens.
		for _, start := range []time.Duration{0, 1, time.Millisecond - 1, -1, -time.Hour - 300} {
			for _, ttl := range []time.Duration{time.Millisecond, time.Second + 1, time.Second - 1, 100 * year} {
				for _, early := range []time.Duration{0, time.Millisecond} {
					c, clock := newTimed(options{TTL: ttl})
					clock.move(start)
					fill(t, c, 0, 1, "old")
					clock.move(ttl - early)
					require.Equal(t, early > 0, sees(c), "%s, %v before the end of %v from %v", name, early, ttl, start)
				}
			}
		}
	}
}

func TestWhichDeadlineEachCallGives(t *testing.T) {
	for name, test := range testutil.InOrder(map[string]struct {
		call            func(c *textCache, key int)
		present, absent time.Duration
	}{
		"Set":       {func(c *textCache, key int) { _ = c.Set(key, "new") }, time.Hour, time.Hour},
		"SetFor":    {func(c *textCache, key int) { _ = c.SetFor(key, "new", time.Second) }, time.Second, time.Second},
		"Forever":   {func(c *textCache, key int) { _ = c.SetFor(key, "new", cache.Forever) }, cache.Forever, cache.Forever},
		"Add":       {func(c *textCache, key int) { _, _ = c.Add(key, "new") }, time.Minute, time.Hour},
		"Update":    {func(c *textCache, key int) { _ = c.Update(key, always("longer", dict.Store)) }, time.Minute, time.Hour},
		"GetOrLoad": {func(c *textCache, key int) { _, _ = c.GetOrLoad(t.Context(), key, loadOf("new")) }, time.Minute, time.Hour},
		"Get":       {func(c *textCache, key int) { c.Get(key) }, time.Minute, 0},
		"Touch":     {func(c *textCache, key int) { c.Touch(key, time.Second) }, time.Second, 0},
	}) {
		const present, expired, absent = 0, 1, 2
		c, clock := newTimed(options{TTL: time.Hour})
		require.NoError(t, c.SetFor(present, "old", 2*time.Minute))
		require.NoError(t, c.SetFor(expired, "old", time.Minute))
		clock.move(time.Minute)
		for key, want := range []time.Duration{present: test.present, expired: test.absent, absent: test.absent} {
			test.call(c, key)
			assert.Equal(t, want, timeLeft(c, key), "%s on key %d", name, key)
		}
	}
}

func TestATTLOfZeroOrLessRemovesTheKey(t *testing.T) {
	for _, ttl := range []time.Duration{0, -1, math.MinInt64} {
		var gone register
		c := cache.New(options{OnEvict: gone.note})
		fill(t, c, 0, 2, "old")
		require.NoError(t, c.SetFor(0, "new", ttl))
		val, found := c.Touch(1, ttl)
		assert.True(t, found)
		assert.Equal(t, "old", val)
		assert.Zero(t, c.Len())
		assert.Empty(t, gone.list)
	}
}

func TestAHugeTTLDoesNotOverflow(t *testing.T) {
	for _, start := range []time.Duration{0, -250 * year, 250 * year} {
		c, clock := newTimed(options{})
		clock.move(start)
		require.NoError(t, c.SetFor(0, "a", cache.Forever-1))
		require.NoError(t, c.SetFor(1, "a", cache.Forever))
		clock.move(year)
		assert.LessOrEqual(t, (cache.Forever - year - timeLeft(c, 0)).Abs(), time.Millisecond)
		assert.Equal(t, cache.Forever, timeLeft(c, 1))

		clock.move(-2 * year) // More time is left now than a Duration can hold.
		assert.Greater(t, timeLeft(c, 0), 290*year)
	}
}

func TestAClockThatJumpsBackAndForth(t *testing.T) {
	const n = 500
	c, clock := newTimed(options{TTL: time.Minute})
	fill(t, c, 0, n, "before the jump")
	clock.move(-year)
	assert.Equal(t, year+time.Minute, timeLeft(c, 0))
	fill(t, c, n, 2*n, "after the jump")
	assert.Equal(t, 2*n, countPresent(c, 0, 2*n))

	clock.move(year)
	assert.Zero(t, countPresent(c, n, 2*n))
	maintainUntil(t, c, "the expired entries were reclaimed", func() bool { return c.Len() <= n })
	clock.move(-year)
	assert.Equal(t, n, countPresent(c, 0, n))
	assert.Zero(t, countPresent(c, n, 2*n), "an entry that was reclaimed does not come back")

	clock.move(200 * year)
	maintainUntil(t, c, "the cache was empty", func() bool { return c.Len() == 0 })
	assert.Equal(t, cache.Stats{Expirations: 2 * n}, c.Stats())
}

func TestAClockMayStartAtTheZeroTime(t *testing.T) {
	var now time.Time
	c := cache.New(options{TTL: time.Minute, Now: func() time.Time { return now }})
	for _, start := range []time.Time{{}, epoch, epoch.AddDate(500, 0, 0)} {
		now = start
		_, found := c.Peek(1)
		assert.False(t, found)
		require.NoError(t, c.Set(1, "one"))

		now = now.Add(time.Minute - time.Microsecond)
		left, _ := c.TTL(1)
		assert.Equal(t, time.Microsecond, left)
		now = now.Add(time.Microsecond)
		_, found = c.Peek(1)
		assert.False(t, found)
	}
}

func TestStoresReclaimWithoutATimer(t *testing.T) {
	const live = 2000
	c, clock := newTimed(options{TTL: live * time.Millisecond})
	var mostLen, mostBytes, fullBytes int
	for key := range 20 * live {
		fill(t, c, key, key+1, text(100))
		clock.move(time.Millisecond)
		mostLen, mostBytes = max(mostLen, c.Len()), max(mostBytes, c.MemoryUsage())
		if key == live-1 {
			fullBytes = c.MemoryUsage()
		}
	}
	assert.Less(t, mostLen, 2*live)
	assert.Less(t, mostBytes, 3*fullBytes)
	assert.Equal(t, cache.Stats{Expirations: uint64(20*live - c.Len())}, c.Stats())
}

func TestStoresToOneKeyReclaimAllOthers(t *testing.T) {
	const n = 5000
	c, clock := newTimed(options{TTL: time.Second})
	fill(t, c, 0, n, text(100))
	clock.move(time.Second)
	assert.Equal(t, n, c.Len(), "an entry counts until it is reclaimed")
	for range n {
		require.NoError(t, c.SetFor(-1, "hot", cache.Forever))
	}
	assert.Equal(t, 1, c.Len())
}

func TestExpiredEntriesMakeRoomFirst(t *testing.T) {
	for _, o := range []options{{MaxLen: 100}, {MaxLen: 5000}, {MaxBytes: 256 * kib}, {MaxBytes: 4 * mib}} {
		c, clock := newTimed(o)
		n := o.MaxLen + o.MaxBytes/600 // That fills MaxLen, or about nine tenths of MaxBytes.
		if o.MaxBytes > 0 {
			testutil.NeedRealPages(t)
		}
		for key := range n {
			require.NoError(t, c.SetFor(key, text(480), []time.Duration{time.Hour, time.Second}[key%2]))
		}
		require.Equal(t, n, c.Len())
		clock.move(time.Second)
		fill(t, c, n, n+n/3, text(480))
		assert.Zero(t, c.Stats().Evictions, "MaxLen %d, MaxBytes %d", o.MaxLen, o.MaxBytes)
	}
}

// A search at random would find these few only slowly, as in redis/redis#7413.
func TestMaintainReclaimsTheFewThatExpire(t *testing.T) {
	const n = 20_000
	c, clock := newTimed(options{})
	for key := range n {
		ttl := time.Hour
		if key%20 == 0 {
			ttl = time.Second
		}
		require.NoError(t, c.SetFor(key, "a", ttl))
	}
	clock.move(time.Second)
	maintainUntil(t, c, "the expired entries were reclaimed", func() bool { return c.Len() <= n-n/20 })
	assert.Equal(t, cache.Stats{Expirations: n / 20}, c.Stats())
	assert.Equal(t, n-n/20, countPresent(c, 0, n))
}

func TestMaintainFindsADeadlineThatWasShortened(t *testing.T) {
	var gone register
	c, clock := newTimed(options{OnEvict: gone.note})
	fill(t, c, 0, 1000, "a")
	c.Touch(500, time.Second)
	clock.move(time.Second)
	maintainUntil(t, c, "the entry was reclaimed", func() bool { return c.Len() < 1000 })
	assert.Equal(t, []departure{{500, "a", cache.Expired}}, gone.list)
}

// withMonotonicOf returns a date that has the monotonic reading of another. Package time has no call for that.
func withMonotonicOf(date, other time.Time) time.Time {
	reading := func(t *time.Time) *int64 {
		return (*int64)(reflect.ValueOf(t).Elem().FieldByName("ext").Addr().UnsafePointer())
	}
	*reading(&date) = *reading(&other)
	return date
}

func TestTimeThatTheMachineSleepsCountsAndSettingTheDateBackDoesNot(t *testing.T) {
	now := time.Now()
	moveDate := func(d time.Duration) { now = withMonotonicOf(now.Add(d), now) }
	c := cache.New(options{TTL: time.Hour, Now: func() time.Time { return now }})
	fill(t, c, 0, 1, "a")
	for _, step := range []struct{ awake, date, left time.Duration }{
		{10 * time.Minute, 0, 50 * time.Minute},
		{0, 20 * time.Minute, 30 * time.Minute},
		{time.Minute, -24 * time.Hour, 29 * time.Minute},
		{0, 9 * time.Minute, 20 * time.Minute},
		{0, 20 * time.Minute, 0},
	} {
		now = now.Add(step.awake)
		moveDate(step.date)
		assert.InDelta(t, step.left, timeLeft(c, 0), float64(time.Second), "%+v", step)
	}
	assert.Empty(t, valueOf(c, 0))
}

func TestAddForAndGetWithTTL(t *testing.T) {
	c, _ := newTimed(options{TTL: time.Hour})
	for _, test := range []struct {
		ttl, left time.Duration
		isAdded   bool
	}{{0, 0, false}, {time.Minute, time.Minute, true}, {time.Second, time.Minute, false}, {-1, time.Minute, false}} {
		added, err := c.AddFor(0, "a", test.ttl)
		require.NoError(t, err)
		_, left, found := c.GetWithTTL(0)
		assert.Equal(t, []any{test.isAdded, test.left, test.left > 0}, []any{added, left, found})
	}
	assert.Equal(t, cache.Stats{Hits: 3, Misses: 1}, c.Stats())
}

func TestUpdateForKeepsADeadlineExactly(t *testing.T) {
	c, clock := newTimed(options{})
	for range 1000 {
		require.NoError(t, c.UpdateFor(0, func(old string, left time.Duration, found bool) (string, time.Duration, dict.Op) {
			clock.move(700 * time.Microsecond)
			if !found {
				left = time.Minute
			}
			return old + "x", left, dict.Store
		}))
	}
	assert.Equal(t, time.Minute-700*time.Millisecond, timeLeft(c, 0))
	assert.Len(t, valueOf(c, 0), 1000)
}
