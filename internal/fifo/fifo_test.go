package fifo_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/arena"
	"github.com/dict/dict/internal/fifo"
)

// The model test of package keyspace checks a log after each of many calls. These are the cases that
// it would seldom reach.

func newLog() *fifo.Log {
	l := new(fifo.Log)
	l.Reset(new(arena.Directory), arena.BlockBytes)
	return l
}

func TestMarksComeBack(t *testing.T) {
	l := newLog()
	for _, marks := range []fifo.Marks{{}, {Deadline: fifo.Never, Queue: fifo.Main, Uses: fifo.MaxUses}, {Deadline: 1<<32 + 5, Uses: 1}} {
		for _, size := range []int{fifo.SizeFor(0), fifo.SizeFor(100_000)} {
			it := l.Append(size, marks)
			assert.Equal(t, marks, it.Header().Marks())
			assert.Equal(t, it, l.ItemAt(it.Ref, it.Record))

			for range 5 {
				it.Header().CountUse()
			}
			used := marks
			used.Uses = fifo.MaxUses
			assert.Equal(t, used, it.Header().Marks())
		}
	}
}

// A sweep that goes on at a later time finishes a block which is due again at once.
func TestASweepThatIsResumedReturnsEachRecordOnce(t *testing.T) {
	l := newLog()
	want := map[arena.Record]int{}
	for _, deadline := range []fifo.Time{20, 10, 20, 20} {
		want[l.Append(fifo.SizeFor(1), fifo.Marks{Deadline: deadline}).Record] = 1
	}
	buffer := make([]fifo.Item, 16)
	items, _ := l.Expired(10, 1, buffer)
	require.Empty(t, items)

	got := map[arena.Record]int{}
	for l.Due() <= 20 {
		items, _ = l.Expired(20, 100, buffer)
		for _, it := range items {
			got[it.Record]++
			l.Free(it)
		}
	}
	assert.Equal(t, want, got)
	assert.NoError(t, l.Check(nil, 0))
}

func TestSweepsReadOnlyTheBlocksThatAreDue(t *testing.T) {
	const n = 300
	l, buffer := newLog(), make([]fifo.Item, 16)
	for _, deadline := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		l.Append(fifo.SizeFor(arena.BlockBytes/3), fifo.Marks{Deadline: fifo.Time(deadline + 1)}) // Each gets a block.
	}
	for now := fifo.Time(1); now <= n; now++ {
		require.Equal(t, now, l.Due())
		items, seen := l.Expired(now, 100, buffer)
		require.Equal(t, 1, seen)
		require.Equal(t, now, items[0].Header().Deadline())
		l.Free(items[0])
	}
	assert.Equal(t, fifo.Never, l.Due())
	assert.Less(t, l.ExtraBytes(), 100)
}

func TestGhostsGrowByOnePageAndRememberRecentHashes(t *testing.T) {
	const n = 10_000
	var ghosts fifo.Ghosts
	ghosts.Add(7)
	assert.False(t, ghosts.Has(7))
	for range 10 {
		before := ghosts.Bytes()
		ghosts.Earn(10<<10, n)
		assert.Less(t, ghosts.Bytes()-before, 5<<10)
	}

	random, wrong := rand.New(rand.NewPCG(3, 4)), 0
	for range n {
		hash := random.Uint64()
		if ghosts.Has(hash) {
			wrong++
		}
		ghosts.Add(hash)
		require.True(t, ghosts.Has(hash))
	}
	assert.Less(t, wrong, 5)

	ghosts.Shrink(n / 3)
	assert.Zero(t, ghosts.Bytes())
}
