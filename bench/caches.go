package main

import (
	"strings"
	"time"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/maypok86/otter/v2"

	"github.com/dict/dict/cache"
)

const (
	nameCache = "cache"
	nameOtter = "otter"

	// cacheTTL is so long that nothing expires during a run.
	cacheTTL = time.Hour

	// otterEntryBytes is about what otter takes for a 23-byte key and a 100-byte value. Otter does
	// not measure its memory, so a limit in bytes is divided by this to give it one in entries.
	otterEntryBytes = 256
)

// cacheValues are two different values of 100 bytes, so that an overwrite can change the value.
var cacheValues = [2]string{strings.Repeat("a", 100), strings.Repeat("b", 100)}

// A boundedCache keeps its own copies of strings, and evicts them to stay within a limit. Any
// number of goroutines may use it at once.
type boundedCache interface {
	set(key, val string)

	// get reads the value for key, and reports whether there is one. It may copy it into buffer.
	get(key string, buffer []byte) bool

	// count returns the number of entries. Only the session keys with numbers below stored may have been stored.
	count(stored int) int

	close()
}

// A cacheKind is one of the caches being compared.
type cacheKind struct {
	name  string
	empty func(maxBytes int) boundedCache
}

var cacheKinds = []cacheKind{
	{nameCache, func(maxBytes int) boundedCache {
		return ourCache{cache.New(cache.Options[string, string]{MaxBytes: maxBytes, TTL: cacheTTL})}
	}},

	// Fastcache has no expiry, and takes a limit under 32 MiB as 32 MiB.
	{nameFastcache, func(maxBytes int) boundedCache { return fastCache{fastcache.New(maxBytes)} }},

	{nameOtter, func(maxBytes int) boundedCache {
		return otterCache{otter.Must(&otter.Options[string, string]{
			MaximumSize:      maxBytes / otterEntryBytes,
			ExpiryCalculator: otter.ExpiryWriting[string, string](cacheTTL),
		})}
	}},
}

type ourCache struct{ c *cache.Cache[string, string] }

func (o ourCache) set(key, val string) {
	if err := o.c.Set(key, val); err != nil {
		check(false, "cannot store: %v", err)
	}
}

// Unlike fastcache here, this allocates what it returns.
func (o ourCache) get(key string, _ []byte) bool {
	val, found := o.c.Get(key)
	return found && val[0] != 0
}

func (o ourCache) count(int) int { return o.c.Len() }

func (o ourCache) close() { o.c.Clear() }

type otterCache struct{ c *otter.Cache[string, string] }

func (o otterCache) set(key, val string) { o.c.Set(strings.Clone(key), strings.Clone(val)) }

func (o otterCache) get(key string, _ []byte) bool {
	val, found := o.c.GetIfPresent(key)
	return found && val[0] != 0
}

// Otter evicts in the background, so count first has it finish that work.
func (o otterCache) count(int) int {
	o.c.CleanUp()
	return o.c.EstimatedSize()
}

func (o otterCache) close() { o.c.StopAllGoroutines() }

type fastCache struct{ c *fastcache.Cache }

func (f fastCache) set(key, val string) { f.c.Set(bytesOf(key), bytesOf(val)) }

func (f fastCache) get(key string, buffer []byte) bool {
	val := f.c.Get(buffer[:0], bytesOf(key))
	return len(val) > 0 && val[0] != 0
}

// Fastcache's own count includes entries that it has written over, so this asks for each key.
func (f fastCache) count(stored int) (entries int) {
	for i := range stored {
		if f.c.Has(bytesOf(sessionKey(i))) {
			entries++
		}
	}
	return entries
}

func (f fastCache) close() { f.c.Reset() }

// cacheLimit returns the limit of a cache in bytes. It is that of -mib, unless -max calls for less.
func (r *run) cacheLimit() int {
	return min(r.cacheMiB<<20/otterEntryBytes, r.maxLen) * otterEntryBytes
}
