package dict_test

import (
	"cmp"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

// A client makes requests of a dict whose values stand for numbers.
type client[V any] struct {
	*dict.Concurrent[int, V]
	value  func(int) V
	number func(V) int // 0 for the zero value
}

func (c client[V]) run(r testutil.Request) (report int) {
	var got V
	present, val := false, c.value(r.Val)
	switch r.Call {
	case testutil.AddCall:
		present = !c.Add(r.Key, val)
	case testutil.ReplaceCall:
		present = !c.Replace(r.Key, val)
	case testutil.DeleteCall:
		present = c.Delete(r.Key)
	case testutil.AddOrFindCall:
		got, _ = c.AddOrFind(r.Key, val)
	case testutil.UnlinkCall:
		_, got, _ = c.Unlink(r.Key)
	case testutil.UpdateCall:
		c.Update(r.Key, func(old V, _ bool) (V, dict.Op) {
			got = old
			runtime.Gosched()
			return c.value(c.number(old) + 1), dict.Store
		})
	case testutil.FindCall:
		got, _ = c.Find(r.Key)
	default:
		s := c.Snapshot()
		got, _ = s.Find(r.Key)
		s.Release()
	}
	if present {
		return 1
	}
	return c.number(got)
}

func intClient(c *dict.Concurrent[int, int]) client[int] {
	return client[int]{c, func(n int) int { return n }, func(n int) int { return n }}
}

func stringClient(c *dict.Concurrent[int, string]) client[string] {
	return client[string]{c, strconv.Itoa, func(s string) int { n, _ := strconv.Atoi(s); return n }}
}

func pointerClient(c *dict.Concurrent[int, *int]) client[*int] {
	return client[*int]{c, func(n int) *int { return &n }, func(p *int) int { return *cmp.Or(p, new(int)) }}
}

// A tally is a struct that a packed dict can mostly overwrite in place.
type tally struct {
	n     int
	owner string
	seen  time.Time
	twice []int
}

// tallyOf returns tally number n. Its string changes only from one 50,000 to the next, and its
// slice has a number only in every other one of those ranges.
func tallyOf(n int) tally {
	val := tally{n: n, owner: testutil.StringOf(n/50_000 + 2), seen: time.Unix(int64(n), 0)}
	if n/50_000%2 == 1 {
		val.twice = []int{2 * n}
	}
	return val
}

// number returns the number of a tally, or -1 if its parts come from different writes.
func (v tally) number() int {
	want := tallyOf(v.n)
	if v.n != 0 && (v.owner != want.owner || !v.seen.Equal(want.seen) || !slices.Equal(v.twice, want.twice)) {
		return -1
	}
	return v.n
}

func tallyClient(c *dict.Concurrent[int, tally]) client[tally] {
	return client[tally]{c, tallyOf, tally.number}
}

func TestHistoriesAreLinearizable(t *testing.T) {
	for _, quiet := range []bool{false, true} {
		checkHistory(t, quiet, intClient(dict.NewConcurrent[int, int]()))
		checkHistory(t, quiet, intClient(dict.NewConcurrentPacked[int, int]()))
		checkHistory(t, quiet, pointerClient(dict.NewConcurrent[int, *int]()))
		checkHistory(t, quiet, stringClient(dict.NewConcurrent[int, string]()))
		checkHistory(t, quiet, stringClient(dict.NewConcurrentPacked[int, string]()))
		checkHistory(t, quiet, tallyClient(dict.NewConcurrentPacked[int, tally]()))
	}
}

// checkHistory checks calls on single keys. If quiet, most are those that run under the bias.
func checkHistory[V any](t *testing.T, quiet bool, c client[V]) {
	const clients, keys, ballast = 4, 16, 10_000
	histories := make([][]porcupine.Operation, clients)
	var clock, resizes atomic.Int64
	testutil.Parallel(clients+1, func(id int) {
		if id == clients { // drives every shard through growth and shrinking
			for range 2 {
				for key := keys; key < ballast; key++ {
					c.Add(key, c.value(key))
				}
				c.DeleteFunc(func(key int, _ V) bool { return key >= ballast/2 })
				c.Resize()
				for key := keys; key < ballast/2; key++ {
					c.Delete(key)
					if key%16 == 0 {
						c.RandomEntry()
					}
				}
				resizes.Add(1)
			}
			return
		}
		random, last := rand.New(rand.NewPCG(chance.Uint64(), 0)), 15_000
		histories[id] = testutil.Record(id, &clock, func(i int) (testutil.Request, bool) {
			r := testutil.Request{Call: random.IntN(testutil.KeyCalls + 1), Key: random.IntN(keys), Val: 1000 * (1 + id + i*clients)}
			if quiet && random.IntN(300) > 0 {
				r.Call = []int{testutil.FindCall, testutil.FindCall, testutil.ReplaceCall}[random.IntN(3)]
			}
			if resizes.Load() == 2 {
				last = min(last, i+2000) // so that some calls find the shards at rest
			}
			return r, i < last
		}, c.run)
	})
	require.True(t, porcupine.CheckOperations(testutil.KeyModel, slices.Concat(histories...)))
}

// The calls on all keys.
const (
	snapshotCall = testutil.KeyCalls + iota
	clearCall
)

func TestClearAndSnapshotAreLinearizableAcrossShards(t *testing.T) {
	const clients = 3
	type state [4]int
	model := porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			s, r, want := before.(state), input.(testutil.Request), state{}
			switch r.Call {
			case snapshotCall:
				want = s
			case clearCall:
				s = state{}
			default:
				want[0], s[r.Key] = r.Apply(s[r.Key])
			}
			return want == output, s
		},
	}
	for range testutil.Large(30) {
		c, histories := intClient(dict.NewConcurrent[int, int]()), make([][]porcupine.Operation, clients)
		var clock atomic.Int64
		testutil.Parallel(clients, func(id int) {
			random := rand.New(rand.NewPCG(chance.Uint64(), 0))
			histories[id] = testutil.Record(id, &clock, func(i int) (testutil.Request, bool) {
				return testutil.Request{Call: random.IntN(clearCall + 1), Key: random.IntN(len(state{})), Val: 1000 * (1 + id + i*clients)}, i < 300
			}, func(r testutil.Request) (got state) {
				switch r.Call {
				case snapshotCall:
					s := c.Snapshot()
					defer s.Release()
					for key, val := range s.All() {
						got[key] = val
					}
				case clearCall:
					c.Clear()
				default:
					got[0] = c.run(r)
				}
				return got
			})
		})
		require.True(t, porcupine.CheckOperations(model, slices.Concat(histories...)))
	}
}

func TestTheCheckerRejectsAStaleRead(t *testing.T) {
	assert.False(t, porcupine.CheckOperations(testutil.KeyModel, []porcupine.Operation{
		{Input: testutil.Request{Call: testutil.AddCall, Key: 1, Val: 5}, Output: 0, Call: 1, Return: 2},
		{Input: testutil.Request{Call: testutil.FindCall, Key: 1, Val: 0}, Output: 0, Call: 3, Return: 4},
	}))
}
