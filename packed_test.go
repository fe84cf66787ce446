package dict

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/legacy/arena"
	"github.com/dict/dict/internal/measure"
)

// onBothPacked runs test on a packed Dict and on a packed Concurrent.
func onBothPacked[K, V any](t *testing.T, test func(t *testing.T, d common[K, V])) {
	t.Helper()
	t.Run("Dict", func(t *testing.T) { test(t, NewPacked[K, V]()) })
	t.Run("Concurrent", func(t *testing.T) { test(t, NewConcurrentPacked[K, V]()) })
}

// packsLikeAMap makes the same calls on a map and a packed dict, with a snapshot for a while.
func packsLikeAMap[K comparable, V any](t *testing.T, keyOf func(int) K, valOf func(int) V) {
	t.Helper()
	d, m := NewPacked[K, V](), map[K]V{}
	var snapshot *Snapshot[K, V]
	var before map[K]V
	for i := range 3000 {
		key := keyOf(chance.Below(300))
		want, had := m[key]
		got, found := d.Find(key)
		require.True(t, found == had && reflect.DeepEqual(want, got), "%T: key %v", m, key)
		if i%4 == 0 {
			require.Equal(t, had, d.Delete(key))
			delete(m, key)
		} else {
			require.Equal(t, !had, d.Replace(key, valOf(i)))
			m[key] = valOf(i)
		}
		switch i {
		case 1000:
			snapshot, before = d.Snapshot(), maps.Clone(m)
		case 2000:
			require.Equal(t, before, maps.Collect(snapshot.All()))
			snapshot.Release()
		}
	}
	require.NoError(t, d.audit())
	clone := d.Clone()
	d.Clear()
	assert.True(t, clone.core.packed())
	assert.Equal(t, m, maps.Collect(clone.All()))
}

func sessionName(i int) string { return "session:" + strconv.Itoa(i) }

func TestPackedTypesBehaveAsInAMap(t *testing.T) {
	type (
		name   string
		blob   []byte
		record struct {
			ok    bool
			score float64
			names [2]name
			inner struct {
				raw blob
				c   complex64
			}
		}
		key struct {
			id   uint8
			zero float64
			name string
		}
	)
	same := func(i int) int { return i }
	nothing := func(int) struct{} { return struct{}{} }
	recordOf := func(i int) (r record) {
		r.ok, r.score, r.names, r.inner.c = i%2 == 0, float64(i), [2]name{"", name(strconv.Itoa(i))}, 1i
		r.inner.raw = []blob{nil, {}, blob(strconv.Itoa(i))}[i%3]
		return r
	}
	packsLikeAMap(t, nothing, nothing)
	packsLikeAMap(t, nothing, strconv.Itoa)
	packsLikeAMap(t, same, same)
	packsLikeAMap(t, func(i int) int16 { return int16(i) }, recordOf)
	packsLikeAMap(t, func(i int) name { return name(strings.Repeat("k", i)) }, func(i int) [3]uint8 { return [3]uint8{2: uint8(i)} })
	packsLikeAMap(t, func(i int) [16]byte { return [16]byte{15: byte(i)} }, func(i int) [3]int { return [3]int{2: i} })
	packsLikeAMap(t, func(i int) [300]byte { return [300]byte{299: byte(i)} }, strconv.Itoa)
	packsLikeAMap(t, strconv.Itoa, nothing)
	packsLikeAMap(t, sessionName, nothing)
	packsLikeAMap(t, sessionName, textOf)
	packsLikeAMap(t, sessionName, func(i int) [2]int { return [2]int{1: i} })
	packsLikeAMap(t, func(i int) [2]int { return [2]int{i % 7, i} }, func(i int) int32 { return int32(i) })
	packsLikeAMap(t, func(i int) [3]int { return [3]int{2: i} }, func(i int) blob { return blob(textOf(i)) })
	packsLikeAMap(t, func(i int) thing { return thing{n: i % 3, text: textOf(i)} }, same)
	packsLikeAMap(t, func(i int) key {
		return key{uint8(i), math.Copysign(0, float64(randomSign())), strconv.Itoa(i / 100)}
	}, recordOf)
}

func TestPeekLeavesCompactionToWrites(t *testing.T) {
	d := NewPacked[string, string]()
	for i := 0; !d.core.typ.arena.InDebt() || d.IsRehashing(); i++ {
		d.Replace(strconv.Itoa(chance.Below(5000)), textOf(i))
	}
	for _, key := range []string{"1", "1000", strings.Repeat("1", 100)} {
		d.Peek(key)
		assert.True(t, d.core.typ.arena.InDebt(), key)
	}
}

