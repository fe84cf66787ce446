package dict_test

import (
	"bytes"
	"fmt"
	"go/scanner"
	"go/token"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

// Each line times a dict and the built-in map in turns, and ends in their ratio. Below 1,
// the dict is ahead:
//
//	BenchmarkHit/key=uuid/len=1000   5   14.2 ns/op   15.1 map-ns/op   0.94 x-map
//
// A figure for len=n is per call or per entry. It is the geometric mean over four sizes from
// n to 2n, of the median over the iterations. bench/ has more sizes, keys and peers.

// A benchTable is one map under test. Each method is a whole loop, so that no indirect
// call lies inside what is timed.
type benchTable[K any] interface {
	insert(keys []K)
	find(keys []K) (hits int)
	remove(keys []K)
	sum() int
}

type mapTable[K comparable] map[K]int

func (m mapTable[K]) insert(keys []K) {
	for _, key := range keys {
		m[key] = 1
	}
}

func (m mapTable[K]) find(keys []K) (hits int) {
	for _, key := range keys {
		hits += m[key]
	}
	return hits
}

func (m mapTable[K]) remove(keys []K) {
	for _, key := range keys {
		delete(m, key)
	}
}

func (m mapTable[K]) sum() (total int) {
	for _, val := range m {
		total += val
	}
	return total
}

type dictTable[K any] struct{ d *dict.Dict[K, int] }

func (t dictTable[K]) insert(keys []K) {
	for _, key := range keys {
		t.d.Replace(key, 1)
	}
}

func (t dictTable[K]) find(keys []K) (hits int) {
	for _, key := range keys {
		val, _ := t.d.Find(key)
		hits += val
	}
	return hits
}

func (t dictTable[K]) remove(keys []K) {
	for _, key := range keys {
		t.d.Delete(key)
	}
}

func (t dictTable[K]) sum() (total int) {
	for _, val := range t.d.All() {
		total += val
	}
	return total
}

// batchTable finds through FindMany.
type batchTable[K any] struct{ dictTable[K] }

func (t batchTable[K]) find(keys []K) (hits int) {
	var vals [64]int
	for i := 0; i < len(keys); i += len(vals) {
		hits += t.d.FindMany(keys[i:min(i+len(vals), len(keys))], vals[:], nil)
	}
	return hits
}

// The next two tables own copies of their strings, as they must if those come from a socket.

const payload = "0123456789abcdef0123456789abcdef"

type owningTable[K comparable] struct {
	m     map[K]string
	clone func(K) K
}

func (t owningTable[K]) insert(keys []K) {
	val := nextPayload()
	for i, key := range keys {
		t.m[t.clone(key)] = strings.Clone(val(i))
	}
}

func (t owningTable[K]) find(keys []K) (hits int) {
	for _, key := range keys {
		if val, found := t.m[key]; found && val[0] == payload[0] {
			hits++
		}
	}
	return hits
}

func (t owningTable[K]) remove(keys []K) {
	for _, key := range keys {
		delete(t.m, key)
	}
}

func (t owningTable[K]) sum() (total int) {
	for _, val := range t.m {
		total += int(val[1] - '0')
	}
	return total
}

// payloads differ from payload only in their last byte.
var payloads = measure.Keys(func(i int) string { return payload[:len(payload)-1] + string([]byte{byte(i)}) }, 0, 256)

// nextPayload returns the values for one loop. They nearly always differ from the stored ones, since a
// packed dict has next to nothing to do for an overwrite with the same string.
func nextPayload() func(i int) string {
	first := rand.IntN(len(payloads))
	return func(i int) string { return payloads[uint8(first+i)] }
}

type packedTable[K any] struct{ d *dict.Dict[K, string] }

func (t packedTable[K]) insert(keys []K) {
	val := nextPayload()
	for i, key := range keys {
		t.d.Replace(key, val(i))
	}
}

func (t packedTable[K]) find(keys []K) (hits int) {
	for _, key := range keys {
		if val, found := t.d.Find(key); found && val[0] == payload[0] {
			hits++
		}
	}
	return hits
}

func (t packedTable[K]) remove(keys []K) {
	for _, key := range keys {
		t.d.Delete(key)
	}
}

func (t packedTable[K]) sum() (total int) {
	for _, val := range t.d.All() {
		total += int(val[1] - '0')
	}
	return total
}

func newMap[K comparable]() benchTable[K]  { return mapTable[K]{} }
func newDict[K comparable]() benchTable[K] { return dictTable[K]{dict.New[K, int]()} }

// A pass does some work, and returns what that cost for each call or entry.
type pass func() float64

// A pair is the same work, done by the dict and by its rival.
type pair struct{ dict, rival pass }

// alternate runs the pairs in turns, and reports the means of both sides and their ratio.
func alternate(b *testing.B, unit string, pairs ...pair) {
	b.Helper()
	ours, theirs := make([][]float64, len(pairs)), make([][]float64, len(pairs))
	runtime.GC()
	start, rounds := measure.Now(), 0
	round := func() {
		rounds++
		for i, p := range pairs {
			if (rounds+i)%2 == 0 {
				ours[i], theirs[i] = append(ours[i], p.dict()), append(theirs[i], p.rival())
			} else {
				theirs[i], ours[i] = append(theirs[i], p.rival()), append(ours[i], p.dict())
			}
		}
	}
	for b.Loop() {
		round()
	}
	for rounds < 3 && measure.Now()-start < 1500*time.Millisecond { // a median needs three
		round()
	}
	mean := func(samples [][]float64) float64 {
		return measure.GeoMean(measure.Keys(func(i int) float64 { return measure.Median(samples[i]) }, 0, len(samples)))
	}
	b.ReportMetric(0, "ns/op") // the time of a whole iteration means nothing
	b.ReportMetric(mean(ours), unit)
	b.ReportMetric(mean(theirs), "map-"+unit)
	b.ReportMetric(mean(ours)/mean(theirs), "x-map")
}

// An op is one kind of work.
type op int

const (
	insert op = iota
	hit
	miss
	overwrite
	remove
	walk
	weigh
)

var opNames = []string{insert: "insert", hit: "hit", miss: "miss", overwrite: "overwrite", remove: "delete", walk: "range"}

// A trial has the keys for one size. Those that it looks up are fresh copies, in random order.
type trial[K any] struct {
	b            *testing.B
	keys, probes []K
}

func newTrial[K any](b *testing.B, o op, key func(int) K, n int) trial[K] {
	b.Helper()
	t := trial[K]{b: b, keys: measure.Keys(key, 0, n)}
	switch o {
	case hit, overwrite:
		t.probes = measure.Probes(key, 0, n)
	case miss:
		t.probes = measure.Probes(key, n, max(n, 1<<17))
	case remove:
		order := rand.Perm(n)
		t.probes = measure.Keys(func(i int) K { return key(order[i]) }, 0, n)
	}
	return t
}

// checked is timed for a loop with a result.
func (t trial[K]) checked(calls, want int, loop func() int) float64 {
	var got int
	took := timed(calls, func() { got = loop() })
	require.Equal(t.b, want, got)
	return took
}

// timed returns the nanoseconds that loop takes for each of its calls.
func timed(calls int, loop func()) float64 {
	start := measure.Now()
	loop()
	return float64(measure.Now()-start) / float64(calls)
}

// pass prepares a pass of o over tables from empty.
func (t trial[K]) pass(o op, empty func() benchTable[K]) pass {
	n, calls := len(t.keys), len(t.probes)
	repeats := max(100_000/n, 1) // one small table is lost in the noise
	filled := func() benchTable[K] {
		m := empty()
		m.insert(t.keys)
		return m
	}
	switch o {
	case insert:
		return func() float64 {
			return timed(n*repeats, func() { measure.Keys(func(int) benchTable[K] { return filled() }, 0, repeats) })
		}
	case weigh:
		return func() float64 {
			before := measure.Heap()
			defer runtime.KeepAlive(measure.Keys(func(int) benchTable[K] { return filled() }, 0, repeats))
			return float64(measure.Heap()-before) / float64(n*repeats)
		}
	}
	m := filled()
	m.find(t.keys[:n/2]) // lets a rehash end
	switch o {
	case hit:
		return func() float64 { return t.checked(calls, calls, func() int { return m.find(t.probes) }) }
	case miss:
		return func() float64 { return t.checked(calls, 0, func() int { return m.find(t.probes) }) }
	case overwrite:
		return func() float64 { return timed(calls, func() { m.insert(t.probes) }) }
	case remove:
		return func() (mean float64) {
			for some := range slices.Chunk(t.probes, n/4+1) {
				mean += timed(n, func() { m.remove(some) })
				require.Zero(t.b, m.find(some))
				m.insert(some)
			}
			return mean
		}
	}
	return func() float64 { return t.checked(n, n, m.sum) }
}

// compare prints the line for one op, kind of key and size.
func compare[K any](b *testing.B, o op, name string, key func(int) K, n int, ours, theirs func() benchTable[K]) {
	b.Helper()
	b.Run(fmt.Sprintf("key=%s/len=%d", name, n), func(b *testing.B) {
		var pairs []pair
		for _, size := range measure.Sizes(n) {
			t := newTrial(b, o, key, size)
			pairs = append(pairs, pair{t.pass(o, ours), t.pass(o, theirs)})
		}
		if o == weigh {
			alternate(b, "B/entry", pairs...)
		} else {
			alternate(b, "ns/op", pairs...)
		}
	})
}

// eachKey compares at each size, on the keys that services have.
func eachKey(b *testing.B, o op, lens ...int) {
	b.Helper()
	for _, n := range lens {
		compare(b, o, "uint64", measure.Uint64, n, newDict, newMap)
		compare(b, o, "short", measure.String, n, newDict, newMap)
		compare(b, o, "uuid", measure.UUID, n, newDict, newMap)
		compare(b, o, "url", measure.URL, n, newDict, newMap)
		compare(b, o, "struct", measure.MetricKey, n, newDict, newMap)
	}
}

// BenchmarkInsert fills a map from empty.
func BenchmarkInsert(b *testing.B) {
	eachKey(b, insert, 1000, 50_000)
	compare(b, insert, "uint64", measure.Uint64, 1_000_000, newDict, newMap)
}

func BenchmarkHit(b *testing.B) {
	eachKey(b, hit, 1000, 50_000)
	compare(b, hit, "uint64", measure.Uint64, 1_000_000, newDict, newMap)
}

// BenchmarkOtherKeys has the kinds of key that take the longest to hash and compare.
func BenchmarkOtherKeys(b *testing.B) {
	for _, o := range []op{hit, overwrite, remove} {
		b.Run("op="+opNames[o], func(b *testing.B) {
			compare(b, o, "long", measure.LongString, 1000, newDict, newMap)
			compare(b, o, "digest", measure.Digest, 1000, newDict, newMap)
			compare(b, o, "addrport", measure.AddrPort, 1000, newDict, newMap)
			compare(b, o, "two-strings", measure.TwoStrings, 1000, newDict, newMap)
		})
	}
}

func BenchmarkMiss(b *testing.B)      { eachKey(b, miss, 1000, 50_000) }
func BenchmarkOverwrite(b *testing.B) { eachKey(b, overwrite, 50_000) }

// BenchmarkDelete takes out a quarter of the entries at a time.
func BenchmarkDelete(b *testing.B) { eachKey(b, remove, 50_000) }
func BenchmarkRange(b *testing.B)  { eachKey(b, walk, 50_000) }
func BenchmarkBytes(b *testing.B)  { eachKey(b, weigh, 50_000) }

// BenchmarkPacked sets a packed dict against a map that clones what it stores. Values are
// strings of 32 bytes.
func BenchmarkPacked(b *testing.B) {
	for o, name := range opNames {
		b.Run("op="+name, func(b *testing.B) {
			comparePacked(b, op(o), "uint64", measure.Uint64, func(key uint64) uint64 { return key })
			comparePacked(b, op(o), "uuid", measure.UUID, strings.Clone)
		})
	}
}

func comparePacked[K comparable](b *testing.B, o op, name string, key func(int) K, clone func(K) K) {
	b.Helper()
	compare(b, o, name, key, 50_000,
		func() benchTable[K] { return packedTable[K]{dict.NewPacked[K, string]()} },
		func() benchTable[K] { return owningTable[K]{map[K]string{}, clone} })
}

// BenchmarkFindMany sets batches of 64 against single lookups in a map.
func BenchmarkFindMany(b *testing.B) {
	batches := func() benchTable[uint64] { return batchTable[uint64]{dictTable[uint64]{dict.New[uint64, int]()}} }
	compare(b, hit, "uint64", measure.Uint64, 1_000_000, batches, newMap)
}

// BenchmarkSipHashHit is BenchmarkHit with StringType. The map keeps its own hash.
func BenchmarkSipHashHit(b *testing.B) {
	hooked := func() benchTable[string] { return dictTable[string]{dict.NewWithType(dict.StringType[int]())} }
	compare(b, hit, "short", measure.String, 50_000, hooked, newMap)
}

// BenchmarkGrowthTail times each insert on the way to five million entries, in memory
// that is fresh from the system.
func BenchmarkGrowthTail(b *testing.B) {
	growthTail(b, "uint64", measure.Uint64)
	growthTail(b, "short", measure.String)
}

func growthTail[K comparable](b *testing.B, name string, key func(int) K) {
	b.Helper()
	const n = 5_000_000
	b.Run(fmt.Sprintf("key=%s/len=%d", name, n), func(b *testing.B) {
		keys := measure.Keys(key, 0, n)
		grow := func(empty func() benchTable[K]) pass {
			return func() float64 {
				debug.FreeOSMemory()
				t, l := empty(), new(measure.Latencies)
				for i := range keys {
					start := measure.Now()
					t.insert(keys[i : i+1])
					l.Add(measure.Now() - start)
				}
				return float64(l.Percentile(99.9))
			}
		}
		alternate(b, "p99.9-ns", pair{grow(newDict), grow(newMap)})
	})
}

// BenchmarkIdentifiers counts the identifiers in Go's own source tree.
func BenchmarkIdentifiers(b *testing.B) {
	words := goIdentifiers(b)
	var m map[string]int
	var d *dict.Dict[string, int]
	alternate(b, "ns/op", pair{
		func() float64 {
			return timed(len(words), func() {
				d = dict.New[string, int]()
				for _, word := range words {
					d.Update(word, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
				}
			})
		},
		func() float64 {
			return timed(len(words), func() {
				m = map[string]int{}
				for _, word := range words {
					m[word]++
				}
			})
		},
	})
	require.True(b, maps.Equal(m, maps.Collect(d.All())), "the counts differ")
}

func goIdentifiers(b *testing.B) (words []string) {
	b.Helper()
	root, err := exec.CommandContext(b.Context(), "go", "env", "GOROOT").Output()
	require.NoError(b, err)
	tree := os.DirFS(filepath.Join(string(bytes.TrimSpace(root)), "src"))
	require.NoError(b, fs.WalkDir(tree, ".", func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() || !strings.HasSuffix(path, ".go") {
			return err
		}
		text, err := fs.ReadFile(tree, path)
		var s scanner.Scanner
		s.Init(token.NewFileSet().AddFile(path, -1, len(text)), text, nil, 0)
		for _, kind, word := s.Scan(); kind != token.EOF; _, kind, word = s.Scan() {
			if kind == token.IDENT {
				words = append(words, word)
			}
		}
		return err
	}))
	require.NotEmpty(b, words)
	return words
}

// BenchmarkShared runs a Concurrent on all cores. Its rival is 64 maps, each under an RWMutex.
func BenchmarkShared(b *testing.B) {
	const n = 100_000
	for _, writes := range []int{0, 10, 50} {
		b.Run(fmt.Sprintf("writes=%d%%/len=%d", writes, n), func(b *testing.B) {
			scripts := sharedmap.Mixes(measure.Uint64, n, writes)
			onAllCores := func(m sharedmap.Map[uint64]) pass {
				sharedmap.Fill(m, measure.Uint64, n)
				return func() float64 {
					return sharedmap.OnAllCores(func(core int) { m.Run(scripts[core]) }) / float64(len(scripts)*len(scripts[0]))
				}
			}
			alternate(b, "ns/op", pair{onAllCores(sharedmap.Dict[uint64]()), onAllCores(sharedmap.Sharded[uint64]())})
		})
	}
}
