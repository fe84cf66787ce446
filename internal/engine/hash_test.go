package engine_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/chance"
	"github.com/dict/dict/internal/testutil"
)

func spreadOf[K comparable](t *testing.T, what string, hooks dict.DictType[K, int], keyOf func(i uint64) K) {
	t.Helper()
	keys, hashes := make([]K, 1<<13), make([]uint64, 1<<13)
	for i := range keys {
		keys[i] = keyOf(uint64(i))
	}
	for range testutil.Large(30) {
		seed := chance.Uint64()
		restore := chance.Replay(seed)
		h := dict.NewWithType(hooks)
		for i, key := range keys {
			hashes[i] = testutil.HashOf(h, key)
		}
		restore()
		testutil.AssertSpread(t, hashes, fmt.Sprintf("%s under seed %d", what, seed))
	}
}

func TestRegularKeysSpreadAsRandomOnesWould(t *testing.T) {
	identity := dict.DictType[uint64, int]{Hash: func(k uint64) uint64 { return k }}
	for shift := 0; shift <= 51; shift += 3 {
		spreadOf(t, fmt.Sprint("steps of 2^", shift), dict.DictType[uint64, int]{}, func(i uint64) uint64 { return i << shift })
	}
	spreadOf(t, "an identity Hash", identity, func(i uint64) uint64 { return i })
	spreadOf(t, "int16", dict.DictType[int16, int]{}, func(i uint64) int16 { return int16(i) })
	spreadOf(t, "floats", dict.DictType[float64, int]{}, func(i uint64) float64 { return float64(i) })
	spreadOf(t, "a grid", dict.DictType[[2]uint64, int]{}, func(i uint64) [2]uint64 { return [2]uint64{i % 64, i / 64} })
	spreadOf(t, "high bits of a pair", dict.DictType[[2]uint64, int]{}, func(i uint64) [2]uint64 { return [2]uint64{0, i << 51} })
	spreadOf(t, "two bytes", dict.DictType[string, int]{}, func(i uint64) string { return string([]byte{byte(i), byte(i >> 8)}) })
	type padded struct {
		a uint32
		b uint64
		s string
	}
	spreadOf(t, "a grid of fields", dict.DictType[padded, int]{}, func(i uint64) padded { return padded{uint32(i % 64), i / 64, ""} })
	spreadOf(t, "high bits of fields", dict.DictType[padded, int]{}, func(i uint64) padded { return padded{uint32(i) << 26, i >> 6 << 57, "a"} })
	for _, n := range []int{0, 5, 12, 13, 28, 40, 62, 124, 250, 500} {
		common := strings.Repeat("p", n)
		spreadOf(t, fmt.Sprint("a prefix of ", n), dict.DictType[string, int]{}, func(i uint64) string { return fmt.Sprint(common, i) })
		spreadOf(t, fmt.Sprint("a suffix of ", n), dict.DictType[string, int]{}, func(i uint64) string { return fmt.Sprint(i, common) })
	}
}

func TestKeysFromOneBucketSpreadOutElsewhere(t *testing.T) {
	for range testutil.Large(10) {
		first, emptied, cleared := testutil.Filled(1), testutil.Filled(1), testutil.Filled(1)
		emptied.Clear()
		testutil.EngineOf(emptied).State, testutil.EngineOf(cleared).State = testutil.EngineOf(first).State, testutil.EngineOf(first).State
		emptied.Add(0, 0)
		emptied.Delete(0)
		cleared.Clear()
		var keys []int
		for key := 0; len(keys) < 1<<13; key++ {
			if testutil.HashOf(first, key)>>56 == 0 {
				keys = append(keys, key)
			}
		}
		for name, d := range testutil.InOrder(map[string]*dict.Dict[int, int]{
			"a new dict": dict.New[int, int](), "a clone": first.Clone(), "the emptied dict": emptied, "the cleared dict": cleared,
		}) {
			hashes := make([]uint64, len(keys))
			for i, key := range keys {
				hashes[i] = testutil.HashOf(d, key)
			}
			testutil.AssertSpread(t, hashes, name)
		}
	}
}
