package dict

import (
	"errors"
	"fmt"
	"iter"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/table"
)

// common is what Dict and Concurrent share.
type common[K, V any] interface {
	Add(K, V) bool
	Replace(K, V) bool
	AddOrFind(K, V) (V, bool)
	Update(K, func(V, bool) (V, Op))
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
	Stats() Stats
	Snapshot() *Snapshot[K, V]
	String() string
	MarshalJSON() ([]byte, error)
	UnmarshalJSON([]byte) error
	MarshalYAML() (any, error)
	UnmarshalYAML(func(any) error) error
	Get(K) V
	Contains(K) bool
	Insert(iter.Seq2[K, V])
}

// large returns n, or less in a short run.
func large(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}

// needRealPages skips a test about bytes when the pages are tiny.
func needRealPages(t *testing.T) {
	t.Helper()
	if table.PageBytes < 4<<10 {
		t.Skip("built with dict_tiny")
	}
}

// allocations is [measure.Allocations] without the bytes of the runtime's threads.
func allocations(fn func()) (total, largest int) {
	defer measure.Alone()()
	return measure.Allocations(fn)
}

// fill maps the keys from first up to end to themselves.
func fill(d common[int, int], first, end int) {
	for i := first; i < end; i++ {
		d.Add(i, i)
	}
}

func drain(d common[int, int], first, end int) {
	for i := first; i < end; i++ {
		d.Delete(i)
	}
}

// finishRehash runs all rehashes to their end.
func finishRehash[K, V any](d *Dict[K, V]) {
	for more := true; more; {
		more = d.Rehash(100)
	}
}

// filled returns a dict at rest with the keys below n.
func filled(n int) *Dict[int, int] {
	d := New[int, int]()
	fill(d, 0, n)
	finishRehash(d)
	return d
}

// growing returns a dict that is about half-way through a doubling. Its keys are
// those below its Len, which is at least n.
func growing(n int) *Dict[int, int] {
	d := filled(n)
	fill(d, n, d.Cap()+1)
	for d.core.next.Len() < d.core.main.Len() {
		d.Rehash(1)
	}
	return d
}

// shrinking is like growing, for a shrink from n entries.
func shrinking(n int) *Dict[int, int] {
	d := filled(n)
	for !d.IsRehashing() || d.core.next.Len() < d.core.main.Len() {
		d.Delete(d.Len() - 1)
	}
	return d
}

