package pack

import (
	"fmt"
	"reflect"

	"github.com/dict/dict/internal/dynamic"
)

// A value that cannot be packed or unpacked causes a panic with one of the errors in this file. That is
// what the user of a dict gets. A cache turns it into an error, by [Try].

// A MethodError says that a binary method has failed or has panicked.
type MethodError struct {
	Method      string
	Type        reflect.Type
	Cause       error
	HasPanicked bool
}

func (e *MethodError) Error() string {
	return fmt.Sprintf("dict: %s of %v has failed: %v; store only values that MarshalBinary accepts, "+
		"and make UnmarshalBinary accept all that it returns", e.Method, e.Type, e.Cause)
}

func (e *MethodError) Unwrap() error { return e.Cause }

// An AnyError says that a variable of type any holds what cannot be stored.
type AnyError dynamic.Refusal

func (e *AnyError) Error() string {
	return fmt.Sprintf("dict: cannot store the value%s: %v", e.Path, e.Cause)
}

func (e *AnyError) Unwrap() error { return e.Cause }

// Try calls fn, and returns the error if that panics because a value cannot be packed or unpacked. Any other
// panic goes on, and so does that of a binary method, which shows a fault in the program.
func Try(fn func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *AnyError:
			err = cause
		case *MethodError:
			if cause.HasPanicked {
				panic(cause)
			}
			err = cause
		default:
			panic(cause)
		}
	}()
	fn()
	return nil
}
