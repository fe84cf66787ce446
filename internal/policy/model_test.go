package policy_test

import (
	"math/rand/v2"

	"github.com/dict/dict/internal/policy"
)

// A model is the least cache that follows a policy. It has keys and sizes, and no values.
type model struct {
	policy  *policy.Policy
	shards  []*modelShard
	entries map[int]*entry
	unit    policy.Unit
	limit   int
	total   policy.Size
	passes  int // how many entries it has judged
	abroad  int // how many of those were not in the shard of the store
}

type modelShard struct {
	policy.Shard
	queues   [2][]*entry
	sizes    [2]policy.Size
	appended int // the bytes that have joined the small queue
}

type entry struct {
	key, bytes int
	appended   int // that of its shard, when it joined
	queue      policy.Queue
	uses       uint8
}

func newModel(shards int, unit policy.Unit, limit int) *model {
	p := policy.New(shards)
	m := &model{policy: p, entries: map[int]*entry{}, unit: unit, limit: limit}
	for i := range shards {
		m.shards = append(m.shards, &modelShard{Shard: p.NewShard(i)})
	}
	return m
}

func hashOf(key int) uint64 { return rand.NewPCG(1, uint64(key)*0x9e3779b97f4a7c15).Uint64() }

func (m *model) shardOf(key int) *modelShard { return m.shards[hashOf(key)>>16%uint64(len(m.shards))] }

func (s *modelShard) push(e *entry) {
	s.queues[e.queue] = append(s.queues[e.queue], e)
	if e.queue == policy.Small {
		e.appended = s.appended
		s.appended += e.bytes
	}
	s.resize(e, 1)
}

func (s *modelShard) resize(e *entry, sign int) {
	s.sizes[e.queue][policy.Entries] += sign
	s.sizes[e.queue][policy.Bytes] += sign * e.bytes
	s.Resized(&s.sizes)
}

func (m *model) get(key int) (found bool) {
	s, e := m.shardOf(key), m.entries[key]
	switch {
	case e == nil:
		s.Missed(hashOf(key))
	case e.queue == policy.Main || m.policy.IsEarly(s.appended-e.appended, s.sizes[policy.Small][policy.Bytes]):
		e.uses = min(e.uses+1, policy.MaxUses)
	default:
		e.uses = policy.MaxUses
	}
	return e != nil
}

// add stores a key that is absent.
func (m *model) add(key, bytes int) {
	home, e := m.shardOf(key), &entry{key: key, bytes: bytes}
	e.queue, e.uses = home.Admit(hashOf(key))
	home.push(e)
	m.entries[key] = e
	m.total[policy.Entries]++
	m.total[policy.Bytes] += bytes

	for s := home; m.total[m.unit] > m.limit; {
		q := m.policy.QueueToPass(m.unit)
		if next := m.shards[s.WhoseTurn(q)]; next != s {
			s = next
			continue
		}
		m.pass(s, q)
		if m.passes++; s != home {
			m.abroad++
		}
	}
}

func (m *model) pass(s *modelShard, q policy.Queue) {
	e := s.queues[q][0]
	s.queues[q] = s.queues[q][1:]
	if policy.Spares(q, e.uses) {
		e.uses = s.Spared(q, e.uses)
		s.resize(e, -1)
		e.queue = policy.Main
		s.push(e)
		return
	}
	s.Evicted(q, hashOf(e.key), e.bytes, m.unit)
	s.resize(e, -1)
	delete(m.entries, e.key)
	m.total[policy.Entries]--
	m.total[policy.Bytes] -= e.bytes
}
