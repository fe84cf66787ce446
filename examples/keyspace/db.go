package main

import (
	"time"

	"github.com/dict/dict"
)

const (
	expirySample    = 20 // deadlines to look at in one go
	evictionSample  = 5  // candidates for one eviction
	evictionsPerSet = 4  // near MaxMemory
)

// A DB is a keyspace like Redis's: values that may expire, under a size limit.
// One goroutine owns it, and calls Tick between requests.
//
// Its dicts are packed, so the collector does not see the keys and values. A read changes
// only lastUses, whose numbers are overwritten in place.
type DB struct {
	values    *dict.Dict[string, string]
	lastUses  *dict.Dict[string, uint64]
	deadlines *dict.Dict[string, int64] // Unix nanoseconds, for the keys that expire
	limit     int
	now       func() time.Time
	uses      uint64

	// MaxMemory bounds MemoryUsage, as Redis's maxmemory does. 0 means no bound.
	MaxMemory int

	Expired, Evicted int
}

// NewDB returns an empty DB that holds at most limit keys, which must be positive.
func NewDB(limit int, now func() time.Time) *DB {
	// Clients choose the keys, so they are hashed by SipHash.
	return &DB{
		values:    dict.NewPackedWithType(dict.StringType[string]()),
		lastUses:  dict.NewPackedWithType(dict.StringType[uint64]()),
		deadlines: dict.NewPackedWithType(dict.StringType[int64]()),
		limit:     limit,
		now:       now,
	}
}

// Len returns the number of keys, expired ones included until they are found.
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
	if value, found = db.values.Find(key); found {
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
	if db.use(key); db.Len() > db.limit {
		db.evict()
	}
	db.freeMemory()
}

// freeMemory evicts for MaxMemory. The bytes of a key come back only once its block is
// sparse, so it starts early and takes a few keys at a time. At the bound it cannot wait.
func (db *DB) freeMemory() {
	for evicted := 0; db.MaxMemory > 0 && db.Len() > 1; evicted++ {
		if used := db.MemoryUsage(); used <= db.MaxMemory*3/4 || used <= db.MaxMemory && evicted >= evictionsPerSet {
			return
		}
		db.evict()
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
		if !db.expireIfDue(key) { // the callback may change the dict
			keys = append(keys, key)
		}
	})
	return keys, next
}

// Tick does the work that no request asks for, in about budget. It reports whether
// more is waiting.
func (db *DB) Tick(budget time.Duration) (more bool) {
	start := time.Now()
	for more = db.expireSome(); more && time.Since(start) < budget/2; {
		more = db.expireSome()
	}
	moreValues := db.values.RehashFor(budget / 6)
	moreUses := db.lastUses.RehashFor(budget / 6)
	moreDeadlines := db.deadlines.RehashFor(budget / 6)
	return more || moreValues || moreUses || moreDeadlines
}

func (db *DB) use(key string) {
	db.uses++
	db.lastUses.Replace(key, db.uses)
}

func (db *DB) expireIfDue(key string) bool {
	deadline, expires := db.deadlines.Find(key)
	if !expires || deadline > db.now().UnixNano() {
		return false
	}
	db.Delete(key)
	db.Expired++
	return true
}

// expireSome expires what is due in one sample. It reports whether that was over a
// tenth, which makes another sample worth its while.
func (db *DB) expireSome() bool {
	now, sampled, due := db.now().UnixNano(), 0, 0
	for key, deadline := range db.deadlines.Sample(expirySample) {
		if sampled++; deadline <= now {
			db.Delete(key)
			due++
		}
	}
	db.Expired += due
	return due*10 > sampled
}

// evict removes the key of a sample that was used longest ago.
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
