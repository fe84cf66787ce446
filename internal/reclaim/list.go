package reclaim

import (
	"runtime"
	"slices"
)

// A List is destroys in the order in which they are to run. The zero List is empty.
type List struct {
	first, last *destroy
	len         int
}

// Len returns the number of destroys.
func (l *List) Len() int { return l.len }

func (l *List) push(d *destroy) { l.take(&List{d, d, 1}) }

// take moves all of other, which is not empty, to the end of l.
func (l *List) take(other *List) {
	if l.len == 0 {
		l.first = other.first
	} else {
		l.last.next = other.first
	}
	l.last, l.len = other.last, l.len+other.len
	*other = List{}
}

func (l *List) pop() *destroy {
	d := l.first
	if l.first, l.len, d.next = d.next, l.len-1, nil; l.len == 0 {
		l.last = nil
	}
	return d
}

// Run runs and removes all destroys, as by Persist.
func (l *List) Run() {
	Persist(func() bool {
		if l.len == 0 {
			return false
		}
		call(l.pop().run)
		return true
	})
}

//go:noinline
func call(hook func()) { hook() }

// afterCall is the return address that call leaves on the stack.
var afterCall = func() uintptr {
	var pc [1]uintptr
	call(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

// InHook reports whether this goroutine is inside the Run of some list. A flag could not tell
// that from a Run in another goroutine. It reads the stack, which takes about a microsecond.
func InHook() bool {
	var pcs [64]uintptr
	for skip := 0; ; skip += len(pcs) {
		n := runtime.Callers(skip, pcs[:])
		if found := slices.Contains(pcs[:n], afterCall); found || n < len(pcs) {
			return found
		}
	}
}

// Persist calls next until it returns false. A panic does not stop it, so that
// one failing hook cannot cost the others their turn. The first panic then goes
// on its way.
func Persist(next func() bool) {
	more := true
	defer func() {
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
