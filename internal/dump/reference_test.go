package dump_test

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// This file holds a second reader, which was written from docs/format.md alone. It shares no
// code with the package, so that the two cannot change the format together unnoticed.

const opening = "\x89dict\r\n\x01" // the magic string and the version

// These are the kinds of rows in a table of types.
const (
	rowBool = iota + 1
	rowByte
	rowInt
	rowUint
	rowFloat32
	rowFloat64
	rowComplex64
	rowComplex128
	rowString
	rowBinary
	rowBig
	rowTime
	rowLocation
	rowAddress
	rowAddressPort
	rowPrefix
	rowPointer
	rowSlice
	rowArray
	rowMap
	rowStruct
	rowAny
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A frame is a frame without its length and checksums.
type frame struct {
	kind    byte
	payload []byte
}

// A row is a row of the table of types.
type row struct {
	kind   byte
	name   string   // of a big number
	length uint64   // of an array
	fields []string // of a struct
	parts  []*row   // the rows that it refers to
}

// A cursor reads bytes, and fails the test if they break a rule of the format.
type cursor struct {
	t    testing.TB
	rest []byte
}

func (c *cursor) take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.t.Fatalf("%d bytes are needed, and %d are left", n, len(c.rest))
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) u8() byte         { return c.take(1)[0] }
func (c *cursor) u16() uint16      { return binary.LittleEndian.Uint16(c.take(2)) }
func (c *cursor) u32() uint32      { return binary.LittleEndian.Uint32(c.take(4)) }
func (c *cursor) u64() uint64      { return binary.LittleEndian.Uint64(c.take(8)) }
func (c *cursor) float32() float32 { return math.Float32frombits(c.u32()) }
func (c *cursor) float64() float64 { return math.Float64frombits(c.u64()) }
func (c *cursor) string() string   { return string(c.take(c.uvarint())) }

func (c *cursor) uvarint() uint64 {
	var n uint64
	for shift := 0; ; shift += 7 {
		b := c.u8()
		n |= uint64(b&0x7f) << shift
		if b < 0x80 {
			return n
		}
	}
}

func (c *cursor) varint() int64 {
	n := c.uvarint()
	if n%2 == 0 {
		return int64(n / 2)
	}
	return -int64(n/2) - 1
}

func (c *cursor) flag() bool {
	b := c.u8()
	require.LessOrEqual(c.t, b, byte(1))
	return b == 1
}

// framesOf verifies the checksums of a saved dict, and returns its frames.
func framesOf(tb testing.TB, file []byte) []frame {
	tb.Helper()
	c := cursor{tb, file}
	require.Equal(tb, opening, string(c.take(8)))
	sum := crc32.Checksum([]byte(opening), castagnoli)
	verified := func(n uint64) []byte {
		data := c.take(n)
		sum = crc32.Update(sum, castagnoli, data)
		require.Equal(tb, sum, c.u32(), "a checksum")
		return data
	}
	var frames []frame
	for len(frames) == 0 || frames[len(frames)-1].kind != 'Z' {
		head := cursor{tb, verified(9)}
		frames = append(frames, frame{head.u8(), verified(head.u64())})
	}
	require.Empty(tb, c.rest)
	return frames
}

func (c *cursor) table() []*row {
	var rows []*row
	for range c.uvarint() {
		r := &row{kind: c.u8()}
		refer := func() { r.parts = append(r.parts, rows[c.uvarint()]) }
		switch r.kind {
		case rowBig:
			r.name = c.string()
		case rowPointer, rowSlice:
			refer()
		case rowArray:
			r.length = c.uvarint()
			refer()
		case rowMap:
			refer()
			refer()
		case rowStruct:
			for range c.uvarint() {
				r.fields = append(r.fields, c.string())
				refer()
			}
		}
		rows = append(rows, r)
	}
	return rows
}

