package dict

import (
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
)

// A request is a call on one key. Values are positive; 0 stands for "absent".
type request struct{ call, key, val int }

// apply returns what the call must report, and the key's value afterwards.
func (r request) apply(old int) (report, now int) {
	switch {
	case r.call == addCall && old == 0, r.call == replaceCall:
		return min(old, 1), r.val
	case r.call == addCall:
		return 1, old
	case r.call == addOrFindCall && old == 0:
		return r.val, r.val
	case r.call == deleteCall:
		return min(old, 1), 0
	case r.call == unlinkCall:
		return old, 0
	case r.call == updateCall:
		return old, old + 1
	}
	return old, old
}

func (r request) run(c *Concurrent[int, int]) (report int) {
	present := false
	switch r.call {
	case addCall:
		present = !c.Add(r.key, r.val)
	case replaceCall:
		present = !c.Replace(r.key, r.val)
	case deleteCall:
		present = c.Delete(r.key)
	case addOrFindCall:
		report, _ = c.AddOrFind(r.key, r.val)
	case unlinkCall:
		_, report, _ = c.Unlink(r.key)
	case updateCall:
		c.Update(r.key, func(old int, _ bool) (int, Op) { report = old; runtime.Gosched(); return old + 1, Store })
	case findCall:
		report, _ = c.Find(r.key)
	default:
		s := c.Snapshot()
		report, _ = s.Find(r.key)
		s.Release()
	}
	if present {
		return 1
	}
	return report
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
	const clients, keys, ballast = 4, 16, 10_000
	for round := range large(10) + 3 {
		c := NewConcurrent[int, int]()
		if round%4 >= 2 {
			c = NewConcurrentPacked[int, int]()
		}
		histories := make([][]porcupine.Operation, clients)
		var clock, resizes atomic.Int64
		parallel(clients+1, func(id int) {
			if id == clients { // drives every shard through growth and shrinking
				for range 2 {
					fill(c, keys, ballast)
					drain(c, keys, ballast)
					resizes.Add(1)
				}
				return
			}
			random := rand.New(rand.NewPCG(chance.Uint64(), 0))
			for i := 0; i < 2000 || resizes.Load() < 2 && i < 20_000; i++ {
				r := request{random.IntN(keyCalls + 1), random.IntN(keys), 1000 * (1 + id + i*clients)}
				if round%2 == 1 && random.IntN(300) > 0 { // quiet enough to bias the locks
					r.call = findCall
				}
				op := porcupine.Operation{ClientId: id, Input: r, Call: clock.Add(1)}
				op.Output = r.run(c)
				op.Return = clock.Add(1)
				histories[id] = append(histories[id], op)
			}
		})
		require.True(t, porcupine.CheckOperations(keyModel, slices.Concat(histories...)))
	}
}

func TestTheCheckerRejectsAStaleRead(t *testing.T) {
	assert.False(t, porcupine.CheckOperations(keyModel, []porcupine.Operation{
		{Input: request{addCall, 1, 5}, Output: 0, Call: 1, Return: 2},
		{Input: request{findCall, 1, 0}, Output: 0, Call: 3, Return: 4},
	}))
}
