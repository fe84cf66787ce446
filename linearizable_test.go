package dict_test

import (
	"cmp"
	"maps"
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

// A request is a call on one key. Values are positive; 0 stands for "absent".
type request struct{ call, key, val int }

// apply returns what the call must report, and the key's value afterwards.
func (r request) apply(old int) (report, now int) {
	switch {
	case r.call == testutil.AddCall && old == 0, r.call == testutil.ReplaceCall:
		return min(old, 1), r.val
	case r.call == testutil.AddCall:
		return 1, old
	case r.call == testutil.AddOrFindCall && old == 0:
		return r.val, r.val
	case r.call == testutil.DeleteCall:
		return min(old, 1), 0
	case r.call == testutil.UnlinkCall:
		return old, 0
	case r.call == testutil.UpdateCall:
		return old, old + 1
	}
	return old, old
}

// A client makes requests of a dict whose values stand for numbers.
type client[V any] struct {
	*dict.Concurrent[int, V]
	value  func(int) V
	number func(V) int // 0 for the zero value
}

func (c client[V]) run(r request) (report int) {
	var got V
	present, val := false, c.value(r.val)
	switch r.call {
	case testutil.AddCall:
		present = !c.Add(r.key, val)
	case testutil.ReplaceCall:
		present = !c.Replace(r.key, val)
	case testutil.DeleteCall:
		present = c.Delete(r.key)
	case testutil.AddOrFindCall:
		got, _ = c.AddOrFind(r.key, val)
	case testutil.UnlinkCall:
		_, got, _ = c.Unlink(r.key)
	case testutil.UpdateCall:
		c.Update(r.key, func(old V, _ bool) (V, dict.Op) {
			got = old
			runtime.Gosched()
			return c.value(c.number(old) + 1), dict.Store
		})
	case testutil.FindCall:
		got, _ = c.Find(r.key)
	default:
		s := c.Snapshot()
		got, _ = s.Find(r.key)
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

// record makes requests until there is none, and returns their history.
func record[In, Out any](id int, clock *atomic.Int64, next func(i int) (In, bool), run func(In) Out) (history []porcupine.Operation) {
	for in, ok := next(0); ok; in, ok = next(len(history)) {
		op := porcupine.Operation{ClientId: id, Input: in, Call: clock.Add(1)}
		op.Output = run(in)
		op.Return = clock.Add(1)
		history = append(history, op)
	}
	return history
}

var keyModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[int][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(request).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		report, now := input.(request).apply(state.(int))
		return report == output, now
	},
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
		histories[id] = record(id, &clock, func(i int) (request, bool) {
			r := request{random.IntN(testutil.KeyCalls + 1), random.IntN(keys), 1000 * (1 + id + i*clients)}
			if quiet && random.IntN(300) > 0 {
				r.call = []int{testutil.FindCall, testutil.FindCall, testutil.ReplaceCall}[random.IntN(3)]
			}
			if resizes.Load() == 2 {
				last = min(last, i+2000) // so that some calls find the shards at rest
			}
			return r, i < last
		}, c.run)
	})
	require.True(t, porcupine.CheckOperations(keyModel, slices.Concat(histories...)))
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
			s, r, want := before.(state), input.(request), state{}
			switch r.call {
			case snapshotCall:
				want = s
			case clearCall:
				s = state{}
			default:
				want[0], s[r.key] = r.apply(s[r.key])
			}
			return want == output, s
		},
	}
	for range testutil.Large(30) {
		c, histories := intClient(dict.NewConcurrent[int, int]()), make([][]porcupine.Operation, clients)
		var clock atomic.Int64
		testutil.Parallel(clients, func(id int) {
			random := rand.New(rand.NewPCG(chance.Uint64(), 0))
			histories[id] = record(id, &clock, func(i int) (request, bool) {
				return request{random.IntN(clearCall + 1), random.IntN(len(state{})), 1000 * (1 + id + i*clients)}, i < 300
			}, func(r request) (got state) {
				switch r.call {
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
	assert.False(t, porcupine.CheckOperations(keyModel, []porcupine.Operation{
		{Input: request{testutil.AddCall, 1, 5}, Output: 0, Call: 1, Return: 2},
		{Input: request{testutil.FindCall, 1, 0}, Output: 0, Call: 3, Return: 4},
	}))
}
