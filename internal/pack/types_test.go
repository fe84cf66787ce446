package pack_test

import (
	"encoding/json"
	"hash/maphash"
	"maps"
	"math/big"
	"net/netip"
	"net/url"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/race"
	"github.com/dict/dict/internal/testutil"
)

func pointerTo[T any](v T) *T { return &v }

// A profile has a part of each kind that is packed without methods.
type profile struct {
	name    string
	visits  int
	seen    time.Time
	peer    netip.AddrPort
	scores  []int16
	limit   *float64
	quotas  map[string]int
	devices []device
}

type device struct {
	id     []byte
	active *bool
	since  time.Time
}

// profileOf returns a new profile. The strings depend on i, and all else depends on n.
func profileOf(i, n int) profile {
	name, at := "user "+strconv.Itoa(i), time.Unix(int64(n), 0).In(time.FixedZone("zone", n%3))
	return profile{
		name, n, at, measure.AddrPort(n), []int16{1, int16(n)}, pointerTo(float64(n)),
		map[string]int{"a": n, "b": -n, name: 0}, []device{{[]byte(name), pointerTo(n%2 == 0), at}, {}},
	}
}

// assertSurvives checks values after compaction, under a snapshot and after collections.
func assertSurvives[V any](t *testing.T, name string, valueOf func(int) V) {
	t.Run(name, func(t *testing.T) {
		testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, V]) {
			const n, step = 600, 6
			for i := range n {
				d.Add(i, valueOf(i))
			}
			snapshot := d.Snapshot()
			defer snapshot.Release()

			// The removals leave sparse blocks, which the overwrites then compact.
			d.DeleteFunc(func(i int, _ V) bool { return i%step != 0 })
			for i := 0; i < n; i += 2 * step {
				d.Replace(i, valueOf(i+1))
			}
			runtime.GC()
			old, current := maps.Collect(snapshot.All()), maps.Collect(d.All())
			runtime.GC()
			require.Len(t, current, n/step)
			for i := range n {
				require.True(t, reflect.DeepEqual(valueOf(i), old[i]), "key %d in the snapshot", i)
			}
			for i := 0; i < n; i += 2 * step {
				require.Equal(t, []V{valueOf(i + 1), valueOf(i + step)}, []V{current[i], d.Get(i + step)})
			}
		})
	})
}

func TestPackedValuesSurviveCompactionSnapshotsAndCollections(t *testing.T) {
	type foreign struct {
		link   *url.URL
		amount big.Int
		extra  []inJSON[any]
	}
	assertSurvives(t, "profile", func(i int) profile { return profileOf(i, i) })
	assertSurvives(t, "foreign", func(i int) foreign {
		text := strconv.Itoa(i)
		return foreign{&url.URL{Host: text, User: url.User(text)}, *big.NewInt(int64(i + 1)), []inJSON[any]{{text}}}
	})
	assertSurvives(t, "small slices", func(i int) [][]int8 { return [][]int8{nil, {}, {int8(i)}, make([]int8, i%10)} })
}

func TestPackedValuesOfOneWordHideNoPointer(t *testing.T) {
	type (
		pointer struct{ p *int }
		table   struct{ m map[int]int }
		zone    struct{ *time.Location }
	)
	assertSurvives(t, "struct", func(i int) pointer { return pointer{&i} })
	assertSurvives(t, "array", func(i int) [1]*int { return [1]*int{&i} })
	assertSurvives(t, "map", func(i int) table { return table{map[int]int{i: i}} })
	assertSurvives(t, "location", func(i int) zone { return zone{time.FixedZone("zone", i)} })
	assertSurvives(t, "binary", func(i int) chain { return []chain{{}, {&chain{}}}[i%2] })
}

func TestPackedValuesAreDeepCopiesBothWays(t *testing.T) {
	scribble := func(p profile) {
		p.scores[0], *p.limit, p.quotas["c"], *p.devices[0].active = 9, 9, 9, true
	}
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, profile]) {
		stored := profileOf(1, 1)
		d.Add(1, stored)
		scribble(stored)
		clear(stored.devices[0].id)
		scribble(d.Get(1))
		assert.Equal(t, profileOf(1, 1), d.Get(1))

		// All but the last take the same number of bytes, so each might be written in place.
		for _, want := range []profile{{}, {scores: []int16{}}, {quotas: map[string]int{}}, {devices: []device{}}, {}, {limit: new(float64)}} {
			d.Replace(2, want)
			assert.Equal(t, want, d.Get(2))
		}
	})
}