// value reads a value, and returns it as text.
func (c *cursor) value(r *row) string {
	switch r.kind {
	case rowBool:
		return fmt.Sprint(c.flag())
	case rowByte:
		return fmt.Sprintf("0x%02x", c.u8())
	case rowInt:
		return fmt.Sprint(c.varint())
	case rowUint:
		return fmt.Sprint(c.uvarint(), "u")
	case rowFloat32:
		return fmt.Sprint(c.float32(), "f")
	case rowFloat64:
		return fmt.Sprint(c.float64(), "d")
	case rowComplex64:
		return fmt.Sprint(complex(c.float32(), c.float32()), "f")
	case rowComplex128:
		return fmt.Sprint(complex(c.float64(), c.float64()), "d")
	case rowString:
		return strconv.Quote(c.string())
	case rowBinary:
		return fmt.Sprintf("binary(%x)", c.string())
	case rowBig:
		return fmt.Sprintf("%s(%x)", r.name, c.string())
	case rowTime:
		return fmt.Sprintf("time(%d %d %s)", c.varint(), c.uvarint(), c.zone())
	case rowLocation:
		return c.zone()
	case rowAddress:
		return c.address()
	case rowAddressPort:
		return fmt.Sprintf("%s port %d", c.address(), c.u16())
	case rowPrefix:
		return fmt.Sprintf("%s/%d", c.address(), int(c.u8())-1)
	case rowPointer:
		present := c.flag()
		if !present {
			return "nil"
		}
		return "&" + c.value(r.parts[0])
	case rowAny:
		return c.dynamic()
	case rowArray:
		return c.elements(r, r.length)
	case rowSlice, rowMap:
		n := c.uvarint()
		if n == 0 {
			return "nil"
		}
		return c.elements(r, n-1)
	}
	require.EqualValues(c.t, rowStruct, r.kind)
	if len(r.fields) == 0 {
		require.Zero(c.t, c.u8())
	}
	var fields []string
	for i, name := range r.fields {
		fields = append(fields, name+":"+c.value(r.parts[i]))
	}
	return "{" + strings.Join(fields, " ") + "}"
}

// dynamic reads the value of an any.
func (c *cursor) dynamic() string {
	tag := c.u8()
	if tag == 0 {
		return "nil"
	}
	r := &row{kind: []byte{
		1: rowBool, rowInt, rowInt, rowInt, rowInt, rowInt, rowUint, rowByte, rowUint, rowUint, rowUint, rowUint,
		rowFloat32, rowFloat64, rowComplex64, rowComplex128, rowString, rowString, rowSlice, rowSlice, rowTime, rowSlice, rowMap,
	}[tag]}
	r.parts = map[byte][]*row{19: {{kind: rowByte}}, 20: {{kind: rowString}}, 22: {{kind: rowAny}}, 23: {{kind: rowString}, {kind: rowAny}}}[tag]
	return fmt.Sprint(tag, ":", c.value(r))
}

// elements reads those of an array, a slice or a map. It sorts those of a map.
func (c *cursor) elements(r *row, n uint64) string {
	var texts []string
	for range n {
		text := c.value(r.parts[0])
		if r.kind == rowMap {
			text += "=" + c.value(r.parts[1])
		}
		texts = append(texts, text)
	}
	if r.kind == rowMap {
		slices.Sort(texts)
	}
	return "[" + strings.Join(texts, " ") + "]"
}

func (c *cursor) zone() string {
	tag := c.u8()
	switch tag {
	case 3:
		return fmt.Sprintf("fixed(%s,%d)", c.string(), c.varint())
	case 4:
		return fmt.Sprintf("rules(%s)", c.string())
	}
	return []string{"nil", "UTC", "Local"}[tag]
}

func (c *cursor) address() string {
	size := c.u8()
	if size == 0 {
		return "none"
	}
	address, ok := netip.AddrFromSlice(c.take(uint64(size)))
	require.True(c.t, ok)
	if size == 16 {
		address = address.WithZone(c.string())
	}
	return address.String()
}

// entriesOf returns the entries of a saved dict as text, in the order of the file.
func entriesOf(tb testing.TB, file []byte) []string {
	tb.Helper()
	var rows []*row
	var entries []string
	for _, f := range framesOf(tb, file) {
		c := cursor{tb, f.payload}
		switch f.kind {
		case 'H':
			require.Empty(tb, rows, "a second header")
			c.uvarint()
			rows = c.table()
		case 'E':
			for len(c.rest) > 0 {
				entries = append(entries, c.value(rows[len(rows)-1]))
			}
		case 'Z':
			require.EqualValues(tb, len(entries), c.uvarint())
		default:
			require.True(tb, 'a' <= f.kind && f.kind <= 'z', "a frame of kind %q", f.kind)
		}
	}
	return entries
}
