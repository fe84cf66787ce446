package dump_test

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"math"
	"math/big"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"
	_ "time/tzdata" // The machine may have no database of zones.
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

// saveFrame is the size at which a save ends a frame and writes it out.
const saveFrame = 64 << 10

var errSaveFailed = errors.New("the test has made this call fail")

// A savedDict is a Dict or a Concurrent.
type savedDict[K, V any] interface {
	io.WriterTo
	io.ReaderFrom
	gob.GobEncoder
	gob.GobDecoder
	Replace(K, V) bool
	Get(K) V
	Delete(K) bool
	Clear()
	Len() int
	All() iter.Seq2[K, V]
	Snapshot() *dict.Snapshot[K, V]
}

// saveForms returns an empty dict of each form, with the given hooks.
func saveForms[K, V any](hooks dict.DictType[K, V]) map[string]savedDict[K, V] {
	return map[string]savedDict[K, V]{
		"Dict": dict.NewWithType(hooks), "Concurrent": dict.NewConcurrentWithType(hooks),
		"packed": dict.NewPackedWithType(hooks), "packed Concurrent": dict.NewConcurrentPackedWithType(hooks),
	}
}

// saveFormsOfStrings returns an empty dict of each form: with hooks, without them, and zero.
func saveFormsOfStrings[V any]() map[string]savedDict[string, V] {
	forms := saveForms(dict.DictType[string, V]{})
	for name, d := range testutil.InOrder(saveForms(dict.StringType[V]())) {
		forms["hooked "+name] = d
	}
	forms["zero Dict"], forms["zero Concurrent"] = new(dict.Dict[string, V]), new(dict.Concurrent[string, V])
	return forms
}

// saveLoad loads all of data, and checks the count that ReadFrom returns.
func saveLoad(t require.TestingT, into io.ReaderFrom, data []byte) {
	n, err := into.ReadFrom(bytes.NewReader(data))
	require.NoError(t, err)
	require.Equal(t, int64(len(data)), n)
}

// saveReaderFunc turns a function into an io.Reader.
type saveReaderFunc func([]byte) (int, error)

func (f saveReaderFunc) Read(p []byte) (int, error) { return f(p) }

// savedTexts returns n entries of about a hundred bytes, so that a few thousand fill several frames.
func savedTexts(n int) map[string]string {
	entries := map[string]string{}
	for i := range n {
		entries[strconv.Itoa(i)] = strconv.Itoa(i) + strings.Repeat("v", i%200)
	}
	return entries
}

// saveFill stores entries in d, and returns d.
func saveFill[K comparable, V any](d savedDict[K, V], entries map[K]V) savedDict[K, V] {
	for k, v := range entries {
		d.Replace(k, v)
	}
	return d
}

func saveRequireTexts(t *testing.T, want map[string]string, d savedDict[string, string], what string) {
	t.Helper()
	require.Equal(t, len(want), d.Len(), what)
	for k, v := range want {
		if d.Get(k) != v {
			require.Failf(t, "an entry is wrong", "%s: key %.20q has %.20q", what, k, d.Get(k))
		}
	}
}

// saveRoundTrips checks that the entries come back the same, from each form to each form. The
// keys and the values at the same index belong together.
func saveRoundTrips[K, V any](t *testing.T, hooks dict.DictType[K, V], keys []K, values []V) {
	t.Helper()
	for fromName, from := range saveForms(hooks) {
		for i, key := range keys {
			from.Replace(key, values[i])
		}
		data := testutil.Save(t, from)
		for intoName, into := range saveForms(hooks) {
			saveLoad(t, into, data)
			require.Equal(t, len(keys), into.Len(), "%s to %s", fromName, intoName)
			for i, key := range keys {
				require.Equal(t, values[i], into.Get(key), "%s to %s", fromName, intoName)
			}
		}
	}
}

