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
func (q *Queue) Restamp(old Stamp) Stamp { return newStamp(old.Key(), q.Stamp().Value()) }

func newStamp(key, value uint64) Stamp { return Stamp(value<<ageBits | min(value-key, maxAge)) }

// Value returns how many snapshots are too old to see the value.
func (s Stamp) Value() uint64 { return uint64(s >> ageBits) }

// Key returns how many snapshots are too old to see the key.
func (s Stamp) Key() uint64 {
	if age := uint64(s & maxAge); age < maxAge {
		return s.Value() - age
	}
	return 0
}

// A loan is an entry that was unlinked while a snapshot could see it. Should it come back
// under its key, it must not pass for a new one.
type loan struct {
	stamp Stamp
	out   bool   // it has not come back
	until uint64 // the newest snapshot when it last left
	notes int    // that wait, like destroys, to forget it
}

// Lend notes that such an entry is being unlinked, until no snapshot can see it.
func (q *Queue) Lend(digest uint64, stamp Stamp) {
	if q.loans == nil {
		q.loans = map[uint64]loan{}
	}
	old, known := q.loans[digest]
	if old.out { // another key with this digest
		stamp = newStamp(min(stamp.Key(), old.stamp.Key()), min(stamp.Value(), old.stamp.Value()))
	}
	if !known || old.until != q.newest.number {
		q.newest.waiting.push(&destroy{loan: digest, born: max(stamp.Key(), old.until), hold: q.newest})
		old.notes++
	}
	q.loans[digest] = loan{stamp, true, q.newest.number, old.notes}
}

// Lending reports whether TakeBack may know anything.
func (q *Queue) Lending() bool { return q != nil && len(q.loans) > 0 }

// TakeBack returns the stamp for a new entry whose key has the given digest.
func (q *Queue) TakeBack(digest uint64) Stamp {
	l := q.loans[digest]
	if !l.out {
		return q.Stamp()
	}
	l.out = false
	q.loans[digest] = l
	return l.stamp
}

func (q *Queue) forget(digest uint64) {
	l := q.loans[digest]
	if l.notes--; l.notes > 0 {
		q.loans[digest] = l
	} else if delete(q.loans, digest); len(q.loans) == 0 {
		q.loans = nil // a map keeps its memory
	}
}
