// Package testutil holds what the tests of several packages share. Nothing else may import it.
//
// The tests of the internal packages drive a dict through its public API, and then look inside it
// with [EngineOf] or [SetOf].
package testutil

import (
	"cmp"
	"flag"
	"iter"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"
	"unsafe"

	_ "pgregory.net/rapid" // for its flag -rapid.seed

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/shard"
)

// Main is the TestMain of each package that tests dicts. It fixes the seed of the property tests,
// and that of the dicts in all other tests. The flag -rapid.seed chooses another.
func Main(m *testing.M) {
	flag.Parse()
	seed := flag.Lookup("rapid.seed").Value.(flag.Getter)
	if seed.String() == "0" {
		_ = seed.Set("1") // This is a valid number.
	}
	if flag.Lookup("test.bench").Value.String() == "" {
		chance.Replay(seed.Get().(uint64))
		rewindBeforeEachTest(m)
	}
	if benchtime := flag.Lookup("test.benchtime"); !isSet(benchtime) {
		_ = benchtime.Value.Set("300ms") // This is valid, and keeps the whole comparison short.
	}
	m.Run()
}

// rewindBeforeEachTest gives every test the same secrets and choices, whichever tests ran before it.
// Otherwise it would depend on how many numbers those have drawn, which varies where goroutines race.
//
// Package testing has no hook for this, so the function wraps the tests in an unexported field of m.
func rewindBeforeEachTest(m *testing.M) {
	field := reflect.ValueOf(m).Elem().FieldByName("tests")
	tests := reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem().Interface().([]testing.InternalTest)
	for i, test := range tests {
		tests[i].F = func(t *testing.T) {
			chance.Rewind()
			test.F(t)
		}
	}
}

func isSet(f *flag.Flag) (set bool) {
	flag.Visit(func(other *flag.Flag) { set = set || other == f })
	return set
}

// EngineOf returns the engine of a Dict, which is its only field that has a size.
func EngineOf[K, V any](d *dict.Dict[K, V]) *engine.Engine {
	return (*engine.Engine)(unsafe.Pointer(d))
}

// SetOf returns the shards of a Concurrent, to which its only field that has a size points.
func SetOf[K, V any](c *dict.Concurrent[K, V]) *shard.Set {
	c.Len() // This gives a zero Concurrent its shards.
	return (*atomic.Pointer[shard.Set])(unsafe.Pointer(c)).Load()
}

// Check reports what is wrong with the tables of a Dict.
func Check[K, V any](d *dict.Dict[K, V]) error { return engine.Check(EngineOf(d)) }

// HashOf returns the hash of a key in a Dict.
func HashOf[K, V any](d *dict.Dict[K, V], key K) uint64 {
	e := EngineOf(d)
	return e.Mix(e.Storage.Digest(unsafe.Pointer(&key)))
}

// InOrder yields the cases of a test in the order of their keys. In the random order of a map, each case
// would get other secrets from one run to the next.
func InOrder[K cmp.Ordered, V any](cases map[K]V) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(cases)) {
			if !yield(key, cases[key]) {
				return
			}
		}
	}
}

// A WriterFunc is a function that serves as an io.Writer.
type WriterFunc func([]byte) (int, error)

// Write calls f.
func (f WriterFunc) Write(p []byte) (int, error) { return f(p) }
