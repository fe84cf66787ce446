package dict_test

import (
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

// An account is the kind of value that a service keeps for each of its users.
type account struct {
	Name, Plan string
	Created    time.Time
	LastSeen   time.Time
	Requests   int64
}

// accounts is one store under test. Each method is a whole loop, and may run on any core.
type accounts interface {
	overwrite(keys []string, with []account)
	hit(keys []string) (sum int)
	update(keys []string)
}

type packedAccounts struct {
	c *dict.Concurrent[string, account]
}

func (s packedAccounts) overwrite(keys []string, with []account) {
	for i, key := range keys {
		s.c.Replace(key, with[i%len(with)])
	}
}

func (s packedAccounts) hit(keys []string) (sum int) {
	for _, key := range keys {
		a, _ := s.c.Find(key)
		sum += int(a.Requests) + int(a.Name[0])
	}
	return sum
}

func (s packedAccounts) update(keys []string) {
	for _, key := range keys {
		s.c.Update(key, func(a account, _ bool) (account, dict.Op) {
			a.Requests++
			a.LastSeen = a.LastSeen.Add(time.Second)
			return a, dict.Store
		})
	}
}

// lockedAccounts is what most services write: 64 maps of pointers, each under an RWMutex.
type lockedAccounts struct {
	seed   maphash.Seed
	shards [64]accountShard
}

type accountShard struct {
	sync.RWMutex
	m map[string]*account
	_ [96]byte // keeps the locks in separate cache lines
}

func newLockedAccounts() *lockedAccounts {
	s := &lockedAccounts{seed: maphash.MakeSeed()}
	for i := range s.shards {
		s.shards[i].m = map[string]*account{}
	}
	return s
}

func (s *lockedAccounts) shardOf(key string) *accountShard {
	return &s.shards[maphash.String(s.seed, key)%uint64(len(s.shards))]
}

// overwrite copies the strings, as a service must if they come from the buffer of a request.
func (s *lockedAccounts) overwrite(keys []string, with []account) {
	for i, key := range keys {
		shard, own, key := s.shardOf(key), with[i%len(with)], strings.Clone(key)
		own.Name, own.Plan = strings.Clone(own.Name), strings.Clone(own.Plan)
		shard.Lock()
		shard.m[key] = &own
		shard.Unlock()
	}
}

func (s *lockedAccounts) hit(keys []string) (sum int) {
	for _, key := range keys {
		shard := s.shardOf(key)
		shard.RLock()
		a := shard.m[key]
		sum += int(a.Requests) + int(a.Name[0])
		shard.RUnlock()
	}
	return sum
}

func (s *lockedAccounts) update(keys []string) {
	for _, key := range keys {
		shard := s.shardOf(key)
		shard.Lock()
		a := shard.m[key]
		a.Requests++
		a.LastSeen = a.LastSeen.Add(time.Second)
		shard.Unlock()
	}
}

// BenchmarkStruct runs a packed Concurrent of structs on all cores. Its rival is 64 locked maps of
// pointers. Nearly every overwrite changes a string, and no update does.
func BenchmarkStruct(b *testing.B) {
	const n = 300_000
	now := time.Now()
	values := make([]account, 1000)
	for i := range values {
		values[i] = account{Name: measure.String(i), Plan: "standard", Created: now.UTC(), LastSeen: now}
	}
	probes := make([][]string, runtime.GOMAXPROCS(0))
	for core := range probes {
		probes[core] = measure.Keys(func(int) string { return measure.UUID(rand.IntN(n)) }, 0, n/2)
	}

	for _, op := range []struct {
		name string
		run  func(s accounts, keys []string)
	}{
		{"hit", func(s accounts, keys []string) { runtime.KeepAlive(s.hit(keys)) }},
		{"overwrite", func(s accounts, keys []string) { s.overwrite(keys, values[rand.IntN(len(values)/2):]) }},
		{"update", accounts.update},
	} {
		b.Run(fmt.Sprintf("op=%s/len=%d", op.name, n), func(b *testing.B) {
			onAllCores := func(s accounts) pass {
				s.overwrite(measure.Keys(measure.UUID, 0, n), values)
				return func() float64 {
					return sharedmap.OnAllCores(func(core int) { op.run(s, probes[core]) }) / float64(len(probes)*len(probes[0]))
				}
			}
			packed := packedAccounts{dict.NewConcurrentPacked[string, account]()}
			alternate(b, "ns/op", pair{onAllCores(packed), onAllCores(newLockedAccounts())})
		})
	}
}
