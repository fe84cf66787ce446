package keyspace

import (
	"fmt"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/storage"
)

// This file holds the calls that change one key. Each has a second function for the part that
// runs under the lock.

// Set stores a key and a value for the given time. If that is not positive, it removes the key.
func (k *Keyspace) Set(key, value unsafe.Pointer, ttl time.Duration) error {
	if ttl <= 0 {
		k.Delete(key)
		return nil
	}
	var c call
	c.begin(k, key)
	var d storage.Draft
	c.measure(&d, key, value)
	err := c.set(key, value, &d, ttl)
	d.Release()
	c.finish()
	return err
}

func (c *call) set(key, value unsafe.Pointer, d *storage.Draft, ttl time.Duration) error {
	s := c.home

	// A small shard is locked for less time if the clock is read first. In a large one the bucket is a
	// cache miss, during which the clock can be read for free.
	var marks storage.Marks
	isLarge := s.isLarge.Load()
	if !isLarge {
		marks.Deadline = c.deadlineAfter(ttl)
	}
	s.lock.Lock()
	defer c.unlock(s)
	if isLarge || s.lastSetAdded {
		s.prefetchForStore(c.digest, s.lastSetAdded)
	}
	if isLarge {
		marks.Deadline = c.deadlineAfter(ttl)
	}

	at := s.locateForWrite(key, c.digest)
	if adds := at.Entry == nil; adds != s.lastSetAdded {
		s.lastSetAdded = adds
	}
	return c.store(&at, key, value, d, marks)
}

// Add is [Keyspace.Set] for a key that is absent, with the default time to live.
func (k *Keyspace) Add(key, value unsafe.Pointer) (added bool, err error) {
	var c call
	c.begin(k, key)
	var d storage.Draft
	c.measure(&d, key, value)
	added, err = c.addIfAbsent(key, value, &d)
	d.Release()
	c.finish()
	return added, err
}

func (c *call) addIfAbsent(key, value unsafe.Pointer, d *storage.Draft) (added bool, err error) {
	at := c.lockAndLocate(key)
	defer c.unlock(c.home)
	deadline := c.deadlineAfter(c.k.ttl)
	if at.isLive(c.now) {
		return false, nil
	}
	err = c.store(&at, key, value, d, storage.Marks{Deadline: deadline})
	return err == nil, err
}

// Update copies the value for a key, if there is one, and calls fn under the lock. Fn may change the
// value, and says what to do with it. An entry that was there keeps its deadline.
func (k *Keyspace) Update(key, value unsafe.Pointer, fn func(found bool) engine.Op) error {
	if k.storage.KeyIsBytes && len(*(*[]byte)(key)) > 0 {
		// Fn may write to the caller's buffer. Most keys are short, and their copy stays on the stack.
		own := append(make([]byte, 0, 128), *(*[]byte)(key)...)
		key = escape.Forget(unsafe.Pointer(&own))
	}
	var c call
	c.begin(k, key)
	err := c.update(key, value, fn)
	c.finish()
	return err
}

func (c *call) update(key, value unsafe.Pointer, fn func(found bool) engine.Op) error {
	k, at := c.k, c.lockAndLocate(key)
	defer c.unlock(c.home)
	c.readClock()
	found := at.isLive(c.now)
	if found {
		k.storage.UnpackValueAt(value, at.value.Record, at.value.At)
	}

	switch fn(found) {
	case engine.Keep:
		if found {
			at.header().CountUse(false)
		}
		return nil
	case engine.Remove:
		c.delete(&at, key)
		return nil
	case engine.Store:
	default:
		panic("cache: the function given to Update returned an unknown Op; return dict.Keep, dict.Store or dict.Remove")
	}

	var marks storage.Marks
	if found {
		marks.Deadline = at.header().Deadline()
	} else {
		marks.Deadline = c.deadlineAfter(k.ttl)
	}
	var d storage.Draft
	c.measure(&d, key, value)
	defer d.Release()
	return c.store(&at, key, value, &d, marks)
}