func TestSaveFromAnyFormLoadsIntoAnyOther(t *testing.T) {
	for name, entries := range testutil.InOrder(map[string]map[string]string{
		"empty":          {},
		"empty strings":  {"": "no key", "no value": ""},
		"several frames": savedTexts(1500),
		"a huge entry":   {"a": "b", "c": strings.Repeat("value", saveFrame), strings.Repeat("k", 2*saveFrame): "d"},
	}) {
		t.Run(name, func(t *testing.T) {
			for fromName, from := range saveFormsOfStrings[string]() {
				snapshot := saveFill(from, entries).Snapshot()
				data := testutil.Save(t, from)
				from.Clear()
				saveLoad(t, from, testutil.Save(t, snapshot))
				snapshot.Release()
				saveRequireTexts(t, entries, from, "a snapshot of "+fromName)
				if testing.Short() && fromName != "packed" {
					continue // Each form has already loaded its own snapshot.
				}
				for intoName, into := range saveFormsOfStrings[string]() {
					saveLoad(t, into, data)
					saveRequireTexts(t, entries, into, fromName+" to "+intoName)
				}
			}
		})
	}
}

func TestSaveOfNilDicts(t *testing.T) {
	empty := testutil.Save(t, dict.New[int, int]())
	var d *dict.Dict[int, int]
	var c *dict.Concurrent[int, int]
	var s *dict.Snapshot[int, int]
	for _, from := range []io.WriterTo{d, c, s, d.Snapshot(), c.Snapshot()} {
		assert.Equal(t, empty, testutil.Save(t, from))
	}
	for _, into := range []io.ReaderFrom{d, c} {
		r := bytes.NewReader(empty)
		_, err := into.ReadFrom(r)
		require.ErrorContains(t, err, "nil")
		assert.Equal(t, len(empty), r.Len())
	}
}

func TestSaveOnlyReads(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		before := d.Stats()
		loaded := dict.New[int, int]()
		saveLoad(t, loaded, testutil.Save(t, d))
		testutil.RequireRange(t, d.Len(), loaded.All())
		assert.Equal(t, before, d.Stats())
	})

	c, loaded := testutil.RehashingShards(t), dict.New[int, int]()
	saveLoad(t, loaded, testutil.Save(t, c))
	assert.True(t, maps.Equal(maps.Collect(c.All()), maps.Collect(loaded.All())))
}

func TestSaveLoadsBesideOtherEntries(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		n, from := d.Len(), dict.New[int, int]()
		testutil.Fill(from, n/2, 5*n)
		d.Replace(n-1, -1) // The load must overwrite this.
		before := maps.Collect(d.All())
		snapshot := d.Snapshot()
		defer snapshot.Release()

		saveLoad(t, d, testutil.Save(t, from))
		testutil.RequireRange(t, 5*n, d.All())
		require.NoError(t, testutil.Check(d))
		assert.True(t, maps.Equal(before, maps.Collect(snapshot.All())), "the load has changed a snapshot")
	})

	data := testutil.Save(t, saveFill(dict.New[string, string](), savedTexts(500)))
	for name, d := range testutil.InOrder(saveFormsOfStrings[string]()) {
		before := map[string]string{"7": "7VVVVVVV", "8": "short", "other": "stays"}
		snapshot := saveFill(d, before).Snapshot()
		saveLoad(t, d, data)
		want := savedTexts(500)
		want["other"] = "stays"
		saveRequireTexts(t, want, d, name)
		assert.Equal(t, before, maps.Collect(snapshot.All()), name)
		snapshot.Release()
	}
}

