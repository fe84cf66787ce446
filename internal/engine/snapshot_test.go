package engine_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/testutil"
)

func TestAReleasedSnapshotCostsNothing(t *testing.T) {
	d, i := testutil.Filled(20_000), 0
	d.Snapshot().Release()
	d.Find(0)
	assert.Equal(t, storage.WordPath, testutil.EngineOf(d).ReadPath)
	assert.Zero(t, testing.AllocsPerRun(5, func() { i++; d.Replace(i, 0) }))
	assert.Equal(t, storage.WordPath, testutil.EngineOf(d).WritePath)
}

func TestWaitingDestroysRunAFewAtATime(t *testing.T) {
	for name, call := range testutil.InOrder(map[string]struct {
		run  func(*dict.Dict[int, int])
		most int
	}{
		"Find":      {func(d *dict.Dict[int, int]) { d.Find(0) }, engine.DestroysPerCall},
		"RehashFor": {func(d *dict.Dict[int, int]) { d.RehashFor(0) }, engine.StepsPerRound},
	}) {
		c := testutil.NewTally()
		d := dict.NewWithType(c.Hooks())
		testutil.Fill(d, 0, 500)
		s := d.Snapshot()
		testutil.Drain(d, 0, 500)
		s.Release()
		for calls := 1; len(c.KeysGone) < 500; calls++ {
			call.run(d)
			require.Len(t, c.KeysGone, min(calls*call.most, 500), name)
		}
		c.AssertBalanced(t)
	}
}

func TestAHookThatUsesTheDictDoesNotDrainTheBacklog(t *testing.T) {
	var self testutil.Common[int, int]
	destroyed := 0
	hooks := func() dict.DictType[int, int] {
		destroyed = 0
		return dict.DictType[int, int]{ValDestroy: func(val int) { destroyed++; self.Find(val) }}
	}
	testutil.OnBoth(t, hooks, func(t *testing.T, d testutil.Common[int, int]) {
		self = d
		testutil.Fill(d, 0, 3000)
		s := d.Snapshot()
		d.Clear()
		s.Release()
		for calls := 0; destroyed < 3000; calls++ {
			before := destroyed
			d.Find(calls)
			require.LessOrEqual(t, destroyed-before, engine.DestroysPerCall)
			require.Less(t, calls, 10_000)
		}
	})
}
