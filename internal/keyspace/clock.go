package keyspace

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/dict/dict/internal/blocks"
)

// An instant is a reading of a clock.
type instant struct {
	millisecond blocks.Time   // An entry has expired if its deadline is no later than this.
	rest        time.Duration // how far into that millisecond
}

const (
	// unixEpoch is the millisecond in which 1970 began. It lies so late that even the zero time.Time,
	// at which a fake clock may start, is positive.
	unixEpoch blocks.Time = 1 << 46

	// latest is in the year 3600. Any time to live and any Stale together fit between it and blocks.Never.
	latest = blocks.Never - 2*blocks.Time(Forever/time.Millisecond) - 2
)

// instantAt returns the instant for a date.
func instantAt(date time.Time) instant {
	millisecond := min(max(unixEpoch+blocks.Time(date.UnixMilli()), 1), latest)
	return instant{millisecond, time.Duration(date.Nanosecond()) % time.Millisecond}
}

// add returns the instant that lies d after i, or before it if d is negative.
func (i instant) add(d time.Duration) instant {
	rest := i.rest + d%time.Millisecond + time.Millisecond // The last term keeps this positive.
	return instant{i.millisecond + blocks.Time(d/time.Millisecond+rest/time.Millisecond-1), rest % time.Millisecond}
}

// until returns the time that is left to a deadline which has not passed.
func (i instant) until(deadline blocks.Time) time.Duration {
	return min(time.Duration(deadline-i.millisecond), Forever/time.Millisecond)*time.Millisecond - i.rest
}

// since returns the time that has passed since an earlier instant.
func (i instant) since(earlier instant) time.Duration {
	return time.Duration(i.millisecond-earlier.millisecond)*time.Millisecond + i.rest - earlier.rest
}

// A clock tells the time for one cache. It starts at the date when the cache was made, and from then
// on follows the monotonic clock, so that setting the date back prolongs nothing.
//
// On many systems the monotonic clock stands still while the machine sleeps. The date then gets ahead
// of it, and the clock jumps forward by as much. It cannot tell that from the date being set forward.
type clock struct {
	now       func() time.Time // nil for the real time
	startDate time.Time
	start     instant

	// These are durations. The date is compared with the monotonic clock once in a millisecond.
	comparedAt atomic.Int64 // the monotonic time since the start, at the last comparison
	dateLead   atomic.Int64 // how far the date was ahead after its last jump
	slept      atomic.Int64 // the sum of all jumps forward
	jumpMu     sync.Mutex   // guards changes to the last two
}

// minJump is the smallest change of the date that counts. The two clocks are not read at quite the same
// moment, and on some systems the date advances in coarse steps. Smaller changes add up.
const minJump = 100 * time.Millisecond

func (c *clock) init(now func() time.Time) {
	c.now, c.startDate = now, time.Now()
	c.start = instantAt(c.startDate)
}

func (c *clock) read() instant {
	if c.now == nil {
		// Since reads only the monotonic clock, which takes half the time. That clock runs for much
		// longer than a millisecond while a machine falls asleep and wakes up.
		elapsed := time.Since(c.startDate)
		if uint64(int64(elapsed)-c.comparedAt.Load()) < uint64(time.Millisecond) {
			return c.start.add(elapsed + time.Duration(c.slept.Load()))
		}
	}
	now, _ := c.readWithDate()
	return now
}

// readWithDate also returns the date, which may have been set since the cache was made.
func (c *clock) readWithDate() (instant, time.Time) {
	date := c.date()
	if hasMonotonicReading := date != date.Round(0); c.now != nil && !hasMonotonicReading {
		return instantAt(date), date
	}
	if c.jumpAt(date).Abs() >= minJump {
		date = c.noteJump()
	}
	elapsed := date.Sub(c.startDate)
	if c.now == nil {
		c.comparedAt.Store(int64(elapsed))
	}
	return c.start.add(elapsed + time.Duration(c.slept.Load())), date
}

func (c *clock) date() time.Time {
	if c.now != nil {
		return c.now()
	}
	return time.Now()
}

// jumpAt returns how far the date has moved against the monotonic clock since its last jump.
func (c *clock) jumpAt(date time.Time) time.Duration {
	lead := date.Round(0).Sub(c.startDate.Round(0)) - date.Sub(c.startDate) // Round drops the monotonic reading.
	return lead - time.Duration(c.dateLead.Load())
}

// noteJump reads the date again, and returns it. Under the lock, no jump can be counted twice.
func (c *clock) noteJump() time.Time {
	c.jumpMu.Lock()
	defer c.jumpMu.Unlock()
	date := c.date()
	if jump := c.jumpAt(date); jump.Abs() >= minJump {
		c.slept.Add(int64(max(jump, 0)))
		c.dateLead.Add(int64(jump))
	}
	return date
}
