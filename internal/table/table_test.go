package table

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/measure"
)

// An item is an entry that stores its own hash. Its id is a pointer, so that the tests also
// exercise entries that the garbage collector must scan.
type item struct {
	hash uint64
	id   *int
}

var itemLayout = NewLayout[item]()

func hashOf(e unsafe.Pointer) uint64 { return (*item)(e).hash }

// A fixture is a table together with a model of its contents: want maps the id of each entry to
// its hash.
type fixture struct {
	Table
	memory Memory
	want   map[int]uint64
	random *rand.Rand
	ids    int
}

func newFixture(order uint8, entries int) *fixture {
	f := &fixture{want: map[int]uint64{}, random: rand.New(rand.NewPCG(uint64(order), 1))}
	f.Table = New(itemLayout, order, &f.memory)
	for range entries {
		f.add(f.random.Uint64())
	}
	return f
}

func (f *fixture) add(hash uint64) {
	f.ids++
	id := f.ids
	*(*item)(f.Insert(hash, &f.memory)) = item{hash, &id}
	f.want[id] = hash
}

// find returns the position of the entry with the given id. It searches as a dict does, so it
// also tests the tags, the filter and the marks.
func (f *fixture) find(id int) Position {
	hash := f.want[id]
	p := f.Page(f.Index(hash))
	b := f.Bucket(p, f.Index(hash))
	for m := b.Match(hash); m != 0; m = m.Rest() {
		if *(*item)(f.Slot(b, m.First())).id == id {
			return m.First()
		}
	}
	for l := b.Chain(); l != 0 && b.MayChain(hash); l = f.Node(p, l).Next {
		if n := f.Node(p, l); n.Match(hash) && *(*item)(n.Entry()).id == id {
			return l.Position()
		}
	}
	panic("an entry was lost")
}

func (f *fixture) remove(id int) {
	f.Remove(f.want[id], f.find(id), &f.memory)
	delete(f.want, id)
}

func (f *fixture) shuffledIDs() []int {
	ids := slices.Sorted(maps.Keys(f.want))
	f.random.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids
}

// check verifies the table's invariants, its byte count, and that it matches the model.
func (f *fixture) check(t *testing.T) {
	t.Helper()
	require.NoError(t, Check(&f.Table, hashOf))
	require.NoError(t, f.memory.Check(&f.Table))
	require.Equal(t, f.want, contents(&f.Table))
}

// contents returns the hash of each entry in t, by id.
func contents(t *Table) map[int]uint64 {
	all := map[int]uint64{}
	for i, ok := t.Seek(0, t.Buckets()-1); ok; i, ok = t.Seek(i+1, t.Buckets()-1) {
		for _, e := range t.Entries(i) {
			all[*(*item)(e).id] = hashOf(e)
		}
	}
	return all
}

func TestEntriesComeAndGoAtAnyLoad(t *testing.T) {
	for order, entries := range map[uint8]int{0: 100, 3: 50, 8: 3000, 17: 500} {
		f := newFixture(order, entries)
		for i, id := range f.shuffledIDs() {
			if i%(entries/10) == 0 {
				f.check(t)
				f.add(f.want[id]) // Add a second entry with the same hash.
			}
			f.remove(id)
		}
		for _, id := range f.shuffledIDs() {
			f.remove(id)
		}
		f.check(t)
		f.Free(&f.memory)
		assert.Zero(t, f.memory.Bytes())
	}
}

func TestBucketsMoveToATableOfAnySize(t *testing.T) {
	for _, order := range []uint8{0, 6, 8, 11} {
		f := newFixture(7, 1200)
		to := New(itemLayout, order, &f.memory)
		for i := range f.Buckets() {
			var hashes []uint64
			for _, e := range f.Entries(i) {
				hashes = append(hashes, hashOf(e))
			}
			if len(hashes) > 0 {
				f.MoveBucket(i, hashes, &to, &f.memory)
			}
		}
		require.NoError(t, Check(&f.Table, hashOf))
		f.Free(&f.memory)
		assert.Nil(t, f.memory.spare)
		f.Table = to
		f.check(t)
	}
}

