package cache_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/testutil"
)

func TestCallsOnOneKey(t *testing.T) {
	c := cache.New(options{})
	_, found := c.Get(1)
	assert.False(t, found)
	assert.False(t, c.Delete(1))

	added, err := c.Add(1, "first")
	require.NoError(t, err)
	assert.True(t, added)
	added, err = c.Add(1, "second")
	require.NoError(t, err)
	assert.False(t, added)
	kept, found := c.Get(1)
	assert.True(t, found)

	require.NoError(t, c.Set(1, "third"))
	assert.Equal(t, "third", valueOf(c, 1))
	assert.Equal(t, cache.Forever, timeLeft(c, 1))
	assert.Equal(t, 1, c.Len())
	assert.True(t, c.Delete(1))
	assert.Zero(t, c.Len())
	assert.Equal(t, "first", kept, "a string that was read never changes")
}

func TestUpdateDoesWhatTheOpSays(t *testing.T) {
	for _, test := range []struct {
		old  string // This and want are empty for a key that is absent.
		op   dict.Op
		want string
	}{
		{"", dict.Keep, ""}, {"", dict.Store, "new"}, {"", dict.Remove, ""},
		{"old", dict.Keep, "old"}, {"old", dict.Store, "new"}, {"old", dict.Remove, ""},
	} {
		c := cache.New(options{})
		if test.old != "" {
			fill(t, c, 1, 2, test.old)
		}
		require.NoError(t, c.Update(1, func(old string, found bool) (string, dict.Op) {
			assert.Equal(t, test.old, old)
			assert.Equal(t, test.old != "", found)
			assert.Equal(t, found, c.Len() == 1)
			assert.Positive(t, c.MemoryUsage())
			assert.Zero(t, c.Stats())
			return "new", test.op
		}))
		assert.Equal(t, test.want, valueOf(c, 1))
		assert.Equal(t, min(len(test.want), 1), c.Len())
	}
}

func TestCallsOnAllKeys(t *testing.T) {
	const n = 1000
	c, want := cache.New(options{}), map[int]string{}
	for key := range n {
		want[key] = testutil.StringOf(key)
		require.NoError(t, c.Set(key, want[key]))
	}
	assert.Equal(t, want, maps.Collect(c.All()))
	for key := range c.All() {
		assert.Contains(t, want, key)
		break // The runtime panics if the iterator goes on after this.
	}
	for _, count := range []int{-1, 7, 2 * n} {
		assert.Equal(t, want, scanAll(t, c, count))
	}

	assert.Equal(t, n/2, c.DeleteFunc(func(key int, val string) bool { return key%2 == 0 && val == want[key] }))
	maps.DeleteFunc(want, func(key int, _ string) bool { return key%2 == 0 })
	assert.Equal(t, want, maps.Collect(c.All()))

	c.Clear()
	assert.Zero(t, c.Len())
	assert.Empty(t, maps.Collect(c.All()))
	fill(t, c, 0, n, "again")
	assert.Equal(t, n, countPresent(c, 0, n))
}

// scanAll returns what a whole scan reports, and checks that no key comes twice.
func scanAll(t *testing.T, c *textCache, count int) map[int]string {
	seen := map[int]string{}
	for cursor, more := uint64(0), true; more; more = cursor != 0 {
		cursor = c.Scan(cursor, count, func(key int, val string) {
			_, repeated := seen[key]
			assert.False(t, repeated, key)
			seen[key] = val
		})
	}
	return seen
}

func TestALoopMayChangeTheCache(t *testing.T) {
	const n = 500
	c, visits := cache.New(options{}), map[int]int{}
	fill(t, c, 0, n, "old")
	for key := range c.All() {
		visits[key]++
		if key < n {
			c.Delete(key)
			fill(t, c, n+8*key, n+8*key+8, "new")
		}
	}
	for key := range n {
		require.Equal(t, 1, visits[key])
	}
}

func TestStatsCountLookupsExactly(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 0, 1, "a")
	testutil.Parallel(4, func(int) {
		for i := range 300 {
			key := i % 3 // Only key 0 is present.
			c.Get(key)
			c.Touch(key, time.Hour)
			c.Peek(key)
			c.TTL(key)
		}
	})
	c.Clear()
	assert.Equal(t, cache.Stats{Hits: 800, Misses: 1600}, c.Stats())
}

func TestCauseString(t *testing.T) {
	assert.Equal(t, "expired", cache.Expired.String())
	assert.Equal(t, "evicted", cache.Evicted.String())
	assert.Equal(t, "Cause(0)", cache.Cause(0).String())
}