func TestSaveOfUnusualKeys(t *testing.T) {
	t.Run("a set of byte slices", func(t *testing.T) {
		hooks := dict.BytesType[struct{}]()
		from := dict.NewPacked[[]byte, struct{}]()
		from.Add(nil, struct{}{})
		from.Add([]byte{0, 255}, struct{}{})
		for name, into := range testutil.InOrder(saveForms(hooks)) {
			saveLoad(t, into, testutil.Save(t, from))
			assert.True(t, into.Delete([]byte{}) && into.Delete([]byte{0, 255}), name)
			assert.Zero(t, into.Len(), name)
		}
		_, err := new(dict.Dict[[]byte, struct{}]).ReadFrom(bytes.NewReader(testutil.Save(t, from)))
		assert.ErrorContains(t, err, "NewWithType")
	})
	t.Run("a key without bytes", func(t *testing.T) {
		saveRoundTrips(t, dict.DictType[struct{}, string]{}, []struct{}{{}}, []string{"only"})
		saveRoundTrips(t, dict.DictType[struct{}, struct{}]{}, []struct{}{{}}, []struct{}{{}})
	})
	t.Run("addresses", func(t *testing.T) {
		keys := []netip.AddrPort{{}, netip.MustParseAddrPort("192.0.2.1:80"),
			netip.MustParseAddrPort("[::ffff:192.0.2.1]:80"), netip.MustParseAddrPort("[fe80::1]:65535")}
		for i := range 20 {
			keys = append(keys, netip.MustParseAddrPort(fmt.Sprintf("[fe80::1%%eth%d]:65535", i)))
		}
		saveRoundTrips(t, dict.DictType[netip.AddrPort, netip.AddrPort]{}, keys, keys)
	})
	t.Run("times with hooks", func(t *testing.T) {
		hooks := dict.DictType[time.Time, int]{
			Hash:  func(k time.Time) uint64 { return uint64(k.UnixNano()) },
			Equal: time.Time.Equal,
		}
		keys := []time.Time{{}, time.Unix(1, 2), time.Unix(1, 3).In(time.FixedZone("east", 3600))}
		saveRoundTrips(t, hooks, keys, []int{1, 2, 3})
	})
	t.Run("NaN", func(t *testing.T) {
		for fromName, from := range saveForms(dict.DictType[float64, int]{}) {
			for i, key := range []float64{math.NaN(), math.NaN(), math.Copysign(0, -1), math.Inf(1)} {
				from.Replace(key, i)
			}
			for intoName, into := range saveForms(dict.DictType[float64, int]{}) {
				saveLoad(t, into, testutil.Save(t, from))
				var got []string
				for k, v := range into.All() {
					got = append(got, fmt.Sprint(k, v))
				}
				assert.ElementsMatch(t, []string{"NaN 0", "NaN 1", "-0 2", "+Inf 3"}, got, "%s to %s", fromName, intoName)
			}
		}
	})
}

// A savedTree has slices and pointers within slices, whose memory a save of a packed dict reuses.
type savedTree struct {
	Rows   [][]int16
	Leaves []*savedLeaf
	Index  map[string][]string
	first  *savedLeaf
}

type savedLeaf struct {
	Name  string
	Data  []byte
	Count *int
	Tags  []string
}

// savedSliceOf draws nil, empty and other slices.
func savedSliceOf[E any](element *rapid.Generator[E]) *rapid.Generator[[]E] {
	return rapid.OneOf(rapid.Just[[]E](nil), rapid.SliceOfN(element, 0, 4))
}

func TestSaveOfNestedValues(t *testing.T) {
	word := rapid.SampledFrom([]string{"", "a", "bc", "\xff\x00"})
	leaf := rapid.Ptr(rapid.Custom(func(t *rapid.T) savedLeaf {
		return savedLeaf{word.Draw(t, "name"), savedSliceOf(rapid.Byte()).Draw(t, "data"),
			rapid.Ptr(rapid.Int(), true).Draw(t, "count"), savedSliceOf(word).Draw(t, "tags")}
	}), true)
	tree := rapid.Custom(func(t *rapid.T) savedTree {
		return savedTree{savedSliceOf(savedSliceOf(rapid.Int16())).Draw(t, "rows"), savedSliceOf(leaf).Draw(t, "leaves"),
			rapid.MapOfN(word, savedSliceOf(word), 0, 3).Draw(t, "index"), leaf.Draw(t, "first")}
	})
	keys, values := []int{-1}, []savedTree{{}}
	for seed := range testutil.Large(200) {
		keys, values = append(keys, seed), append(values, tree.Example(seed))
	}
	saveRoundTrips(t, dict.DictType[int, savedTree]{}, keys, values)
}

func TestSaveOfPointersAndMapsAsValues(t *testing.T) {
	pointers := map[string]*savedLeaf{"nil": nil, "zero": {}, "a": {Name: "a"}, "b": {Tags: []string{"b"}}}
	loadedPointers := dict.New[string, *savedLeaf]()
	saveLoad(t, loadedPointers, testutil.Save(t, dict.Collect(maps.All(pointers))))
	assert.Equal(t, pointers, maps.Collect(loadedPointers.All()))

	counts := map[string]map[string]int{"nil": nil, "empty": {}, "a": {"x": 1, "y": 2}, "b": {"z": 3}}
	loadedCounts := dict.New[string, map[string]int]()
	saveLoad(t, loadedCounts, testutil.Save(t, dict.Collect(maps.All(counts))))
	assert.Equal(t, counts, maps.Collect(loadedCounts.All()))
}

