package dump

import (
	"encoding/binary"
	"fmt"
)

// An input is the payload of a frame, with a position in it. Every read is checked.
//
// The first failure sticks, and all later reads return zeros. So a caller may read a whole value
// and look at err only then, as long as each of its loops does too.
type input struct {
	data []byte
	at   int
	err  *failure
}

// A failure says why a verified payload cannot be loaded.
type failure struct {
	class  error  // ErrCorrupt or ErrIncompatible
	path   string // of the field, if there is one; it grows as the calls return
	reason string
	cause  error // from one of the user's methods, or nil
}

func (f *failure) toError() error {
	err := f.class
	if f.path != "" {
		err = fmt.Errorf("%w: in the %s", err, f.path[1:]) // The path starts with a dot.
	}
	if f.cause != nil {
		return fmt.Errorf("%w: %s: %w", err, f.reason, f.cause)
	}
	return fmt.Errorf("%w: %s", err, f.reason)
}

func (in *input) fail(f *failure) {
	if in.err == nil {
		in.err = f
	}
	in.at = len(in.data)
}

func (in *input) corrupt(reason string) { in.fail(&failure{class: ErrCorrupt, reason: reason}) }

func (in *input) incompatible(reason string) {
	in.fail(&failure{class: ErrIncompatible, reason: reason})
}

func (in *input) left() int { return len(in.data) - in.at }

func (in *input) overrun() {
	if in.err == nil {
		in.corrupt("a value runs past the end of its frame")
	}
	in.at = len(in.data)
}

func (in *input) byte() byte {
	if in.at >= len(in.data) {
		in.overrun()
		return 0
	}
	in.at++
	return in.data[in.at-1]
}

// flag reads a byte that must be 0 or 1.
func (in *input) flag() bool {
	b := in.byte()
	if b > 1 {
		in.corrupt("a boolean is neither 0 nor 1")
	}
	return b == 1
}

// emptyStruct reads the byte that stands for a struct with no fields.
func (in *input) emptyStruct() {
	b := in.byte()
	if b != 0 {
		in.corrupt("an empty struct is not 0")
	}
}

// bytes returns the next n bytes without copying them. After a failure it returns none.
func (in *input) bytes(n uint64) []byte {
	if n > uint64(in.left()) {
		in.overrun()
		return nil
	}
	start := in.at
	in.at += int(n)
	return in.data[start:in.at:in.at]
}

// string returns bytes that follow their length.
func (in *input) string() []byte { return in.bytes(in.uvarint()) }

// fixed reads a number of 4 or 8 bytes.
func (in *input) fixed(size uint64) uint64 {
	switch data := in.bytes(size); len(data) {
	case 4:
		return uint64(binary.LittleEndian.Uint32(data))
	case 8:
		return binary.LittleEndian.Uint64(data)
	}
	return 0
}

func (in *input) uvarint() uint64 {
	value, size := binary.Uvarint(in.data[in.at:])
	switch {
	case size < 0:
		in.corrupt("a number has more than 64 bits")
	case size == 0:
		in.overrun()
	default:
		in.at += size
	}
	return value
}

func (in *input) varint() int64 {
	u := in.uvarint()
	return int64(u>>1) ^ -int64(u&1)
}

// length reads how many things follow. Each takes at least one byte, which exposes a false claim.
func (in *input) length() int { return in.checkLength(in.uvarint()) }

// lengthOrNil reads the prefix of a slice or a map. It returns -1 for nil.
func (in *input) lengthOrNil() int {
	prefix := in.uvarint()
	if prefix == 0 {
		return -1
	}
	return in.checkLength(prefix - 1)
}

func (in *input) checkLength(n uint64) int {
	if n > uint64(in.left()) {
		in.overrun()
		return 0
	}
	return int(n)
}
