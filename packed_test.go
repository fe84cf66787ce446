package dict_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

func TestWhatCannotBePackedPanicsInTheConstructor(t *testing.T) {
	type session struct {
		User string
		seen [2]struct{ by error }
	}
	_ = session{}.seen[0].by
	testutil.AssertMisuse(t, func() { dict.NewPacked[string, session]() }, "the value.seen[0].by", "MarshalBinary")
	testutil.AssertMisuse(t, func() { dict.NewConcurrentPacked[*int, int]() }, "the key", "*int", "an index")
	testutil.AssertMisuse(t, func() { dict.NewPacked[string, error]() }, "a concrete type")
	testutil.AssertMisuse(t, func() { dict.NewPacked[string, func()]() }, "not packed")
	testutil.AssertMisuse(t, func() { dict.NewPacked[struct{ B []byte }, int]() }, "Hash", "Equal")
	testutil.AssertMisuse(t, func() { dict.NewPackedWithType(dict.DictType[[]byte, int]{Equal: bytes.Equal}) }, "Hash")
	testutil.AssertMisuse(t, func() { dict.NewPackedWithType(dict.DictType[int, int]{KeyDestroy: func(int) {}}) }, "Destroy", "NewWithType")
	testutil.AssertMisuse(t, func() { dict.NewConcurrentPackedWithType(dict.DictType[int, int]{ValDestroy: func(int) {}}) }, "Destroy")
}

func TestPackedBytesAreCopiedInAndOut(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[[]byte, []byte]) {
		buffer := []byte("key value")
		actual, _ := d.AddOrFind(buffer[:3], buffer[4:])
		d.Add(nil, nil)
		d.Add([]byte("empty"), buffer[:0])
		clear(buffer)
		val, _ := d.Find([]byte("key"))
		assert.Equal(t, []any{"value", "value", 5}, []any{string(actual), string(val), cap(val)})
		empty, _ := d.Find([]byte("empty"))
		assert.True(t, empty != nil && cap(empty) == 0)
		key, none, found := d.Unlink([]byte{})
		assert.True(t, found && key == nil && none == nil)

		d.Replace(val, val) // what the dict has just handed out
		d.Replace([]byte("key"), val[1:])
		again, _ := d.Find([]byte("value"))
		d.Clear()
		runtime.GC()
		assert.Equal(t, "value value", string(val)+" "+string(again))
	})
}

func TestEveryLengthCanBePacked(t *testing.T) {
	lengths := []int{testutil.Large(5 << 20)}
	for _, border := range []int{4, 64, 127, 255, 2 << 10, 9 << 10, 1 << 14, blocks.BlockBytes} {
		for n := border - 4; n <= border+2; n++ {
			lengths = append(lengths, n)
		}
	}
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[string, string]) {
		m := map[string]string{}
		for round := range 3 {
			for i, n := range lengths {
				text := strings.Repeat(strconv.Itoa(round), n)
				for key, val := range testutil.InOrder(map[string]string{strings.Repeat("k", n): text[:min(n, round)], fmt.Sprint(i): text}) {
					d.Replace(key, val)
					m[key] = val
				}
			}
		}
		for key, want := range m {
			val, _ := d.Find(key)
			require.True(t, val == want, "a key of %d bytes", len(key))
		}
		require.True(t, maps.Equal(m, maps.Collect(d.All())))
		assert.Greater(t, d.MemoryUsage(), 2*lengths[0])
		d.DeleteFunc(func(string, string) bool { return true })
		assert.Less(t, d.MemoryUsage(), 400<<10)
	})
}

func TestAFailingHashLosesNoPackedEntry(t *testing.T) {
	calls := 0
	d := dict.NewPackedWithType(dict.DictType[int, string]{Hash: func(k int) uint64 {
		calls++
		if calls%23 == 0 {
			panic("no")
		}
		return uint64(k)
	}})
	m := map[int]string{}
	for i := range 20_000 {
		if key, val := chance.Below(500), testutil.StringOf(i); testutil.Recovered(func() { d.Replace(key, val) }) == nil {
			m[key] = val
		}
	}
	assert.Equal(t, m, maps.Collect(d.All()))
}

