package storage_test

import (
	"fmt"
	"maps"
	"math"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

// packsLikeAMap makes the same calls on a map and a packed dict, with a snapshot for a while.
func packsLikeAMap[K comparable, V any](t *testing.T, keyOf func(int) K, valOf func(int) V) {
	t.Helper()
	d, m := dict.NewPacked[K, V](), map[K]V{}
	var snapshot *dict.Snapshot[K, V]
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
	require.NoError(t, testutil.Check(d))
	clone := d.Clone()
	d.Clear()
	assert.True(t, testutil.EngineOf(clone).Storage.Log != nil)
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
	packsLikeAMap(t, sessionName, testutil.StringOf)
	packsLikeAMap(t, sessionName, func(i int) [2]int { return [2]int{1: i} })
	packsLikeAMap(t, func(i int) [2]int { return [2]int{i % 7, i} }, func(i int) int32 { return int32(i) })
	packsLikeAMap(t, func(i int) [3]int { return [3]int{2: i} }, func(i int) blob { return blob(testutil.StringOf(i)) })
	packsLikeAMap(t, func(i int) thing { return thing{n: i % 3, text: testutil.StringOf(i)} }, same)
	packsLikeAMap(t, func(i int) key {
		return key{uint8(i), math.Copysign(0, float64(testutil.RandomSign())), strconv.Itoa(i / 100)}
	}, recordOf)
}

func TestPeekLeavesCompactionToWrites(t *testing.T) {
	d := dict.NewPacked[string, string]()
	for i := 0; !testutil.EngineOf(d).Storage.CompactionDue() || d.IsRehashing(); i++ {
		d.Replace(strconv.Itoa(chance.Below(5000)), testutil.StringOf(i))
	}
	for _, key := range []string{"1", "1000", strings.Repeat("1", 100)} {
		d.Peek(key)
		assert.True(t, testutil.EngineOf(d).Storage.CompactionDue(), key)
	}
}

func TestPackedHooksHashAndCompareButDoNotDup(t *testing.T) {
	hooks := dict.NoCaseType[string]()
	hooks.KeyDup = func(string) string { panic("a Dup hook ran") }
	hooks.ValDup, hooks.ExpandAllowed = hooks.KeyDup, func(int, float64) bool { return false }
	d := dict.NewPackedWithType(hooks)
	for i := range 300 {
		d.Replace(fmt.Sprint("Key", i%30), "first")
		d.Replace(fmt.Sprint("KEY", i%30), "second")
	}
	key, val, _ := d.Clone().Unlink("key7")
	assert.Equal(t, []any{"Key7", "second", 30, 7}, []any{key, val, d.Len(), d.Cap()})
	require.NoError(t, testutil.Check(d))
}

func TestChurnKeepsBlocksNearTheLiveBytes(t *testing.T) {
	testutil.NeedRealPages(t)
	filler, n := strings.Repeat("v", 3000), testutil.Large(30_000)
	for name, sizeOf := range testutil.InOrder(map[string]func(i int) int{
		"alike":          func(int) int { return 40 },
		"any":            func(int) int { return chance.Below(1 + chance.Below(len(filler))) },
		"tiny and large": func(i int) int { return []int{0, 0, 0, 0, 0, 0, 2000}[i%7] },
		"shrinking":      func(i int) int { return 1000 * n / (n + 10*i) },
	}) {
		for _, hindrance := range []string{"none", "pause", "snapshots", "deletes"} {
			d, live := dict.NewPacked[int, string](), 0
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
					snapshot.Release()
					if hindrance == "snapshots" {
						snapshot = d.Snapshot()
					}
				}
				d.Replace(key, val)
				live += 10 + len(val)
				if testutil.EngineOf(d).Storage.Log.Bytes() > live*17/10+4*blocks.BlockBytes {
					require.Failf(t, "too many blocks", "%s, %s: %d bytes for %d", name, hindrance, testutil.EngineOf(d).Storage.Log.Bytes(), live)
				}
			}
			require.NoError(t, testutil.Check(d))
		}
	}
}

// A thing is a struct with numbers and a string.
type thing struct {
	n    int
	text string
}
