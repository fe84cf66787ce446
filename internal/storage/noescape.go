package storage

import "unsafe"

// noescape returns p, for passing to one of the closures of a Storage.
//
// The compiler cannot tell what a closure does with a pointer. It would assume the worst, and
// move the caller's key or value to the heap on every call. No closure of this package keeps its
// argument, so noescape hides the pointer from that analysis. It is the only place that does so.
//
// A closure does copy what the variable holds, into a table or to a hook that may keep it. So
// noescape still tells the compiler that everything which the variable points to escapes.
//
// The stack must not move while the address is a number. The directives keep out the calls that
// could make it grow.
//
//go:nosplit
//go:nocheckptr
func noescape(p unsafe.Pointer) unsafe.Pointer {
	if neverTrue {
		escaped = *(*unsafe.Pointer)(p)
	}
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// These are never written. They are variables so that the compiler does not know that.
var (
	neverTrue bool
	escaped   unsafe.Pointer //nolint:unused // The assignment is for the compiler alone.
)
