package walk

import (
	"math"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/table"
)

// An item is laid out as a storage.Entry. Its key is its hash, and a key of 0 plays the NaN.
type item struct{ val, key uint64 }

// A source is one table.
type source struct {
	table  table.Table
	memory table.Memory
	state  State
}

var itemStorage = storage.WithHooks(storage.Hooks[uint64, uint64]{
	Hash:  func(key uint64) uint64 { return key },
	Equal: func(a, b uint64) bool { return a == b && a != 0 },
})

func (s *source) WalkState() State                   { return s.state }
func (s *source) Home(uint64) (*table.Table, uint64) { return &s.table, math.MaxUint64 }
func (s *source) Hash(e unsafe.Pointer) uint64       { return (*item)(e).key }
func (s *source) EntryStorage() *storage.Storage     { return itemStorage }

// rebuild moves the items to a new table of the given order.
func (s *source) rebuild(order uint8, items []item) {
	s.table = table.New(itemStorage.Layout, order, &s.memory)
	s.state.Moved()
	for _, it := range items {
		*(*item)(s.table.Insert(it.key, &s.memory)) = it
	}
}

func sourceOf(order uint8, items []item) *source {
	s := new(source)
	s.rebuild(order, items)
	return s
}

func randomItems(random *rand.Rand, n int) (items []item) {
	for range n {
		items = append(items, item{key: random.Uint64()})
	}
	return items
}

func rest(w *Walk, s *source) (items []item) {
	for e := w.Next(s); e != nil; e = w.Next(s) {
		items = append(items, *(*item)(e))
	}
	return items
}

func TestAWalkOutlivesAnyChangeOfTheTable(t *testing.T) {
	defer chance.Replay(1)()
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 30 {
		items, seen := randomItems(random, 150), map[uint64]bool{}
		s := sourceOf(uint8(random.IntN(8)), items)
		w := All(s, new(Room))
		w.longTerm = round%2 == 0
		for turn := uint64(0); ; turn++ {
			e := (*item)(w.Next(s))
			if e == nil {
				break
			}
			require.Contains(t, items, *e, "a removed entry, or a stale value")
			require.False(t, seen[e.key])
			seen[e.key] = true
			if random.IntN(4) == 0 {
				random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
				items = items[1:]
				items[0].val = turn
				s.rebuild(uint8(random.IntN(8)), items)
			}
		}
		for _, it := range items {
			require.True(t, seen[it.key])
		}
	}
}

func TestAScanSkipsWhatLiesBelowItsCursor(t *testing.T) {
	s := sourceOf(0, []item{{key: 10}, {key: 20}, {key: 30}})
	w := Scan(s, 20, 1, new(Room))
	assert.ElementsMatch(t, []item{{key: 20}, {key: 30}}, rest(&w, s))
	assert.Zero(t, w.Cursor())
}

func TestKeysUnequalToThemselvesAreToldApartByValueAndCount(t *testing.T) {
	s := sourceOf(0, []item{{val: 1}, {val: 1}, {val: 1}, {val: 2}, {val: 3}})
	w := Scan(s, 0, 10, new(Room))
	require.Equal(t, item{val: 1}, *(*item)(w.Next(s)))
	s.rebuild(1, []item{{val: 3}, {val: 1}})
	assert.Nil(t, w.Current(s), "the twin that is left is still to come")
	assert.Equal(t, []item{{val: 1}, {val: 3}}, rest(&w, s))
}

func TestANewSecretEndsAWalk(t *testing.T) {
	s := sourceOf(0, []item{{key: 1}, {key: 2}})
	w := All(s, new(Room))
	require.NotNil(t, w.Next(s))
	s.state.Secret++
	assert.Nil(t, w.Current(s))
	assert.Nil(t, w.Next(s))
}

func TestEntriesThatAreGivenBackComeFromNext(t *testing.T) {
	items := randomItems(rand.New(rand.NewPCG(1, 1)), 5)
	s := sourceOf(0, items)
	w := All(s, new(Room))
	w.rotate = false
	base, offsets := w.Take(s, 4)
	require.Len(t, offsets, 4)
	got := []item{*(*item)(unsafe.Add(base, offsets[0]))}
	w.GiveBack(3)
	s.rebuild(2, items)
	assert.ElementsMatch(t, items, append(got, rest(&w, s)...))
}

func TestAWalkThatHasRestedSearchesOneBucket(t *testing.T) {
	s := sourceOf(0, []item{{key: 1 << 63}, {key: 3 << 62}})
	w := Scan(s, 0, 10, new(Room)).LongTerm()
	require.NotNil(t, w.Next(s))
	s.rebuild(10, []item{{key: 3 << 62, val: 1}})
	*(*item)(s.table.Insert(0, &s.memory)) = item{key: 3 << 62, val: 2} // only a wider search meets this
	assert.Equal(t, []item{{key: 3 << 62, val: 1}}, rest(&w, s))
}
