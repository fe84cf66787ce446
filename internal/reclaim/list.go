package reclaim

import "github.com/dict/dict/internal/callback"

// A List holds Destroy calls in the order in which they are to run. The zero List is empty.
type List struct {
	first, last *destroyCall
	len         int
}

// Len returns the number of calls in l.
func (l *List) Len() int { return l.len }

// push appends d to l.
func (l *List) push(d *destroyCall) { l.take(&List{d, d, 1}) }

// take moves all of other, which is not empty, to the end of l.
func (l *List) take(other *List) {
	if l.len == 0 {
		l.first = other.first
	} else {
		l.last.next = other.first
	}
	l.last = other.last
	l.len += other.len
	*other = List{}
}

// pop removes and returns the first call of l, which must not be empty.
func (l *List) pop() *destroyCall {
	d := l.first
	l.first = d.next
	l.len--
	d.next = nil
	if l.len == 0 {
		l.last = nil
	}
	return d
}

// Run runs and removes all calls in l. If one panics, the others still run, and then the first
// panic continues.
func (l *List) Run() {
	callback.RunAll(func() bool {
		if l.len == 0 {
			return false
		}
		callback.Run(l.pop().run)
		return true
	})
}
