package policy_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict/internal/policy"
)

// capacity is about how many entries fit in the caches of these tests.
const capacity = 2000

// A run feeds loads to a model. Each load has keys of its own.
type run struct {
	*model
	random *rand.Rand
	sizeOf func(key int) int
	first  int // the first key of the current load
}

// inEachCache runs a test under a limit of entries, and under one of bytes with sizes from 50 to 5,000.
func inEachCache(t *testing.T, test func(*testing.T, *run)) {
	mixed := func(key int) int { return int(50 * math.Pow(100, float64(hashOf(-key)%1000)/1000)) }
	const meanSize = 1072
	for _, shards := range []int{1, 8} {
		if shards == 1 && testing.Short() {
			continue
		}
		t.Run(fmt.Sprint("entries/", shards), func(t *testing.T) {
			test(t, &run{model: newModel(shards, policy.Entries, capacity), random: rand.New(rand.NewPCG(1, 2)), sizeOf: mixed})
		})
		t.Run(fmt.Sprint("bytes/", shards), func(t *testing.T) {
			test(t, &run{model: newModel(shards, policy.Bytes, capacity*meanSize), random: rand.New(rand.NewPCG(1, 2)), sizeOf: mixed})
		})
	}
}

// load makes a number of requests, given in caches' worth, and returns the share of misses in their second half.
func (r *run) load(length int, request func(i int) (found bool)) (missed float64) {
	r.first += 1 << 22
	n := length * capacity
	for i := range n {
		if !request(i) && i >= n/2 {
			missed += 2 / float64(n)
		}
	}
	return missed
}

func (r *run) readThrough(i int) (found bool) {
	key := r.first + i
	if found = r.get(key); !found {
		r.add(key, r.sizeOf(key))
	}
	return found
}

// readLater stores each key, and reads it once after some more stores.
func (r *run) readLater(delay int) (missed float64) {
	return r.load(40, func(i int) bool {
		r.add(r.first+i, r.sizeOf(r.first+i))
		return r.get(r.first + i - delay)
	})
}

// popularAmongScans reads keys that take 60% of the cache. It returns the share of misses among those, while four
// of every five requests are for new keys.
func (r *run) popularAmongScans() (missed float64) {
	const popular = capacity * 6 / 10
	return r.load(30, func(i int) bool {
		for j := range 4 {
			r.readThrough(popular + 4*i + j)
		}
		return r.readThrough(r.random.IntN(popular))
	})
}

func (r *run) loop(keys int) (missed float64) {
	return r.load(20*keys/capacity, func(i int) bool { return r.readThrough(i % keys) })
}

func TestThePolicyAdaptsBackAndForth(t *testing.T) {
	inEachCache(t, func(t *testing.T, r *run) {
		for _, delay := range []int{capacity * 3 / 10, capacity * 7 / 10} {
			assert.Less(t, r.popularAmongScans(), 0.05, "LRU misses 70%")
			assert.Less(t, r.readLater(delay), 0.05, "a delay of %d", delay)
		}
		assert.Less(t, r.popularAmongScans(), 0.05)
	})
}

func TestALoopHitsMostOfWhatFits(t *testing.T) {
	for _, keys := range []int{capacity * 12 / 10, capacity * 3 / 2, capacity * 2, capacity * 3, capacity * 6} {
		inEachCache(t, func(t *testing.T, r *run) {
			assert.Less(t, r.loop(keys), 1-0.75*capacity/float64(keys), "a loop over %d keys", keys)
		})
	}
}

func TestALoopThatFitsReplacesAnother(t *testing.T) {
	inEachCache(t, func(t *testing.T, r *run) {
		for range 3 {
			assert.Less(t, r.loop(capacity*8/10), 0.01)
		}
	})
}

