package dict_test

import (
	"bytes"
	"fmt"
	"go/scanner"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

// Each result stands beside the built-in map's, as impl=map and impl=dict. To see
// the ratios:
//
//	go test -run='^$' -bench=. -count=6 > out.txt && benchstat -col /impl out.txt
//
// A figure for len=n is the geometric mean over four sizes from n to 2n, and is per
// call or per entry. bench/ has more sizes, keys and peers.

// A table is one map under test. Each method is a whole loop, so that no indirect
// call lies inside what is timed.
type table[K any] interface {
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

type impl[K any] struct {
	name  string
	empty func() table[K]
}

func impls[K comparable]() []impl[K] {
	return []impl[K]{
		{"map", func() table[K] { return mapTable[K]{} }},
		{"dict", func() table[K] { return dictTable[K]{dict.New[K, int]()} }},
	}
}

// A trial prepares one size, and returns a pass over it. A pass reports what it
// measured, and over how many calls or entries.
type trial[K any] func(b *testing.B, empty func() table[K], key func(int) K, n int) (pass func() (amount float64, calls int))

func bothKeys(b *testing.B, unit string, integers trial[uint64], texts trial[string], lens ...int) {
	b.Helper()
	for _, n := range lens {
		compare(b, "uint64", n, unit, impls[uint64](), measure.Uint64, integers)
		compare(b, "string", n, unit, impls[string](), measure.String, texts)
	}
}

func compare[K any](b *testing.B, keyName string, n int, unit string, field []impl[K], key func(int) K, prepare trial[K]) {
	b.Helper()
	for _, im := range field {
		b.Run(fmt.Sprintf("key=%s/len=%d/impl=%s", keyName, n, im.name), func(b *testing.B) {
			sizes := measure.Sizes(n)
			passes, means := make([]func() (float64, int), len(sizes)), make([]float64, len(sizes))
			for i, size := range sizes {
				passes[i] = prepare(b, im.empty, key, size)
			}
			runtime.GC()
			for b.Loop() {
				for i, pass := range passes {
					amount, calls := pass()
					means[i] += amount / float64(calls)
				}
			}
			b.ReportMetric(0, "ns/op") // the time of a whole iteration means nothing
			b.ReportMetric(measure.GeoMean(means)/float64(b.N), unit)
		})
	}
}

// timed returns the nanoseconds that loop takes, and checks its result.
func timed(b *testing.B, want int, loop func() int) float64 {
	b.Helper()
	start := measure.Now()
	got := loop()
	took := measure.Now() - start
	require.Equal(b, want, got)
	return float64(took)
}

func filled[K any](empty func() table[K], keys []K) table[K] {
	t := empty()
	t.insert(keys)
	return t
}

func insertTrial[K any](_ *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	keys := measure.Keys(key, 0, n)
	return func() (float64, int) {
		start := measure.Now()
		filled(empty, keys)
		return float64(measure.Now() - start), n
	}
}

func hitTrial[K any](b *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	t, probes := filled(empty, measure.Keys(key, 0, n)), measure.Probes(key, 0, n)
	t.find(probes[:len(probes)/4]) // lets a rehash end
	return func() (float64, int) { return timed(b, len(probes), func() int { return t.find(probes) }), len(probes) }
}

func missTrial[K any](b *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	t, probes := filled(empty, measure.Keys(key, 0, n)), measure.Probes(key, n, 1<<19)
	t.find(probes[:len(probes)/4])
	return func() (float64, int) { return timed(b, 0, func() int { return t.find(probes) }), len(probes) }
}

func deleteTrial[K any](b *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	keys, copies := measure.Keys(key, 0, n), measure.Keys(key, 0, n)
	return func() (float64, int) {
		t, start := filled(empty, keys), measure.Now()
		t.remove(copies)
		took := measure.Now() - start
		require.Zero(b, t.sum())
		return float64(took), n
	}
}

func rangeTrial[K any](b *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	t := filled(empty, measure.Keys(key, 0, n))
	return func() (float64, int) { return timed(b, n, t.sum), n }
}

func bytesTrial[K any](_ *testing.B, empty func() table[K], key func(int) K, n int) func() (float64, int) {
	keys := measure.Keys(key, 0, n)
	return func() (float64, int) {
		tables := make([]table[K], max(100_000/n, 1)) // one small table is lost in the noise
		before := measure.Heap()
		for i := range tables {
			tables[i] = filled(empty, keys)
		}
		defer runtime.KeepAlive(tables)
		return float64(measure.Heap() - before), n * len(tables)
	}
}

// BenchmarkInsert fills a map from empty.
func BenchmarkInsert(b *testing.B) {
	bothKeys(b, "ns/op", insertTrial, insertTrial, 1000, 50_000, 1_000_000)
}

// BenchmarkHit looks up fresh copies of the keys, in random order.
func BenchmarkHit(b *testing.B)  { bothKeys(b, "ns/op", hitTrial, hitTrial, 1000, 50_000, 1_000_000) }
func BenchmarkMiss(b *testing.B) { bothKeys(b, "ns/op", missTrial, missTrial, 1000, 50_000, 1_000_000) }

// BenchmarkDelete empties a map. Only the dict also shrinks.
func BenchmarkDelete(b *testing.B) { bothKeys(b, "ns/op", deleteTrial, deleteTrial, 50_000) }
func BenchmarkRange(b *testing.B)  { bothKeys(b, "ns/op", rangeTrial, rangeTrial, 50_000) }
func BenchmarkBytes(b *testing.B)  { bothKeys(b, "B/entry", bytesTrial, bytesTrial, 1000, 50_000) }

// BenchmarkFindMany sets batches of 64 against single look-ups in a map.
func BenchmarkFindMany(b *testing.B) {
	field := impls[uint64]()
	field[1].empty = func() table[uint64] { return batchTable[uint64]{dictTable[uint64]{dict.New[uint64, int]()}} }
	compare(b, "uint64", 1_000_000, "ns/op", field, measure.Uint64, hitTrial)
}

// BenchmarkSipHashHit is BenchmarkHit for the SipHash types. The map keeps its own hash.
func BenchmarkSipHashHit(b *testing.B) {
	compare(b, "string", 50_000, "ns/op", []impl[string]{
		impls[string]()[0],
		{"StringType", func() table[string] { return dictTable[string]{dict.NewWithType(dict.StringType[int]())} }},
		{"NoCaseType", func() table[string] { return dictTable[string]{dict.NewWithType(dict.NoCaseType[int]())} }},
	}, measure.String, hitTrial)
	compare(b, "string", 50_000, "ns/op", []impl[[]byte]{
		{"BytesType", func() table[[]byte] { return dictTable[[]byte]{dict.NewWithType(dict.BytesType[int]())} }},
	}, func(i int) []byte { return []byte(measure.String(i)) }, hitTrial)
}

// BenchmarkGrowthLatency times each insert on the way to five million entries, in
// memory that is fresh from the system.
func BenchmarkGrowthLatency(b *testing.B) {
	growthLatency(b, "uint64", measure.Uint64)
	growthLatency(b, "string", measure.String)
}

func growthLatency[K comparable](b *testing.B, keyName string, key func(int) K) {
	b.Helper()
	const n = 5_000_000
	for _, im := range impls[K]() {
		b.Run(fmt.Sprintf("key=%s/len=%d/impl=%s", keyName, n, im.name), func(b *testing.B) {
			keys, l := measure.Keys(key, 0, n), new(measure.Latencies)
			for b.Loop() {
				debug.FreeOSMemory()
				t := im.empty()
				for i := range keys {
					start := measure.Now()
					t.insert(keys[i : i+1])
					l.Add(measure.Now() - start)
				}
			}
			b.ReportMetric(0, "ns/op")
			for _, p := range []float64{50, 99, 99.9, 99.99} {
				b.ReportMetric(float64(l.Percentile(p)), fmt.Sprintf("p%v-ns", p))
			}
			b.ReportMetric(float64(l.Max), "max-ns")
			b.ReportMetric(float64(l.Stalls)/float64(b.N), "over-100µs")
		})
	}
}

// BenchmarkIdentifiers counts the identifiers in Go's own source tree.
func BenchmarkIdentifiers(b *testing.B) {
	words, want := goIdentifiers(b), map[string]int{}
	for _, word := range words {
		want[word]++
	}
	run := func(name string, count func() (result func() map[string]int)) {
		b.Run("impl="+name, func(b *testing.B) {
			var result func() map[string]int
			for b.Loop() {
				result = count()
			}
			b.ReportMetric(float64(b.Elapsed()/time.Duration(b.N))/float64(len(words)), "ns/op")
			require.True(b, maps.Equal(want, result()), "the counts differ")
		})
	}
	run("map", func() func() map[string]int {
		m := map[string]int{}
		for _, word := range words {
			m[word]++
		}
		return func() map[string]int { return m }
	})
	run("dict", func() func() map[string]int {
		d := dict.New[string, int]()
		for _, word := range words {
			d.Update(word, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
		}
		return func() map[string]int { return maps.Collect(d.All()) }
	})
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

// BenchmarkShared runs on all cores, beside sync.Map and a map under an RWMutex.
func BenchmarkShared(b *testing.B) {
	const n = 100_000
	for _, writes := range []int{0, 10, 50} {
		for _, kind := range sharedmap.Kinds() {
			b.Run(fmt.Sprintf("writes=%d%%/impl=%s", writes, kind.Name), func(b *testing.B) {
				const stride = 256
				m, scripts := kind.Filled(n), make(chan []sharedmap.Call, runtime.GOMAXPROCS(0))
				for range cap(scripts) {
					scripts <- sharedmap.Mix(n, writes)
				}
				b.ResetTimer()
				b.RunParallel(func(pb *testing.PB) {
					for script, at := <-scripts, 0; pb.Next(); at = (at + stride) % len(script) {
						m.Run(script[at : at+stride])
					}
				})
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*stride), "ns/op")
			})
		}
	}
}
