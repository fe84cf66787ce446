package main

import (
	"time"

	"github.com/dict/dict"
)

const (
	expirySample    = 20 // how many deadlines expireSome checks
	evictionSample  = 5  // how many keys evict chooses from
	evictionsPerSet = 4  // how many keys a Set evicts while memory is near MaxMemory but not over it
)

// A DB is a key-value store like a Redis database: keys may expire, and the least recently used
// are evicted to stay under a size limit. Only one goroutine may use it, and that goroutine
// should call Tick between requests.
//
// Its dicts are packed, so the garbage collector does not have to scan the keys and values. A
// read changes only lastUses, whose numbers are overwritten in place.
type DB struct {
	values    *dict.Dict[string, string]
	lastUses  *dict.Dict[string, uint64]
	deadlines *dict.Dict[string, int64] // Unix nanoseconds, for the keys that expire
	limit     int
	now       func() time.Time
	uses      uint64 // counts reads and writes; lastUses holds its value at each key's last use

	// MaxMemory bounds MemoryUsage, as Redis's maxmemory does. 0 means no bound.
	MaxMemory int

	// Expired and Evicted count the keys that were removed for each reason.
	Expired, Evicted int
}

// NewDB returns an empty DB that holds at most limit keys, which must be positive.
func NewDB(limit int, now func() time.Time) *DB {
	// Clients choose the keys, so use SipHash, which resists deliberate collisions.
	return &DB{
		values:    dict.NewPackedWithType(dict.StringType[string]()),
		lastUses:  dict.NewPackedWithType(dict.StringType[uint64]()),
		deadlines: dict.NewPackedWithType(dict.StringType[int64]()),
		limit:     limit,
		now:       now,
	}
}

// Len returns the number of keys, including expired ones that have not been removed yet.
func (db *DB) Len() int { return db.values.Len() }

// MemoryUsage returns the bytes of the keys, the values and the tables.
func (db *DB) MemoryUsage() int {
	return db.values.MemoryUsage() + db.lastUses.MemoryUsage() + db.deadlines.MemoryUsage()
}

// Get returns the value of key, unless it is absent or has expired.
func (db *DB) Get(key string) (value string, found bool) {
	if db.expireIfDue(key) {
		return "", false
	}
	value, found = db.values.Find(key)
	if found {
		db.use(key)
	}
	return value, found
}

// Set stores value under key. It expires after ttl, or never if ttl is 0.
func (db *DB) Set(key, value string, ttl time.Duration) {
	if ttl == 0 {
		db.deadlines.Delete(key)
	} else {
		db.deadlines.Replace(key, db.now().Add(ttl).UnixNano())
	}
	db.values.Replace(key, value)
	db.use(key)
	if db.Len() > db.limit {
		db.evict()
	}
	db.freeMemory()
}

// freeMemory evicts keys to stay under MaxMemory. A packed dict frees the bytes of a deleted
// key only once enough of its block is unused. So eviction starts early, at three quarters of
// the limit, and takes a few keys at a time. Over the limit, it evicts as many as it must.
func (db *DB) freeMemory() {
	for evicted := 0; db.MaxMemory > 0 && db.Len() > 1; evicted++ {
		if used := db.MemoryUsage(); used <= db.MaxMemory*3/4 || used <= db.MaxMemory && evicted >= evictionsPerSet {
			return
		}
		db.evict()

		// Let each dict do a step of the work that gives memory back.
		db.values.Rehash(1)
		db.lastUses.Rehash(1)
		db.deadlines.Rehash(1)
	}
}

// Delete removes key.
func (db *DB) Delete(key string) {
	db.values.Delete(key)
	db.lastUses.Delete(key)
	db.deadlines.Delete(key)
}

// List returns a page of about count keys, and the cursor for the next. Start at
// cursor 0, and stop when it comes back. No key is listed twice.
func (db *DB) List(cursor uint64, count int) (keys []string, next uint64) {
	next = db.values.Scan(cursor, count, func(key string, _ string) {
		if !db.expireIfDue(key) { // Scan allows its callback to delete keys.
			keys = append(keys, key)
		}
	})
	return keys, next
}

// Tick does background work for about the given time: half for expiring keys, and half for
// rehashing. It reports whether more work is waiting.
func (db *DB) Tick(budget time.Duration) (more bool) {
	start := time.Now()
	more = db.expireSome()
	for more && time.Since(start) < budget/2 {
		more = db.expireSome()
	}
	moreValues := db.values.RehashFor(budget / 6)
	moreUses := db.lastUses.RehashFor(budget / 6)
	moreDeadlines := db.deadlines.RehashFor(budget / 6)
	return more || moreValues || moreUses || moreDeadlines
}

// use marks key as the most recently used.
func (db *DB) use(key string) {
	db.uses++
	db.lastUses.Replace(key, db.uses)
}

// expireIfDue deletes key if its deadline has passed, and reports whether it did.
func (db *DB) expireIfDue(key string) bool {
	deadline, expires := db.deadlines.Find(key)
	if !expires || deadline > db.now().UnixNano() {
		return false
	}
	db.Delete(key)
	db.Expired++
	return true
}

// expireSome deletes the expired keys in one random sample. It reports whether more than a
// tenth of the sample had expired, in which case another sample is worth taking.
func (db *DB) expireSome() bool {
	now, sampled, due := db.now().UnixNano(), 0, 0
	for key, deadline := range db.deadlines.Sample(expirySample) {
		sampled++
		if deadline <= now {
			db.Delete(key)
			due++
		}
	}
	db.Expired += due
	return due*10 > sampled
}

// evict removes the least recently used key of a small random sample. Like Redis, it
// approximates LRU eviction without keeping the keys in order.
func (db *DB) evict() {
	victim, oldest := "", db.uses
	for key, lastUse := range db.lastUses.Sample(evictionSample) {
		if lastUse < oldest {
			victim, oldest = key, lastUse
		}
	}
	db.Delete(victim)
	db.Evicted++
}
