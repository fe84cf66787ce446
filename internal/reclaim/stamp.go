package reclaim

// A Stamp records two numbers for an entry: how many snapshots had been taken when its key was
// stored, and how many when its current value was stored.
//
// The high 48 bits hold the number for the value. The low 16 bits hold the age of the key,
// which is how much smaller its number is. A number that does not fit is rounded down. That is
// safe, because it only makes a Destroy call wait for more snapshots than necessary.
type Stamp uint64

const (
	ageBits      = 16
	maxAge       = 1<<ageBits - 1
	maxSnapshots = 1<<(64-ageBits) - 1
)

// Stamp returns the stamp for an entry whose key and value are stored now.
func (q *Queue) Stamp() Stamp {
	if q == nil {
		return 0
	}
	return Stamp(min(q.taken, maxSnapshots) << ageBits)
}

// Restamp returns the stamp for an entry that has the stamp old and gets a new value now. The
// number for the key is kept.
func (q *Queue) Restamp(old Stamp) Stamp {
	return newStamp(old.KeyStoredAt(), q.Stamp().ValueStoredAt())
}

func newStamp(key, value uint64) Stamp { return Stamp(value<<ageBits | min(value-key, maxAge)) }

// ValueStoredAt returns how many snapshots are too old to see the value.
func (s Stamp) ValueStoredAt() uint64 { return uint64(s >> ageBits) }

// KeyStoredAt returns how many snapshots are too old to see the key.
func (s Stamp) KeyStoredAt() uint64 {
	if age := uint64(s & maxAge); age < maxAge {
		return s.ValueStoredAt() - age
	}
	return 0
}

// An unlinkedEntry remembers the stamp of an entry that was unlinked (removed without being
// destroyed) while a snapshot could see it. If the entry is stored again under its key, it must
// get its old stamp back. With a new stamp, it could be destroyed while that snapshot still
// sees it.
type unlinkedEntry struct {
	stamp     Stamp
	absent    int    // how many unlinked entries with this digest have not been stored again
	until     uint64 // the number of the newest snapshot when the entry was last unlinked
	reminders int    // how many reminders to forget the entry are waiting, as Destroy calls do
}

// RememberUnlinked records the stamp of an entry that is being unlinked, so that [Queue.StampForAdded] can
// restore it if the entry is stored again. The digest is that of the entry's key, and a
// snapshot must be able to see the entry. The record is dropped once no snapshot can.
func (q *Queue) RememberUnlinked(digest uint64, stamp Stamp) {
	if q.unlinked == nil {
		q.unlinked = map[uint64]unlinkedEntry{}
	}
	old, known := q.unlinked[digest]
	if old.absent > 0 {
		// Another unlinked key has the same digest. The older stamp is safe for both.
		stamp = newStamp(min(stamp.KeyStoredAt(), old.stamp.KeyStoredAt()), min(stamp.ValueStoredAt(), old.stamp.ValueStoredAt()))
	}

	// Queue a reminder to drop the record, unless the newest snapshot already has one.
	if !known || old.until != q.newest.number {
		q.newest.waiting.push(&destroyCall{digest: digest, storedAt: max(stamp.KeyStoredAt(), old.until), hold: q.newest})
		old.reminders++
	}
	q.unlinked[digest] = unlinkedEntry{stamp: stamp, absent: old.absent + 1, until: q.newest.number, reminders: old.reminders}
}

// HasUnlinked reports whether q has any record from [Queue.RememberUnlinked]. If not, the caller need not
// compute a digest for [Queue.StampForAdded].
func (q *Queue) HasUnlinked() bool { return q != nil && len(q.unlinked) > 0 }

// StampForAdded returns the stamp for an entry that is being added, whose key has the given digest.
// That is the stamp that [Queue.RememberUnlinked] recorded if such an entry is still unlinked, and
// otherwise a new one.
func (q *Queue) StampForAdded(digest uint64) Stamp {
	record := q.unlinked[digest]
	if record.absent == 0 {
		return q.Stamp()
	}
	record.absent--
	q.unlinked[digest] = record
	return record.stamp
}

// forget handles one reminder for an unlinked entry. The last reminder drops the record.
func (q *Queue) forget(digest uint64) {
	record := q.unlinked[digest]
	record.reminders--
	if record.reminders > 0 {
		q.unlinked[digest] = record
		return
	}
	delete(q.unlinked, digest)
	if len(q.unlinked) == 0 {
		q.unlinked = nil // An empty map would keep its memory.
	}
}