// inEachState runs test on dicts of about a thousand entries, with the keys below
// their Len.
func inEachState(t *testing.T, test func(t *testing.T, d *Dict[int, int])) {
	t.Helper()
	for name, d := range map[string]*Dict[int, int]{"at rest": filled(1500), "growing": growing(1500), "shrinking": shrinking(8000)} {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

// onBoth runs test on a Dict and on a Concurrent with the given hooks.
func onBoth[K, V any](t *testing.T, hooks func() DictType[K, V], test func(t *testing.T, d common[K, V])) {
	t.Helper()
	t.Run("Dict", func(t *testing.T) { test(t, NewWithType(hooks())) })
	t.Run("Concurrent", func(t *testing.T) { test(t, NewConcurrentWithType(hooks())) })
}

// inEachForm runs test on an empty dict from each constructor that takes no hooks.
func inEachForm[K comparable, V any](t *testing.T, test func(t *testing.T, d common[K, V])) {
	t.Helper()
	for name, d := range map[string]common[K, V]{
		"Dict": New[K, V](), "zero Dict": new(Dict[K, V]), "packed": NewPacked[K, V](),
		"Concurrent": NewConcurrent[K, V](), "zero Concurrent": new(Concurrent[K, V]), "packed Concurrent": NewConcurrentPacked[K, V](),
	} {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

func noHooks[K, V any]() DictType[K, V] { return DictType[K, V]{} }

// requireRange checks that all yields each key below n once, mapped to itself.
func requireRange(t *testing.T, n int, all iter.Seq2[int, int]) {
	t.Helper()
	seen := make([]bool, n)
	for key, val := range all {
		if key != val || key < 0 || key >= n || seen[key] {
			require.Failf(t, "a wrong or repeated entry", "%d:%d", key, val)
		}
		seen[key] = true
	}
	require.NotContains(t, seen, false, "an entry is missing")
}

// assertMisuse checks that fn panics with a message that names the cure.
func assertMisuse(t *testing.T, fn func(), cures ...string) {
	t.Helper()
	message := fmt.Sprint(recovered(fn))
	assert.True(t, strings.HasPrefix(message, "dict: "), "the panic was: %s", message)
	for _, cure := range cures {
		assert.Contains(t, message, cure)
	}
}

// A tally counts the calls of hooks, by their argument.
type tally struct {
	hashes, equals                       int
	keyDups, valDups, keysGone, valsGone map[int]int
}

func newTally() *tally {
	return &tally{keyDups: map[int]int{}, valDups: map[int]int{}, keysGone: map[int]int{}, valsGone: map[int]int{}}
}

func (c *tally) hooks() DictType[int, int] {
	return DictType[int, int]{
		Hash:       func(k int) uint64 { c.hashes++; return uint64(k) },
		Equal:      func(a, b int) bool { c.equals++; return a == b },
		KeyDup:     func(k int) int { c.keyDups[k]++; return k },
		ValDup:     func(v int) int { c.valDups[v]++; return v },
		KeyDestroy: func(k int) { c.keysGone[k]++ },
		ValDestroy: func(v int) { c.valsGone[v]++ },
	}
}

// assertBalanced checks that all that was stored was destroyed exactly once.
func (c *tally) assertBalanced(t *testing.T) {
	t.Helper()
	assert.NotEmpty(t, c.keyDups)
	assert.Equal(t, c.keyDups, c.keysGone)
	assert.Equal(t, c.valDups, c.valsGone)
}

func constantHash[K any](K) uint64 { return 7 }

// assertEven checks counts that should all be alike.
func assertEven(t *testing.T, counts []int, what ...any) {
	t.Helper()
	assert.Less(t, measure.Unevenness(counts), 6.0, what...)
}

// audit checks the invariants of docs/design.md that lie in the tables.
func (c *core) audit() error {
	ways := [2]way{c.reads, c.writes}
	c.chooseWays()
	switch rehashing := c.next.Exists(); {
	case c.version&1 != 0:
		return errors.New("a write was left open")
	case ways != [2]way{c.reads, c.writes}:
		return errors.New("the short ways are set wrongly")
	case !rehashing && (c.boundary != 0 || c.pauses.Overridden()):
		return errors.New("the state of a rehash outlived it")
	case rehashing && c.main.Start(c.main.Index(c.boundary)) != c.boundary:
		return errors.New("the boundary lies inside a bucket of main")
	case rehashing && (c.main.Len() == 0 || c.next.Order() == c.main.Order()):
		return errors.New("a rehash has nothing to do")
	}
	var stray error
	var refs []arena.Ref
	for _, t := range []*table.Table{&c.main, &c.next} {
		err := table.Check(t, func(e unsafe.Pointer) uint64 {
			hash := c.Hash(e)
			if c.tableOf(hash) != t {
				stray = errors.New("an entry lies in the wrong table")
			}
			if c.packed() {
				refs = append(refs, *refOf(e))
			}
			return hash
		})
		if err != nil {
			return err
		}
	}
	if c.packed() {
		stray = errors.Join(stray, c.typ.arena.Check(refs))
	}
	return errors.Join(stray, c.memory.Check(&c.main, &c.next))
}

func (d *Dict[K, V]) audit() error { return d.core.audit() }

func (d *Dict[K, V]) hash(key K) uint64 { return d.core.mix(digestOf(d.core.typ, &key)) }

// dicts returns the dict of each shard.
func (c *Concurrent[K, V]) dicts() (dicts []*core) {
	for _, s := range c.load().shards {
		dicts = append(dicts, &s.dict)
	}
	return dicts
}

// scannable returns the bytes of the heap in which the collector looks for pointers.
func scannable() int {
	sample := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}}
	metrics.Read(sample) // the first reading allocates
	runtime.GC()
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}
