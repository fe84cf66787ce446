// Package escape hides a pointer from the compiler's escape analysis. It is the only place in the
// library that does so.
//
// The compiler cannot tell what a closure or package reflect does with a pointer. It would assume
// the worst, and move the caller's key or value to the heap on every call.
package escape

import "unsafe"

// Hide returns p, for passing to a function that is known not to keep it.
//
// Such a function may copy what the variable holds, into a table or to a hook that keeps it. So
// Hide still tells the compiler that everything which the variable points to escapes.
//
// The stack must not move while the address is a number, so no call may come in between. If Hide
// were inlined, the compiler would be free to keep that number across the caller's next call.
//
//go:noinline
//go:nosplit
//go:nocheckptr
func Hide(p unsafe.Pointer) unsafe.Pointer {
	if neverTrue {
		escaped = *(*unsafe.Pointer)(p)
	}
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// Forget is [Hide] for a function that keeps nothing of what the variable points to either. That
// may then stay on the stack too.
//
//go:noinline
//go:nosplit
//go:nocheckptr
func Forget(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// These are never written. They are variables so that the compiler does not know that.
var (
	neverTrue bool
	escaped   unsafe.Pointer //nolint:unused // The assignment is for the compiler alone.
)
