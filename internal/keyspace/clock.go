package keyspace

import (
	"time"

	"github.com/dict/dict/internal/fifo"
)

// An instant is a reading of a clock.
type instant struct {
	millisecond fifo.Time     // An entry has expired if its deadline is no later than this.
	rest        time.Duration // how far into that millisecond
}

const (
	// unixEpoch is the millisecond in which 1970 began. It lies so late that even the zero time.Time,
	// at which a fake clock may start, is positive.
	unixEpoch fifo.Time = 1 << 46

	// latest is in the year 3900. Any time to live fits between it and fifo.Never.
	latest = fifo.Never - fifo.Time(Forever/time.Millisecond) - 2
)

// instantAt returns the instant for a date.
func instantAt(date time.Time) instant {
	millisecond := min(max(unixEpoch+fifo.Time(date.UnixMilli()), 1), latest)
	return instant{millisecond, time.Duration(date.Nanosecond()) % time.Millisecond}
}

// add returns the instant that lies d after i, or before it if d is negative.
func (i instant) add(d time.Duration) instant {
	rest := i.rest + d%time.Millisecond + time.Millisecond // The last term keeps this positive.
	return instant{i.millisecond + fifo.Time(d/time.Millisecond+rest/time.Millisecond-1), rest % time.Millisecond}
}

// deadline returns the deadline for a positive time to live. It rounds down, so that no entry
// outlives its time.
func (i instant) deadline(ttl time.Duration) fifo.Time {
	if ttl == Forever {
		return fifo.Never
	}
	return i.add(ttl).millisecond
}

// until returns the time that is left to a deadline which has not passed.
func (i instant) until(deadline fifo.Time) time.Duration {
	if deadline == fifo.Never {
		return Forever
	}
	return min(time.Duration(deadline-i.millisecond), Forever/time.Millisecond)*time.Millisecond - i.rest
}

// A clock tells the time for one cache. Unless the user supplies that, it starts at the date when
// the cache was made, and from then on follows the monotonic clock.
type clock struct {
	now       func() time.Time // nil for the real time
	startDate time.Time
	start     instant
}

func newClock(now func() time.Time) clock {
	date := time.Now()
	return clock{now, date, instantAt(date)}
}

func (c *clock) read() instant {
	if c.now != nil {
		return instantAt(c.now())
	}
	return c.start.add(time.Since(c.startDate)) // Since reads only the monotonic clock, which is faster.
}

// readWithDate also returns the date, which may have been set since the cache was made.
func (c *clock) readWithDate() (instant, time.Time) {
	if c.now != nil {
		date := c.now()
		return instantAt(date), date
	}
	date := time.Now()
	return c.start.add(date.Sub(c.startDate)), date
}