// A savedBlob can be saved only by its methods. UnmarshalBinary keeps the bytes that it is given.
type savedBlob struct {
	data []byte
	err  error // MarshalBinary returns this.
}

func (b savedBlob) MarshalBinary() ([]byte, error) { return b.data, b.err }

func (b *savedBlob) UnmarshalBinary(data []byte) error {
	b.data = data
	return nil
}

// A savedRecord has the parts that are not saved as they lie in memory.
type savedRecord struct {
	Text   string
	Bytes  []byte
	Words  []string
	Blob   savedBlob
	Number *big.Int
	When   time.Time
	Where  *time.Location
}

func TestSaveByMethods(t *testing.T) {
	huge := new(big.Int).Lsh(big.NewInt(-12345), 200)
	saveRoundTrips(t, dict.DictType[string, savedRecord]{}, []string{"a", "b", "c"}, []savedRecord{
		{Blob: savedBlob{data: []byte("first")}, Number: huge},
		{Blob: savedBlob{data: []byte("other")}, Number: big.NewInt(7)},
		{Blob: savedBlob{data: []byte{}}},
	})
}

func TestSaveOfTimes(t *testing.T) {
	times := map[string]time.Time{"zero": {}, "UTC": time.Unix(-1e10, 999999999).UTC(), "monotonic": time.Now()}
	for i := range 20 {
		times[strconv.Itoa(i)] = time.Unix(1e10, 1).In(time.FixedZone(fmt.Sprint("zone", i), 61*(i-10)))
	}
	for name, d := range testutil.InOrder(saveForms(dict.DictType[string, savedRecord]{})) {
		for key, when := range times {
			d.Replace(key, savedRecord{When: when, Where: when.Location()})
		}
		data := testutil.Save(t, d)
		d.Clear()
		saveLoad(t, d, data)
		for key, when := range times {
			// The string shows the instant, the zone and any monotonic reading.
			assert.Equal(t, when.Round(0).String(), d.Get(key).When.String(), name)
			assert.Equal(t, when.Round(0).String(), when.In(d.Get(key).Where).String(), name)
		}
		assert.Same(t, time.UTC, d.Get("UTC").When.Location(), name)
		assert.Same(t, time.Local, d.Get("monotonic").When.Location(), name)
		assert.Same(t, time.Local, d.Get("monotonic").Where, name)
	}
}

func TestSaveKeepsTheRulesOfALocationAndOfATime(t *testing.T) {
	oslo, err := time.LoadLocation("Europe/Oslo")
	require.NoError(t, err)
	winter := time.Date(2020, time.January, 1, 12, 0, 0, 0, oslo)
	summer := winter.AddDate(0, 6, 0)
	for name, d := range testutil.InOrder(saveForms(dict.DictType[string, savedRecord]{})) {
		d.Replace("a", savedRecord{When: winter, Where: oslo})
		saveLoad(t, d, testutil.Save(t, d))
		assert.Equal(t, "CEST", summer.In(d.Get("a").Where).Format("MST"), name)
		assert.Equal(t, summer.String(), d.Get("a").When.AddDate(0, 6, 0).String(), name)
	}
}

// savedCopy saves and loads the value that p points to. It is generic, so that it may copy a lock.
func savedCopy[V any](t *testing.T, p *V) *V {
	t.Helper()
	d := dict.New[int, V]()
	saveLoad(t, d, savedEntry(t, 1, *p))
	loaded := d.Get(1)
	return &loaded
}

func TestSaveUnlocksALock(t *testing.T) {
	type counter struct {
		mu   sync.Mutex
		n    int
		hits atomic.Int64
	}
	locked := &counter{n: 7}
	locked.hits.Store(8)
	locked.mu.Lock()
	loaded := savedCopy(t, locked)
	assert.Equal(t, 7, loaded.n)
	assert.Equal(t, int64(8), loaded.hits.Load())
	assert.True(t, loaded.mu.TryLock())

	// Behind a pointer the lock is in use, and a save could not take it.
	_, err := dict.New[int, *counter]().WriteTo(io.Discard)
	assert.ErrorContains(t, err, "the value.mu")
}

