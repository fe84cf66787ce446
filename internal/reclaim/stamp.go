package reclaim

// A Stamp says how many snapshots were taken before an entry got its key, and its
// value. The second number has 48 bits. The other 16 say by how much the first is
// less. A number that does not fit is rounded down, which only makes a destroy wait
// for more snapshots than it must.
type Stamp uint64

const (
	ageBits = 16
	maxAge  = 1<<ageBits - 1
	maxBorn = 1<<(64-ageBits) - 1
)

// Stamp returns the stamp for a new entry.
func (q *Queue) Stamp() Stamp {
	if q == nil {
		return 0
	}
	return Stamp(min(q.taken, maxBorn) << ageBits)
}

// Restamp returns the stamp for an entry that gets a new value.
func (q *Queue) Restamp(old Stamp) Stamp {
	now := q.Stamp()
	return now | Stamp(min(now.Value()-old.Key(), maxAge))
}

// Value returns how many snapshots are too old to see the value.
func (s Stamp) Value() uint64 { return uint64(s >> ageBits) }

// Key returns how many snapshots are too old to see the key.
func (s Stamp) Key() uint64 {
	if age := uint64(s & maxAge); age < maxAge {
		return s.Value() - age
	}
	return 0
}