func TestASharedTableLeavesItsCopiesAlone(t *testing.T) {
	f := newFixture(8, 2000)
	var copies []Table
	var wants []map[int]uint64
	for range 4 {
		f.Share()
		copies = append(copies, f.Table)
		wants = append(wants, maps.Clone(f.want))

		// Overwrite, remove and insert. None of it may show in the copies.
		for _, id := range f.shuffledIDs()[:30] {
			(*item)(f.Writable(f.want[id], f.find(id), &f.memory)).id = &id
			f.remove(id)
			f.add(f.random.Uint64())
		}
		f.check(t)
	}
	for i := range copies {
		require.NoError(t, Check(&copies[i], hashOf))
		assert.Equal(t, wants[i], contents(&copies[i]))
	}

	// The pages that all unused leaves share must never be written.
	assert.Equal(t, [len(noPages)]Page{}, noPages)
}

func TestABatchFindsItsEntriesAndKeepsTheirBytes(t *testing.T) {
	for _, entries := range []int{40, 1000, 20_000} {
		f, got := newFixture(7, entries), map[int]uint64{}
		batch := new(Room).Batch()
		for i, ok := f.Seek(0, 127); ok; i, ok = f.Seek(i, 127) {
			i = f.Gather(&batch, i, 127, 30)
			for c := range batch.Len() {
				// The batch must know the entry's location, its bucket's hash range and its
				// bytes.
				base, offsets := batch.From(&f.Table, c)
				e := (*item)(unsafe.Add(base, offsets[0]))
				low, high := batch.Range(c)
				require.Equal(t, [2]uint64{f.Start(f.Index(e.hash)), f.Start(1) - 1}, [2]uint64{low, high - low})
				require.Equal(t, unsafe.Slice((*byte)(unsafe.Pointer(e)), 8), unsafe.Slice((*byte)(batch.Saved(c)), 8))
				require.NotContains(t, got, *e.id)
				got[*e.id] = e.hash
			}
			if len(got) > 1000 {
				break
			}
		}
		assert.Subset(t, f.want, got)
		assert.GreaterOrEqual(t, len(got), min(entries, 1000))
	}
}

func TestPickIsFairByProbingAndByCounting(t *testing.T) {
	defer chance.Replay(1)()

	// The small table is dense enough for probing. The large one makes Pick count.
	for _, order := range []uint8{2, 12} {
		f, counts := newFixture(order, 60), make([]int, 60)
		for range 100 * len(counts) {
			counts[*(*item)(f.Pick()).id-1]++
		}
		assert.Less(t, measure.Unevenness(counts), 6.0)
	}
}

func TestPaddedDirectoriesShareNoCacheLine(t *testing.T) {
	owners := map[uintptr]*fixture{}
	for range 100 {
		f := newFixture(0, 0)
		f.Table = New(itemLayout.Padded(), 0, &f.memory)
		f.add(1)
		for _, p := range []unsafe.Pointer{unsafe.Pointer(f.root), unsafe.Pointer(f.root.pages)} {
			require.Nil(t, owners[uintptr(p)/CacheLine])
			owners[uintptr(p)/CacheLine] = f
		}
	}
}

func TestCheckSeesDamage(t *testing.T) {
	for name, damage := range map[string]func(*fixture, *Bucket){
		"a tag":     func(_ *fixture, b *Bucket) { b.tags ^= 1 },
		"a filter":  func(_ *fixture, b *Bucket) { b.filter = 0 },
		"a mark":    func(f *fixture, b *Bucket) { f.Node(f.Page(0), b.chain).mark ^= 1 << 20 },
		"a count":   func(f *fixture, _ *Bucket) { f.Page(0).len++ },
		"a leaf":    func(f *fixture, _ *Bucket) { f.root.len++ },
		"a length":  func(f *fixture, _ *Bucket) { f.len++ },
		"a home":    func(f *fixture, b *Bucket) { (*item)(f.Slot(b, 0)).hash ^= 1 << 63 },
		"the bytes": func(f *fixture, _ *Bucket) { f.memory.bytes++ },
	} {
		f := newFixture(1, 60)
		damage(f, f.Bucket(f.Page(0), 0))
		assert.True(t, Check(&f.Table, hashOf) != nil || f.memory.Check(&f.Table) != nil, name)
	}
}
