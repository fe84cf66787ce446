package dict

import (
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
)

func findManyAgrees[K any](t *testing.T, d *Dict[K, int], keyOf func(int) K) {
	t.Helper()
	for n := 0; d.MemoryUsage() <= cachedBytes || d.core.next.Len() == 0; n++ { // large, and in mid-rehash
		d.Add(keyOf(n), n+1)
	}
	keys := make([]K, 5001)
	for i := range keys {
		keys[i] = keyOf(chance.Below(2 * d.Len()))
	}
	keys[0] = keyOf(0)
	vals, found := slices.Repeat([]int{-1}, len(keys)+1), slices.Repeat([]bool{true}, len(keys)+1)
	hits := d.FindMany(keys, vals, found)
	assert.Equal(t, hits, d.FindMany(keys, vals, nil))
	for i, key := range keys {
		want, ok := d.Peek(key)
		require.True(t, vals[i] == want && found[i] == ok, "key %v", key)
		if ok {
			hits--
		}
	}
	assert.Zero(t, hits)
	assert.Equal(t, -1, vals[len(keys)])
}

func TestFindManyAgreesWithPeek(t *testing.T) {
	findManyAgrees(t, New[int, int](), func(i int) int { return i })
	findManyAgrees(t, New[string, int](), func(i int) string { return strconv.Itoa(i)[:min(i, 1)*len(strconv.Itoa(i))] })
	findManyAgrees(t, NewWithType(BytesType[int]()), func(i int) []byte { return []byte(strconv.Itoa(i)) })
}

func TestFindManyDoesNotAllocate(t *testing.T) {
	keys, vals := make([]int, 100), make([]int, 100)
	for _, d := range []*Dict[int, int]{filled(10), filled(200_000)} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { d.FindMany(keys, vals, nil) }))
	}
}

func TestFindManyNeedsRoomForItsResults(t *testing.T) {
	d := filled(10)
	assertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0}, nil) }, "as long as keys")
	assertMisuse(t, func() { d.FindMany([]int{1, 2}, []int{0, 0}, []bool{}) }, "as long as keys")
	assert.Zero(t, d.FindMany(nil, nil, nil))
}
