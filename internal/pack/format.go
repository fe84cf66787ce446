// Package pack turns Go values into bytes that hold no pointer, and back. It does not know
// where those bytes are kept.
//
// A packed value has a head of a fixed size, and then a tail:
//
//	head   [numbers and booleans, without padding] [zone indexes]
//	tail   [prefix] [contents] [prefix] [contents] ..
//
// Times and IP addresses lie in the head. Each consists of numbers and one pointer, to its time
// zone or its IPv6 zone. An index of 2 bytes stands for that pointer; see zones.go and spill.go.
//
// The tail has the fields whose size varies: first the strings and byte slices, and then the nested
// fields. A prefix is a varint. It is 0 for nil, and otherwise one more than a count:
//
//	string, byte slice   that many bytes
//	binary value         that many bytes, from MarshalBinary
//	any                  that many bytes; see any.go
//	slice                that many packed values, each with its own head and tail
//	pointer              one packed value
//	map                  that many packed keys, each followed by its value
//
// Byte slices are packed just as strings are, so in this package "string" often means either. A
// read lends out the bytes of real strings, and copies all else. So the bytes of the tail stay as
// they are, while those of a head may be overwritten in place. A cache uses formats that copy strings
// too, and may overwrite any bytes; see copy.go.
//
// The format follows the memory layout of one build on one processor, so it must not be saved.
// Packed bytes are trusted: they are read without bounds checks.
//
// Values are passed by address, so that the package has no type parameters. A value may lie on a
// stack. If it has zones or binary methods, what it points to must not.
//
// Packed bytes are passed as a base address and an offset. No pointer is ever made to an empty
// string among them, because it could lie past the end of the allocation, which package unsafe
// forbids.
package pack

import (
	"github.com/dict/dict/internal/schema"
)

// A Format packs and unpacks the values of one Go type. Any number of goroutines may use it at
// once. The zero Format packs nothing.
type Format struct {
	layout
	zones    *Zones    // nil unless the type has a time or an address
	recycler *recycler // nil unless the format is from Recycling

	lendsBytes     bool // A read does not copy byte slices either.
	copiesStrings  bool
	keepsIPv6Zones bool

	isString bool // The value is one string and nothing else.
	isSpan   bool // The value is at most one span and nothing else.
}

// FormatOf returns the format for a type that has no problems. If the type has zones, call
// [Format.With] on it before use.
func FormatOf(node *schema.Node) *Format {
	f := &Format{layout: *compiler{}.compile(node)}
	for i := range f.nested {
		f.nested[i].mayBeOnStack = true
	}
	f.isString = f.headSize == 0 && len(f.strings) == 1 && len(f.nested) == 0
	f.isSpan = len(f.spans) <= 1 && !f.hasPointers()
	return f
}

// With returns a format like f that keeps its zones in the given table. Packed bytes can only be
// read with the table with which they were written.
func (f *Format) With(zones *Zones) *Format {
	own := *f
	own.zones = zones
	return &own
}

// KeepingIPv6Zones returns a format like f whose table keeps even the spilled IPv6 zones alive, for good.
func (f *Format) KeepingIPv6Zones() *Format {
	own := *f
	own.keepsIPv6Zones = true
	return &own
}

// Lending returns a format like f whose reads lend byte slices as well as strings. It is for values
// that only the library itself looks at.
func (f *Format) Lending() *Format {
	own := *f
	own.lendsBytes, own.copiesStrings = true, false
	return &own
}

// Copying returns a format like f whose reads lend nothing. It is for packed bytes that may be overwritten.
func (f *Format) Copying() *Format {
	own := *f
	own.copiesStrings = true
	return &own
}

// IsEmpty reports whether a packed value has no bytes at all.
func (f *Format) IsEmpty() bool { return f.headSize == 0 && !f.hasTail() }

// IsRaw reports whether a value has some bytes, and is packed exactly as it lies in memory.
func (f *Format) IsRaw() bool { return f.isRaw && f.headSize > 0 }

// IsLoose reports whether == can differ from a comparison of the packed bytes, as for a float.
func (f *Format) IsLoose() bool { return f.isLoose }

// IsNested reports whether the type has a slice other than of bytes, a map, a pointer, a binary
// value or an any. Such a value can only be packed by way of [Format.Draft].
func (f *Format) IsNested() bool { return len(f.nested) > 0 }

// ReadsAllocate reports whether a value has nested fields or byte slices, which a read must allocate.
func (f *Format) ReadsAllocate() bool { return len(f.nested) > 0 || len(f.byteSlices) > 0 }

// HasPointers reports whether a variable of the type may hold a pointer.
func (f *Format) HasPointers() bool { return f.hasPointers() }

// HasZones reports whether the type has a time or an address.
func (f *Format) HasZones() bool { return f.hasZones }

// HasMethods reports whether packing or unpacking a value calls the user's binary methods, which
// may panic or block.
func (f *Format) HasMethods() bool { return f.hasMethods }

// MayRefuse reports whether there are values of the type that cannot be packed.
func (f *Format) MayRefuse() bool { return f.hasMethods || f.hasAny }