// assertKeysByContent uses keys whose text decides whether they are equal.
func assertKeysByContent[K any](t *testing.T, keyOf func(int) K, text func(K) string) {
	seed := maphash.MakeSeed()
	hooks := dict.DictType[K, string]{
		Hash:  func(key K) uint64 { return maphash.String(seed, text(key)) },
		Equal: func(a, b K) bool { return text(a) == text(b) },
	}
	for _, d := range []testutil.Common[K, string]{dict.NewPackedWithType(hooks), dict.NewConcurrentPackedWithType(hooks)} {
		const n = 300
		for i := range n {
			require.True(t, d.Add(keyOf(i), text(keyOf(i))))
		}
		for i := range n {
			require.True(t, i%5 == 0 || d.Delete(keyOf(i)))
		}
		for i := range n {
			require.Equal(t, i%5 != 0, d.Replace(keyOf(i), text(keyOf(i))))
		}
		runtime.GC()
		require.Equal(t, n, d.Len())
		for key, val := range d.All() {
			require.Equal(t, []string{val, val}, []string{text(key), d.Get(key)})
		}
	}
}

func jsonOf[T any](v T) string {
	data, _ := json.Marshal(v) // The types in these tests cannot fail.
	return string(data)
}

func TestPackedKeysWithHashAndEqualMayHaveAnyPart(t *testing.T) {
	assertKeysByContent(t, func(i int) time.Time { return time.Unix(int64(i), 0).In(time.FixedZone("zone", 60)) }, time.Time.String)
	assertKeysByContent(t, pointerTo[int], jsonOf)
	assertKeysByContent(t, func(i int) []int16 { return make([]int16, i) }, jsonOf)
	assertKeysByContent(t, func(i int) map[int]bool { return map[int]bool{i: true, -1: false} }, jsonOf)
	assertKeysByContent(t, func(i int) inJSON[any] { return inJSON[any]{strconv.Itoa(i)} }, jsonOf)
}

func TestChangingOnlyNumbersHappensInPlace(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, profile]) {
		d.Add(1, profileOf(1, 0))
		first, usage := d.Get(1), d.MemoryUsage()
		for n := range 100 {
			d.Replace(1, profileOf(1, n))
			d.Update(1, func(p profile, _ bool) (profile, dict.Op) {
				require.Equal(t, profileOf(1, n), p)
				p.visits++
				p.quotas["a"]++
				return p, dict.Store
			})
			got := d.Get(1)
			require.Equal(t, []int{n + 1, n + 1}, []int{got.visits, got.quotas["a"]})
			require.Same(t, unsafe.StringData(first.name), unsafe.StringData(got.name), "the record has moved")
		}
		assert.Equal(t, usage, d.MemoryUsage())

		// Neither a snapshot nor a lent string may change, even for a string of the same length.
		before, snapshot := d.Get(1), d.Snapshot()
		d.Replace(1, profileOf(1, 7))
		assert.Equal(t, map[int]profile{1: before}, maps.Collect(snapshot.All()))
		snapshot.Release()
		lent := d.Get(1)
		changed := profileOf(1, 8)
		changed.devices[0].id[0] = 'U'
		d.Replace(1, changed)
		assert.Equal(t, []profile{profileOf(1, 0), profileOf(1, 7), changed}, []profile{first, lent, d.Get(1)})
	})
}

// assertReadAllocations checks that each read of a value allocates as often as given, and that a
// call which hands out no value allocates nothing.
func assertReadAllocations[V any](t *testing.T, want float64, val V) {
	t.Helper()
	count := func(fn func()) float64 { return testing.AllocsPerRun(100, fn) }
	d, c := dict.NewPacked[string, V](), dict.NewConcurrentPacked[string, V]()
	d.Add("key", val)
	c.Add("key", val)
	loops := func() {
		for _, val = range d.All() {
		}
		for val = range d.Values() {
		}
	}
	assert.Equal(t, 3*want, count(func() { d.Find("key"); d.Peek("key"); c.Find("key") }), "lookups of %T", val)
	assert.Equal(t, 2*want, count(loops), "loops over %T", val)
	assert.Zero(t, count(func() {
		d.Contains("key")
		c.Contains("key")
		d.Add("key", val)
		c.Add("key", val)
		for key := range d.Keys() {
			d.Contains(key)
		}
	}), "calls without a %T", val)
}

