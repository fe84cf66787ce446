package testutil

import (
	"iter"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
)

// FindEach looks up the keys below n.
func FindEach(d Common[int, int], n int) {
	for key := range n {
		d.Find(key)
	}
}

// RehashingShards returns a dict whose shards have all just begun to grow.
func RehashingShards(t *testing.T) *dict.Concurrent[int, int] {
	t.Helper()
	c := dict.NewConcurrent[int, int]()
	Fill(c, 0, 10_000)
	require.NoError(t, c.Expand(50_000))
	require.GreaterOrEqual(t, c.Stats().RehashIndex, 0)
	return c
}

// RandomSign returns -1 or 1.
func RandomSign() int { return 2*chance.Below(2) - 1 }

// Common is what Dict and Concurrent share.
type Common[K, V any] interface {
	Add(K, V) bool
	Replace(K, V) bool
	AddOrFind(K, V) (V, bool)
	Update(K, func(V, bool) (V, dict.Op))
	Find(K) (V, bool)
	Delete(K) bool
	Unlink(K) (K, V, bool)
	DeleteFunc(func(K, V) bool) int
	Len() int
	Clear()
	Expand(int) error
	Resize()
	All() iter.Seq2[K, V]
	Keys() iter.Seq[K]
	Values() iter.Seq[V]
	Scan(uint64, int, func(K, V)) uint64
	RandomEntry() (K, V, bool)
	Sample(int) iter.Seq2[K, V]
	MemoryUsage() int
	Stats() dict.Stats
	Snapshot() *dict.Snapshot[K, V]
	String() string
	MarshalJSON() ([]byte, error)
	UnmarshalJSON([]byte) error
	MarshalYAML() (any, error)
	UnmarshalYAML(func(any) error) error
	Get(K) V
	Contains(K) bool
	Insert(iter.Seq2[K, V])
}

// Fill maps the keys from first up to end to themselves.
func Fill(d Common[int, int], first, end int) {
	for i := first; i < end; i++ {
		d.Add(i, i)
	}
}

// Drain deletes the keys from first up to end.
func Drain(d Common[int, int], first, end int) {
	for i := first; i < end; i++ {
		d.Delete(i)
	}
}

// FinishRehash runs all rehashes to their end.
func FinishRehash[K, V any](d *dict.Dict[K, V]) {
	for more := true; more; {
		more = d.Rehash(100)
	}
}

// Filled returns a dict at rest with the keys below n.
func Filled(n int) *dict.Dict[int, int] {
	d := dict.New[int, int]()
	Fill(d, 0, n)
	FinishRehash(d)
	return d
}

// Growing returns a dict that is about half-way through a doubling. Its keys are
// those below its Len, which is at least n.
func Growing(n int) *dict.Dict[int, int] {
	d := Filled(n)
	Fill(d, n, d.Cap()+1)
	for EngineOf(d).Next.Len() < EngineOf(d).Main.Len() {
		d.Rehash(1)
	}
	return d
}

// Shrinking is like [Growing], for a shrink from n entries.
func Shrinking(n int) *dict.Dict[int, int] {
	d := Filled(n)
	for !d.IsRehashing() || EngineOf(d).Next.Len() < EngineOf(d).Main.Len() {
		d.Delete(d.Len() - 1)
	}
	return d
}

// InEachState runs test on dicts of about a thousand entries, with the keys below
// their Len.
func InEachState(t *testing.T, test func(t *testing.T, d *dict.Dict[int, int])) {
	t.Helper()
	for name, d := range map[string]*dict.Dict[int, int]{"at rest": Filled(1500), "growing": Growing(1500), "shrinking": Shrinking(8000)} {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

// OnBoth runs test on a Dict and on a Concurrent with the given hooks.
func OnBoth[K, V any](t *testing.T, hooks func() dict.DictType[K, V], test func(t *testing.T, d Common[K, V])) {
	t.Helper()
	t.Run("Dict", func(t *testing.T) { test(t, dict.NewWithType(hooks())) })
	t.Run("Concurrent", func(t *testing.T) { test(t, dict.NewConcurrentWithType(hooks())) })
}

// NoHooks returns a DictType without any hook.
func NoHooks[K, V any]() dict.DictType[K, V] { return dict.DictType[K, V]{} }

// ConstantHash gives every key the same hash.
func ConstantHash[K any](K) uint64 { return 7 }

// EntriesOf yields what it reports.
func EntriesOf[K, V any](it *dict.Iterator[K, V]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for more := true; more && it.Next(); {
			more = yield(it.Key(), it.Value())
		}
	}
}

// ScanAll yields what a whole scan reports of the keys that are not negative. It
// calls between after each call of Scan, with the number of calls so far.
func ScanAll(d Common[int, int], count int, between func(calls int)) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for cursor, calls := uint64(0), 0; calls == 0 || cursor != 0; {
			cursor = d.Scan(cursor, count, func(key, val int) {
				if key >= 0 {
					yield(key, val)
				}
			})
			calls++
			between(calls)
		}
	}
}

// StringOf returns string number n. The lengths lie on both sides of the limit of a one-byte
// prefix, and with tiny blocks on both sides of every other limit too.
func StringOf(n int) string {
	return strings.Repeat(string(rune('a'+n%26)), []int{0, 1, 9, 30, 55, 70, 126, 127}[n%8])
}

// InEachForm runs test on an empty dict from each constructor that takes no hooks.
func InEachForm[K comparable, V any](t *testing.T, test func(t *testing.T, d Common[K, V])) {
	t.Helper()
	for name, d := range InOrder(map[string]Common[K, V]{
		"Dict": dict.New[K, V](), "zero Dict": new(dict.Dict[K, V]), "packed": dict.NewPacked[K, V](),
		"Concurrent": dict.NewConcurrent[K, V](), "zero Concurrent": new(dict.Concurrent[K, V]), "packed Concurrent": dict.NewConcurrentPacked[K, V](),
	}) {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

// OnBothPacked runs test on a packed Dict and on a packed Concurrent.
func OnBothPacked[K, V any](t *testing.T, test func(t *testing.T, d Common[K, V])) {
	t.Helper()
	t.Run("Dict", func(t *testing.T) { test(t, dict.NewPacked[K, V]()) })
	t.Run("Concurrent", func(t *testing.T) { test(t, dict.NewConcurrentPacked[K, V]()) })
}