// Touch is [Keyspace.Get] that also gives the entry a new time to live. If that is not positive, it
// removes the entry.
func (k *Keyspace) Touch(key, value unsafe.Pointer, ttl time.Duration) (found bool) {
	var c call
	c.begin(k, key)
	found = c.touch(key, value, ttl)
	k.countLookup(found)
	c.finish()
	return found
}

func (c *call) touch(key, value unsafe.Pointer, ttl time.Duration) (found bool) {
	at := c.lockAndLocate(key)
	defer c.unlock(c.home)
	deadline := c.deadlineAfter(max(ttl, 1))
	found = at.isLive(c.now)
	if found {
		c.k.storage.UnpackValueAt(value, at.value.Record, at.value.At)
	}
	if ttl <= 0 {
		c.delete(&at, key)
	}
	if at.Entry == nil {
		c.home.policy.Missed(c.digest)
	}
	if !found || ttl <= 0 {
		return found
	}
	if deadline <= c.now {
		c.home.invalidate(key, c.digest)
	}
	c.setMarks(&at, usedAgain(at.header().Marks(), deadline))
	return true
}

// setMarks gives the entry in a slot other marks, within the same queue. It copies a record that a save can
// see, and evicts the entry if the system has no memory for that.
func (c *call) setMarks(at *slot, marks storage.Marks) {
	s := c.home
	record := s.recordAt(at)
	switch c.ownSize = record.Size; {
	case !s.queues.IsSeen(record.Ref):
		s.engine.Storage.SetMarks(record, marks)
	case s.queues.Reserve(marks.Queue, record.Size) == nil:
		s.engine.CopyMarked(at.Place, record, marks)
		c.scheduleFreeing(record.Size)
	default:
		c.noteDeparture(record.Address, Evicted)
		s.remove(at.Place, record)
	}
}

// usedAgain returns marks with one more use, and a new deadline.
func usedAgain(marks storage.Marks, deadline blocks.Time) storage.Marks {
	return storage.Marks{Deadline: deadline, Queue: marks.Queue, Uses: marks.Uses}.WithUse()
}

// Delete removes a key, and reports whether it was present.
func (k *Keyspace) Delete(key unsafe.Pointer) (deleted bool) {
	return k.deleteUnless(key, nil)
}

// deleteUnless removes a key, and reports whether it did so with a live entry. If there is a function
// spare, that is given such an entry under the lock, and may prevent the removal.
func (k *Keyspace) deleteUnless(key unsafe.Pointer, spare func(storage.Value) bool) (deleted bool) {
	var c call
	c.begin(k, key)
	deleted = c.lockAndDelete(key, spare)
	c.finish()
	return deleted
}

func (c *call) lockAndDelete(key unsafe.Pointer, spare func(storage.Value) bool) (deleted bool) {
	at := c.lockAndLocate(key)
	defer c.unlock(c.home)
	c.readClock()
	isLive := at.isLive(c.now)
	if isLive && spare != nil && spare(at.value) {
		return false
	}
	c.delete(&at, key)
	return isLive
}

// Clear removes all entries, as if at one moment.
func (k *Keyspace) Clear() {
	k.set.Barrier(func(i int) {
		s := k.shards[i]
		s.reset()
		s.policy.ForgetGhosts()
		s.invalidateAll()
		s.publish()
	})
	k.pool.Trim(blocks.TrimStep)
}

// lockAndLocate locks the shard of the call's key, and finds the slot of that key.
func (c *call) lockAndLocate(key unsafe.Pointer) slot {
	c.home.lock.Lock()
	return c.home.locateForWrite(key, c.digest)
}

// delete removes whatever entry a slot holds, at the user's wish.
func (c *call) delete(at *slot, key unsafe.Pointer) {
	s := c.home
	s.invalidate(key, c.digest)
	if at.Entry == nil {
		return
	}
	if !at.isLive(c.now) {
		c.noteDeparture(at.value.Record, Expired)
	}
	record := s.recordAt(at)
	s.remove(at.Place, record)
	c.scheduleFreeing(record.Size)
}

