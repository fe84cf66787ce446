package keyspace

import (
	"math"
	"time"

	"github.com/dict/dict/internal/fifo"
)

// A clock measures the time since its cache was made. Unless the user supplies the time, that is
// the monotonic clock, which setting the date does not affect.
type clock struct {
	born time.Time
	now  func() time.Time // nil for the real time
}

func newClock(now func() time.Time) clock {
	if now == nil {
		return clock{born: time.Now()}
	}
	return clock{now(), now}
}

// An instant is a reading of a clock. It is negative if the user's time has gone back.
type instant time.Duration

func (c *clock) read() instant {
	if c.now == nil {
		return instant(time.Since(c.born)) // This reads only the monotonic clock, which is faster.
	}
	return c.instantAt(c.now())
}

// instantAt panics for a date that is too far off for an instant. The clock would seem to stand
// still there, and no entry would expire.
func (c *clock) instantAt(date time.Time) instant {
	since := date.Sub(c.born)
	if since == math.MaxInt64 || since == math.MinInt64 {
		panic("cache: Now is over 292 years from what it was in New; set the clock before you make the cache")
	}
	return instant(since)
}

// readWithDate also returns the date and the time of day.
func (c *clock) readWithDate() (instant, time.Time) {
	now := c.now
	if now == nil {
		now = time.Now
	}
	date := now()
	return c.instantAt(date), date
}

// birth is the fifo.Time at which a cache was made. Any instant fits before it, and any instant
// plus any time to live after it.
const birth fifo.Time = 1 << 44

// split returns the millisecond in which an instant lies, and how far into that.
func (i instant) split() (millisecond fifo.Time, rest time.Duration) {
	millisecond, rest = birth+fifo.Time(time.Duration(i)/time.Millisecond), time.Duration(i)%time.Millisecond
	if rest < 0 {
		return millisecond - 1, rest + time.Millisecond
	}
	return millisecond, rest
}

// millisecond returns the time against which deadlines are held. One that is no later has passed.
func (i instant) millisecond() fifo.Time {
	millisecond, _ := i.split()
	return millisecond
}

// deadline returns the deadline for a positive time to live. It rounds down, so that no entry
// outlives its time.
func (i instant) deadline(ttl time.Duration) fifo.Time {
	if ttl == Forever {
		return fifo.Never
	}
	millisecond, rest := i.split()
	return millisecond + fifo.Time(ttl/time.Millisecond+(rest+ttl%time.Millisecond)/time.Millisecond)
}

// until returns the time that is left to a deadline which has not passed.
func (i instant) until(deadline fifo.Time) time.Duration {
	if deadline == fifo.Never {
		return Forever
	}
	millisecond, rest := i.split()
	return min(time.Duration(deadline-millisecond), Forever/time.Millisecond)*time.Millisecond - rest
}
