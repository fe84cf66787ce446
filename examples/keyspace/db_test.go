package main

import (
	"bytes"
	"log"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// testDB returns a DB with n keys, of which the odd ones expire in a minute, and a
// function that moves its clock.
func testDB(limit, n int) (db *DB, wait func(time.Duration)) {
	now := time.Unix(1e9, 0)
	db = NewDB(limit, func() time.Time { return now })
	for i := range n {
		db.Set(strconv.Itoa(i), "value \xff"+strconv.Itoa(i), time.Duration(i%2)*time.Minute)
	}
	return db, func(d time.Duration) { now = now.Add(d) }
}

func TestAKeyExpiresOnAccess(t *testing.T) {
	db, wait := testDB(10, 4)
	db.Set("3", "kept", 0)
	wait(time.Minute - 1)
	_, found := db.Get("1")
	assert.True(t, found)

	wait(1)
	_, found = db.Get("1")
	assert.False(t, found)
	value, _ := db.Get("3")
	assert.Equal(t, "kept", value)
	_, found = db.Get("absent")
	assert.False(t, found)
	assert.Equal(t, []int{3, 0, 1}, []int{db.Len(), db.deadlines.Len(), db.Expired})
}

func TestTicksExpireKeysAndReturnMemory(t *testing.T) {
	db, wait := testDB(10_000, 10_000)
	db.Tick(time.Second)
	assert.Zero(t, db.Expired)
	full := db.MemoryUsage()
	wait(time.Minute)
	for more := true; more; {
		more = db.Tick(0)
	}
	assert.Equal(t, 5000, db.Len())
	assert.Less(t, db.MemoryUsage(), full*4/5)
}

func TestEvictionSparesKeysInUse(t *testing.T) {
	db, _ := testDB(100, 1)
	for i := 1; i < 5000; i++ {
		db.Set(strconv.Itoa(i), "", time.Hour)
		_, found := db.Get("0")
		require.True(t, found)
	}
	assert.Equal(t, []int{100, 99, 4900}, []int{db.Len(), db.deadlines.Len(), db.Evicted})
}

func TestEvictionHoldsALimitInBytes(t *testing.T) {
	db, _ := testDB(1_000_000, 1)
	db.MaxMemory = 1 << 20
	for i := 1; i < 30_000; i++ {
		evicted := db.Evicted
		db.Set(strconv.Itoa(i), strings.Repeat("v", i%200), 0)
		require.LessOrEqual(t, db.MemoryUsage(), db.MaxMemory)
		require.LessOrEqual(t, db.Evicted-evicted, evictionsPerSet)
	}
	assert.Greater(t, db.Len()*130, db.MaxMemory/4, "a fair share of the memory must hold data")
}

func TestListingGivesEachLiveKeyOnce(t *testing.T) {
	db, wait := testDB(100_000, 1000)
	wait(time.Minute)
	var listed, want []string
	for i := 0; i < 1000; i += 2 {
		want = append(want, strconv.Itoa(i))
	}
	for cursor, pages := uint64(0), 0; pages == 0 || cursor != 0; pages++ {
		var keys []string
		keys, cursor = db.List(cursor, 50)
		listed = append(listed, keys...)
	}
	assert.ElementsMatch(t, want, listed)
}

func TestASaveHoldsTheInstantOfItsImage(t *testing.T) {
	db, _ := testDB(1000, 1000)
	image := db.Image()
	defer image.Release()
	db.Set("1", "later", 0)
	assert.False(t, image.Matches(db))

	var file bytes.Buffer
	require.NoError(t, image.Save(&file))
	loaded, wait := testDB(1000, 0)
	require.NoError(t, loaded.Load(bytes.NewReader(file.Bytes())))
	assert.True(t, image.Matches(loaded))
	value, _ := loaded.Get("1")
	assert.Equal(t, "value \xff1", value)
	wait(time.Minute)
	_, found := loaded.Get("1")
	assert.False(t, found)

	small, _ := testDB(999, 0)
	require.ErrorContains(t, small.Load(bytes.NewReader(file.Bytes())), "limit")
	for _, length := range []int{0, file.Len() - 1} {
		empty, _ := testDB(1000, 0)
		require.ErrorContains(t, empty.Load(bytes.NewReader(file.Bytes()[:length])), "reading")
	}
}

func TestTheWorkloadReportsWhatHappened(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(log.New(&out, "", 0), 120*time.Millisecond, 1000, 1<<20))
	for _, want := range []string{"matches its snapshot", "p99.9", "memory returned"} {
		assert.Contains(t, out.String(), want)
	}
	require.Error(t, run(log.New(&out, "", 0), time.Second, 0, 0))
}