func TestSaveOfSeveralDictsInOneStream(t *testing.T) {
	all := []map[string]string{savedTexts(1000), {}, {"last": "one"}}
	var stream []byte
	var sizes []int
	for _, entries := range all {
		data := testutil.Save(t, saveFill(dict.New[string, string](), entries))
		stream, sizes = append(stream, data...), append(sizes, len(data))
	}
	for name, r := range testutil.InOrder(map[string]io.Reader{
		"whole reads":        bytes.NewReader(stream),
		"one byte at a time": iotest.OneByteReader(bytes.NewReader(stream)),
		"EOF with the data":  iotest.DataErrReader(bytes.NewReader(stream)),
	}) {
		for i, entries := range all {
			d := dict.New[string, string]()
			n, err := d.ReadFrom(r)
			require.NoError(t, err, name)
			assert.Equal(t, int64(sizes[i]), n, name)
			saveRequireTexts(t, entries, d, name)
		}
		_, err := dict.New[string, string]().ReadFrom(r)
		assert.ErrorIs(t, err, dict.ErrCorrupt, name)
	}
}

func TestSaveAndLoadBalanceTheHooks(t *testing.T) {
	data := testutil.Save(t, testutil.Filled(1000))
	for _, concurrent := range []bool{false, true} {
		tally := testutil.NewTally()
		var d savedDict[int, int] = dict.NewWithType(tally.Hooks())
		if concurrent {
			d = dict.NewConcurrentWithType(tally.Hooks())
		}
		d.Replace(5, -5)
		saveLoad(t, d, data)
		testutil.Save(t, d)
		assert.Equal(t, map[int]int{-5: 1}, tally.ValsGone)
		assert.Empty(t, tally.KeysGone)
		assert.Len(t, tally.KeyDups, 1000)
		assert.Equal(t, 1, tally.KeyDups[5], "a key is copied only when it is added")
		d.Clear()
		tally.AssertBalanced(t)
	}
}

func TestSaveLoadSurvivesADestroyHookThatClears(t *testing.T) {
	var d *dict.Dict[int, int]
	d = dict.NewWithType(dict.DictType[int, int]{ValDestroy: func(v int) {
		if v < 0 {
			d.Clear()
		}
	}})
	d.Add(500, -1)
	saveLoad(t, d, testutil.Save(t, testutil.Filled(1000)))
	require.NoError(t, testutil.Check(d))
	for k := range d.Keys() {
		require.True(t, d.Contains(k))
	}
	assert.False(t, d.Contains(500))
}

func TestSaveLoadRespectsWhoeverControlsGrowth(t *testing.T) {
	const n = 1000
	data := testutil.Save(t, testutil.Filled(n))
	for name, prepare := range testutil.InOrder(map[string]func(*dict.Dict[int, int]){
		"avoid":  func(d *dict.Dict[int, int]) { d.SetResizePolicy(dict.ResizeAvoid) },
		"forbid": func(d *dict.Dict[int, int]) { d.SetResizePolicy(dict.ResizeForbid) },
		"paused": (*dict.Dict[int, int]).PauseRehash,
	}) {
		// This table is too small for the entries, but not by so much that growth is forced.
		d := testutil.Filled(n / 4)
		before := d.Cap()
		require.Less(t, before, n)
		prepare(d)
		saveLoad(t, d, data)
		assert.Equal(t, before, d.Cap(), name)
		testutil.RequireRange(t, n, d.All())
	}

	veto := dict.DictType[int, int]{ExpandAllowed: func(int, float64) bool { return false }}
	loaded, filled := dict.NewConcurrentWithType(veto), dict.NewConcurrentWithType(veto)
	saveLoad(t, loaded, data)
	testutil.Fill(filled, 0, n)
	assert.Equal(t, filled.Stats().Cap, loaded.Stats().Cap)

	d := dict.NewWithType(veto)
	d.Add(0, 0)
	before := d.Cap()
	saveLoad(t, d, data)
	assert.Equal(t, before, d.Cap())
}

func TestSaveLoadReservesNoRoom(t *testing.T) {
	const n = 20000
	data := testutil.Save(t, testutil.Filled(n))
	for _, size := range []int{len(data), len(data) - 100} {
		d := dict.New[int, int]()
		_, err := d.ReadFrom(bytes.NewReader(data[:size]))
		require.Equal(t, size == len(data), err == nil)
		assert.Equal(t, testutil.Filled(n).Cap(), d.Cap())
		testutil.Drain(d, 10, n)
		testutil.FinishRehash(d)
		assert.Less(t, d.Cap(), 200)
	}

	c := dict.NewConcurrent[int, int]()
	saveLoad(t, c, data)
	full := c.Stats().Cap
	testutil.Drain(c, 0, n)
	assert.Less(t, c.Stats().Cap, full/10)

	d := dict.New[int, int]()
	require.NoError(t, d.Expand(4*n))
	saveLoad(t, d, data)
	testutil.Drain(d, 0, n)
	assert.GreaterOrEqual(t, d.Cap(), 4*n, "the room that Expand has reserved stays")
}