func TestACacheThatIsOnlyWrittenKeepsItsNewestEntries(t *testing.T) {
	inEachCache(t, func(t *testing.T, r *run) {
		for key := range 5 * capacity {
			r.add(key, r.sizeOf(key))
		}
		for key := 5*capacity - capacity*7/10; key < 5*capacity; key++ {
			assert.NotNil(t, r.entries[key], "key %d", key)
		}
	})
}

func TestAnEarlyReadDoesNotEarnTheMainQueue(t *testing.T) {
	inEachCache(t, func(t *testing.T, r *run) {
		const popular = capacity * 6 / 10
		missed := r.load(30, func(i int) bool {
			for j := range 4 {
				r.readThrough(popular + 4*i + j)
				r.readThrough(popular + 4*i + j)
			}
			return r.readThrough(r.random.IntN(popular))
		})
		assert.Less(t, missed, 0.05)
	})
}

func TestAKeyThatIsMissedAgainAndAgainSteersOnce(t *testing.T) {
	inEachCache(t, func(t *testing.T, r *run) {
		r.popularAmongScans()
		popular := r.first
		r.load(5, func(i int) bool {
			for range 50 {
				r.get(r.first + i - i%100 - capacity/5) // This one was evicted a short while ago.
			}
			return r.readThrough(i)
		})
		kept := 0
		for key := range capacity * 6 / 10 {
			if r.entries[popular+key] != nil {
				kept++
			}
		}
		assert.Greater(t, kept, capacity*55/100)
	})
}

func TestALargeEntryDoesNotCostItsShardMoreThanTheOthers(t *testing.T) {
	const shards, size = 8, 100
	m := newModel(shards, policy.Bytes, capacity*size)
	for key := range 3 * capacity {
		m.add(key, size)
	}
	m.add(-1, capacity*size/4)
	for key := 3*capacity - capacity/2; key < 3*capacity; key++ {
		assert.NotNil(t, m.entries[key], "key %d", key)
	}
}

func TestAStoreMostlyEvictsFromItsOwnShard(t *testing.T) {
	m, random := newModel(8, policy.Entries, 40_000), rand.New(rand.NewPCG(3, 4))
	for range 200_000 {
		if key := random.IntN(1 + random.IntN(400_000)); !m.get(key) {
			m.add(key, 100)
		}
	}
	assert.Greater(t, m.passes, 100_000)
	assert.Less(t, m.abroad, m.passes/10)
}

func TestGhostsTakeFourBytesForEachEntryAndGrowByAPage(t *testing.T) {
	const n = 20_000
	m := newModel(1, policy.Entries, n)
	for key := range 3 * n {
		before := m.shards[0].GhostBytes()
		m.add(key, 100)
		if growth := m.shards[0].GhostBytes() - before; growth > 5<<10 {
			t.Fatalf("one store has allocated %d bytes of ghosts", growth)
		}
	}
	assert.InEpsilon(t, 4*n, m.shards[0].GhostBytes(), 0.05)

	mistaken := 0
	for key := range n {
		if q, _ := m.shards[0].Admit(hashOf(-1 - key)); q == policy.Main {
			mistaken++
		}
	}
	assert.Less(t, mistaken, n/1000)
}

// A few new keys are always mistaken for ghosts. They must not add up in the main queue.
func TestAVeryLongScanLeavesTheMainQueueAlone(t *testing.T) {
	const n = 300
	for _, reads := range []bool{false, true} {
		m := newModel(1, policy.Entries, n)
		for key := range n / 2 {
			m.add(key, 100)
			for range 3 {
				m.get(key)
			}
		}
		const end = 400 * n
		for key := n; key < end; key++ {
			if !reads || !m.get(key) {
				m.add(key, 100)
			}
		}
		for key := range n / 2 {
			assert.NotNil(t, m.entries[key], "popular key %d", key)
		}
		for key := end - n*48/100; key < end && !reads; key++ {
			assert.NotNil(t, m.entries[key], "new key %d", key)
		}
	}
}
