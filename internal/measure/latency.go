package measure

import (
	"math"
	"math/bits"
	"time"
)

// Slow is the duration above which a call counts as a stall.
const Slow = 100 * time.Microsecond

// subBits sets the resolution: 64 bins for each doubling.
const subBits = 6

// Latencies is a histogram of durations, good to 2%. It never allocates, so it
// does not disturb what it measures. The zero value is empty.
type Latencies struct {
	Count  int
	Stalls int // durations above Slow
	Max    time.Duration
	bins   [64 << subBits]int
}

var epoch = time.Now()

// Now reads the monotonic clock alone, which is quicker than time.Now.
func Now() time.Duration { return time.Since(epoch) }

// Add records one duration.
func (l *Latencies) Add(d time.Duration) {
	l.Count++
	l.Max = max(l.Max, d)
	if d > Slow {
		l.Stalls++
	}
	shift := max(bits.Len64(uint64(d))-subBits-1, 0)
	l.bins[shift<<subBits+int(d>>shift)]++
}

// Percentile returns the duration that p percent of the calls did not exceed.
func (l *Latencies) Percentile(p float64) time.Duration {
	rank := int(math.Ceil(float64(l.Count) * p / 100))
	for bin, n := range l.bins {
		if rank -= n; rank <= 0 {
			shift := max(bin>>subBits-1, 0)
			return min(time.Duration(bin-shift<<subBits+1)<<shift-1, l.Max)
		}
	}
	return l.Max
}