func TestPackedNaNsAreWalkedOnceWhileTheyMove(t *testing.T) {
	d := dict.NewPacked[float64, string]()
	for i := range 100 {
		d.Add(math.NaN(), strconv.Itoa(i/2))
	}
	seen := map[string]int{}
	assert.Equal(t, 50, d.DeleteFunc(func(_ float64, val string) bool {
		d.Add(1, strings.Repeat("x", 50))
		d.Delete(1)
		seen[val]++
		return seen[val] == 1
	}))
	assert.Len(t, seen, 50)
	assert.Equal(t, 50, d.Len())
}

func TestPackedDictsEncodeLikeMaps(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[string, string]) {
		require.NoError(t, json.Unmarshal([]byte(`{"b":"2","a":""}`), d))
		assert.Equal(t, "map[a: b:2]", d.String())
	})
}

func TestReadingAPackedDictDoesNotAllocate(t *testing.T) {
	d, keys, total := dict.NewPacked[string, string](), measure.Keys(measure.URL, 0, 1000), 0
	for _, key := range keys {
		d.Add(key, key)
	}
	testutil.FinishRehash(d)
	vals := make([]string, len(keys))
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		d.Find(keys[1])
		d.Peek(keys[2])
		d.RandomEntry()
		d.FindMany(keys, vals, nil)
		for key, val := range d.All() {
			total += len(key) + len(val)
		}
	}))
}

func TestFiveShortPackedEntriesTakeUnderOneKiB(t *testing.T) {
	dicts := make([]*dict.Dict[string, string], 1000)
	before := measure.Heap()
	for i := range dicts {
		dicts[i] = dict.NewPacked[string, string]()
		for _, key := range []string{"name", "email", "city", "plan", "theme"} {
			dicts[i].Add(key, "a short value")
		}
	}
	assert.Less(t, (measure.Heap()-before)/len(dicts), 1024)
	runtime.KeepAlive(dicts)
}

func TestPackedMemoryComesBackInBoundedSteps(t *testing.T) {
	testutil.NeedRealPages(t)
	hashes, n := 0, testutil.Large(200_000)
	d := dict.NewPackedWithType(dict.DictType[int, string]{Hash: func(k int) uint64 { hashes++; return uint64(k) }})
	_, growing := testutil.Allocations(func() {
		for i := range n {
			d.Add(i, "a value of about forty bytes, like many")
		}
	})
	peak, most := d.MemoryUsage(), 0
	_, shrinking := testutil.Allocations(func() {
		for i := range n {
			hashes = 0
			if i%100 != 0 {
				d.Delete(i)
			}
			most = max(most, hashes)
		}
	})
	assert.LessOrEqual(t, max(growing, shrinking), 32<<10)
	assert.Less(t, most, 60, "a rehash step and a step of compaction hash a few keys each")
	assert.Less(t, d.MemoryUsage(), peak/25+3*blocks.BlockBytes)
}

func TestPackedSnapshotsAreReadWhileRecordsMove(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[string, string]) {
		keys := measure.Keys(strconv.Itoa, 0, 2000)
		for round := range 3 {
			for _, key := range keys {
				d.Replace(key, testutil.StringOf(round+2))
			}
			s := d.Snapshot()
			testutil.Parallel(2, func(id int) {
				for i, key := range keys {
					if id == 0 {
						d.Replace(keys[i*7%len(keys)], "later")
					} else if val, _ := s.Find(key); val != testutil.StringOf(round+2) {
						t.Errorf("key %s has changed", key)
					}
				}
				assert.Len(t, maps.Collect(s.All()), len(keys))
			})
			s.Release()
		}
	})
}

func TestAddOrFindReturnsThePackedCopy(t *testing.T) {
	part := strings.Repeat("x", 1<<20)[:4]
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, string]) {
		actual, _ := d.AddOrFind(1, part)
		assert.NotSame(t, unsafe.StringData(part), unsafe.StringData(actual))
		assert.Same(t, unsafe.StringData(d.Get(1)), unsafe.StringData(actual))
	})
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, thing]) {
		actual, _ := d.AddOrFind(1, thing{text: part})
		assert.Same(t, unsafe.StringData(d.Get(1).text), unsafe.StringData(actual.text))
	})
}
