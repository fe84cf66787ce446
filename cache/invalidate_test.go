package cache_test

import (
	"bytes"
	"io"
	"maps"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

// No removal is undone by older data. The tests for loads are in load_test.go.

// removals has each way to remove a key from a cache of up to 4 MiB.
var removals = map[string]func(c *textCache, key int){
	"Delete":        func(c *textCache, key int) { c.Delete(key) },
	"SetFor":        func(c *textCache, key int) { _ = c.SetFor(key, "", 0) },
	"Set too large": func(c *textCache, key int) { _ = c.Set(key, text(2*mib)) },
	"Touch":         func(c *textCache, key int) { c.Touch(key, 0) },
	"Update":        func(c *textCache, key int) { _ = c.Update(key, always("", dict.Remove)) },
	"DeleteFunc":    func(c *textCache, key int) { c.DeleteFunc(func(k int, _ string) bool { return k == key }) },
	"DeleteKeys":    func(c *textCache, key int) { c.DeleteKeys(func(k int) bool { return k == key }) },
	"UpdateFor": func(c *textCache, key int) {
		_ = c.UpdateFor(key, func(string, time.Duration, bool) (string, time.Duration, dict.Op) { return "", 0, dict.Store })
	},
	"Clear": func(c *textCache, _ int) { c.Clear() },
}

func TestDeleteFuncTestsAValueThatArrivesMeanwhile(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 0, 10, "old")
	assert.Equal(t, 8, c.DeleteFunc(func(key int, val string) bool {
		if val == "old" && key < 3 {
			require.NoError(t, c.SetFor(key, []string{"spared", "doomed", ""}[key], time.Duration(2-key)*time.Hour))
		}
		return val != "spared"
	}))
	assert.Equal(t, map[int]string{0: "spared"}, maps.Collect(c.All()))
}

type session struct{ User, Requests int }

func countRequest(s session, found bool) (session, dict.Op) {
	if !found {
		return s, dict.Keep
	}
	s.Requests++
	return s, dict.Store
}

func TestASignOutIsNotLostWhileRequestsAreCounted(t *testing.T) {
	c := cache.New(cache.Options[int, session]{})
	require.NoError(t, c.Set(0, session{User: 7}))
	tests := 0
	assert.Equal(t, 1, c.DeleteFunc(func(key int, s session) bool {
		require.Equal(t, session{7, tests}, s)
		tests++
		return c.Update(key, countRequest) == nil
	}))
	assert.Equal(t, 32, tests)

	var done atomic.Bool
	testutil.Parallel(2, func(id int) {
		for id == 0 && !done.Load() {
			assert.NoError(t, c.Update(0, countRequest))
		}
		for i := 0; id == 1 && i < 300; i++ {
			assert.NoError(t, c.Set(0, session{User: 7}))
			assert.Equal(t, 1, c.DeleteFunc(func(_ int, s session) bool { return s.User == 7 }))
		}
		done.Store(true)
	})
	assert.Zero(t, c.Len())
}

func TestDeleteFuncVoidsALoadThatBeganWhileItsKeyWasTested(t *testing.T) {
	c, clock := newTimed(options{TTL: time.Second})
	fill(t, c, 0, 1, "old")
	var finish func() outcome
	c.DeleteFunc(func(int, string) bool {
		clock.move(time.Second)
		finish = startLeader(t.Context(), c, succeed)
		return true
	})
	finish()
	assert.Zero(t, c.Len())
}

// yesterday returns a file with the keys below n.
func yesterday(t *testing.T, n int) []byte {
	c := cache.New(options{})
	fill(t, c, 0, n, "yesterday")
	return testutil.Save(t, c)
}

// A readerFunc lets a test act in the middle of ReadFrom.
type readerFunc func([]byte) (int, error)

func (r readerFunc) Read(p []byte) (int, error) { return r(p) }

