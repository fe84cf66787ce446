// Package redisfront is an example to copy. It puts a cache in front of Redis, for data that has
// outgrown one process. Redis holds all the data, and each process keeps what it reads most.
package redisfront

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/dict/dict/cache"
)

// A Front reads Redis through a local cache. Any number of goroutines may use it at once.
//
// The cache does not hear when another process changes a key, or when a key expires in Redis. It
// serves its own copy until that expires, so the TTL of the cache is how stale a value can be.
type Front struct {
	local  *cache.Cache[string, string]
	remote *redis.Client
}

// New returns a Front that keeps copies of the values of remote in local. Give local a TTL and a
// limit, such as cache.Options[string, string]{MaxBytes: 64 << 20, TTL: 10 * time.Second}.
func New(local *cache.Cache[string, string], remote *redis.Client) *Front {
	return &Front{local: local, remote: remote}
}

// Get returns the value for key. If many goroutines miss the same key at once, one of them asks
// Redis and the others wait for its answer.
//
// If Redis does not have the key either, the error is [redis.Nil]. No error is cached, so the next
// call asks again.
func (f *Front) Get(ctx context.Context, key string) (string, error) {
	return f.local.GetOrLoad(ctx, key, f.load)
}

func (f *Front) load(ctx context.Context, key string) (string, error) {
	return f.remote.Get(ctx, key).Result()
}

// Set writes val to Redis, where it expires after ttl, or never if ttl is 0.
//
// It then drops the local copy instead of replacing it, since two writers could reach Redis in one
// order and the cache in the other. It does so even after an error, because Redis may have stored
// the value before the connection broke.
func (f *Front) Set(ctx context.Context, key, val string, ttl time.Duration) error {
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
