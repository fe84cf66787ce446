package keyspace

import (
	"cmp"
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

// setAny is [Keyspace.Set] for every key and value, and in every state of the cache. The ttl must be positive.
func (k *Keyspace) setAny(key, value unsafe.Pointer, ttl time.Duration, digest uint64) error {
	var c call
	c.beginAt(k, digest)
	var d draft
	value = c.measure(&d, key, value)
	err := c.set(key, value, &d, ttl)
	d.release()
	c.finish()
	return err
}

func (c *call) set(key, value unsafe.Pointer, d *draft, ttl time.Duration) error {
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
	if mayAdd := s.lastSet() == added; isLarge || mayAdd {
		s.prefetchForStore(c.digest, mayAdd)
	}
	if isLarge {
		marks.Deadline = c.deadlineAfter(ttl)
	}

	var at slot
	s.locateForWrite(&at, key, c.digest)
	err := c.store(&at, key, value, d, marks)
	switch {
	case at.Entry == nil:
		s.noteSet(added)
	case c.hasNothingToPublish && !c.k.hasUpkeepAt(c.now):
		s.noteSet(renewed)
	default:
		s.noteSet(rewritten)
	}
	return err
}

// Add is [Keyspace.Set] for a key that is absent. It reports whether it has stored the value.
func (k *Keyspace) Add(key, value unsafe.Pointer, ttl time.Duration) (added bool, err error) {
	var c call
	c.begin(k, key)
	var d draft
	if ttl > 0 {
		value = c.measure(&d, key, value)
	}
	added, err = c.addIfAbsent(key, value, &d, ttl)
	d.release()
	c.finish()
	return added, err
}

func (c *call) addIfAbsent(key, value unsafe.Pointer, d *draft, ttl time.Duration) (added bool, err error) {
	var at slot
	c.lockAndLocate(&at, key)
	defer c.unlock(c.home)
	deadline := c.deadlineAfter(max(ttl, 1))
	if c.isLive(&at) {
		return false, nil
	}
	if ttl <= 0 {
		c.delete(&at, key)
		return false, nil
	}
	err = c.store(&at, key, value, d, storage.Marks{Deadline: deadline})
	return err == nil, err
}

// An Updater may change the value of an Update. It is given how long the entry has left to live, or 0 if there is
// none. It says what to do with the value, and for how long to store it.
type Updater func(left time.Duration) (ttl time.Duration, op engine.Op)

// Update copies the value for a key, if there is one, and calls fn under the lock.
func (k *Keyspace) Update(key, value unsafe.Pointer, fn Updater) error {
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

func (c *call) update(key, value unsafe.Pointer, fn Updater) error {
	k := c.k
	var at slot
	c.lockAndLocate(&at, key)
	defer c.unlock(c.home)
	var now instant
	if k.hasDeadlines.Load() {
		now = k.clock.read()
		c.now = now.millisecond
	}
	var left time.Duration
	switch {
	case !c.isLive(&at):
	case k.decode(value, at.value, 0):
		left = k.timeLeft(now, at.header().Deadline())
	default:
		c.remove(&at, key)
		c.home.locateForWrite(&at, key, c.digest)
	}

	ttl, op := fn(left)
	switch {
	case op == engine.Keep:
		if left > 0 {
			at.header().CountUse(false)
		}
		return nil
	case op == engine.Remove, op == engine.Store && ttl <= 0:
		c.delete(&at, key)
		return nil
	case op != engine.Store:
		panic("cache: the function given to Update returned an unknown Op; return dict.Keep, dict.Store or dict.Remove")
	}

	var marks storage.Marks
	if ttl == left {
		marks.Deadline = at.header().Deadline()
	} else {
		marks.Deadline = c.deadlineAfter(ttl)
	}
	var d draft
	value = c.measure(&d, key, value)
	defer d.release()
	return c.store(&at, key, value, &d, marks)
}

// Touch is [Keyspace.Get] that also gives the entry a new time to live. If that is not positive, it
// removes the entry.
func (k *Keyspace) Touch(key, value unsafe.Pointer, ttl time.Duration) (found bool) {
	var c call
	c.begin(k, key)
	touch := func(to unsafe.Pointer, how readFlags) bool {
		found := c.touch(key, to, how, ttl)
		c.finish()
		return found
	}
	if k.codec != nil {
		found = k.readAndDecode(key, value, 0, touch)
	} else {
		found = touch(value, 0) // If UnmarshalBinary panics under the lock, nothing has changed yet.
	}
	k.countLookup(found)
	return found
}

func (c *call) touch(key, value unsafe.Pointer, how readFlags, ttl time.Duration) (found bool) {
	var at slot
	c.lockAndLocate(&at, key)
	defer c.unlock(c.home)
	deadline := c.deadlineAfter(max(ttl, 1))
	found = c.isLive(&at)
	switch {
	case !found:
	case how&leavesPacked != 0:
		c.k.copyPacked((*buffer)(escape.Forget(value)), at.value)
	case !c.k.decode(value, at.value, how):
		c.remove(&at, key)
		return false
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
	return k.deleteUnless(key, nil) == Live
}

// deleteUnless removes a key, and returns what kind of entry it has removed. If there is a function
// spare, that is given a live or a stale entry under the lock, and may prevent the removal.
func (k *Keyspace) deleteUnless(key unsafe.Pointer, spare func(storage.Value) bool) (removed State) {
	var c call
	c.begin(k, key)
	removed = c.lockAndDelete(key, spare)
	c.finish()
	return removed
}

func (c *call) lockAndDelete(key unsafe.Pointer, spare func(storage.Value) bool) (removed State) {
	var at slot
	c.lockAndLocate(&at, key)
	defer c.unlock(c.home)
	c.now = c.k.now()
	switch {
	case c.isLive(&at):
		removed = Live
	case at.lastsBeyond(c.now):
		removed = Stale
	}
	if removed != Absent && spare != nil && spare(at.value) {
		return Absent
	}
	c.delete(&at, key)
	return removed
}

// lockAndLocate locks the shard of the call's key, and finds the slot of that key.
func (c *call) lockAndLocate(at *slot, key unsafe.Pointer) {
	c.home.lock.Lock()
	c.home.locateForWrite(at, key, c.digest)
}

// delete removes whatever entry a slot holds, at the user's wish.
func (c *call) delete(at *slot, key unsafe.Pointer) {
	c.noteRemoval(at)
	c.remove(at, key)
}

// noteRemoval notes that the user removes or replaces whatever entry a slot holds.
func (c *call) noteRemoval(at *slot) {
	if at.Entry != nil {
		c.noteDeparture(at.value.Record, c.unlessExpired(at.value.Record, Deleted))
	}
}

// remove is [call.delete] without noting a departure.
func (c *call) remove(at *slot, key unsafe.Pointer) {
	s := c.home
	s.invalidate(key, c.digest)
	if at.Entry == nil {
		return
	}
	record := s.recordAt(at)
	s.remove(at.Place, record)
	c.scheduleFreeing(record.Size)
}

// store puts an entry into a slot. Of the marks it takes the deadline, the origin, and the queue if that is Main.
func (c *call) store(at *slot, key, value unsafe.Pointer, d *draft, marks storage.Marks) error {
	k, s := c.k, c.home
	if d.err != nil || !k.fits(d.Size()) {
		k.rejections.Add(1)
		c.delete(at, key)
		return cmp.Or(d.err, ErrTooLarge)
	}
	if k.reporter.isOverrun() && k.mayCauseDeparture(at, d) && k.reporter.depth() > 0 {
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
	c.allowForStore(c.ownSize)
	c.scheduleExpiry(c.ownSize)

	// Most overwrites are renewals, which change only the bytes of one record. A rehash, a save or an OnDelete would take the slow path.
	if at.Entry != nil && s.engine.WritePath == storage.PackedPath && !k.reporter.tellsOfDeletes &&
		at.header().MayRenew(c.ownSize, c.now+k.stale, marks.Deadline) {
		at.header().Renew(marks.Deadline)
		s.engine.Storage.WriteValue(at.value, value, &d.Draft)
		c.hasNothingToPublish = true
		return nil
	}

	var err error
	if at.Entry == nil {
		err = c.add(at.Hash, key, value, &d.Draft, marks)
	} else {
		c.noteRemoval(at)
		err = c.overwrite(at, key, value, &d.Draft, marks)
	}
	if err != nil {
		c.ownSize = 0
		c.remove(at, key)
		return fmt.Errorf("cache: the system has refused memory for the entry; lower MaxBytes, or allow the process more: %w", err)
	}
	return nil
}

// mayCauseDeparture reports whether a store into a slot may have to evict, or to tell OnDelete.
func (k *Keyspace) mayCauseDeparture(at *slot, d *draft) bool {
	maxLen := k.limits.maxLen.Load()
	return at.Entry != nil && k.reporter.tellsOfDeletes || at.Entry == nil && maxLen > 0 && k.len.Load() >= maxLen ||
		k.bytes.Load() > k.limits.tightBytes.Load()-int64(d.Size())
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
	if oldMarks.Deadline <= c.now {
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
	s.engine.RewriteMarked(at.Place, old, key, value, d, marks)
	s.step()
	c.scheduleFreeing(max(c.ownSize, old.Size))
	return nil
}
