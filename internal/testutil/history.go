package testutil

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/anishathalye/porcupine"
)

// A Request is a call on one key. Values are positive; 0 stands for "absent".
type Request struct{ Call, Key, Val int }

// Apply returns what the call must report, and the key's value afterwards.
func (r Request) Apply(old int) (report, now int) {
	switch {
	case r.Call == AddCall && old == 0, r.Call == ReplaceCall:
		return min(old, 1), r.Val
	case r.Call == AddCall:
		return 1, old
	case r.Call == AddOrFindCall && old == 0:
		return r.Val, r.Val
	case r.Call == DeleteCall:
		return min(old, 1), 0
	case r.Call == UnlinkCall:
		return old, 0
	case r.Call == UpdateCall:
		return old, old + 1
	}
	return old, old
}

// Record makes requests until there is none, and returns their history.
func Record[In, Out any](id int, clock *atomic.Int64, next func(i int) (In, bool), run func(In) Out) (history []porcupine.Operation) {
	for in, ok := next(0); ok; in, ok = next(len(history)) {
		op := porcupine.Operation{ClientId: id, Input: in, Call: clock.Add(1)}
		op.Output = run(in)
		op.Return = clock.Add(1)
		history = append(history, op)
	}
	return history
}

// KeyModel checks a history of Requests, one key at a time.
var KeyModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[int][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(Request).Key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		report, now := input.(Request).Apply(state.(int))
		return report == output, now
	},
}
