// Package callback runs the user's callbacks that may use their dict or cache again: Destroy hooks
// and OnEvict. Such a use can cause more callbacks, so a call must be able to tell that it is nested.
package callback

import "runtime"

// Run calls fn. It is never inlined, so every callback runs with the same return address on the
// stack, which [Depth] looks for.
//
//go:noinline
func Run(fn func()) { fn() }

// RunWithin calls fn so that [Depth] is greater by depth. It is for a goroutine that works for one which is in callbacks.
func RunWithin(depth int, fn func()) {
	if depth == 0 {
		fn()
		return
	}
	Run(func() { RunWithin(depth-1, fn) })
}

// afterRun is the return address that Run leaves on the stack.
var afterRun = func() uintptr {
	var pc [1]uintptr
	Run(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

// Depth returns how many calls of [Run] the calling goroutine is inside. It searches the goroutine's
// stack, which takes about a microsecond. A counter would be cheaper, but could not distinguish this
// goroutine from another one that is running callbacks.
func Depth() (depth int) {
	var pcs [64]uintptr
	for skip, n := 0, len(pcs); n == len(pcs); skip += n {
		n = runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			if pc == afterRun {
				depth++
			}
		}
	}
	return depth
}

// RunAll calls next until it returns false. It carries on if next panics, so that one failing
// callback cannot prevent the others from running. At the end, the first panic continues up the
// stack, and any later ones are discarded.
func RunAll(next func() (more bool)) {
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
