package dump_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/dump"
	"github.com/dict/dict/internal/testutil"
)

// modest is the most that loading a small file may allocate. It leaves room for a few buffers of 64 KiB.
const modest = 1 << 20

// falseNumbers lie on both sides of the limits of 32-bit and 64-bit integers.
var falseNumbers = []uint64{1 << 24, math.MaxInt32, 1 << 31, 1<<32 + 1, math.MaxInt64, 1 << 63, math.MaxUint64 - 3, math.MaxUint64}

// loadCheaply checks that loading a file into a plain dict allocates little, and returns the error.
func loadCheaply[V any](t *testing.T, file []byte, what string) (err error) {
	total, _ := testutil.Allocations(func() { err = loadError[V](file) })
	assert.Less(t, total, modest, what)
	return err
}

func TestAFalseExpectedNumberIsOnlyAHint(t *testing.T) {
	for _, n := range append([]uint64{0}, falseNumbers...) {
		h := frame{'H', slices.Concat(uvarint(n), intHeader.payload[1:])}
		file := fileOf(h, entries(pair("a", 1), pair("b", 2)), end(2))
		for name, d := range testutil.InOrder(forms[string, int]()) {
			var err error
			total, _ := testutil.Allocations(func() { _, err = d.ReadFrom(bytes.NewReader(file)) })
			require.NoError(t, err, name)
			assert.Equal(t, 2, d.Len(), name)
			assert.Less(t, total, modest, "%s, %d expected", name, n)
		}
	}
}

func TestAFalseLengthOfAFrame(t *testing.T) {
	for _, n := range falseNumbers {
		for _, kind := range []byte("HEZxQ") {
			b := newBuilder(1).add(intHeader)
			b.addHead(kind, n)
			what := fmt.Sprintf("%c of %d bytes", kind, n)
			requireCorrupt(t, loadCheaply[int](t, append(b.file, make([]byte, 100)...), what), 0, what)
		}
	}
}

func TestAFalseNumberInTheTable(t *testing.T) {
	for _, n := range falseNumbers {
		for what, h := range testutil.InOrder(map[string]frame{
			"rows":               {'H', slices.Concat(uvarint(1), uvarint(n), intHeader.payload[2:])},
			"fields":             headerFor(slices.Concat([]byte{rowStruct}, uvarint(n), text("A"), []byte{0})),
			"the name of field":  headerFor(slices.Concat([]byte{rowStruct, 1}, uvarint(n))),
			"the name of number": headerFor(slices.Concat([]byte{rowBig}, uvarint(n))),
			"an index":           headerFor(slices.Concat([]byte{rowSlice}, uvarint(n))),
		}) {
			what = fmt.Sprint(what, ": ", n)
			requireCorrupt(t, loadCheaply[int](t, fileOf(h, end(0)), what), 0, what)
		}
	}
}

// assertFalseLengths loads and skips a value of the last row, whose length follows the prefix.
func assertFalseLengths[V any](t *testing.T, prefix []byte, rows ...[]byte) {
	for _, n := range falseNumbers {
		what := fmt.Sprint(reflect.TypeFor[V](), " of length ", n)
		value := slices.Concat(prefix, uvarint(n), make([]byte, 100))
		requireCorrupt(t, loadCheaply[V](t, fileOf(headerFor(rows...), entries(text("k"), value), end(1)), what), 0, what)
		requireCorrupt(t, loadCheaply[int](t, fileOf(headerSkipping(rows...), entries(pair("k", 1), value), end(1)), what), 0, what)
	}
}

