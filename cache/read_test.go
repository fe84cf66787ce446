package cache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/race"
)

type page struct {
	Status  int
	Fetched time.Time
	Body    []byte
	Chunks  [][]byte
	Title   string
	Tags    []string
	Header  map[string]string
}

func TestGetIntoLeavesNothingOfTheOldValue(t *testing.T) {
	c := cache.New(cache.Options[int, page]{})
	pages := []page{
		{200, epoch, []byte("a long body"), [][]byte{{1}, {2, 3}}, "first", []string{"a", "b"}, map[string]string{"a": "1"}},
		{304, epoch, []byte("short"), [][]byte{{4, 5}}, "second", []string{"c", "d", "e"}, map[string]string{"b": "2"}},
		{Body: []byte{}, Chunks: [][]byte{nil, {}}, Tags: []string{}, Header: map[string]string{}},
		{},
	}
	for key, p := range pages {
		require.NoError(t, c.Set(key, p))
	}
	for first := range pages {
		for second := range pages {
			var got page
			require.True(t, c.GetInto(first, &got) && c.GetInto(second, &got))
			assert.Equal(t, pages[second], got)
			assert.False(t, c.GetInto(-1, &got))
			assert.Equal(t, pages[second], got, "a miss changes nothing")
		}
	}
	assert.Equal(t, cache.Stats{Hits: 32, Misses: 16}, c.Stats())
}

func TestGetIntoReusesSlicesAndMapsButNotStrings(t *testing.T) {
	c := cache.New(cache.Options[int, page]{})
	require.NoError(t, c.Set(0, page{Body: []byte("one"), Title: "one", Header: map[string]string{"a": "1"}}))
	require.NoError(t, c.Set(1, page{Body: []byte("2"), Title: "two", Header: map[string]string{"b": "2"}}))
	got := valueOf(c, 0)
	old := got
	require.True(t, c.GetInto(1, &got))
	assert.Equal(t, page{Body: []byte("2ne"), Title: "one", Header: map[string]string{"b": "2"}}, old)
}

func TestGetIntoIgnoresWhatLiesBeyondTheLengthOfASlice(t *testing.T) {
	c, want := cache.New(cache.Options[int, [][]byte]{}), [][]byte{{1}, {2}}
	require.NoError(t, c.Set(0, want))
	got := [][]byte{{8}, {9}}
	got = append(got[:0], got[1:]...) // This leaves the last element in the array twice.
	require.True(t, c.GetInto(0, &got))
	assert.Equal(t, want, got)
}

func TestGetIntoNeedsAVariable(t *testing.T) {
	var c *textCache
	assertMisuse(t, func() { c.GetInto(0, nil) }, "address of a variable")
	assert.False(t, c.GetInto(0, new(string)))
}

func TestAllocationsOfARead(t *testing.T) {
	if race.Enabled {
		t.Skip("the race detector makes more variables escape")
	}
	type flat struct {
		A, B string
		C    []byte
	}
	c, flats := cache.New(cache.Options[int, page]{}), cache.New(cache.Options[int, flat]{})
	require.NoError(t, c.Set(0, page{Status: 200, Fetched: epoch, Body: []byte("body"), Chunks: [][]byte{{1}, {2}}}))
	require.NoError(t, c.Set(1, page{Title: "title", Body: []byte("body"), Tags: []string{"a", "b", "c"}}))
	require.NoError(t, flats.Set(0, flat{"a", "b", []byte("c")}))
	var got page
	assert.Zero(t, testing.AllocsPerRun(10, func() { c.GetInto(0, &got) }))
	assert.EqualValues(t, 1, testing.AllocsPerRun(10, func() { c.GetInto(1, &got) }), "all strings share one")
	assert.EqualValues(t, 2, testing.AllocsPerRun(10, func() { got, _ = c.Get(1) }), "the slice of tags needs another")
	assert.Equal(t, len(got.Body), cap(got.Body))
	assert.EqualValues(t, 1, testing.AllocsPerRun(10, func() { flats.Get(0) }))
}
