package keyspace

import (
	"time"
	"unsafe"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/escape"
	"github.com/dict/dict/internal/fifo"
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
	d := c.newDraft(key, value)
	err := c.set(key, value, d, ttl)
	d.release()
	c.finish()
	return err
}

func (c *call) set(key, value unsafe.Pointer, d draft, ttl time.Duration) error {
	p := c.home

	// A small part is locked for less time if the clock is read first. In a large one the bucket is a
	// cache miss, during which the clock can be read for free.
	var marks fifo.Marks
	isLarge := p.shard.Len() >= c.k.largePartLen
	if !isLarge {
		marks.Deadline = c.deadlineAfter(ttl)
	}
	p.shard.Lock()
	defer c.unlock(p)
	if isLarge || p.lastSetAdded {
		p.prefetchForStore(c.digest, p.lastSetAdded)
	}
	if isLarge {
		marks.Deadline = c.deadlineAfter(ttl)
	}

	at := p.locateForWrite(key, c.digest)
	if adds := at.Entry == nil; adds != p.lastSetAdded {
		p.lastSetAdded = adds
	}
	return c.store(&at, key, value, d, marks)
}

// Add is [Keyspace.Set] for a key that is absent, with the default time to live.
func (k *Keyspace) Add(key, value unsafe.Pointer) (added bool, err error) {
	var c call
	c.begin(k, key)
	d := c.newDraft(key, value)
	added, err = c.add(key, value, d)
	d.release()
	c.finish()
	return added, err
}

func (c *call) add(key, value unsafe.Pointer, d draft) (added bool, err error) {
	at := c.lockAndLocate(key)
	defer c.unlock(c.home)
	deadline := c.deadlineAfter(c.k.ttl)
	if at.isLive(c.now) {
		return false, nil
	}
	err = c.store(&at, key, value, d, fifo.Marks{Deadline: deadline})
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
		k.valueFormat.Read(value, at.value.Record, at.value.At)
	}

	switch fn(found) {
	case engine.Keep:
		if found {
			at.header().CountUse()
		}
		return nil
	case engine.Remove:
		c.delete(&at, key)
		return nil
	case engine.Store:
	default:
		panic("cache: the function given to Update returned an unknown Op; return dict.Keep, dict.Store or dict.Remove")
	}

	var marks fifo.Marks
	if found {
		marks.Deadline = at.header().Deadline()
	} else {
		marks.Deadline = c.deadlineAfter(k.ttl)
	}
	d := c.newDraft(key, value)
	defer d.release()
	return c.store(&at, key, value, d, marks)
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
		c.k.valueFormat.Read(value, at.value.Record, at.value.At)
	}
	if ttl <= 0 {
		c.delete(&at, key)
	}
	if !found || ttl <= 0 {
		return found
	}
	c.ownSize = c.home.itemAt(&at).Size
	c.home.remark(&at, usedAgain(at.header().Marks(), deadline))
	if c.home.isShared() {
		c.scheduleFreeing(c.ownSize) // The record was copied.
	}
	return true
}

// usedAgain returns marks with one more use, and a new deadline.
func usedAgain(marks fifo.Marks, deadline fifo.Time) fifo.Marks {
	return fifo.Marks{Deadline: deadline, Queue: marks.Queue, Uses: min(marks.Uses+1, fifo.MaxUses)}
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
	k.shards.Barrier(func(i int) {
		p := k.parts[i]
		p.reset()
		p.invalidateAll()
		p.publish()
	})
}

// lockAndLocate locks the part of the call's key, and finds the slot of that key.
func (c *call) lockAndLocate(key unsafe.Pointer) slot {
	c.home.shard.Lock()
	return c.home.locateForWrite(key, c.digest)
}

// delete removes whatever entry a slot holds, at the user's wish.
func (c *call) delete(at *slot, key unsafe.Pointer) {
	p := c.home
	p.invalidate(key, c.digest)
	if at.Entry == nil {
		return
	}
	if !at.isLive(c.now) {
		c.noteDeparture(at.value.Record, Expired)
	}
	it := p.itemAt(at)
	p.remove(at.Place, it)
	c.scheduleFreeing(it.Size)
}

// store puts an entry into a slot. Of the marks it takes the deadline, the origin, and the queue if that is Main.
func (c *call) store(at *slot, key, value unsafe.Pointer, d draft, marks fifo.Marks) error {
	k, p := c.k, c.home
	if !k.fits(d.size()) {
		c.delete(at, key)
		return ErrTooLarge
	}
	if !marks.IsFromFile {
		p.voidLoad(key, c.digest)
	}
	c.ownSize = fifo.SizeFor(d.size())
	c.allowance = allowanceFor(c.ownSize)
	c.scheduleSweep(c.ownSize)

	// An entry that is there passes on its standing, and the overwrite counts as a use.
	freed, queue := 0, marks.Queue
	switch {
	case at.isLive(c.now):
		marks = usedAgain(at.header().Marks(), marks.Deadline)
		if queue <= marks.Queue && !p.isShared() && d.overwrite(k.valueFormat, at.value, value) {
			p.log.Remark(p.itemAt(at), marks)
			p.step()
			return nil
		}
		freed = p.itemAt(at).Size
	case at.Entry != nil:
		c.noteDeparture(at.value.Record, Expired)
		freed = p.itemAt(at).Size
		marks.Queue = at.header().Marks().Queue
	case p.ghosts.Has(at.Hash):
		marks.Queue = fifo.Main
	}
	marks.Queue = max(marks.Queue, queue)

	p.write(at, key, value, d, marks)
	p.step()
	c.scheduleFreeing(max(c.ownSize, freed))
	if at.Entry == nil {
		c.evictAtHome()
	}
	return nil
}