// A countBox has binary methods that allocate nothing on a read.
type countBox struct {
	n byte
	_ func()
}

func (b countBox) MarshalBinary() ([]byte, error) { return []byte{b.n}, nil }

func (b *countBox) UnmarshalBinary(data []byte) error {
	b.n = data[0]
	return nil
}

func TestAPackedReadAllocatesOnlyWhatItReturns(t *testing.T) {
	if race.Enabled {
		t.Skip("under the race detector, a sync.Pool drops some of what it is given")
	}
	at := time.Unix(1, 0).In(time.FixedZone("zone", 1))
	assertReadAllocations(t, 0, profile{name: "a", seen: at, peer: netip.AddrPortFrom(addressOf(2), 1), scores: []int16{}})
	assertReadAllocations(t, 2, countBox{n: 1}) // The method gets a receiver and bytes of its own.
	assertReadAllocations(t, 1, []byte("a"))
	assertReadAllocations(t, 1, [3][]byte{{1}, nil, {2, 3}})
	assertReadAllocations(t, 1, []string{"a", "b"})
	assertReadAllocations(t, 2, profile{scores: []int16{1}, limit: new(float64)})
	assertReadAllocations(t, 2, []device{{id: []byte("a"), since: at}})

	var p profile
	makeMap := func() { p.quotas = map[string]int{"a": 1, "b": 2} }
	assertReadAllocations(t, testing.AllocsPerRun(10, makeMap), profile{quotas: map[string]int{"a": 1, "b": 2}})
}

// A guardedCount has a lock, which guards nothing if MarshalBinary runs on a copy.
type guardedCount struct {
	mu       sync.Mutex
	marshals int
}

func (g *guardedCount) MarshalBinary() ([]byte, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.marshals++
	return nil, nil
}

func (*guardedCount) UnmarshalBinary([]byte) error { return nil }

func TestMarshalBinaryRunsOnceOnTheOriginalBehindAPointer(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, [1]*guardedCount]) {
		shared := new(guardedCount)
		d.Add(1, [1]*guardedCount{shared})
		d.Replace(1, [1]*guardedCount{shared})
		assert.Equal(t, 2, shared.marshals)
	})
}

// collectedHeap runs the collector, and returns the statistics of the heap.
func collectedHeap() (stats runtime.MemStats) {
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

func TestEntriesOfUpTo8KiBShareBlocksAndAreCompacted(t *testing.T) {
	testutil.NeedRealPages(t)
	for _, size := range []int{2100, 5000, 8 << 10} {
		n, text := (20<<20)/size, strings.Repeat("x", size)
		before := collectedHeap()
		d := dict.NewPacked[int64, string]()
		for i := range int64(n) {
			d.Add(i, text)
		}
		objects := int(collectedHeap().HeapObjects - before.HeapObjects)
		assert.Less(t, objects, n/((32<<10)/(size+16))+200, "objects for values of %d bytes", size)

		d.DeleteFunc(func(i int64, _ string) bool { return i%10 != 0 })
		testutil.FinishRehash(d)
		after, limit := collectedHeap(), 2*d.Len()*size
		assert.Less(t, int(after.HeapAlloc-before.HeapAlloc), limit, "the live heap for values of %d bytes", size)
		assert.Less(t, int(after.HeapInuse-before.HeapInuse), limit, "the heap in use for values of %d bytes", size)
		require.NoError(t, testutil.Check(d))
	}
}

func TestAKeptStringHoldsAtMost32KiB(t *testing.T) {
	for _, size := range []int{100, 2100, 8000} {
		d, text := dict.NewPacked[int, []string](), strings.Repeat("x", size)
		for i := range (2 << 20) / size {
			d.Add(i, []string{text})
		}
		var kept []string
		for i := 0; i < d.Len(); i += d.Len() / 8 {
			kept = append(kept, d.Get(i)[0])
		}
		d.Clear()
		measure.Heap() // This empties the pools.
		with := measure.Heap()
		assert.True(t, kept[0] == text)
		clear(kept)
		assert.Less(t, with-measure.Heap(), len(kept)*(32<<10)+8<<10)
		runtime.KeepAlive(d)
	}
}