func TestSaveLoadThatIsCutShortLeavesATableThatCanShrink(t *testing.T) {
	data := testutil.Save(t, saveFill(dict.New[string, string](), savedTexts(8000)))
	d := dict.New[string, string]()
	require.ErrorIs(t, d.GobDecode(data[:saveFrame+saveFrame/2]), dict.ErrCorrupt)
	testutil.FinishRehash(d)
	require.Greater(t, d.Cap(), 10*d.Len(), "the load has made room for entries that never came")

	key, _, _ := d.RandomEntry()
	d.Delete(key)
	testutil.FinishRehash(d)
	assert.Less(t, d.Cap(), 10*d.Len())
}

func TestSaveLoadDoesBoundedWorkForEachEntry(t *testing.T) {
	// The first size just exceeds a capacity, so its table is at its sparsest after each growth.
	for _, n := range []int{7200, 20000} {
		var d *dict.Dict[int, int]
		var hashes, sinceStore, mostPerStore, largestCap int
		shrank := false
		d = dict.NewWithType(dict.DictType[int, int]{
			Hash: func(k int) uint64 {
				hashes++
				sinceStore++
				return uint64(k)
			},
			ValDup: func(v int) int {
				mostPerStore, sinceStore = max(mostPerStore, sinceStore), 0
				shrank, largestCap = shrank || d.Cap() < largestCap, max(largestCap, d.Cap())
				return v
			},
		})
		saveLoad(t, d, testutil.Save(t, testutil.Filled(n)))
		assert.False(t, shrank, "the table has shrunk while it was being filled")
		assert.Less(t, mostPerStore, 100)
		assert.Less(t, hashes, n*5/4, "few entries should have to move")
	}
}

func TestSavePassesOnErrorsOfTheWriter(t *testing.T) {
	entries := savedTexts(1500)
	for name, d := range testutil.InOrder(saveForms(dict.DictType[string, string]{})) {
		size := len(testutil.Save(t, saveFill(d, entries)))
		for _, room := range []int{0, saveFrame + saveFrame/2, size - 1} {
			for returned, want := range map[error]error{errSaveFailed: errSaveFailed, nil: io.ErrShortWrite} {
				left, failures := room, 0
				n, err := d.WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
					if len(p) > left {
						failures++
						return left, returned
					}
					left -= len(p)
					return len(p), nil
				}))
				require.ErrorIs(t, err, want, name)
				assert.Equal(t, int64(room), n, name)
				assert.Equal(t, 1, failures, "%s went on writing", name)
			}
		}
	}
}

func TestSaveLoadPassesOnErrorsOfTheReader(t *testing.T) {
	entries := savedTexts(1500)
	data := testutil.Save(t, saveFill(dict.New[string, string](), entries))
	for _, size := range []int{0, 20, saveFrame + saveFrame/2, len(data) - 1} {
		for name, d := range testutil.InOrder(saveForms(dict.DictType[string, string]{})) {
			n, err := d.ReadFrom(io.MultiReader(bytes.NewReader(data[:size]), iotest.ErrReader(errSaveFailed)))
			require.ErrorIs(t, err, errSaveFailed, name)
			assert.NotErrorIs(t, err, dict.ErrCorrupt, name)
			assert.Equal(t, int64(size), n, name)
			assert.ErrorContains(t, err, fmt.Sprintf(" %d entries", d.Len()), name)
			assert.Equal(t, size > saveFrame, d.Len() > 0, name)
			saveRequireTexts(t, entries, saveFill(d, entries), name)
		}
	}
}

func TestSavePassesOnErrorsOfMarshalBinary(t *testing.T) {
	d := dict.New[string, savedRecord]()
	d.Add("a", savedRecord{Blob: savedBlob{err: errSaveFailed}})
	var buffer bytes.Buffer
	n, err := d.WriteTo(&buffer)
	require.ErrorIs(t, err, errSaveFailed)
	assert.ErrorContains(t, err, "the value.Blob")
	assert.Equal(t, int64(buffer.Len()), n)

	data, err := d.GobEncode()
	assert.ErrorIs(t, err, errSaveFailed)
	assert.Nil(t, data)
}

