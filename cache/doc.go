// Package cache is a typed cache with expiry and a true limit on its memory, for services that cannot
// afford a pause. It is to package dict what Redis's keyspace is to its dictionary.
//
//	sessions := cache.New(cache.Options[string, Session]{MaxBytes: 256 << 20, TTL: time.Hour})
//	err := sessions.Set(id, session)
//	session, found := sessions.Get(id)
//	session, err = sessions.GetOrLoad(ctx, id, readFromDatabase)
//
// A [Cache] packs its keys and values into large blocks that hold no pointer, so the garbage collector
// has next to nothing to mark. It reuses those blocks, and a large cache keeps them outside the Go heap.
// Each store does a small share of the expiring and the evicting, so no goroutine does that.
//
// [Cache.GetOrLoad], [Cache.GetOrLoadFor] and [GetOrLoadMany] read through to a source. With Stale and LoadTimeout
// in the [Options], they keep answering while that is slow or down. With a codec there, values may have any type.
// [dict.SaveFile] and [dict.LoadFile] carry a cache across a restart.
//
// # Promises
//
//   - From its deadline on, no call hands an entry out or treats it as present, except that a stale one
//     may answer a load.
//   - A value can be read as soon as it has been stored, and nothing that is done to a copy changes it.
//   - No load and no file undoes a call that was made after it began.
//   - When a call returns, Len and MemoryUsage are within their limits, apart from the entries of calls
//     that are under way and any excess after [Cache.SetLimits]. The limits are for the whole cache.
//   - Expired entries make room before live ones do, as far as the bounded work of one call finds them.
//   - Eviction adapts to the load. It keeps what is used often, and a scan of new keys does not flush that.
//
// The file docs/cache.md has the bounds on each call, and how to size a cache.
//
// # Misuse
//
// Misuse gets a panic that starts with "cache:" and names the cure. A binary method that panics
// gets one that starts with "dict:", as in a packed dict, and a nil function gets the runtime's own.
package cache
