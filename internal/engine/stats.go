package engine

// Stats has the same fields as dict.Stats, which documents them.
type Stats struct {
	Len, Cap     int
	RehashIndex  int
	LongestChain int
	Chains       []int
}

// NoStats returns the statistics of a dict without a table.
func NoStats() Stats { return Stats{RehashIndex: -1, Chains: []int{0}} }

// StatsOf returns the statistics of an engine.
//
//go:noinline
func StatsOf(e *Engine) Stats {
	s := NoStats()
	for from := s.AddBatch(e, 0); from != 0; {
		from = s.AddBatch(e, from)
	}
	return s
}

// statsBatch is about how many entries one call of AddBatch counts. It bounds how long Stats
// holds the lock of a shard.
const statsBatch = 1000

// AddBatch adds some buckets of an engine to s, starting at a hash. The first call for an engine
// must start at 0. It returns the hash at which to go on, or 0 at the end.
func (s *Stats) AddBatch(e *Engine, from uint64) (next uint64) {
	if !e.Main.Exists() {
		return 0
	}
	if from == 0 {
		s.addTables(e)
	}

	// Seek skips the empty buckets, which addTables has counted already.
	t, last := e.Home(from)
	index, found := t.Seek(t.Index(from), t.Index(last))
	for stop := s.Len + statsBatch; found; index, found = t.Seek(index+1, t.Index(last)) {
		if s.Len >= stop {
			return t.Start(index)
		}
		s.addBucket(t.BucketLen(index))
	}
	return last + 1
}

// addTables adds the size of an engine's tables. At first it counts every bucket as empty.
func (s *Stats) addTables(e *Engine) {
	s.Cap += e.Cap()
	rehashIndex := e.Main.Index(e.Boundary)
	s.Chains[0] += int(e.Main.Buckets() - rehashIndex)
	if e.Rehashing() {
		s.Chains[0] += int(e.Next.Buckets())
		if s.RehashIndex < 0 {
			s.RehashIndex = int(rehashIndex)
		}
	}
}

// addBucket counts a bucket with n entries, instead of an empty one.
func (s *Stats) addBucket(n int) {
	for len(s.Chains) <= n {
		s.Chains = append(s.Chains, 0)
	}
	s.Chains[0] = max(s.Chains[0]-1, 0) // A shard may have grown since its first batch.
	s.Chains[n]++
	s.Len += n
	s.LongestChain = max(s.LongestChain, n)
}