func TestAFalseLengthOfAValue(t *testing.T) {
	assertFalseLengths[string](t, nil, []byte{rowString})
	assertFalseLengths[label](t, nil, []byte{rowBinary})
	assertFalseLengths[[]byte](t, nil, []byte{rowByte}, []byte{rowSlice, 1})
	assertFalseLengths[[]string](t, nil, []byte{rowSlice, 0})
	assertFalseLengths[[]struct{}](t, nil, structRow(), []byte{rowSlice, 1})
	assertFalseLengths[map[string]string](t, nil, []byte{rowMap, 0, 0})
	assertFalseLengths[map[struct{}]struct{}](t, nil, structRow(), []byte{rowMap, 1, 1})
	assertFalseLengths[everything](t, []byte{0, 0, 3}, []byte{rowTime}, structRow(member{"Time", 1}))
}

func TestAFalseLengthOfAnArray(t *testing.T) {
	for _, n := range falseNumbers {
		for _, element := range [][]byte{{rowByte}, structRow()} {
			what := fmt.Sprint("an array of ", n)
			array := slices.Concat([]byte{rowArray}, uvarint(n), []byte{1})
			data := entries(pair("k", 1), make([]byte, 100))
			requireCorrupt(t, loadCheaply[int](t, fileOf(headerSkipping(element, array), data, end(1)), what), 0, what)

			// On a 32-bit processor, 1<<32 + 1 must not pass for 1.
			err := loadCheaply[[1]byte](t, fileOf(headerFor(element, array), data, end(1)), what)
			assert.ErrorIs(t, err, dict.ErrIncompatible, what)
		}
	}
}

// One byte of a file can stand for a large struct, so even a length that fits its frame is not believed.
func TestALengthThatFitsItsFrameButIsFalse(t *testing.T) {
	type large struct {
		Flag bool
		More [4000]byte
	}
	const n = 50_000
	value := append(uvarint(n+1), bytes.Repeat([]byte{2}, n)...) // No boolean is 2.
	file := func(row ...byte) []byte {
		return fileOf(headerFor([]byte{rowBool}, structRow(member{"Flag", 1}), row), entries(text("k"), value), end(1))
	}
	requireCorrupt(t, loadCheaply[[]large](t, file(rowSlice, 2), "a slice"), 0, "a slice")
	requireCorrupt(t, loadCheaply[map[string]large](t, file(rowMap, 0, 2), "a map"), 0, "a map")
}

// chain returns n rows for headerFor. Each is made from the index of the one before it.
func chain(n int, row func(previous int) []byte) [][]byte {
	var rows [][]byte
	for previous := range n {
		rows = append(rows, row(previous))
	}
	return rows
}

func pointerRow(target int) []byte { return append([]byte{rowPointer}, uvarint(uint64(target))...) }

func TestTheDeepestTypeThatLoads(t *testing.T) {
	// The string and the entry add one level each.
	value := append(bytes.Repeat([]byte{1}, 62), text("deep")...)
	assertLoads(t, fileOf(headerFor(chain(62, pointerRow)...), entries(text("k"), value), end(1)), map[string]string{"k": "deep"})

	for _, n := range []int{63, 20_000} {
		err := loadCheaply[string](t, fileOf(headerFor(chain(n, pointerRow)...), end(0)), "pointers")
		requireCorrupt(t, err, 0, fmt.Sprint(n, " pointers"))
		assert.ErrorContains(t, err, "nest more than 64 deep")
	}
}

func TestEachKindOfPartAddsALevel(t *testing.T) {
	for name, row := range testutil.InOrder(map[string]func(int) []byte{
		"slice":     func(i int) []byte { return []byte{rowSlice, byte(i)} },
		"array":     func(i int) []byte { return []byte{rowArray, 1, byte(i)} },
		"map key":   func(i int) []byte { return []byte{rowMap, byte(i), 0} },
		"map value": func(i int) []byte { return []byte{rowMap, 0, byte(i)} },
		"struct":    func(i int) []byte { return structRow(member{"A", 0}, member{"B", i}, member{"C", 0}) },
	}) {
		require.NoError(t, loadError[int](fileOf(headerSkipping(chain(62, row)...), end(0))), name)
		requireCorrupt(t, loadError[int](fileOf(headerSkipping(chain(63, row)...), end(0))), 0, name)
	}
}

