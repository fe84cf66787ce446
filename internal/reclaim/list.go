package reclaim

import (
	"runtime"
	"slices"
)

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
	Persist(func() bool {
		if l.len == 0 {
			return false
		}
		call(l.pop().run)
		return true
	})
}

// call runs hook. It is never inlined, so every hook runs with the same return address on the
// stack, which InHook looks for.
//
//go:noinline
func call(hook func()) { hook() }

// afterCall is the return address that call leaves on the stack.
var afterCall = func() uintptr {
	var pc [1]uintptr
	call(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

// InHook reports whether the calling goroutine is inside [List.Run] for any list. It searches
// the goroutine's stack, which takes about a microsecond. A flag would be cheaper, but could
// not distinguish this goroutine from another one that is running hooks.
func InHook() bool {
	// Read the stack in pieces, until the address turns up or the stack ends.
	var pcs [64]uintptr
	for skip := 0; ; skip += len(pcs) {
		n := runtime.Callers(skip, pcs[:])
		if found := slices.Contains(pcs[:n], afterCall); found || n < len(pcs) {
			return found
		}
	}
}

// Persist calls next until it returns false. It carries on if next panics, so that one failing
// hook cannot prevent the others from running. At the end, the first panic continues up the
// stack, and any later ones are discarded.
func Persist(next func() bool) {
	more := true
	defer func() {
		// If more is still true, next did not return. Finish the work without recovering
		// from that first panic.
		for more {
			func() {
				defer func() { _ = recover() }()
				more = next()
			}()
		}
	}()
	for more {
		more = next()
	}
}
