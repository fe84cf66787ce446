package cache

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/keyspace"
	"github.com/dict/dict/internal/storage"
)

// Options configure a [Cache]. The zero Options make one without limits, whose entries do not expire.
type Options[K, V any] struct {
	// MaxBytes is how much memory the cache may cost the process, and 0 means no limit. It bounds
	// [Cache.MemoryUsage]. It must be at least 64 KiB. One entry may take up to a quarter of it.
	MaxBytes int

	// MaxLen bounds [Cache.Len], and 0 means no limit. Exactly that many entries fit.
	MaxLen int

	// TTL is the time to live of entries that are given none, and 0 means [Forever]. An entry may
	// expire up to a millisecond early, but never late.
	TTL time.Duration

	// OnEvict, unless it is nil, is called once for each entry that has expired or was evicted, when
	// the cache reclaims it. It is not called for what the user overwrites, deletes or clears.
	//
	// It runs on the goroutine of the call that has reclaimed the entry, with no lock held, and may use
	// the cache. Several calls of it may run at once. Its own stores may evict further entries. If that
	// goes on for more than 500 entries, the stores that need room return an error, so that it ends.
	OnEvict func(K, V, Cause)

	// Now supplies the time, for tests. If it is nil the cache uses time.Now, which also works in a
	// testing/synctest bubble. It must be safe for concurrent use, and must not use the cache.
	Now func() time.Time

	// SipHash makes the cache hash its keys by SipHash-2-4 under a secret key. That is slower, and is
	// for keys that an attacker chooses.
	SipHash bool

	_ struct{} // This makes users name the fields, so that more can be added.
}

// Forever is the time to live of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// ErrTooLarge means that an entry was not stored, because it takes more than a quarter of MaxBytes.
var ErrTooLarge = keyspace.ErrTooLarge

// A Cause tells OnEvict why an entry has left the cache.
type Cause int

// The causes.
const (
	Expired Cause = iota + 1 // its deadline has passed
	Evicted                  // it has made room for others
)

// String returns "expired" or "evicted".
func (c Cause) String() string {
	switch c {
	case Expired:
		return "expired"
	case Evicted:
		return "evicted"
	}
	return "Cause(" + strconv.Itoa(int(c)) + ")"
}

// Stats holds exact counts of what has happened in a cache since [New].
type Stats struct {
	Hits        uint64 // calls of Get, Touch and GetOrLoad that found their key
	Misses      uint64 // those that did not
	Expirations uint64 // entries that were reclaimed after their deadline
	Evictions   uint64 // entries that made room for others
	Loads       uint64 // calls of a function given to GetOrLoad
	LoadErrors  uint64 // those that returned an error or panicked

	_ struct{} // This makes users name the fields, so that more can be added.
}

func statsOf(space *keyspace.Keyspace) Stats {
	s := space.Stats()
	return Stats{Hits: s.Hits, Misses: s.Misses, Expirations: s.Expirations, Evictions: s.Evictions, Loads: s.Loads, LoadErrors: s.LoadErrors}
}

// minBytes is the smallest MaxBytes. A smaller one is mostly a mistake of units.
const minBytes = 64 << 10

// newConfig checks the options that do not depend on the types.
func newConfig(maxBytes, maxLen int, ttl time.Duration, now func() time.Time) keyspace.Config {
	mustBeLimits(maxBytes, maxLen)
	if ttl < 0 {
		panic(fmt.Sprintf("cache: TTL is %v; make it positive, or 0 for entries that do not expire", ttl))
	}
	return keyspace.Config{MaxBytes: maxBytes, MaxLen: maxLen, TTL: cmp.Or(ttl, Forever), Now: now}
}

func mustBeLimits(maxBytes, maxLen int) {
	if maxBytes != 0 && maxBytes < minBytes {
		panic(fmt.Sprintf("cache: MaxBytes is %d; it counts bytes, so make it at least 64 KiB (64 << 10), or 0 for no limit", maxBytes))
	}
	if maxLen < 0 {
		panic(fmt.Sprintf("cache: MaxLen is %d; make it positive, or 0 for no limit", maxLen))
	}
}

func mustBeSchedule(ctx context.Context, every time.Duration) {
	if ctx == nil {
		panic("cache: Maintain was given a nil Context; pass context.Background() to run it for good")
	}
	if every <= 0 {
		panic("cache: Maintain was given no interval; pass a positive duration for every")
	}
}

// mustAccept is given the results of storage.ForCache.
func mustAccept(s *storage.Storage, problems string) *storage.Storage {
	if s == nil {
		panic("cache: these parts of the key and the value cannot be cached:" + problems)
	}
	return s
}

// sipHashIf returns SipHash under a fresh key if that is wanted, and otherwise nil.
func sipHashIf(wanted bool) func([]byte) uint64 {
	if !wanted {
		return nil
	}
	return dict.NewSipKey().HashBytes
}
