package keyspace_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/testutil"
)

// This file has many goroutines use one small cache, whose blocks are poisoned and used again all the time.
// Every value shows which key it belongs to, and whether it is whole.

type stress struct {
	t     *testing.T
	cache *cache.Cache[string, stored]
}

func signedValue(key string, random *rand.Rand) stored {
	n := random.IntN(1 + []int{20, 300, 300, 6000}[random.IntN(4)])
	return value{uint32(n), key + letters[n%26:][:n]}.stored()
}

func (s stress) verify(key string, got stored) {
	if v := got.take(); int(v.Serial) > 6000 || v.Text != key+letters[v.Serial%26:][:v.Serial] {
		s.t.Errorf("key %.20q has the value %.40q", key, v.Text)
	}
}

func newStress(t *testing.T, shouldMap bool) stress {
	s := stress{t: t}
	s.cache = cache.New(cache.Options[string, stored]{MaxBytes: 4 << 20, OnEvict: func(key string, v stored, _ cache.Cause) {
		runtime.Gosched()
		s.verify(key, v)
	}})
	s.cache.SetLimits(512<<10, 0)
	spaceOf(s.cache).Pool().SetTestMode(&blocks.TestMode{ShouldMap: func() bool { return shouldMap }, Refusal: func() error { return nil }})
	return s
}

func (s stress) callOnKey(random *rand.Rand, reused *stored) {
	key := strconv.Itoa(random.IntN(1 + random.IntN(3000)))
	got, found := stored{}, false
	switch random.IntN(10) {
	case 0:
		got, found = s.cache.Get(key)
	case 1:
		found = s.cache.GetInto(key, reused)
		got = *reused
	case 2:
		got, found = s.cache.Touch(key, time.Duration(random.IntN(5))*time.Millisecond)
	case 3:
		var err error
		got, err = s.cache.GetOrLoad(context.Background(), key, func(context.Context, string) (stored, error) {
			runtime.Gosched()
			return signedValue(key, random), nil
		})
		found = assert.NoError(s.t, err)
	case 4:
		assert.NoError(s.t, s.cache.Update(key, func(old stored, wasThere bool) (stored, dict.Op) {
			got, found = old, wasThere
			return signedValue(key, random), dict.Store
		}))
	default:
		assert.NoError(s.t, s.cache.Set(key, signedValue(key, random)))
	}
	if found {
		s.verify(key, got)
	}
}

func (s stress) verifyAll(c *cache.Cache[string, stored]) {
	seen := map[string]bool{}
	for key, v := range c.All() {
		assert.False(s.t, seen[key], "key %s has come twice", key)
		seen[key] = true
		s.verify(key, v)
		if len(seen)%16 == 0 {
			runtime.Gosched()
		}
	}
}

func (s stress) saveAndVerify() {
	file, loaded := busyWriter{meanwhile: runtime.Gosched}, cache.New(cache.Options[string, stored]{})
	_, errSave := s.cache.WriteTo(&file)
	_, errLoad := loaded.ReadFrom(bytes.NewReader(file.Bytes()))
	assert.NoError(s.t, errors.Join(errSave, errLoad))
	s.verifyAll(loaded)
}

// useAndDrop reads from a cache for the last time while the collector runs.
func useAndDrop(t *testing.T, shouldMap bool, random *rand.Rand) {
	other := newStress(t, shouldMap)
	for range 50 {
		other.callOnKey(random, new(stored))
	}
	all, check := other.cache.All(), stress{t: t}
	for key, v := range all {
		if random.IntN(20) == 0 {
			runtime.GC()
		}
		check.verify(key, v)
	}
}

func TestNoReaderSeesABlockThatWasUsedAgain(t *testing.T) {
	calls := 30_000
	if testing.Short() {
		calls = 4000
	}
	for _, shouldMap := range []bool{false, true} {
		s := newStress(t, shouldMap)
		others := []func(*rand.Rand){
			func(*rand.Rand) { s.saveAndVerify() },
			func(*rand.Rand) { s.saveAndVerify() },
			func(*rand.Rand) { s.verifyAll(s.cache) },
			func(random *rand.Rand) { useAndDrop(t, shouldMap, random) },
			func(random *rand.Rand) {
				s.cache.DeleteFunc(func(key string, v stored) bool {
					s.verify(key, v)
					return random.IntN(50) == 0
				})
				s.cache.Scan(random.Uint64(), 50, s.verify)
				spaceOf(s.cache).MaintainOnce(random.IntN(32))
			},
		}
		const writers = 3
		var done atomic.Int32
		testutil.Parallel(writers+len(others), func(id int) {
			random := rand.New(rand.NewPCG(uint64(id), 1))
			for id >= writers && done.Load() < writers {
				others[id-writers](random)
				runtime.Gosched()
			}
			var reused stored
			for i := 0; id < writers && i < calls; i++ {
				s.callOnKey(random, &reused)
				if random.IntN(5000) == 0 {
					s.cache.Clear()
				}
			}
			done.Add(1)
		})
		_, err := spaceOf(s.cache).Check()
		require.NoError(t, errors.Join(err, spaceOf(s.cache).CheckBlocks()))
		assert.Positive(t, s.cache.Stats().Evictions)
	}
}

// Clear hands the blocks of a large shard over all at once, and the pool sorts them out later.
func TestClearLeavesASaveTheBlocksOfALargeShard(t *testing.T) {
	for from := range sources {
		c := cache.New(cache.Options[string, stored]{MaxBytes: 1 << 20})
		c.SetLimits(0, 0)
		useSource(spaceOf(c), from, new(error))
		fill := func(first, end int) {
			for i := first; i < end; i++ {
				require.NoError(t, c.Set(strconv.Itoa(i), value{uint32(i), letters[i%26:][:10_000]}.stored()))
			}
		}
		fill(0, 600)
		file := busyWriter{meanwhile: sync.OnceFunc(func() {
			fill(600, 900)
			c.Clear()
			fill(900, 1500)
		})}
		_, err := c.WriteTo(&file)
		require.NoError(t, errors.Join(err, spaceOf(c).CheckBlocks()))

		c.Clear()
		_, err = c.ReadFrom(&file.Buffer)
		require.NoError(t, errors.Join(err, spaceOf(c).CheckBlocks()))
		require.Equal(t, 600, c.Len())
		for i := range 600 {
			got, _ := take(c.Peek(strconv.Itoa(i)))
			require.True(t, got == value{uint32(i), letters[i%26:][:10_000]}, "entry %d", i)
		}
	}
}
