package dump_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// This file builds saved dicts byte by byte, so that a test can have one that WriteTo never writes.

func TestMain(m *testing.M) { testutil.Main(m) }

func uvarint(n uint64) []byte { return binary.AppendUvarint(nil, n) }
func varint(n int64) []byte   { return binary.AppendVarint(nil, n) }
func text(s string) []byte    { return append(uvarint(uint64(len(s))), s...) }

// A member is a field of a struct, with the index of its row.
type member struct {
	name  string
	index int
}

func structRow(fields ...member) []byte {
	row := append([]byte{rowStruct}, uvarint(uint64(len(fields)))...)
	for _, f := range fields {
		row = slices.Concat(row, text(f.name), uvarint(uint64(f.index)))
	}
	return row
}

func header(expected uint64, rows ...[]byte) frame {
	return frame{'H', slices.Concat(uvarint(expected), uvarint(uint64(len(rows))), slices.Concat(rows...))}
}

// headerFor returns a header for one entry with a string as its key, which is row 0. The given rows
// follow, and the last of them is the type of the value.
func headerFor(rows ...[]byte) frame {
	entry := structRow(member{"key", 0}, member{"value", len(rows)})
	return header(1, slices.Concat([][]byte{{rowString}}, rows, [][]byte{entry})...)
}

// headerSkipping is like headerFor, but the value is an int, and the last row is the type of a
// third field, which a dict skips.
func headerSkipping(rows ...[]byte) frame {
	entry := structRow(member{"key", 0}, member{"value", len(rows) + 1}, member{"extra", len(rows)})
	return header(1, slices.Concat([][]byte{{rowString}}, rows, [][]byte{{rowInt}, entry})...)
}

func entries(parts ...[]byte) frame { return frame{'E', slices.Concat(parts...)} }
func end(count uint64) frame        { return frame{'Z', uvarint(count)} }

// pair returns an entry of a Dict[string, int].
func pair(key string, value int64) []byte { return append(text(key), varint(value)...) }

// A builder is a saved dict so far.
type builder struct {
	file []byte
	sum  uint32
}

func newBuilder(version byte) *builder {
	file := append([]byte(opening[:7]), version)
	return &builder{file, crc32.Checksum(file, castagnoli)}
}

// addVerified appends data and a checksum.
func (b *builder) addVerified(data []byte) {
	b.sum = crc32.Update(b.sum, castagnoli, data)
	b.file = binary.LittleEndian.AppendUint32(append(b.file, data...), b.sum)
}

// addHead appends what comes before a payload.
func (b *builder) addHead(kind byte, length uint64) {
	b.addVerified(binary.LittleEndian.AppendUint64([]byte{kind}, length))
}

func (b *builder) add(frames ...frame) *builder {
	for _, f := range frames {
		b.addHead(f.kind, uint64(len(f.payload)))
		b.addVerified(f.payload)
	}
	return b
}

// fileOf returns a saved dict of version 1, whose lengths and checksums are right.
func fileOf(frames ...frame) []byte { return newBuilder(1).add(frames...).file }

// A form is any form of dict.
type form[K, V any] interface {
	testutil.Common[K, V]
	io.WriterTo
	io.ReaderFrom
}

// forms returns an empty dict of each form.
func forms[K comparable, V any]() map[string]form[K, V] {
	return map[string]form[K, V]{
		"plain":             dict.New[K, V](),
		"packed":            dict.NewPacked[K, V](),
		"concurrent":        dict.NewConcurrent[K, V](),
		"concurrent packed": dict.NewConcurrentPacked[K, V](),
	}
}

// load returns the entries that a plain dict has after reading a file.
func load[K comparable, V any](file []byte) (map[K]V, error) {
	d := dict.New[K, V]()
	_, err := d.ReadFrom(bytes.NewReader(file))
	return maps.Collect(d.All()), err
}

// loadError is load for a test that needs only the error.
func loadError[V any](file []byte) error {
	_, err := dict.New[string, V]().ReadFrom(bytes.NewReader(file))
	return err
}

// saveOne returns a saved dict with one entry.
func saveOne[K comparable, V any](tb testing.TB, key K, value V) []byte {
	tb.Helper()
	d := dict.New[K, V]()
	d.Replace(key, value)
	return testutil.Save(tb, d)
}

// requireCorrupt checks that err is ErrCorrupt alone, and counts the entries that were loaded.
func requireCorrupt(t *testing.T, err error, loaded int, what string) {
	require.ErrorIs(t, err, dict.ErrCorrupt, what)
	require.NotErrorIs(t, err, dict.ErrIncompatible, what)
	require.NotErrorIs(t, err, io.EOF, what)
	require.ErrorContains(t, err, fmt.Sprintf("; %d entries were loaded", loaded), what)
}
