package measure

import (
	"math"
	"math/bits"
	"time"
)

// Slow is the duration above which a call counts as a stall.
const Slow = 100 * time.Microsecond

// subBits sets the resolution of the histogram: there are 1<<subBits bins between any duration
// and its double.
const subBits = 6

// Latencies is a histogram of durations that is accurate to 2%. It never allocates, so it does
// not disturb what it measures. The zero value is empty.
type Latencies struct {
	Count  int           // the number of durations recorded
	Stalls int           // how many of them were above Slow
	Max    time.Duration // the longest of them
	bins   [64 << subBits]int
}

var epoch = time.Now()

// Now returns the time since the program started. It reads only the monotonic clock, which
// makes it faster than time.Now.
func Now() time.Duration { return time.Since(epoch) }

// Add records one duration.
func (l *Latencies) Add(d time.Duration) {
	l.Count++
	l.Max = max(l.Max, d)
	if d > Slow {
		l.Stalls++
	}

	// Choose the bin as a floating-point format would: shift is the exponent, and the leading
	// bits of d are the mantissa.
	shift := max(bits.Len64(uint64(d))-subBits-1, 0)
	l.bins[shift<<subBits+int(d>>shift)]++
}

// Percentile returns the duration that p percent of the calls did not exceed.
func (l *Latencies) Percentile(p float64) time.Duration {
	rank := int(math.Ceil(float64(l.Count) * p / 100))
	for bin, n := range l.bins {
		rank -= n
		if rank <= 0 {
			// Reverse the calculation in Add to get the longest duration in this bin.
			shift := max(bin>>subBits-1, 0)
			return min(time.Duration(bin-shift<<subBits+1)<<shift-1, l.Max)
		}
	}
	return l.Max
}
