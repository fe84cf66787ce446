package engine_test

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/testutil"
)

func findManyAgrees[K any](t *testing.T, d *dict.Dict[K, int], keyOf func(int) K) {
	t.Helper()
	for n := 0; d.MemoryUsage() <= engine.CachedBytes || testutil.EngineOf(d).Next.Len() == 0; n++ { // large, and in mid-rehash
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
	findManyAgrees(t, dict.New[int, int](), func(i int) int { return i })
	findManyAgrees(t, dict.New[string, int](), func(i int) string { return strconv.Itoa(i)[:min(i, 1)*len(strconv.Itoa(i))] })
	findManyAgrees(t, dict.NewPacked[int, int](), func(i int) int { return i })
	findManyAgrees(t, dict.NewPacked[string, int](), strconv.Itoa)
	findManyAgrees(t, dict.NewWithType(dict.BytesType[int]()), func(i int) []byte { return []byte(strconv.Itoa(i)) })
}

// numbers has the calls that the paths are compared by.
type numbers[K any] interface {
	Find(K) (int, bool)
	Get(K) int
	Contains(K) bool
	Replace(K, int) bool
	Update(K, func(int, bool) (int, dict.Op))
	Delete(K) bool
	Len() int
}

// inRecords keeps each number in a struct, which a packed dict puts in the record after the key.
type inRecords[K any] struct{ testutil.Common[K, thing] }

func (d inRecords[K]) Find(key K) (int, bool) {
	val, found := d.Common.Find(key)
	return val.n, found
}

func (d inRecords[K]) Get(key K) int { return d.Common.Get(key).n }

func (d inRecords[K]) Replace(key K, n int) bool {
	return d.Common.Replace(key, thing{n: n, text: "text"})
}

func (d inRecords[K]) Update(key K, fn func(int, bool) (int, dict.Op)) {
	d.Common.Update(key, func(val thing, found bool) (thing, dict.Op) {
		n, op := fn(val.n, found)
		return thing{n: n, text: val.text}, op
	})
}

// A subject is a dict under test, with a view of its insides.
type subject[K any] struct {
	numbers[K]
	engines []*engine.Engine
	hashOf  func(K) uint64 // tells apart keys that differ in their tag, or in their shard
}

// subjectsFor returns a dict of each form. The stamps for a Destroy hook change the path too.
func subjectsFor[K comparable](concurrent bool) (subjects []subject[K]) {
	stamped := dict.DictType[K, int]{ValDestroy: func(int) {}}
	for _, d := range []*dict.Dict[K, int]{dict.New[K, int](), dict.NewWithType(stamped), dict.NewPacked[K, int]()} {
		subjects = append(subjects, dictSubject(d, d))
	}
	records := dict.NewPacked[K, thing]()
	subjects = append(subjects, dictSubject(inRecords[K]{records}, records))
	if !concurrent {
		return subjects
	}
	for _, c := range []*dict.Concurrent[K, int]{dict.NewConcurrent[K, int](), dict.NewConcurrentWithType(stamped), dict.NewConcurrentPacked[K, int]()} {
		subjects = append(subjects, concurrentSubject(c, c))
	}
	shared := dict.NewConcurrentPacked[K, thing]()
	return append(subjects, concurrentSubject(inRecords[K]{shared}, shared))
}

func dictSubject[K, V any](calls numbers[K], d *dict.Dict[K, V]) subject[K] {
	return subject[K]{calls, []*engine.Engine{testutil.EngineOf(d)}, func(key K) uint64 { return testutil.HashOf(d, key) & 0xff }}
}

func concurrentSubject[K, V any](calls numbers[K], c *dict.Concurrent[K, V]) subject[K] {
	set := testutil.SetOf(c)
	engines := set.Engines()
	return subject[K]{calls, engines, func(key K) uint64 {
		digest := engines[0].Storage.Digest(unsafe.Pointer(&key))
		i := set.IndexOf(digest)
		return uint64(i)<<8 | engines[i].Mix(digest)&0xff
	}}
}

// pathsAgree checks that every path to a key hashes and compares each of its bytes. Variant
// returns a key in which the byte at one of n positions is b.
func pathsAgree[K comparable](t *testing.T, n int, variant func(at int, b byte) K) {
	t.Helper()
	for at := range n {
		// A Concurrent takes long to make, so it tries the bytes at the ends and a few between.
		concurrent := at == 0 || at == n-1 || at%29 == 8
		for _, d := range subjectsFor[K](concurrent) {
			// Only the comparison can tell apart two keys with one tag in one bucket. Two of the
			// 256 variants nearly always collide, and if not, any two will do.
			byTag := map[uint64]K{}
			stored, other := variant(at, 0), variant(at, 1)
			for b := range 256 {
				key := variant(at, byte(b))
				if first, collides := byTag[d.hashOf(key)]; collides {
					stored, other = first, key
					break
				}
				byTag[d.hashOf(key)] = key
			}
			if !callsAgree(d, stored, other) {
				require.Failf(t, "the paths differ", "%T, a key of %d bytes, at byte %d", d.numbers, n, at)
			}
		}
	}
}

// locatePackedAgrees reports whether LocatePacked finds a key at the given place, and its value in
// the record of that place.
func locatePackedAgrees[K any](e *engine.Engine, key K, want engine.Place) bool {
	at, value := e.LocatePacked(unsafe.Pointer(&key), want.Hash)
	if want.Entry == nil {
		return at == want && value == storage.Value{}
	}
	return at == want && value == e.Storage.ValueIn(want.Entry)
}

// callsAgree makes each call with a key that is stored, and with another that is not.
func callsAgree[K comparable](d subject[K], stored, other K) bool {
	d.Replace(stored, 1)
	for key, want := range map[K]int{stored: 1, other: 0} {
		found, _ := d.Find(key)
		updated, places := -1, 0
		d.Update(key, func(old int, _ bool) (int, dict.Op) { updated = old; return 0, dict.Keep })
		for _, e := range d.engines {
			if e.Len() == 0 {
				continue
			}
			fast, _ := engine.Lookup(e, &key, e.ReadPath)
			slow, _ := engine.Lookup(e, &key, storage.SlowPath)
			if fast != slow || e.Storage.HasPackedPath() && !locatePackedAgrees(e, key, slow) {
				return false
			}
			if fast.Entry != nil {
				places++
			}
		}
		if found != want || updated != want || places != want {
			return false
		}
	}

	// Each write must meet its own key, also while the other one is present.
	addTen := func(old int, _ bool) (int, dict.Op) { return old + 10, dict.Store }
	ok := !d.Delete(other) && !d.Replace(stored, 2) && d.Replace(other, 3)
	d.Update(other, addTen)
	ok = ok && d.Get(stored) == 2 && d.Get(other) == 13 && d.Delete(other) && !d.Contains(other)
	d.Update(other, addTen)
	ok = ok && d.Delete(stored) && d.Get(other) == 10 && d.Len() == 1
	return ok && !slices.ContainsFunc(d.engines, func(e *engine.Engine) bool { return engine.Check(e) != nil })
}

// plainPathsAgree is pathsAgree for a key whose bytes all count.
func plainPathsAgree[K comparable](t *testing.T) {
	t.Helper()
	pathsAgree(t, int(reflect.TypeFor[K]().Size()), func(at int, b byte) (key K) {
		*(*byte)(unsafe.Add(unsafe.Pointer(&key), at)) = b
		return key
	})
}

func TestAllPathsToAKeyAgree(t *testing.T) {
	type named struct {
		id   uint16
		name string
	}
	for n := range 130 {
		text := func(at int, b byte) string {
			bytes := make([]byte, n)
			bytes[at] = b
			return string(bytes)
		}
		pathsAgree(t, n, text)
		if n < 40 {
			pathsAgree(t, n, func(at int, b byte) [2]string { return [2]string{"first", text(at, b)} })
			pathsAgree(t, n, func(at int, b byte) [2]string { return [2]string{text(at, b), ""} })
			pathsAgree(t, n, func(at int, b byte) named { return named{1, text(at, b)} })
		}
	}
	pathsAgree(t, 2, func(at int, b byte) named { return named{uint16(b) << (8 * at), "name"} })
	pathsAgree(t, 1, func(_ int, b byte) string { return strings.Repeat("a", int(b)) })
	for _, test := range []func(*testing.T){
		plainPathsAgree[uint16], plainPathsAgree[int32], plainPathsAgree[uint64], plainPathsAgree[[3]byte], plainPathsAgree[[6]byte],
		plainPathsAgree[[16]byte], plainPathsAgree[[2]uint64], plainPathsAgree[[32]byte], plainPathsAgree[[130]byte],
		plainPathsAgree[[20]byte], plainPathsAgree[[33]byte], plainPathsAgree[[64]byte], plainPathsAgree[[65]byte],
		plainPathsAgree[struct{ a, b int32 }], plainPathsAgree[struct{ a, b, c, d int8 }], plainPathsAgree[struct{ a, b, c, d int16 }],
		plainPathsAgree[struct{ a, b, c, d int32 }], plainPathsAgree[struct{ a, b, c, d, e, f, g, h, i int32 }],
		plainPathsAgree[struct {
			from, to     [16]byte
			flow         uint32
			source, sink uint16
			mac          [6]byte
			kind, class  uint8
		}],
	} {
		test(t)
	}
}

func TestAllPathsToAnAddressAgree(t *testing.T) {
	v6 := func(at int, b byte) netip.Addr {
		var bytes [16]byte
		bytes[at] = b
		return netip.AddrFrom16(bytes)
	}
	zoned := func(_ int, b byte) netip.Addr { return v6(0, 1).WithZone(strconv.Itoa(int(b))) }
	pathsAgree(t, 16, v6)
	pathsAgree(t, 1, zoned)
	pathsAgree(t, 4, func(at int, b byte) netip.Addr { return netip.AddrFrom4([4]byte(v6(at, b).AsSlice())) })
	pathsAgree(t, 2, func(at int, b byte) netip.AddrPort { return netip.AddrPortFrom(zoned(0, 0), uint16(b)<<(8*at)) })
	pathsAgree(t, 16, func(at int, b byte) netip.Prefix { return netip.PrefixFrom(v6(at, b), 128) })

	type route struct {
		name string
		via  netip.Addr
	}
	pathsAgree(t, 1, func(_ int, b byte) route { return route{"name", zoned(0, b)} })
	pathsAgree(t, 1, func(_ int, b byte) route { return route{string([]byte{b}), zoned(0, 0)} })
}

// stringWritesAgree checks Replace, Update and Delete against a map, with strings of every length. The keys
// of one length differ in a single byte, and there are so many that some share a bucket and a tag.
func stringWritesAgree[V comparable](t *testing.T, valueOf func(int) V) {
	t.Helper()
	for n := 1; n <= 70; n++ {
		d, want := dict.New[string, V](), map[string]V{}
		for i := range 1500 {
			text := make([]byte, n)
			text[[]int{0, n / 2, n - 1}[chance.Below(3)]] = byte(chance.Below(256))
			key, val := string(text), valueOf(i)
			old, present := want[key]

			var agrees bool
			switch i % 4 {
			case 0:
				agrees = d.Delete(key) == present
				delete(want, key)
			case 1:
				d.Update(key, func(got V, found bool) (V, dict.Op) {
					agrees = got == old && found == present
					return val, dict.Store
				})
				want[key] = val
			default:
				agrees = d.Replace(key, val) != present
				want[key] = val
			}
			if !agrees {
				require.Failf(t, "the dict and the map differ", "%T, call %d, key %q", val, i, key)
			}
		}
		require.True(t, maps.Equal(want, maps.Collect(d.All())), "keys of %d bytes", n)
	}
}

func TestWritesFindStringKeysBesideValuesOfEachSize(t *testing.T) {
	stringWritesAgree(t, func(int) struct{} { return struct{}{} })
	stringWritesAgree(t, func(i int) byte { return byte(i) })
	stringWritesAgree(t, func(i int) int64 { return int64(i) })
	stringWritesAgree(t, func(i int) [3]int32 { return [3]int32{2: int32(i)} })
	stringWritesAgree(t, strconv.Itoa)
	stringWritesAgree(t, func(i int) [3]int { return [3]int{2: i} })
}

func TestARehashLooksAheadAtAnyKeyAndPastEmptyPages(t *testing.T) {
	d, want := dict.New[string, int](), map[string]int{}
	for n := 0; d.MemoryUsage() <= 4*engine.CachedBytes || testutil.EngineOf(d).Rehashing(); n++ {
		key := strings.Repeat("k", n%2*(n%400)) + strconv.Itoa(n)
		d.Add(key, n)
		want[key] = n
	}

	// A loop goes through the pages in order, so deleting a run of its keys empties some.
	for _, key := range slices.Collect(d.Keys())[:d.Len()/8] {
		d.Delete(key)
		delete(want, key)
	}
	d.Add("", -1)
	want[""] = -1
	require.NoError(t, d.Expand(4*d.Len()))
	require.True(t, d.Rehash(1))
	for more := true; more; {
		more = d.Rehash(1000)
	}
	require.Equal(t, len(want), d.Len())
	for key, val := range want {
		if got, found := d.Peek(key); !found || got != val {
			require.Failf(t, "wrong result", "key %q has %d, %v", key, got, found)
		}
	}
}