// restoreWhile calls meanwhile after ReadFrom has begun, and before it has read any entry.
func restoreWhile(t *testing.T, c *textCache, file []byte, meanwhile func()) {
	t.Helper()
	_, err := c.ReadFrom(io.MultiReader(readerFunc(func([]byte) (int, error) {
		meanwhile()
		return 0, io.EOF
	}), bytes.NewReader(file)))
	require.NoError(t, err)
}

func TestAFileAddsOnlyAbsentKeys(t *testing.T) {
	c, clock := newTimed(options{})
	require.NoError(t, c.Set(0, "before"))
	require.NoError(t, c.SetFor(1, "expired before", time.Second))
	require.NoError(t, c.SetFor(2, "expires meanwhile", 2*time.Second))
	c.Delete(3)
	clock.move(time.Second)
	restoreWhile(t, c, yesterday(t, 6), func() {
		require.NoError(t, c.Set(4, "meanwhile"))
		require.NoError(t, c.SetFor(5, "expires meanwhile", time.Second))
		clock.move(time.Second)
	})
	assert.Equal(t, map[int]string{0: "before", 1: "yesterday", 3: "yesterday", 4: "meanwhile"}, maps.Collect(c.All()))
}

func TestAFileDoesNotReplaceAnEntryThatExpiredAtOnce(t *testing.T) {
	c, _ := newTimed(options{})
	require.NoError(t, c.Set(0, "before"))
	restoreWhile(t, c, yesterday(t, 2), func() {
		c.Touch(0, time.Nanosecond)
		require.NoError(t, c.SetFor(1, "meanwhile", time.Nanosecond))
	})
	assert.Empty(t, maps.Collect(c.All()))
}

func TestAFileUndoesNoRemoval(t *testing.T) {
	file := yesterday(t, 2)
	for name, remove := range testutil.InOrder(removals) {
		c := cache.New(options{MaxBytes: 4 * mib})
		restoreWhile(t, c, file, func() { remove(c, 0) })
		assert.Empty(t, valueOf(c, 0), name)
		assert.Equal(t, name == "Clear" || name == "DeleteKeys" || name == "DeleteFunc", valueOf(c, 1) == "", name)

		restore(t, c, file)
		assert.Equal(t, 2, c.Len(), "a later call knows nothing of %s", name)
	}
}

func TestAFileDoesNotReplaceWhatItHasEvicted(t *testing.T) {
	const own, n = 100, 40_000
	c := cache.New(options{MaxLen: 2 * own, OnEvict: func(key int, val string, _ cache.Cause) {
		if key < own && val == "yesterday" {
			t.Errorf("key %d came from the file", key)
		}
	}})
	fill(t, c, 0, own/2, "today")
	restoreWhile(t, c, yesterday(t, n), func() { fill(t, c, own/2, own, "today") })
	assert.Zero(t, countPresent(c, 0, own))
	assert.EqualValues(t, n-2*own, c.Stats().Evictions, "all other keys were added")
}

func TestAFileEntryThatIsTooLargeRemovesNothing(t *testing.T) {
	from, c := cache.New(options{}), cache.New(options{MaxBytes: 64 * kib})
	fill(t, from, 0, 1, text(20*kib))
	fill(t, c, 0, 1, "today")
	restore(t, c, testutil.Save(t, from))
	assert.Equal(t, "today", valueOf(c, 0))
}

func TestALoadReplacesWhatAFileHasAddedMeanwhile(t *testing.T) {
	c := cache.New(options{})
	finish := startLeader(t.Context(), c, succeed)
	restore(t, c, yesterday(t, 1))
	finish()
	assert.Equal(t, "leader", valueOf(c, 0))
}

func TestAFileThatIsSlowToArriveTakesBoundedMemory(t *testing.T) {
	c := cache.New(options{MaxLen: 10})
	restoreWhile(t, c, yesterday(t, 10), func() {
		before := measure.Heap()
		for key := range 200_000 {
			c.Delete(key)
		}
		assert.Less(t, measure.Heap()-before, mib)
	})
	assert.Zero(t, c.Len())
}
