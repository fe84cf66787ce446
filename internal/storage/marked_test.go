package storage

import (
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/blocks"
)

// The model test of package keyspace checks these records after each of many calls. Here are the cases
// that it would seldom reach.

func newCacheStorage() (*Storage, *blocks.Queues) {
	s, _ := ForCache[int, string](nil, 0)
	s = s.ForNewDict()
	return s, s.Log.UseForCache(blocks.NewPool())
}

func TestMarksComeBack(t *testing.T) {
	s, _ := newCacheStorage()
	for _, marks := range []Marks{{}, {Deadline: blocks.Never, Queue: blocks.Main, Uses: MaxUses}, {Deadline: 1<<32 + 5, Uses: 1, IsFromFile: true}} {
		for _, size := range []int{12, 100_000} {
			record := s.appendMarked(size, marks)
			assert.Equal(t, marks, record.Header().Marks())
			assert.Equal(t, record, s.MarkedRecord(record.Ref, record.Address))

			for range 5 {
				record.Header().CountUse(true)
			}
			used := marks
			used.Uses = MaxUses
			assert.Equal(t, used, record.Header().Marks())
		}
	}
}

// A search that goes on at a later time finishes a block which is due again at once.
func TestASearchThatIsResumedReturnsEachRecordOnce(t *testing.T) {
	s, queues := newCacheStorage()
	want := map[unsafe.Pointer]int{}
	for _, deadline := range []blocks.Time{20, 10, 20, 20} {
		want[s.appendMarked(12, Marks{Deadline: deadline}).Address] = 1
	}
	var b Batch
	s.ExpiredRecords(&b, 10, 1)
	require.Zero(t, b.Len)

	got := map[unsafe.Pointer]int{}
	for queues.Due() <= 20 {
		s.ExpiredRecords(&b, 20, 100)
		for _, record := range b.Records[:b.Len] {
			got[record.Address]++
			s.FreeMarked(record)
		}
	}
	assert.Equal(t, want, got)
	assert.NoError(t, s.Check(nil))
}

func TestSearchesReadOnlyTheBlocksThatAreDue(t *testing.T) {
	const n = 300
	s, queues := newCacheStorage()
	for _, deadline := range rand.New(rand.NewPCG(1, 2)).Perm(n) {
		s.appendMarked(blocks.BlockBytes/2, Marks{Deadline: blocks.Time(deadline + 1)}) // Each gets a block.
	}
	var b Batch
	for now := blocks.Time(1); now <= n; now++ {
		require.Equal(t, now, queues.Due())
		require.Equal(t, 1, s.ExpiredRecords(&b, now, 100))
		require.Equal(t, now, b.Records[0].Header().Deadline())
		s.FreeMarked(b.Records[0])
	}
	assert.Equal(t, blocks.Never, queues.Due())
	assert.Less(t, queues.HeapBytes(), 100)
}
