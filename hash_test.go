package dict

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dict/dict/internal/chance"
)

// assertSpread checks that hashes fill buckets, tags and filter bits as random
// numbers would, and that tags tell apart the keys within a bucket.
func assertSpread(t *testing.T, hashes []uint64, what string) {
	t.Helper()
	for name, part := range map[string]struct {
		bins int
		bin  func(uint64) uint64
	}{
		"buckets":      {1024, func(h uint64) uint64 { return h >> 54 }},
		"shards":       {64, func(h uint64) uint64 { return h >> 58 }},
		"filter":       {32, func(h uint64) uint64 { return h & 31 }},
		"tags":         {256, func(h uint64) uint64 { return h & 0xff }},
		"bucket × tag": {1024, func(h uint64) uint64 { return h>>59<<5 | h>>3&31 }},
	} {
		counts := make([]int, part.bins)
		for _, hash := range hashes {
			counts[part.bin(hash)]++
		}
		assertEven(t, counts, "%s over the %s", what, name)
	}
}

func spreadOf[K comparable](t *testing.T, what string, hooks DictType[K, int], keyOf func(i uint64) K) {
	t.Helper()
	keys, hashes := make([]K, 1<<13), make([]uint64, 1<<13)
	for i := range keys {
		keys[i] = keyOf(uint64(i))
	}
	for range large(30) {
		seed := chance.Uint64()
		restore := chance.Replay(seed)
		h := NewWithType(hooks)
		for i, key := range keys {
			hashes[i] = h.hash(key)
		}
		restore()
		assertSpread(t, hashes, fmt.Sprintf("%s under seed %d", what, seed))
	}
}

func TestRegularKeysSpreadAsRandomOnesWould(t *testing.T) {
	identity := DictType[uint64, int]{Hash: func(k uint64) uint64 { return k }}
	for shift := 0; shift <= 51; shift += 3 {
		spreadOf(t, fmt.Sprint("steps of 2^", shift), DictType[uint64, int]{}, func(i uint64) uint64 { return i << shift })
	}
	spreadOf(t, "an identity Hash", identity, func(i uint64) uint64 { return i })
	spreadOf(t, "int16", DictType[int16, int]{}, func(i uint64) int16 { return int16(i) })
	spreadOf(t, "floats", DictType[float64, int]{}, func(i uint64) float64 { return float64(i) })
	spreadOf(t, "a grid", DictType[[2]uint64, int]{}, func(i uint64) [2]uint64 { return [2]uint64{i % 64, i / 64} })
	spreadOf(t, "high bits of a pair", DictType[[2]uint64, int]{}, func(i uint64) [2]uint64 { return [2]uint64{0, i << 51} })
	spreadOf(t, "two bytes", DictType[string, int]{}, func(i uint64) string { return string([]byte{byte(i), byte(i >> 8)}) })
	type padded struct {
		a uint32
		b uint64
		s string
	}
	spreadOf(t, "a grid of fields", DictType[padded, int]{}, func(i uint64) padded { return padded{uint32(i % 64), i / 64, ""} })
	spreadOf(t, "high bits of fields", DictType[padded, int]{}, func(i uint64) padded { return padded{uint32(i) << 26, i >> 6 << 57, "a"} })
	for _, n := range []int{0, 5, 12, 13, 28, 40, 62, 124, 250, 500} {
		common := strings.Repeat("p", n)
		spreadOf(t, fmt.Sprint("a prefix of ", n), DictType[string, int]{}, func(i uint64) string { return fmt.Sprint(common, i) })
		spreadOf(t, fmt.Sprint("a suffix of ", n), DictType[string, int]{}, func(i uint64) string { return fmt.Sprint(i, common) })
	}
}

func TestKeysFromOneBucketSpreadOutElsewhere(t *testing.T) {
	for range large(10) {
		first, emptied, cleared := filled(1), filled(1), filled(1)
		emptied.Clear()
		emptied.core.state, cleared.core.state = first.core.state, first.core.state
		emptied.Add(0, 0)
		emptied.Delete(0)
		cleared.Clear()
		var keys []int
		for key := 0; len(keys) < 1<<13; key++ {
			if first.hash(key)>>56 == 0 {
				keys = append(keys, key)
			}
		}
		for name, d := range map[string]*Dict[int, int]{
			"a new dict": New[int, int](), "a clone": first.Clone(), "the emptied dict": emptied, "the cleared dict": cleared,
		} {
			hashes := make([]uint64, len(keys))
			for i, key := range keys {
				hashes[i] = d.hash(key)
			}
			assertSpread(t, hashes, name)
		}
	}
}

func TestKeysOfOneShardSpreadOutWithinIt(t *testing.T) {
	set := NewConcurrent[int, int]().load()
	var hashes []uint64
	for key := 0; len(hashes) < 1<<13; key++ {
		if digest := digestOf(set.typ, &key); set.route(digest) == 3 {
			hashes = append(hashes, set.shards[3].dict.mix(digest))
		}
	}
	assertSpread(t, hashes, "the keys of one shard")
}