func TestANilOrZeroCacheReadsAsEmptyAndRefusesStores(t *testing.T) {
	for _, c := range []*textCache{nil, {}} {
		_, got := c.Get(1)
		_, peeked := c.Peek(1)
		_, touched := c.Touch(1, time.Hour)
		_, timed := c.TTL(1)
		assert.False(t, got || peeked || touched || timed || c.Delete(1))
		c.Clear()
		assert.Zero(t, c.DeleteFunc(func(int, string) bool { return true }))
		assert.Empty(t, maps.Collect(c.All()))
		assert.Empty(t, scanAll(t, c, 10))
		assert.Zero(t, c.Len())
		assert.Zero(t, c.MemoryUsage())
		assert.Zero(t, c.Stats())

		for _, call := range []func(){
			func() { _ = c.Set(1, "a") },
			func() { _ = c.SetFor(1, "a", time.Hour) },
			func() { _, _ = c.Add(1, "a") },
			func() { _ = c.Update(1, always("a", dict.Store)) },
			func() { _, _ = c.GetOrLoad(t.Context(), 1, loadOf("a")) },
			func() { c.SetLimits(0, 1) },
		} {
			assertMisuse(t, call, "New")
		}

		ended, cancel := context.WithCancel(t.Context())
		cancel()
		c.Maintain(ended, time.Second, 0)

		var file bytes.Buffer
		_, err := c.WriteTo(&file)
		require.NoError(t, err)
		_, err = c.ReadFrom(&file)
		require.ErrorContains(t, err, "make one with New")
		made := cache.New(options{})
		_, err = made.ReadFrom(&file)
		require.NoError(t, err)
		assert.Zero(t, made.Len())
	}
}

func TestMisusePanics(t *testing.T) {
	var noContext context.Context
	c := cache.New(options{})
	assertMisuse(t, func() { cache.New(options{MaxBytes: -1}) }, "64 KiB")
	assertMisuse(t, func() { cache.New(options{MaxBytes: 64*kib - 1}) }, "64 KiB")
	assertMisuse(t, func() { cache.New(options{MaxLen: -1}) }, "MaxLen")
	assertMisuse(t, func() { cache.New(options{TTL: -1}) }, "TTL")
	assertMisuse(t, func() { c.SetLimits(256, 1) }, "64 KiB")
	assertMisuse(t, func() { c.SetLimits(0, -1) }, "MaxLen")
	assertMisuse(t, func() { c.Maintain(t.Context(), 0, 0) }, "positive")
	assertMisuse(t, func() { c.Maintain(noContext, time.Second, 0) }, "context.Background")
	assertMisuse(t, func() { _, _ = c.GetOrLoad(noContext, 1, loadOf("a")) }, "context.Background")
	assertMisuse(t, func() { _ = c.Update(1, always("a", 99)) }, "dict.Store")

	fill(t, c, 0, 10, "a")
	assert.Equal(t, 10, c.Len(), "a call that has panicked sets no limit")
}

func TestNewNamesEachFieldThatItRefuses(t *testing.T) {
	assertMisuse(t, func() { cache.New(cache.Options[any, int]{}) }, "use a concrete type, or encode it as a string")
	type key struct{ Latitude float64 }
	type value struct {
		Guard    sync.Mutex
		Callback func()
	}
	for _, field := range []string{"Latitude", "Guard", "Callback"} {
		assertMisuse(t, func() { cache.New(cache.Options[key, value]{}) }, field)
	}
}

func TestKindsOfKey(t *testing.T) {
	checkKeys(t, measure.URL)
	checkKeys(t, func(i int) []byte { return []byte(measure.URL(i)) })
	checkKeys(t, func(i int) int { return i })
	checkKeys(t, measure.MetricKey)
}

// checkKeys stores, evicts, loads and deletes keys of one type, with and without SipHash.
func checkKeys[K any](t *testing.T, keyOf func(int) K) {
	const n, maxLen = 600, 400
	for _, sipHash := range []bool{false, true} {
		gone := map[int]bool{}
		c := cache.New(cache.Options[K, int]{MaxLen: maxLen, SipHash: sipHash, OnEvict: func(key K, i int, _ cache.Cause) {
			assert.Equal(t, keyOf(i), key)
			gone[i] = true
		}})
		for i := 1; i <= n; i++ {
			require.NoError(t, c.Set(keyOf(i), i))
			c.Get(keyOf(i / 2))
		}
		require.Len(t, gone, n-maxLen)
		for key, i := range c.All() {
			require.Equal(t, keyOf(i), key)
		}
		for i := 1; i <= n; i++ {
			require.Equal(t, !gone[i], valueOf(c, keyOf(i)) == i)
			require.Equal(t, !gone[i], c.Delete(keyOf(i)))
		}

		_, err := c.GetOrLoad(t.Context(), keyOf(7), func(context.Context, K) (int, error) { return 1, c.Set(keyOf(7), 2) })
		require.NoError(t, err)
		assert.Equal(t, 2, valueOf(c, keyOf(7)), "a store finds the load of an equal key")
	}
}