func TestSaveRefusesTypesBeforeUsingTheStream(t *testing.T) {
	type job struct {
		Name  string
		Steps []struct{ run func() }
	}
	type both interface {
		io.WriterTo
		io.ReaderFrom
	}
	jobs := dict.New[int, job]()
	jobs.Add(1, job{})
	for _, test := range []struct {
		d     both
		field string
	}{
		{jobs, "the value.Steps[0].run"},
		{new(dict.Concurrent[int, job]), "the value.Steps[0].run"},
		{dict.New[time.Time, int](), "the key, of type time.Time"},
	} {
		var buffer bytes.Buffer
		n, err := test.d.WriteTo(&buffer)
		require.ErrorContains(t, err, "these parts cannot be saved")
		assert.ErrorContains(t, err, test.field)
		assert.Zero(t, n)
		assert.Zero(t, buffer.Len())

		n, err = test.d.ReadFrom(iotest.ErrReader(errSaveFailed))
		assert.ErrorContains(t, err, test.field)
		assert.NotErrorIs(t, err, errSaveFailed)
		assert.Zero(t, n)
	}
}

func TestSaveByGob(t *testing.T) {
	type state struct {
		Plain, Packed, Absent *dict.Dict[string, string]
		Shared                *dict.Concurrent[string, string]
		ByValue               dict.Dict[string, string]
		After                 int
	}
	entries := savedTexts(20)
	from := &state{Plain: dict.New[string, string](), Packed: dict.NewPacked[string, string](), Shared: dict.NewConcurrent[string, string](), After: 7}
	for _, d := range []savedDict[string, string]{from.Plain, from.Packed, from.Shared, &from.ByValue} {
		data, err := saveFill(d, entries).GobEncode()
		require.NoError(t, err)
		assert.Equal(t, testutil.Save(t, d), data)
		assert.ErrorIs(t, d.GobDecode(append(data, 0)), dict.ErrCorrupt)
	}

	var buffer bytes.Buffer
	encoder, decoder := gob.NewEncoder(&buffer), gob.NewDecoder(&buffer)
	into := &state{Packed: dict.NewPackedWithType(dict.NoCaseType[string]())}
	into.Packed.Add("x", "y")
	require.NoError(t, encoder.Encode(from))
	require.NoError(t, decoder.Decode(into))
	assert.True(t, into.Packed.Delete("X"), "the dict keeps its hooks and its entries")
	for _, d := range []savedDict[string, string]{into.Plain, into.Packed, into.Shared, &into.ByValue} {
		saveRequireTexts(t, entries, d, "gob")
	}
	assert.Nil(t, into.Absent)
	assert.Equal(t, 7, into.After)

	snapshot, d := from.Shared.Snapshot(), dict.New[string, string]()
	require.NoError(t, encoder.Encode(snapshot))
	require.NoError(t, decoder.Decode(d))
	saveRequireTexts(t, entries, d, "a snapshot")
	snapshot.Release()
	testutil.AssertMisuse(t, func() { _, _ = snapshot.GobEncode() }, "Release")
}

// A savedSpy is a reader that remembers the buffers that it has filled.
type savedSpy struct {
	data    io.Reader
	buffers [][]byte
}

func (s *savedSpy) Read(p []byte) (int, error) {
	s.buffers = append(s.buffers, p[:cap(p)])
	return s.data.Read(p)
}

// holds reports whether p points into one of the buffers.
func (s *savedSpy) holds(p *byte) bool {
	return slices.ContainsFunc(s.buffers, func(buffer []byte) bool {
		return uintptr(unsafe.Pointer(p))-uintptr(unsafe.Pointer(unsafe.SliceData(buffer))) < uintptr(len(buffer))
	})
}

