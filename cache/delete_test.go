package cache_test

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// deletedCause stands for the cause in a call of OnDelete.
const deletedCause cache.Cause = 0

func (r *register) noteDeleted(key int, val string) { r.note(key, val, deletedCause) }

func TestOnDeleteIsToldOfWhatTheProgramRemoves(t *testing.T) {
	calls := maps.Clone(removals)
	calls["Set"] = func(c *textCache, key int) { _ = c.Set(key, "new") }
	calls["Update to another"] = func(c *textCache, key int) { _ = c.Update(key, always("longer", dict.Store)) }
	for name, call := range testutil.InOrder(calls) {
		for _, wait := range []time.Duration{0, time.Hour} {
			var left register
			c, clock := newTimed(options{MaxBytes: mib, TTL: time.Hour, Stale: time.Hour, OnEvict: left.note, OnDelete: left.noteDeleted})
			fill(t, c, 0, 1, "old")
			c.Touch(0, time.Hour)
			clock.move(wait)
			call(c, 0)
			want := departure{0, "old", deletedCause}
			if wait > 0 && name != "Clear" {
				want.cause = cache.Expired
			}
			assert.Equal(t, []departure{want}, left.list, name)
		}
	}
}

func TestEachStoredValueIsReportedOnce(t *testing.T) {
	var left register
	c := cache.New(options{MaxLen: 50, OnEvict: left.note, OnDelete: left.noteDeleted})
	const callers, each = 4, 1000
	testutil.Parallel(callers, func(id int) {
		random := rand.New(rand.NewPCG(uint64(id), 1))
		for i := range each {
			assert.NoError(t, c.Set(random.IntN(100), strconv.Itoa(id*each+i)))
			switch choice := random.IntN(200); {
			case choice == 0:
				c.Clear()
			case choice == 1:
				c.DeleteKeys(func(key int) bool { return key%2 == 0 })
			case choice < 40:
				c.Delete(random.IntN(100))
			}
		}
	})
	c.Clear()
	seen := map[string]bool{}
	for _, d := range left.list {
		seen[d.val] = true
	}
	assert.Equal(t, []int{callers * each, callers * each}, []int{len(seen), len(left.list)})
}

func TestClearTellsOnDeleteOfAllWithNoLockHeld(t *testing.T) {
	var c *textCache
	told := 0
	c = cache.New(options{OnDelete: func(key int, val string) {
		told++
		assert.NoError(t, c.Set(key, val+" again"))
		if told%100 == 0 {
			panic(told)
		}
	}})
	fill(t, c, 0, 500, "old")
	assert.PanicsWithValue(t, 100, c.Clear)
	assert.Equal(t, []any{500, 500, "old again"}, []any{told, c.Len(), valueOf(c, 7)})
}

func TestAnOnDeleteThatAlwaysOverwritesComesToAnEnd(t *testing.T) {
	var c *textCache
	var last error
	calls := 0
	c = cache.New(options{OnDelete: func(key int, val string) {
		calls++
		last = cmp.Or(c.Set(key, val), last)
	}})
	fill(t, c, 0, 1, "a")
	fill(t, c, 0, 1, "b")
	assert.Less(t, calls, 1100, "each of 512 entries in the backlog causes two calls")
	assert.ErrorContains(t, last, "OnDelete keeps storing")
}

func TestDeleteKeysVoidsOnlyTheLoadsThatMatch(t *testing.T) {
	c := cache.New(options{})
	fill(t, c, 1, 10, "a")
	finish := startLeader(t.Context(), c, succeed)
	assert.Equal(t, 5, c.DeleteKeys(func(key int) bool { return key%2 == 1 }))
	finish()
	assert.Equal(t, []int{0, 2, 4, 6, 8}, slices.Sorted(c.Keys()))
}

func TestDeleteKeysMayWriteToItsKey(t *testing.T) {
	c := cache.New(cache.Options[[]byte, int]{})
	require.NoError(t, c.Set([]byte("stored"), 1))
	_, err := c.GetOrLoad(t.Context(), []byte("loading"), func(context.Context, []byte) (int, error) {
		return c.DeleteKeys(func(key []byte) bool { clear(key); return true }), nil
	})
	require.NoError(t, err)
	assert.Zero(t, c.Len())
}

func TestKeysAndDeleteKeysUnpackNoValue(t *testing.T) {
	o := treeOptions()
	o.Unmarshal = func([]byte) (*tree, error) { panic("in Unmarshal") }
	coded, plain := cache.New(o), cache.New(options{})
	require.NoError(t, coded.Set(7, treeNamed("root")))
	assert.Equal(t, []int{7}, slices.Collect(coded.Keys()))
	assert.Equal(t, 1, coded.DeleteKeys(func(int) bool { return true }))

	testutil.NeedRealPages(t)
	fill(t, plain, 0, 200, text(10*kib))
	total, _ := testutil.Allocations(func() {
		for range plain.Keys() {
			continue
		}
		assert.Equal(t, 20, plain.DeleteKeys(func(key int) bool { return key%10 == 0 }))
	})
	assert.Less(t, total, 100*kib)
}

func TestOnDeleteMayLockItsThreadDuringClear(t *testing.T) {
	c := cache.New(options{OnDelete: func(int, string) { runtime.LockOSThread() }})
	fill(t, c, 0, 100, "a")
	testutil.Parallel(1, func(int) { c.Clear() })
	assert.Zero(t, c.Len())
}
