package dict

import (
	"fmt"
	"strings"
)

// Stats describes how the entries of a dict are spread over its buckets.
type Stats struct {
	Len, Cap int

	// RehashIndex is the next bucket to move, or -1 if no rehash is under way.
	RehashIndex int

	// LongestChain is the most entries in one bucket with its chain. At load
	// factor 1 the average is 7.
	LongestChain int

	// Chains[n] is the number of buckets that hold n entries. During a rehash
	// it covers the new table and what is left of the old one.
	Chains []int
}

// Stats walks the tables, in O(Len), and describes them.
func (d *Dict[K, V]) Stats() Stats { return d.state().stats() }

// MemoryUsage returns the bytes that the dict has allocated for its tables, in
// O(1). Unless the dict is packed, it leaves out what keys and values point to. It includes
// the allocator's rounding, and leaves out pages that only a [Snapshot] still holds.
func (d *Dict[K, V]) MemoryUsage() int { return d.state().bytes() }

func noStats() Stats { return Stats{RehashIndex: -1, Chains: []int{0}} }

//go:noinline
func (c *core) stats() Stats {
	s := noStats()
	for from := c.addTo(&s, 0); from != 0; {
		from = c.addTo(&s, from)
	}
	return s
}

// statsBatch is how many entries Stats counts while it holds the lock of a shard.
const statsBatch = 1000

// addTo adds a batch of buckets to s, from a hash on. It returns where to go on, or 0.
func (c *core) addTo(s *Stats, from uint64) (next uint64) {
	if !c.main.Exists() {
		return 0
	}
	if from == 0 {
		s.Cap += c.cap()
		first := c.main.Index(c.boundary)
		if s.Chains[0] += int(c.main.Buckets() - first); c.next.Exists() {
			if s.Chains[0] += int(c.next.Buckets()); s.RehashIndex < 0 {
				s.RehashIndex = int(first)
			}
		}
	}
	t, last := c.Home(from)
	i, found := t.Seek(t.Index(from), t.Index(last))
	for stop := s.Len + statsBatch; found; i, found = t.Seek(i+1, t.Index(last)) {
		if s.Len >= stop {
			return t.Start(i)
		}
		n := t.BucketLen(i)
		for len(s.Chains) <= n {
			s.Chains = append(s.Chains, 0)
		}
		s.Chains[0] = max(s.Chains[0]-1, 0) // a shard may have grown since the first batch
		s.Chains[n]++
		s.Len, s.LongestChain = s.Len+n, max(s.LongestChain, n)
	}
	return last + 1
}

// String returns a summary line, and a line for each chain length that occurs.
func (s Stats) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "len %d, cap %d, load %.2f, longest chain %d",
		s.Len, s.Cap, float64(s.Len)/float64(max(s.Cap, 1)), s.LongestChain)
	if s.RehashIndex >= 0 {
		fmt.Fprintf(&b, ", rehashing at bucket %d", s.RehashIndex)
	}
	for n, buckets := range s.Chains {
		if buckets > 0 {
			fmt.Fprintf(&b, "\nbuckets with %d: %d", n, buckets)
		}
	}
	return b.String()
}