func TestSaveLoadSharesNoMemoryWithItsBuffer(t *testing.T) {
	from := dict.New[string, savedRecord]()
	for _, text := range []string{"", "x", "some text", strings.Repeat("long", saveFrame)} {
		from.Add(text, savedRecord{Text: text, Bytes: []byte(text), Words: []string{text, ""},
			Blob: savedBlob{data: []byte(text)}, When: time.Unix(0, 0).In(time.FixedZone(text, 60))})
	}
	data := testutil.Save(t, from)
	for name, d := range testutil.InOrder(saveFormsOfStrings[savedRecord]()) {
		spy := &savedSpy{data: bytes.NewReader(data)}
		_, err := d.ReadFrom(spy)
		require.NoError(t, err)

		// GobDecode's argument is a buffer too, which gob goes on to reuse.
		for _, load := range []string{"ReadFrom", "GobDecode"} {
			require.Equal(t, from.Len(), d.Len())
			for key, v := range d.All() {
				zone, _ := v.When.Zone()
				for i, p := range []*byte{
					unsafe.StringData(key), unsafe.StringData(v.Text), unsafe.StringData(v.Words[0]), unsafe.StringData(v.Words[1]),
					unsafe.StringData(zone), unsafe.SliceData(v.Bytes), unsafe.SliceData(v.Blob.data),
				} {
					assert.False(t, spy.holds(p), "%s of %s: part %d of key %.10q", load, name, i, key)
				}
			}
			spy.buffers = append(spy.buffers, data)
			require.NoError(t, d.GobDecode(data))
		}
	}
}

func TestSaveLoadLetsHooksKeepKeys(t *testing.T) {
	entries := savedTexts(1500)
	data := testutil.Save(t, saveFill(dict.New[string, string](), entries))
	var kept []string
	hooks := dict.StringType[string]()
	hash := hooks.Hash
	hooks.Hash = func(key string) uint64 {
		kept = append(kept, key)
		return hash(key)
	}
	for name, d := range testutil.InOrder(saveForms(hooks)) {
		kept = nil
		saveLoad(t, d, data)
		slices.Sort(kept)
		assert.True(t, slices.Equal(slices.Sorted(maps.Keys(entries)), slices.Compact(kept)), name)
	}
}

func TestSaveLoadLetsGoOfItsBuffer(t *testing.T) {
	const size = 2 << 20
	data := testutil.Save(t, saveFill(dict.New[string, string](), map[string]string{"": "", "a": "b", "large": strings.Repeat("x", size)}))
	d := dict.New[string, string]()
	before := measure.Heap()
	saveLoad(t, d, data)
	d.Delete("large")
	assert.Less(t, measure.Heap()-before, size/2)
	assert.Equal(t, 2, d.Len())
	runtime.KeepAlive(data)
}

func TestSaveMakesNoGarbageForEachEntry(t *testing.T) {
	const few, many = 2000, 8000
	count := 7
	leaf := &savedLeaf{Name: "name", Data: make([]byte, 40), Count: &count, Tags: []string{"a", "b"}}
	value := savedTree{Rows: [][]int16{{1, 2}, {}, {3}}, Leaves: []*savedLeaf{leaf, nil, leaf}, first: leaf}
	for name, d := range testutil.InOrder(saveForms(dict.DictType[int, savedTree]{})) {
		garbageFor := func(n int) int {
			for i := d.Len(); i < n; i++ {
				d.Replace(i, value)
			}
			total, _ := testutil.Allocations(func() {
				_, err := d.WriteTo(io.Discard)
				require.NoError(t, err)
			})
			return total
		}
		// One allocation for each entry would take at least 8 bytes.
		small := garbageFor(few)
		assert.Less(t, garbageFor(many), small+4*(many-few), name)
		assert.Less(t, small, 16*saveFrame, name)
	}
}

func TestSaveOfAPlainDictMakesNoGarbageForEachMap(t *testing.T) {
	d := dict.New[string, map[string]int]()
	for i := range 2000 {
		d.Replace(strconv.Itoa(i), map[string]int{"a": 1, "b": 2})
	}
	allocations := testing.AllocsPerRun(1, func() {
		_, err := d.WriteTo(io.Discard)
		require.NoError(t, err)
	})
	assert.Less(t, allocations, 100.0)
}

func TestSaveLoadIntoAPackedDictMakesNoGarbageForEachEntry(t *testing.T) {
	testutil.NeedRealPages(t)
	data := testutil.Save(t, saveFill(dict.New[string, string](), savedTexts(5000)))
	d := dict.NewPacked[string, string]()
	allocations := testing.AllocsPerRun(1, func() {
		d.Clear()
		saveLoad(t, d, data)
	})
	assert.Less(t, allocations, 1000.0)
}