// A token holds an interface, so it is copied by its binary methods. They fail for certain contents.
type token struct{ text any }

var errBadToken = errors.New("the token is bad")

func newToken(s string) token { return token{s} }

func (v token) MarshalBinary() ([]byte, error) {
	switch v.text {
	case "panics":
		panic("in MarshalBinary")
	case "fails":
		return nil, errBadToken
	}
	return []byte(v.text.(string)), nil
}

func (v *token) UnmarshalBinary(data []byte) error {
	switch string(data) {
	case "unreadable":
		panic("in UnmarshalBinary")
	case "rejected":
		return errBadToken
	}
	*v = newToken(string(data))
	return nil
}

// A profile has a field of each kind that is packed in its own way.
type profile struct {
	Name   string
	Score  float64
	Seen   time.Time
	Tags   []string
	Counts map[string]int
	Token  token
}

func profileOf(n int) profile {
	s := strconv.Itoa(n)
	return profile{s, float64(n) / 2, epoch.Add(time.Duration(n)), []string{s, text(n % 50)}, map[string]int{s: n}, newToken(s)}
}

func TestStructValuesSurviveOverwritesAndEviction(t *testing.T) {
	const keys = 900
	random, latest := rand.New(rand.NewPCG(1, 2)), map[int]int{}
	c := cache.New(cache.Options[int, profile]{MaxBytes: 64 * kib, OnEvict: func(key int, val profile, _ cache.Cause) {
		assert.Equal(t, profileOf(latest[key]), val)
	}})
	for n := range 3 * keys {
		key := random.IntN(keys)
		latest[key] = n
		require.NoError(t, c.Set(key, profileOf(n)))
	}
	assert.Positive(t, c.Stats().Evictions)
	for key, val := range c.All() {
		require.Equal(t, profileOf(latest[key]), val)
	}
}

func TestValuesAreCopiedInAndOut(t *testing.T) {
	c, val := cache.New(cache.Options[int, profile]{}), profileOf(1)
	require.NoError(t, c.Set(1, val))
	for _, p := range []profile{val, valueOf(c, 1)} {
		p.Tags[0], p.Counts["1"] = "changed", 99
	}
	assert.Equal(t, profileOf(1), valueOf(c, 1))
}

func TestEveryCallHandsOutCopiesOfByteSlices(t *testing.T) {
	type user struct{ Claims json.RawMessage }
	type users = cache.Cache[[]byte, user]
	key, want := func() []byte { return []byte("ada") }, user{json.RawMessage(`{"role":"reader"}`)}
	spoilValue := func(u user, _ bool) {
		require.Equal(t, want, u)
		require.NoError(t, json.Unmarshal([]byte(`{"Claims":{"x":1}}`), &u))
	}
	spoil := func(k []byte, u user) {
		require.Equal(t, key(), k)
		clear(k)
		spoilValue(u, true)
	}
	for name, call := range testutil.InOrder(map[string]func(c *users){
		"Get":   func(c *users) { spoilValue(c.Get(key())) },
		"Peek":  func(c *users) { spoilValue(c.Peek(key())) },
		"Touch": func(c *users) { spoilValue(c.Touch(key(), time.Hour)) },
		"All":   func(c *users) { c.All()(func(k []byte, u user) bool { spoil(k, u); return true }) },
		"Scan":  func(c *users) { c.Scan(0, 1000, spoil) },
		"GetOrLoad": func(c *users) {
			u, _ := c.GetOrLoad(t.Context(), key(), nil)
			spoilValue(u, true)
		},
		"Update": func(c *users) {
			_ = c.Update(key(), func(u user, _ bool) (user, dict.Op) { spoilValue(u, true); return u, dict.Keep })
		},
		"Update that reuses the buffer of its key": func(c *users) {
			buffer := key()
			c.Delete(buffer)
			_ = c.Update(buffer, func(user, bool) (user, dict.Op) { clear(buffer); return want, dict.Store })
		},
		"DeleteFunc": func(c *users) {
			assert.Equal(t, 1, c.DeleteFunc(func(k []byte, u user) bool { spoil(k, u); return true }))
			_ = c.Set(key(), want)
		},
	}) {
		c := cache.New(cache.Options[[]byte, user]{})
		require.NoError(t, c.Set(key(), want))
		call(c)
		assert.Equal(t, want, valueOf(c, key()), name)
	}
}

