// Package redisfront is an example to copy. It puts a cache in front of Redis, for data that has
// outgrown one process. Redis holds all the data, and each process keeps what it reads most.
package redisfront

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/dict/dict/cache"
)

// A Front reads Redis through a local cache. Any number of goroutines may use it at once.
//
// The cache does not hear when another process changes a key. It serves its own copy until that expires, so
// its TTL is how old a value can be. A copy never outlives the deadline that its key had in Redis.
type Front struct {
	local  *cache.Cache[string, string]
	remote *redis.Client
	ttl    time.Duration
}

// New returns a Front with a cache and a client of its own. The cache needs a TTL and should have a limit, as in
// cache.Options[string, string]{MaxBytes: 64 << 20, TTL: 10 * time.Second}.
func New(local cache.Options[string, string], remote redis.Options) (*Front, error) {
	if local.TTL <= 0 || local.TTL == cache.Forever {
		return nil, errors.New("redisfront: the copies would never learn of a change; give the cache a TTL")
	}
	if local.Stale != 0 {
		return nil, errors.New("redisfront: a stale copy could outlive its key in Redis; leave Stale at 0")
	}
	remote.ContextTimeoutEnabled = true // Otherwise the client ignores the deadline of a context.
	return &Front{local: cache.New(local), remote: redis.NewClient(&remote), ttl: local.TTL}, nil
}

// Close closes the connections to Redis.
func (f *Front) Close() error { return f.remote.Close() }

// Get returns the value for key. If many goroutines miss the same key at once, one of them asks
// Redis and the others wait for its answer.
//
// If Redis does not have the key either, the error is [redis.Nil]. No error is cached, so the next
// call asks again.
func (f *Front) Get(ctx context.Context, key string) (string, error) {
	return f.local.GetOrLoadFor(ctx, key, f.load)
}

// load reads a value and its time to live in one transaction, so that both belong together.
func (f *Front) load(ctx context.Context, key string) (string, time.Duration, error) {
	start, transaction := time.Now(), f.remote.TxPipeline()
	val, left := transaction.Get(ctx, key), transaction.PTTL(ctx, key)
	if _, err := transaction.Exec(ctx); err != nil {
		return "", 0, err
	}
	ttl := f.ttl
	if left.Val() != noDeadline {
		ttl = min(ttl, left.Val())
	}
	return val.Val(), ttl - time.Since(start), nil // Redis may have read both right at the start.
}

// noDeadline is what PTTL returns for a key that does not expire.
const noDeadline = -1

// Set writes val to Redis, where it expires after ttl, or never if ttl is 0. A negative ttl has run out
// already, so the call removes the key.
//
// It then drops the local copy instead of replacing it, since two writers could reach Redis in one
// order and the cache in the other. It does so even after an error, because Redis may have stored
// the value before the connection broke.
func (f *Front) Set(ctx context.Context, key, val string, ttl time.Duration) error {
	if ttl < 0 {
		return f.Delete(ctx, key)
	}
	err := f.remote.Set(ctx, key, val, ttl).Err()
	f.local.Delete(key)
	return err
}

// Delete removes key from Redis, and then from the cache.
func (f *Front) Delete(ctx context.Context, key string) error {
	err := f.remote.Del(ctx, key).Err()
	f.local.Delete(key)
	return err
}
