package cache

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"
	"unsafe"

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
	// expire up to a millisecond early, but never late. Setting the date back prolongs nothing. The time that
	// the machine sleeps counts, and so does setting the date forward, once either adds up to 100 ms.
	TTL time.Duration

	// Stale is how long after its deadline an entry may still answer [Cache.GetOrLoad], [Cache.GetOrLoadFor] and
	// [GetOrLoadMany]. They return it at once, and start one reload in the background. To other calls it is
	// absent, but whatever removes its key removes it too.
	//
	// The context of the reload has the caller's values, but not its cancellation. It ends after LoadTimeout, or
	// else when the entry stops being stale. If the reload fails, the entry keeps answering, and its key is not
	// reloaded for a second. If it panics, the entry is removed, so that the next caller meets the panic. At most 256
	// reloads run at once, and none starts in a second in which 16,384 keys have failed. Callers then just get the stale value.
	Stale time.Duration

	// LoadTimeout, unless it is 0, gives each load a goroutine of its own, and a context that ends after this time. That
	// context has the caller's values, but not its cancellation. So a caller that gives up stops waiting, while the load
	// goes on and is stored. A panic in the load reaches the caller that has started it, if that still waits. It has
	// the same value, but the stack of that caller.
	LoadTimeout time.Duration

	// OnEvict, unless it is nil, is called once for each entry that has expired or was evicted, when
	// the cache reclaims it. It is not called for what the user overwrites, deletes or clears.
	//
	// It runs on the goroutine of the call or the load that has reclaimed the entry, with no lock held. Its panic
	// goes to that call, and is dropped if that is a load which nobody waits for. It may use the cache.
	// Several calls of it may run at once. Its own stores may evict further entries. If that
	// goes on for more than 500 entries, the stores that need room return an error, so that it ends.
	OnEvict func(K, V, Cause)

	// OnDelete, unless it is nil, is called once for each value that the program removes or replaces, and runs as
	// OnEvict does. Between them, each stored value that leaves is reported exactly once: one that is past its
	// deadline goes to OnEvict, unless [Cache.Clear] removes it. An entry that cannot be decoded goes to neither.
	OnDelete func(K, V)

	// Marshal and Unmarshal are a codec for the values, which may then have any type, such as a pointer to a
	// protobuf message. Set both or neither. Marshal appends the bytes of val to dst, and must not keep dst.
	// Unmarshal owns the bytes that it is given.
	//
	// A value for which Marshal fails is not stored. An entry for which Unmarshal fails is a miss, and is removed. They
	// must be safe for concurrent use, and run with no lock held, except within [Cache.Update] and [Cache.UpdateFor].
	Marshal   func(dst []byte, val V) ([]byte, error)
	Unmarshal func(data []byte) (V, error)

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

// ErrTooLarge means that an entry was not stored, because it takes more than a quarter of MaxBytes, or
// holds an any of over 256 MiB.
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
	Hits         uint64        // keys that were found by Touch, or by a call whose name starts with Get
	Misses       uint64        // those that were not
	StaleHits    uint64        // the hits that were answered by a stale entry
	Expirations  uint64        // entries that were reclaimed or replaced after their deadline
	Evictions    uint64        // entries that made room for others
	Rejections   uint64        // values that were not stored, being too large or not encodable
	DecodeErrors uint64        // entries that could not be decoded
	Loads        uint64        // calls of a loader, where a batch is one
	LoadErrors   uint64        // those that returned an error or panicked
	LoadTime     time.Duration // the sum over all loads

	_ struct{} // This makes users name the fields, so that more can be added.
}

func statsOf(space *keyspace.Keyspace) Stats {
	s := space.Stats()
	return Stats{
		Hits: s.Hits, Misses: s.Misses, StaleHits: s.StaleHits, Expirations: s.Expirations, Evictions: s.Evictions,
		Rejections: s.Rejections, DecodeErrors: s.DecodeErrors, Loads: s.Loads, LoadErrors: s.LoadErrors, LoadTime: s.LoadTime,
	}
}

// minBytes is the smallest MaxBytes. A smaller one is mostly a mistake of units.
const minBytes = 64 << 10

// checked checks the options that do not depend on the types, and fills in the default TTL.
func checked(config keyspace.Config) keyspace.Config {
	mustBeLimits(config.MaxBytes, config.MaxLen)
	mustNotBeNegative("TTL", config.TTL, "entries that do not expire")
	mustNotBeNegative("Stale", config.Stale, "entries that go at their deadline")
	mustNotBeNegative("LoadTimeout", config.LoadTimeout, "loads that end with the context of their caller")
	config.TTL = cmp.Or(config.TTL, Forever)
	return config
}

func mustNotBeNegative(option string, d time.Duration, meaningOfZero string) {
	if d < 0 {
		panic(fmt.Sprintf("cache: %s is %v; make it positive, or 0 for %s", option, d, meaningOfZero))
	}
}

func hasCodec(hasMarshal, hasUnmarshal bool) bool {
	if hasMarshal != hasUnmarshal {
		panic("cache: only one of Marshal and Unmarshal is set; set both, or neither")
	}
	return hasMarshal
}

func codecOf[V any](marshal func([]byte, V) ([]byte, error), unmarshal func([]byte) (V, error)) *keyspace.Codec {
	return &keyspace.Codec{
		Encode: func(dst []byte, value unsafe.Pointer) ([]byte, error) { return marshal(dst, *(*V)(value)) },
		Decode: func(data []byte, value unsafe.Pointer) error {
			val, err := unmarshal(data)
			if err == nil {
				*(*V)(value) = val
			}
			return err
		},
	}
}

// setStorage makes a cache keep its values as the type Stored. It panics if that or K cannot be cached.
func setStorage[K, Stored any](config *keyspace.Config, sipHash bool) {
	config.Storage = mustAccept(storage.ForCache[K, Stored](sipHashIf(sipHash), keyspace.ZoneBytes(config.MaxBytes)))
	config.SavedEntry = reflect.TypeOf((*keyspace.SavedEntry[K, Stored])(nil))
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
