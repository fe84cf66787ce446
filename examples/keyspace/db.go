package main

import (
	"time"

	"github.com/dict/dict"
)

const (
	expirySample   = 20 // deadlines to look at in one go
	evictionSample = 5  // candidates for one eviction
)

// A DB is a keyspace like Redis's: values that may expire, under a size limit.
// One goroutine owns it, and calls Tick between requests.
type DB struct {
	values    *dict.Dict[string, record]
	deadlines *dict.Dict[string, int64] // Unix nanoseconds, for the keys that expire
	limit     int
	now       func() time.Time
	uses      uint64

	Expired, Evicted int
}

type record struct {
	value   string
	lastUse uint64
}

// NewDB returns an empty DB that holds at most limit keys, which must be positive.
func NewDB(limit int, now func() time.Time) *DB {
	// Clients choose the keys, so they are hashed by SipHash.
	return &DB{
		values:    dict.NewWithType(dict.StringType[record]()),
		deadlines: dict.NewWithType(dict.StringType[int64]()),
		limit:     limit,
		now:       now,
	}
}

// Len returns the number of keys, expired ones included until they are found.
func (db *DB) Len() int { return db.values.Len() }

// MemoryUsage returns the bytes of the tables.
func (db *DB) MemoryUsage() int { return db.values.MemoryUsage() + db.deadlines.MemoryUsage() }

// Get returns the value of key, unless it is absent or has expired.
func (db *DB) Get(key string) (value string, found bool) {
	if db.expireIfDue(key) {
		return "", false
	}
	db.values.Update(key, func(r record, present bool) (record, dict.Op) {
		if value, found = r.value, present; !present {
			return r, dict.Keep
		}
		return db.used(r.value), dict.Store
	})
	return value, found
}

// Set stores value under key. It expires after ttl, or never if ttl is 0.
func (db *DB) Set(key, value string, ttl time.Duration) {
	if ttl == 0 {
		db.deadlines.Delete(key)
	} else {
		db.deadlines.Replace(key, db.now().Add(ttl).UnixNano())
	}
	if db.values.Replace(key, db.used(value)) && db.Len() > db.limit {
		db.evict()
	}
}

// Delete removes key.
func (db *DB) Delete(key string) {
	db.values.Delete(key)
	db.deadlines.Delete(key)
}

// List returns a page of about count keys, and the cursor for the next. Start at
// cursor 0, and stop when it comes back. No key is listed twice.
func (db *DB) List(cursor uint64, count int) (keys []string, next uint64) {
	next = db.values.Scan(cursor, count, func(key string, _ record) {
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
	moreValues := db.values.RehashFor(budget / 4)
	moreDeadlines := db.deadlines.RehashFor(budget / 4)
	return more || moreValues || moreDeadlines
}

func (db *DB) used(value string) record {
	db.uses++
	return record{value, db.uses}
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
	for key, r := range db.values.Sample(evictionSample) {
		if r.lastUse < oldest {
			victim, oldest = key, r.lastUse
		}
	}
	db.Delete(victim)
	db.Evicted++
}
