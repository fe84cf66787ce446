package cache

import (
	"cmp"
	"context"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/keyspace"
)

// GetOrLoad returns the value for key. If there is none, it calls load, and stores the result as
// [Cache.Set] does. If the entry is stale, it returns that and reloads it in the background; see Stale
// in [Options].
//
// Load runs with no lock held, and on the caller's goroutine unless the options have a LoadTimeout. It may use
// the cache, and should pass its context on. If it then asks for its own key, directly or through other
// keys, it gets an error instead of waiting for itself.
//
// Callers that miss the same key meanwhile wait for the result of that load. An error goes to them
// all, and is not stored. A caller whose context ends stops waiting, and gets the error of that
// context. If load panics, or fails after the context of its caller has ended, a waiting caller takes over.
//
// A load never undoes a later call. If the key is stored or removed during the load, or [Cache.Clear]
// or [Cache.DeleteFunc] is called, the loaded value is returned but not stored, and later callers do not
// wait for it. A value that is too large is not stored either. Nor is one that cannot be encoded, and since that
// cannot be copied, each waiting caller runs its own load. If the key is absent and ctx has ended already, load is not called.
//
// Load may outlive the call, so a function literal that captures variables is allocated even for a hit. So is
// a method value. To avoid that, make it once.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	var val V
	state := c.lookUp(ctx, borrow(&key), unsafe.Pointer(&val))
	if state == keyspace.Live {
		return val, nil
	}
	ttl := c.forStoring().TTL()
	return c.load(ctx, key, val, state, func(ctx context.Context, key K) (V, time.Duration, error) {
		val, err := load(ctx, key)
		return val, ttl, err
	})
}

// GetOrLoadFor does what [Cache.GetOrLoad] does, but load also returns the time to live of the value, which
// may be [Forever]. If that is zero or less, the callers get the value, it is not stored, and any stale entry
// is removed.
//
// To remember that a key does not exist, return a value that says so, with a short time to live.
func (c *Cache[K, V]) GetOrLoadFor(ctx context.Context, key K, load func(context.Context, K) (V, time.Duration, error)) (V, error) {
	var val V
	state := c.lookUp(ctx, borrow(&key), unsafe.Pointer(&val))
	if state == keyspace.Live {
		return val, nil
	}
	return c.load(ctx, key, val, state, load)
}

// lookUp is the first step of each call that loads.
func (c *Cache[K, V]) lookUp(ctx context.Context, key, value unsafe.Pointer) keyspace.State {
	c.checkLoad(ctx)
	return c.space.GetOrStale(key, value)
}

func (c *Cache[K, V]) checkLoad(ctx context.Context) {
	if ctx == nil || !c.isMade() {
		panicForLoad(ctx)
	}
}

func panicForLoad(ctx context.Context) {
	if ctx == nil {
		panic("cache: a call that loads was given a nil Context; pass context.Background() if there is no other")
	}
	panic(errNotMade)
}

// load follows a lookup that has found a stale value or none. It is a function of its own, so that a hit
// need not move the key to the heap.
//
//go:noinline
func (c *Cache[K, V]) load(ctx context.Context, key K, stale V, state keyspace.State, load func(context.Context, K) (V, time.Duration, error)) (val V, err error) {
	items := []keyspace.Item{itemFor(key)}
	loader := func(ctx context.Context, items []*keyspace.Item) error {
		// Load may write to its key, while other callers compare theirs with that of the item.
		val, ttl, err := load(ctx, unshared(*(*K)(items[0].Key)))
		items[0].Value, items[0].TTL = unsafe.Pointer(&val), ttl
		return err
	}
	if state == keyspace.Stale {
		if err = c.space.Reload(ctx, items, loader); err == nil {
			val = stale
		}
	} else if err = c.space.Load(ctx, items, loader, false); err == nil {
		val = *(*V)(items[0].Value)
	}
	return val, err
}

// itemFor returns an item with a copy of key, which stays as it is when the caller has returned.
func itemFor[K any](key K) keyspace.Item {
	own := unshared(key)
	return keyspace.Item{Key: unsafe.Pointer(&own)}
}

// GetOrLoadMany does what [Cache.GetOrLoad] does for many keys, and returns the values of those that have one.
//
// It calls load once for all the keys that are missing, each listed once, and waits for those that another call
// is loading. It calls load again only for the keys whose values that other call has failed to share, as when
// it panics. Overlapping batches cannot deadlock. The stale keys are reloaded in one further batch, in the background.
//
// A key that load leaves out is absent from the result, and is no error. Any stale entry for it is removed. Keys
// that were not asked for are ignored, and so is the map if load returns an error. After an error, the result
// still has the values that were found otherwise.
func GetOrLoadMany[K comparable, V any](ctx context.Context, c *Cache[K, V], keys []K,
	load func(ctx context.Context, missing []K) (map[K]V, error),
) (map[K]V, error) {
	ttl := c.forStoring().TTL()
	return GetOrLoadManyFor(ctx, c, keys, load, func(K, V) time.Duration { return ttl })
}

// GetOrLoadManyFor does what [GetOrLoadMany] does, but asks ttl for the time to live of each value that it has
// loaded. That has the same meaning as for [Cache.GetOrLoadFor].
func GetOrLoadManyFor[K comparable, V any](ctx context.Context, c *Cache[K, V], keys []K,
	load func(ctx context.Context, missing []K) (map[K]V, error), ttl func(K, V) time.Duration,
) (map[K]V, error) {
	c.checkLoad(ctx)
	found, isMissing := make(map[K]V, len(keys)), map[K]bool{}
	var missing, stale []keyspace.Item
	for _, key := range keys {
		if _, isFound := found[key]; isFound || isMissing[key] {
			continue
		}
		var val V
		switch c.space.GetOrStale(borrow(&key), unsafe.Pointer(&val)) {
		case keyspace.Absent:
			missing, isMissing[key] = append(missing, itemFor(key)), true
		case keyspace.Stale:
			stale, found[key] = append(stale, itemFor(key)), val
		default:
			found[key] = val
		}
	}

	loader := batchLoader(load, ttl)
	var reloadErr error
	if len(stale) > 0 {
		reloadErr = c.space.Reload(ctx, stale, loader)
	}
	err := c.space.Load(ctx, missing, loader, true)
	for _, item := range missing {
		if item.Value != nil {
			found[*(*K)(item.Key)] = *(*V)(item.Value)
		}
	}
	return found, cmp.Or(err, reloadErr)
}

func batchLoader[K comparable, V any](load func(context.Context, []K) (map[K]V, error), ttl func(K, V) time.Duration) keyspace.Loader {
	return func(ctx context.Context, items []*keyspace.Item) error {
		keys := make([]K, len(items))
		for i, item := range items {
			keys[i] = *(*K)(item.Key)
		}
		loaded, err := load(ctx, keys)
		if err != nil {
			return err
		}
		for _, item := range items {
			key := *(*K)(item.Key) // Load may have changed the slice.
			if val, isLoaded := loaded[key]; isLoaded {
				item.Value, item.TTL = unsafe.Pointer(&val), ttl(key, val)
			}
		}
		return nil
	}
}