// store puts an entry into a slot. Of the marks it takes the deadline, the origin, and the queue if that is Main.
func (c *call) store(at *slot, key, value unsafe.Pointer, d *storage.Draft, marks storage.Marks) error {
	k, s := c.k, c.home
	if !k.fits(d.Size()) {
		c.delete(at, key)
		return ErrTooLarge
	}
	if k.reporter.isOverrun() && k.isFullFor(at, d) && k.reporter.depth() > 0 {
		c.delete(at, key)
		return errOverrun
	}
	switch {
	case marks.IsFromFile:
	case marks.Deadline <= c.now: // It has less than a millisecond to live, so this is as good as a removal.
		s.invalidate(key, c.digest)
	default:
		s.voidLoad(key, c.digest)
	}
	c.ownSize = d.MarkedSize()
	c.allowance = allowanceFor(c.ownSize)
	c.scheduleExpiry(c.ownSize)

	// Most overwrites change only the bytes of one record. A rehash or a save would take the slow path.
	if at.Entry != nil && s.engine.WritePath == storage.PackedPath && s.engine.Storage.Renew(at.value, value, d, c.now, marks.Deadline) {
		c.hasNothingToPublish = true
		return nil
	}

	var err error
	if at.Entry == nil {
		err = c.add(at.Hash, key, value, d, marks)
	} else {
		err = c.overwrite(at, key, value, d, marks)
	}
	if err != nil {
		c.ownSize = 0
		c.delete(at, key)
		return fmt.Errorf("cache: the system has refused memory for the entry; lower MaxBytes, or allow the process more: %w", err)
	}
	return nil
}

// isFullFor reports whether a store into a slot may have to evict.
func (k *Keyspace) isFullFor(at *slot, d *storage.Draft) bool {
	maxLen := k.limits.maxLen.Load()
	return at.Entry == nil && maxLen > 0 && k.len.Load() >= maxLen || k.bytes.Load() > k.limits.tightBytes.Load()-int64(d.Size())
}

// add stores an entry whose key is absent. It changes nothing if the system refuses the memory.
func (c *call) add(hash uint64, key, value unsafe.Pointer, d *storage.Draft, marks storage.Marks) error {
	s := c.home
	if marks.Queue == blocks.Small {
		marks.Queue, marks.Uses = s.policy.Admit(c.digest)
	}
	if err := s.queues.Reserve(marks.Queue, c.ownSize); err != nil {
		return err
	}
	s.engine.AddMarked(hash, key, value, d, marks)
	s.step()
	c.scheduleFreeing(c.ownSize)
	c.evictAtHome()
	return nil
}

// overwrite gives the entry in a slot a new value. That takes over its queue, and counts as a use. It
// changes nothing if the system refuses the memory.
func (c *call) overwrite(at *slot, key, value unsafe.Pointer, d *storage.Draft, marks storage.Marks) error {
	s := c.home
	old := s.recordAt(at)
	oldMarks := old.Header().Marks()
	hasExpired := oldMarks.Deadline <= c.now
	if hasExpired {
		marks.Queue = max(marks.Queue, oldMarks.Queue)
	} else {
		marks = usedAgain(oldMarks, marks.Deadline)
		if !s.queues.IsSeen(old.Ref) && s.engine.Storage.OverwriteMarked(old, value, d, marks) {
			s.step()
			c.scheduleFreeing(max(old.Size-c.ownSize, 0))
			return nil
		}
	}
	if err := s.queues.Reserve(marks.Queue, c.ownSize); err != nil {
		return err
	}
	if hasExpired {
		c.noteDeparture(old.Address, Expired)
	}
	s.engine.RewriteMarked(at.Place, old, key, value, d, marks)
	s.step()
	c.scheduleFreeing(max(c.ownSize, old.Size))
	return nil
}