type (
	slices4[T any]  [][][][]T
	slices20[T any] slices4[slices4[slices4[slices4[slices4[T]]]]]
	slices62[T any] slices20[slices20[slices20[[][]T]]]
)

func TestTheDeepestTypeThatIsSaved(t *testing.T) {
	want := map[string]slices62[byte]{"k": {{nil}}}
	loaded, err := load[string, slices62[byte]](saveOne(t, "k", want["k"]))
	require.NoError(t, err)
	assert.Equal(t, want, loaded)

	var file bytes.Buffer
	_, err = dict.New[string, slices62[[]byte]]().WriteTo(&file)
	assert.ErrorContains(t, err, "nests types more than 63 deep")
	assert.Zero(t, file.Len())

	n, err := dict.New[string, slices62[[]byte]]().ReadFrom(bytes.NewReader(golden(t, "no-entries")))
	assert.ErrorContains(t, err, "nests types more than 63 deep")
	assert.Zero(t, n)
}

// Written out, the last of these rows would have 2^60 fields.
func TestRowsThatWouldExpandExponentially(t *testing.T) {
	data := make([]byte, 1000)
	doubling := chain(60, func(i int) []byte { return structRow(member{"A", i}, member{"B", i}) })
	require.NoError(t, loadCheaply[int](t, fileOf(headerSkipping(doubling...), end(0)), "no entries"))

	file := fileOf(headerSkipping(doubling...), entries(data), end(1))
	requireCorrupt(t, loadCheaply[int](t, file, "skipped"), 0, "skipped")

	file = fileOf(headerFor(doubling...), entries(data), end(1))
	assert.ErrorIs(t, loadCheaply[struct{ A, B struct{ A, B string } }](t, file, "matched"), dict.ErrIncompatible)

	arrays := chain(60, func(i int) []byte { return []byte{rowArray, 100, byte(i)} })
	file = fileOf(headerSkipping(arrays...), entries(data), end(1))
	requireCorrupt(t, loadCheaply[int](t, file, "arrays"), 0, "arrays")
}

// Here the program's own type is such a tree. Each level is defined anew, which keeps its name short.
type (
	twice[T any] struct{ A, B []T }
	tree4        twice[twice[twice[twice[int]]]]
	tree8        twice[twice[twice[twice[tree4]]]]
	tree12       twice[twice[twice[twice[tree8]]]]
	tree16       twice[twice[twice[twice[tree12]]]]
	tree20       twice[twice[twice[twice[tree16]]]]
)

func TestATypeThatWouldExpandExponentially(t *testing.T) {
	entry := reflect.TypeFor[struct {
		Key   string
		Value tree20
	}]()
	var described *dump.Type
	var file bytes.Buffer
	var err error
	total, _ := testutil.Allocations(func() {
		described = dump.TypeOf(entry, entry.Field(0), entry.Field(1))
		_, err = dump.NewWriter(&file, described, dump.Source{}).Close()
	})
	require.NoError(t, described.Check(false))
	require.NoError(t, err)
	assert.Less(t, total, modest)
	assert.Less(t, file.Len(), 1000)
	assert.NoError(t, loadCheaply[tree20](t, file.Bytes(), "a tree"))
}

// An unzipper has the Seek method of its compressed input.
type unzipper struct {
	*bytes.Reader
	unzipped io.Reader
}

func (u unzipper) Read(p []byte) (int, error) { return u.unzipped.Read(p) }

func TestAFrameMayBeLongerThanTheFileThatItIsCompressedIn(t *testing.T) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(saveOne(t, 1, make([]byte, 2<<20)))
	require.NoError(t, errors.Join(err, w.Close()))

	file := bytes.NewReader(zipped.Bytes())
	unzipped, err := gzip.NewReader(file)
	require.NoError(t, err)
	_, err = dict.New[int, []byte]().ReadFrom(unzipper{file, unzipped})
	assert.NoError(t, err)
}
