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
func (d *Dict[K, V]) Stats() Stats {
	s := Stats{RehashIndex: -1, Chains: []int{0}}
	d.addTo(&s)
	return s
}

func (d *Dict[K, V]) addTo(s *Stats) {
	s.Len += d.Len()
	s.Cap += d.Cap()
	first := d.main.index(d.boundary)
	if d.next.exists() && s.RehashIndex < 0 {
		s.RehashIndex = int(first)
	}
	d.main.countChains(s, first)
	d.next.countChains(s, 0)
	s.LongestChain = len(s.Chains) - 1
}

// countChains adds the buckets from first on to s.Chains.
func (t *table[K, V]) countChains(s *Stats, first uint64) {
	if !t.exists() {
		return
	}
	s.Chains[0] += int(t.buckets() - first)
	last := t.buckets() - 1
	for i, p := t.seek(first, last); p != nil; i, p = t.seek(i+1, last) {
		n := p.bucketLen(p.bucket(i))
		for len(s.Chains) <= n {
			s.Chains = append(s.Chains, 0)
		}
		s.Chains[0]--
		s.Chains[n]++
	}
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