// In the tests of panics, Clear shows that no lock is still held, since it takes them all.

func TestAPanicInUpdateChangesNothing(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 0, 1, "old")
	for key := range 2 {
		assert.PanicsWithValue(t, "in fn", func() { _ = c.Update(key, func(string, bool) (string, dict.Op) { panic("in fn") }) })
	}
	assert.Equal(t, map[int]string{0: "old"}, maps.Collect(c.All()))
	c.Clear()
}

func TestAPanicInMarshalBinaryChangesNothing(t *testing.T) {
	c := cache.New(cache.Options[int, profile]{})
	require.NoError(t, c.Set(0, profileOf(0)))
	bad := profile{Token: newToken("panics")}
	for key := range 2 {
		assert.Panics(t, func() { _ = c.Set(key, bad) })
		assert.Panics(t, func() { _ = c.Update(key, func(profile, bool) (profile, dict.Op) { return bad, dict.Store }) })
	}
	assert.Panics(t, func() { _, _ = c.Add(1, bad) })
	assert.Panics(t, func() {
		_, _ = c.GetOrLoad(t.Context(), 1, func(context.Context, int) (profile, error) { return bad, nil })
	})
	assert.Equal(t, map[int]profile{0: profileOf(0)}, maps.Collect(c.All()))
	assert.Equal(t, cache.Stats{Misses: 1, Loads: 1}, countsOf(c), "the load itself has succeeded")
	c.Clear()
}

func TestAPanicInUnmarshalBinaryChangesNothing(t *testing.T) {
	c := cache.New(cache.Options[int, profile]{})
	require.NoError(t, c.Set(0, profile{Token: newToken("unreadable")}))
	for i, call := range []func(){
		func() { c.Get(0) },
		func() { c.Touch(0, 0) },
		func() { _ = c.Update(0, func(p profile, _ bool) (profile, dict.Op) { return p, dict.Remove }) },
		func() { _ = maps.Collect(c.All()) },
		func() { c.Scan(0, 1000, func(int, profile) {}) },
		func() { c.DeleteFunc(func(int, profile) bool { return true }) },
	} {
		assert.Panics(t, call, "call %d", i)
	}
	assert.Equal(t, 1, c.Len())
	c.Clear()
}

func TestAPanicInNowChangesNothing(t *testing.T) {
	broken := false
	c := cache.New(options{TTL: time.Hour, Now: func() time.Time {
		if broken {
			panic("in Now")
		}
		return epoch
	}})
	fill(t, c, 0, 1, "old")
	broken = true
	for i, call := range []func(){
		func() { c.Get(0) },
		func() { c.TTL(0) },
		func() { c.Touch(0, time.Second) },
		func() { c.Delete(0) },
		func() { _ = c.Set(0, "new") },
		func() { _, _ = c.Add(1, "new") },
		func() { _ = c.Update(0, always("new", dict.Store)) },
		func() { _, _ = c.GetOrLoad(t.Context(), 1, loadOf("new")) },
		func() { _ = maps.Collect(c.All()) },
		func() { scanAll(t, c, 10) },
		func() { c.DeleteFunc(func(int, string) bool { return true }) },
		func() { c.DeleteKeys(func(int) bool { return true }) },
		func() { _, _ = c.WriteTo(io.Discard) },
		func() { c.Maintain(t.Context(), time.Microsecond, 0) },
	} {
		assert.PanicsWithValue(t, "in Now", call, "call %d", i)
	}
	broken = false
	assert.Equal(t, map[int]string{0: "old"}, maps.Collect(c.All()))
	assert.Equal(t, time.Hour, timeLeft(c, 0))
	c.Clear()
}

func TestAKeyMayStayOnTheStack(t *testing.T) {
	testutil.NeedRealPages(t)
	if race.Enabled {
		t.Skip("the race detector makes more variables escape")
	}
	for _, sipHash := range []bool{false, true} {
		c := cache.New(cache.Options[string, int]{TTL: time.Hour, SipHash: sipHash})
		for i := range 20_000 { // A large cache has large blocks, so it seldom needs another.
			require.NoError(t, c.Set(strconv.Itoa(i), i))
		}
		hits := 0
		assert.Zero(t, testing.AllocsPerRun(200, func() {
			var buffer [24]byte
			key := string(strconv.AppendInt(append(buffer[:0], "user:"...), int64(hits), 10))
			_ = c.Set(key, 1)
			_ = c.Set(key, 2)
			if val, _ := c.Get(key); val == 2 && c.Delete(key) {
				hits++
			}
		}), "SipHash: %v", sipHash)
		assert.Equal(t, 201, hits)
	}
}