func TestWhatCannotBePackedPanicsInTheConstructor(t *testing.T) {
	type session struct {
		User string
		seen [2]struct{ at time.Time }
	}
	_ = session{}.seen[0].at
	assertMisuse(t, func() { NewPacked[string, session]() }, "the value.seen[0].at", "UnixNano")
	assertMisuse(t, func() { NewConcurrentPacked[*int, int]() }, "the key", "*int", "an index")
	assertMisuse(t, func() { NewPacked[string, struct{ Tags []string }]() }, "Tags", "an array")
	assertMisuse(t, func() { NewPacked[string, any]() }, "a concrete struct")
	assertMisuse(t, func() { NewPacked[string, func()]() }, "not packed")
	assertMisuse(t, func() { NewPacked[struct{ B []byte }, int]() }, "Hash", "Equal")
	assertMisuse(t, func() { NewPackedWithType(DictType[[]byte, int]{Equal: bytes.Equal}) }, "Hash")
	assertMisuse(t, func() { NewPackedWithType(DictType[int, int]{KeyDestroy: func(int) {}}) }, "Destroy", "NewWithType")
	assertMisuse(t, func() { NewConcurrentPackedWithType(DictType[int, int]{ValDestroy: func(int) {}}) }, "Destroy")
}

func TestPackedBytesAreCopiedInAndLentOut(t *testing.T) {
	onBothPacked(t, func(t *testing.T, d common[[]byte, []byte]) {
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
	lengths := []int{large(5 << 20)}
	for _, border := range []int{4, 64, 127, 255, arena.BlockBytes / 16, 1 << 14, arena.BlockBytes} {
		for n := border - 4; n <= border+2; n++ {
			lengths = append(lengths, n)
		}
	}
	onBothPacked(t, func(t *testing.T, d common[string, string]) {
		m := map[string]string{}
		for round := range 3 {
			for i, n := range lengths {
				text := strings.Repeat(strconv.Itoa(round), n)
				for key, val := range map[string]string{strings.Repeat("k", n): text[:min(n, round)], fmt.Sprint(i): text} {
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

func TestPackedHooksHashAndCompareButDoNotDup(t *testing.T) {
	hooks := NoCaseType[string]()
	hooks.KeyDup = func(string) string { panic("a Dup hook ran") }
	hooks.ValDup, hooks.ExpandAllowed = hooks.KeyDup, func(int, float64) bool { return false }
	d := NewPackedWithType(hooks)
	for i := range 300 {
		d.Replace(fmt.Sprint("Key", i%30), "first")
		d.Replace(fmt.Sprint("KEY", i%30), "second")
	}
	key, val, _ := d.Clone().Unlink("key7")
	assert.Equal(t, []any{"Key7", "second", 30, 7}, []any{key, val, d.Len(), d.Cap()})
	require.NoError(t, d.audit())
}

func TestAFailingHashLosesNoPackedEntry(t *testing.T) {
	calls := 0
	d := NewPackedWithType(DictType[int, string]{Hash: func(k int) uint64 {
		if calls++; calls%23 == 0 {
			panic("no")
		}
		return uint64(k)
	}})
	m := map[int]string{}
	for i := range 20_000 {
		if key, val := chance.Below(500), textOf(i); recovered(func() { d.Replace(key, val) }) == nil {
			m[key] = val
		}
	}
	assert.Equal(t, m, maps.Collect(d.All()))
}

func TestPackedNaNsAreWalkedOnceWhileTheyMove(t *testing.T) {
	d := NewPacked[float64, string]()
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
	onBothPacked(t, func(t *testing.T, d common[string, string]) {
		require.NoError(t, json.Unmarshal([]byte(`{"b":"2","a":""}`), d))
		assert.Equal(t, "map[a: b:2]", d.String())
	})
}

func TestReadingAPackedDictDoesNotAllocate(t *testing.T) {
	d, keys, total := NewPacked[string, []byte](), measure.Keys(measure.URL, 0, 1000), 0
	for _, key := range keys {
		d.Add(key, []byte(key))
	}
	finishRehash(d)
	vals := make([][]byte, len(keys))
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
	dicts := make([]*Dict[string, string], 1000)
	before := measure.Heap()
	for i := range dicts {
		dicts[i] = NewPacked[string, string]()
		for _, key := range []string{"name", "email", "city", "plan", "theme"} {
			dicts[i].Add(key, "a short value")
		}
	}
	assert.Less(t, (measure.Heap()-before)/len(dicts), 1024)
	runtime.KeepAlive(dicts)
}

func TestPackedEntriesAreNotScanned(t *testing.T) {
	needRealPages(t)
	before, heap, d := scannable(), measure.Heap(), NewPacked[string, string]()
	for i := range large(200_000) {
		d.Add(measure.UUID(i), "some value")
	}
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
	assert.InEpsilon(t, measure.Heap()-heap, d.MemoryUsage(), 0.05)
}

func TestChurnKeepsBlocksNearTheLiveBytes(t *testing.T) {
	needRealPages(t)
	filler, n := strings.Repeat("v", 3000), large(30_000)
	for name, sizeOf := range map[string]func(i int) int{
		"alike":          func(int) int { return 40 },
		"any":            func(int) int { return chance.Below(1 + chance.Below(len(filler))) },
		"tiny and large": func(i int) int { return []int{0, 0, 0, 0, 0, 0, 2000}[i%7] },
		"shrinking":      func(i int) int { return 1000 * n / (n + 10*i) },
	} {
		for _, hindrance := range []string{"none", "pause", "snapshots", "deletes"} {
			d, live := NewPacked[int, string](), 0
			if hindrance == "pause" {
				require.NoError(t, d.Expand(n))
				d.PauseRehash()
			}
			snapshot := d.Snapshot()
			for i := range 4 * n {
				key, val := i, filler[:sizeOf(i)]
				if i >= n {
					key = chance.Below(n)
					old, _ := d.Find(key)
					live -= 10 + len(old) // about what a record takes
				}
				if hindrance == "deletes" {
					d.Delete(key)
				}
				if i%5000 == 0 {
					if snapshot.Release(); hindrance == "snapshots" {
						snapshot = d.Snapshot()
					}
				}
				d.Replace(key, val)
				if live += 10 + len(val); d.core.typ.arena.Bytes() > live*17/10+4*arena.BlockBytes {
					require.Failf(t, "too many blocks", "%s, %s: %d bytes for %d", name, hindrance, d.core.typ.arena.Bytes(), live)
				}
			}
			require.NoError(t, d.audit())
		}
	}
}

func TestPackedMemoryComesBackInBoundedSteps(t *testing.T) {
	needRealPages(t)
	hashes, n := 0, large(200_000)
	d := NewPackedWithType(DictType[int, string]{Hash: func(k int) uint64 { hashes++; return uint64(k) }})
	_, growing := allocations(func() {
		for i := range n {
			d.Add(i, "a value of about forty bytes, like many")
		}
	})
	peak, most := d.MemoryUsage(), 0
	_, shrinking := allocations(func() {
		for i := range n {
			if hashes = 0; i%100 != 0 {
				d.Delete(i)
			}
			most = max(most, hashes)
		}
	})
	assert.LessOrEqual(t, max(growing, shrinking), 32<<10)
	assert.Less(t, most, 60, "a rehash step and a step of compaction hash a few keys each")
	assert.Less(t, d.MemoryUsage(), peak/25+3*arena.BlockBytes)
}

func TestRehashAndMaintainCarryOnCompaction(t *testing.T) {
	// These deletes leave the first blocks sparse, but the arena within its bound.
	thin := func(d common[int, string]) (bytes int) {
		for i := range 100_000 {
			d.Add(i, "a value of about forty bytes, like many")
		}
		for i := range 40_000 {
			if i%4 != 0 {
				d.Delete(i)
			}
		}
		return d.MemoryUsage()
	}
	d := NewPacked[int, string]()
	before := thin(d)
	d.PauseRehash()
	assert.True(t, d.Rehash(0))
	finishRehash(d)
	assert.Less(t, d.MemoryUsage(), before*9/10)

	c := NewConcurrentPacked[int, string]()
	thin(c)
	c.load().tick(t.Context(), 0, time.Hour)
	for _, shard := range c.dicts() {
		assert.False(t, shard.typ.arena.Untidy())
	}
}

func TestPackedSnapshotsAreReadWhileRecordsMove(t *testing.T) {
	onBothPacked(t, func(t *testing.T, d common[string, string]) {
		keys := measure.Keys(strconv.Itoa, 0, 2000)
		for round := range 3 {
			for _, key := range keys {
				d.Replace(key, textOf(round+2))
			}
			s := d.Snapshot()
			parallel(2, func(id int) {
				for i, key := range keys {
					if id == 0 {
						d.Replace(keys[i*7%len(keys)], "later")
					} else if val, _ := s.Find(key); val != textOf(round+2) {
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
	onBothPacked(t, func(t *testing.T, d common[int, string]) {
		actual, _ := d.AddOrFind(1, part)
		assert.NotSame(t, unsafe.StringData(part), unsafe.StringData(actual))
		assert.Same(t, unsafe.StringData(d.Get(1)), unsafe.StringData(actual))
	})
	onBothPacked(t, func(t *testing.T, d common[int, thing]) {
		actual, _ := d.AddOrFind(1, thing{text: part})
		assert.Same(t, unsafe.StringData(d.Get(1).text), unsafe.StringData(actual.text))
	})
}
