// Package dump writes entries to a stream and reads them back, in the format that docs/format.md
// describes. It knows no dict: an entry is a Go struct with a key and a value, passed by address.
//
// A saved dict is a series of frames, each with a checksum:
//
//	[magic] [version] [header: the types] [entries] [entries] .. [end: their number]
//
// The files are:
//
//	frame.go    frames and their checksums
//	shape.go    the types of the format, and the one for each Go type
//	header.go   those types as bytes
//	writer.go   saving a dict, and encode.go one entry of it
//	reader.go   loading a dict, and decode.go one entry of it
//	match.go    how to load the types of a file into those of the program
//	rename.go   the same for fields that have other names
//	zones.go    time zones, and addresses.go IP addresses
//	any.go      what a variable of type any holds
//	input.go    checked reads of bytes
//
// Unlike packed bytes, a file is not trusted. Two rules keep the time and the memory of a load in
// proportion to the bytes that were read: every value takes at least one byte, and types nest no
// deeper than maxDepth, or dynamic.MaxDepth within an any.
package dump

import "errors"

// The errors that package dict exports.
var (
	ErrCorrupt      = errors.New("dict: the data is not a saved dict, or is cut short or damaged")
	ErrIncompatible = errors.New("dict: the saved dict has other types, or a newer format")
)

const (
	// The first byte of the magic string is not ASCII, and it ends in both kinds of line break.
	// So it does not survive a transfer that treats the file as text.
	magic = "\x89dict\r\n"

	version = 1

	// maxDepth is how many levels of types an entry may have, counting itself.
	maxDepth = 64
)

// The names of the two fields that every entry has, unless their types are empty.
const (
	keyField   = "key"
	valueField = "value"
)

// deadlineField is the field in which a cache saves when an entry expires.
const deadlineField = "deadline"
