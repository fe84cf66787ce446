package keyspace

import (
	"cmp"
	"context"
	"reflect"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
)

// This file holds what a caller does about the keys that it has missed. All ways of loading use it, since
// a single key is a batch of one. The caller works in three steps:
//
//  1. It claims each key: it joins the flight for that key, or else starts one.
//  2. It runs one job for all the flights that it has started; see job.go.
//  3. It waits for the flights that it has joined.
//
// No caller waits for another before its own flights have ended, so overlapping batches cannot deadlock. Only
// a loader that loads further keys can wait for itself, and cycle.go notices that.

// An Item is a key that is to be loaded.
type Item struct {
	Key   unsafe.Pointer // on the heap; nobody may change it
	Value unsafe.Pointer // nil until there is one, and then on the heap
	TTL   time.Duration
}

// A Loader calls the user's function. It sets the value and the time to live of each item that it has found.
type Loader func(ctx context.Context, items []*Item) error

// A claim says how a caller is going to get the value for an item.
type claim struct {
	item    *Item
	flight  *flight // nil if the key has been stored after all
	isCycle bool    // The caller is itself loading the key.
	isAlone bool    // Nobody else can give it a copy of the value, so it must not wait for them.
}

// Load sets the values of items that were missed, by calling load or from what other callers have loaded. In a
// batch, some may stay without one. After an error, the items have the values that were found.
//
// Load is called again only for the keys whose flights, run by other callers, have left no result.
func (k *Keyspace) Load(ctx context.Context, items []Item, load Loader, isBatch bool) (err error) {
	claims := make([]claim, len(items))
	for i := range items {
		claims[i].item = &items[i]
	}
	for len(claims) > 0 && err == nil {
		if err = ctx.Err(); err == nil {
			claims, err = k.loadOnce(ctx, claims, load, isBatch)
		}
	}
	return err
}

// loadOnce goes through the three steps, and returns the claims that must go through them again.
func (k *Keyspace) loadOnce(ctx context.Context, claims []claim, load Loader, isBatch bool) (again []claim, err error) {
	j, now := k.newJob(ctx, load), k.now()
	for i := range claims {
		j.claim(&claims[i], now)
	}
	var ownErr error
	if len(j.flights) > 0 {
		ownErr = j.runFor(ctx)
	}

	again, err = claims[:0], ownErr
	for _, c := range claims {
		isSettled := true
		switch f := c.flight; {
		case c.isCycle:
			err = cmp.Or(err, errCycle)
		case f == nil:
			isSettled = k.fill(c.item, func(value unsafe.Pointer) bool { return k.find(c.item.Key, value, isUse).deadline != 0 })
		case f.job != j:
			var waitErr error
			isSettled, waitErr = k.await(ctx, &c, isBatch)
			err = cmp.Or(err, waitErr)
		case ownErr == nil:
			c.item.Value = f.Value
		}
		if !isSettled {
			again = append(again, c)
		}
	}
	return again, err
}

// claim finds out how a caller gets the value for an item. It adds a flight to the job if the caller must load it.
func (j *job) claim(c *claim, now blocks.Time) {
	k, key := j.k, c.item.Key
	digest := k.storage.Digest(key)
	s := k.shardOf(digest)
	s.lock.Lock()
	defer s.lock.Unlock()

	var at slot
	at.locate(s.engine, key, digest)
	other := s.flightFor(key, digest)
	switch {
	case at.lastsBeyond(now + k.stale):
		c.flight = nil
	case j.runsOnBehalfOf(digest):
		c.isCycle = true
	case c.isAlone:
		c.flight = j.newFlight(key, digest)
		c.flight.isVoid = true
	case other != nil && !other.job.isOverdueBy(0) && other.staleUntil > now:
		if other.done == nil {
			other.done = make(chan struct{})
		}
		c.flight = other
	default:
		s.voidLoad(key, digest) // A loader that ignores its deadline must not block the key for good.
		c.flight = j.newFlight(key, digest)
		s.addFlight(c.flight)
	}
}

// await waits for the flight of another caller, and takes its result. It reports false if the caller must try again.
func (k *Keyspace) await(ctx context.Context, c *claim, isBatch bool) (isSettled bool, err error) {
	f := c.flight
	if err := waitFor(ctx, f); err != nil {
		return true, err
	}
	switch f.outcome {
	case failed:
		return true, f.job.err
	case leftOut:
		return isBatch, nil
	case abandoned:
		return false, nil
	case loaded:
		if k.fill(c.item, func(value unsafe.Pointer) bool { return k.decode(value, f.result, 0) }) { // Each waiter gets its own copy.
			return true, nil
		}
	}
	c.isAlone = true
	return false, nil
}

// fill gives an item a new variable for its value, if read can set that. It reports whether it could.
func (k *Keyspace) fill(item *Item, read func(value unsafe.Pointer) (ok bool)) (ok bool) {
	value := reflect.New(k.valueType).UnsafePointer()
	if ok = read(value); ok {
		item.Value = value
	}
	return ok
}
