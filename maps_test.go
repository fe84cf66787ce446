package dict_test

import (
	"hash/maphash"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/testutil"
)

// numbered returns a map of n keys of many lengths, the empty one among them.
func numbered(n int) map[string]int {
	m := map[string]int{"": -1}
	for i := 1; i < n; i++ {
		m[strconv.Itoa(i)+strings.Repeat("x", i%300)] = i
	}
	return m
}

func TestInsertGetAndContainsAgreeWithAMap(t *testing.T) {
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[string, int]) {
		m := map[string]int{}
		for _, more := range []map[string]int{nil, {"1x": 7, "other": 0}, numbered(500)} {
			maps.Insert(m, maps.All(more))
			d.Insert(maps.All(more))
			d.Insert(d.All())
			require.Equal(t, m, maps.Collect(d.All()))
			for _, key := range []string{"", "1x", "other", "absent"} {
				want, present := m[key]
				assert.Equal(t, want, d.Get(key))
				assert.Equal(t, present, d.Contains(key))
			}
		}
		s := d.Snapshot()
		d.Clear()
		assert.Equal(t, slices.Sorted(maps.Keys(m)), slices.Sorted(s.Keys()))
		assert.Equal(t, slices.Sorted(maps.Values(m)), slices.Sorted(s.Values()))
		s.Release()
		testutil.AssertMisuse(t, func() { s.Keys() }, "released")
		testutil.AssertMisuse(t, func() { s.Values() }, "released")
	})
}

func TestCollectKeepsTheLastValue(t *testing.T) {
	pairs := func(yield func(string, int) bool) { _ = yield("a", 1) && yield("b", 2) && yield("a", 3) }
	assert.Equal(t, maps.Collect(pairs), maps.Collect(dict.Collect(pairs).All()))
}

func TestGetAndContainsRunNoStep(t *testing.T) {
	d := testutil.Growing(1500)
	before := d.Stats().RehashIndex
	for i := range d.Len() {
		require.Equal(t, i, d.Get(i))
		require.True(t, d.Contains(i))
	}
	assert.True(t, d.Equal(testutil.Filled(d.Len())))
	assert.Equal(t, before, d.Stats().RehashIndex)
}

func TestEqualAgreesWithDeepEqualOfMaps(t *testing.T) {
	type table = map[float64][]byte
	tables := []table{{}, {1: nil}, {1: {}}, {1: {2}}, {1: {3}}, {2: {2}}, {1: {2}, 2: {2}}, {math.NaN(): nil}}
	forms := []func() *dict.Dict[float64, []byte]{dict.New[float64, []byte], dict.NewPacked[float64, []byte]}
	for _, a := range tables {
		for _, b := range tables {
			for i := range 4 {
				x, y := forms[i/2](), forms[i%2]()
				x.Insert(maps.All(a))
				y.Insert(maps.All(b))
				assert.Equal(t, reflect.DeepEqual(a, maps.Clone(b)), x.Equal(y), "%v and %v", a, b)
			}
		}
	}
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		other := testutil.Filled(d.Len())
		assert.True(t, d.Equal(other))
		other.Replace(7, 8)
		assert.False(t, d.Equal(other))
		assert.False(t, d.Equal(nil))
	})
}

func TestEqualIsSymmetricUnderDifferentHooks(t *testing.T) {
	exact, folded := dict.New[string, int](), dict.NewWithType(dict.NoCaseType[int]())
	exact.Add("KEY", 1)
	folded.Add("key", 1)
	assert.False(t, exact.Equal(folded))
	assert.False(t, folded.Equal(exact))

	other := dict.NewWithType(dict.NoCaseType[int]())
	other.Add("Key", 1)
	assert.True(t, folded.Equal(other))
}

func TestEqualEndsOnDictsThatHoldThemselves(t *testing.T) {
	a := dict.New[string, any]()
	a.Add("self", a)
	assert.True(t, a.Equal(a.Clone()))
}

type finder = interface{ Find(string) (int, bool) }

func TestFindBytesAgreesWithAMapAndAllocatesNothing(t *testing.T) {
	m := numbered(900)
	testutil.InEachForm(t, func(t *testing.T, d testutil.Common[string, int]) {
		_, found := dict.FindBytes(d, nil)
		require.False(t, found)
		d.Insert(maps.All(m))
		s := d.Snapshot()
		defer s.Release()
		for _, f := range []finder{d, s} {
			for key, want := range m {
				got, found := dict.FindBytes(f, []byte(key))
				require.True(t, found)
				require.Equal(t, want, got)
				_, found = dict.FindBytes(f, []byte(key+"?"))
				require.False(t, found)
			}
			sum := 0
			allocs := testing.AllocsPerRun(100, func() {
				var onStack [64]byte
				val, _ := dict.FindBytes(f, append(onStack[:0], "40"+"xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx"...))
				sum += val
			})
			assert.Equal(t, 101*40, sum)
			if !race.Enabled {
				assert.Zero(t, allocs)
			}
		}
	})
}

func TestFindBytesRunsAStep(t *testing.T) {
	d := dict.Collect(maps.All(numbered(1000)))
	require.NoError(t, d.Expand(10_000))
	for i := 0; d.IsRehashing(); i++ {
		require.Less(t, i, 1000)
		val, _ := dict.FindBytes(d, []byte("1x"))
		require.Equal(t, 1, val)
	}
}

func TestFindBytesGivesHooksACopy(t *testing.T) {
	var kept string
	hooks := dict.DictType[string, int]{Hash: func(key string) uint64 { kept = key; return uint64(len(key)) }}
	for _, d := range []testutil.Common[string, int]{
		dict.NewWithType(hooks), dict.NewPackedWithType(hooks), dict.NewConcurrentWithType(hooks), dict.NewConcurrentPackedWithType(hooks),
	} {
		d.Add("key", 1)
		for _, f := range []finder{d, d.Snapshot(), struct{ finder }{d}} {
			key := []byte("key")
			val, _ := dict.FindBytes(f, key)
			copy(key, "new")
			assert.Equal(t, 1, val)
			assert.Equal(t, "key", kept)
		}
	}
}

// A pathHasher has the methods of maphash.Hasher, for keys that no map could hold.
type pathHasher struct{}

func (pathHasher) Equal(a, b []string) bool { return slices.Equal(a, b) }

func (pathHasher) Hash(h *maphash.Hash, path []string) {
	for _, name := range path {
		h.WriteString(name)
		h.WriteByte('/')
	}
}

func TestHasherType(t *testing.T) {
	hooks := func() dict.DictType[[]string, int] { return dict.HasherType[[]string, int](pathHasher{}) }
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[[]string, int]) {
		for i := range 1000 {
			require.True(t, d.Add([]string{"dir", strconv.Itoa(i)}, i))
		}
		assert.Equal(t, 7, d.Get([]string{"dir", "7"}))
		assert.False(t, d.Contains([]string{"dir7"}))
		assert.Less(t, d.Stats().LongestChain, 40)
	})
	one, key := hooks(), []string{"a"}
	assert.NotEqual(t, one.Hash(key), hooks().Hash(key), "each has its own seed")
	if !race.Enabled { // under which a Pool drops things on purpose
		assert.Zero(t, testing.AllocsPerRun(100, func() { one.Hash(key) }))
	}
	testutil.AssertMisuse(t, func() { dict.HasherType[int, int](nil) }, "nil")
}
