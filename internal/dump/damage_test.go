package dump_test

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// frameOverhead is the size of a frame without its payload.
const frameOverhead = 1 + 8 + 4 + 4

var intHeader = headerFor([]byte{rowInt})

// A sample is a saved Dict[string, int], cut into its frames.
type sample struct {
	file   []byte
	frames [][]byte
	loaded []map[string]int // what the frames before each one hold
}

func sampleOf(t *testing.T, file []byte) sample {
	s := sample{file: file}
	at, loaded := len(opening), map[string]int{}
	for _, f := range framesOf(t, file) {
		size := frameOverhead + len(f.payload)
		s.frames, s.loaded = append(s.frames, file[at:at+size]), append(s.loaded, maps.Clone(loaded))
		at += size
		for c := (cursor{t, f.payload}); f.kind == 'E' && len(c.rest) > 0; {
			key := c.string()
			loaded[key] = int(c.varint())
		}
	}
	return s
}

// smallSample has frames of one size, and two empty ones in a row. Its values start at first.
func smallSample(t *testing.T, first int64) sample {
	return sampleOf(t, fileOf(intHeader,
		entries(pair("a", first), pair("b", first+1)), entries(pair("c", first+2), pair("d", first+3)),
		frame{'x', []byte("skipped")}, entries(), entries(), entries(pair("e", first+4)), end(5)))
}

// before returns the entries of the frames that end before the byte at an offset.
func (s sample) before(offset int) map[string]int {
	frameEnd := len(opening)
	for i, f := range s.frames {
		frameEnd += len(f)
		if offset < frameEnd {
			return s.loaded[i]
		}
	}
	panic("the offset is not in the file")
}

// requireDamage checks that each form of dict finds a file corrupt, and keeps exactly the given entries.
func requireDamage(t *testing.T, file []byte, want map[string]int, what string) {
	for name, d := range testutil.InOrder(forms[string, int]()) {
		n, err := d.ReadFrom(bytes.NewReader(file))
		requireCorrupt(t, err, len(want), what+", "+name)
		require.LessOrEqual(t, n, int64(len(file)), what)
		require.Equal(t, want, maps.Collect(d.All()), what+", "+name)
	}
}

func flipped(file []byte, offset int, mask byte) []byte {
	file = bytes.Clone(file)
	file[offset] ^= mask
	return file
}

func TestEveryCut(t *testing.T) {
	s := smallSample(t, 1)
	for n := range s.file {
		requireDamage(t, s.file[:n], s.before(n), fmt.Sprint("cut to ", n))
	}
}

func TestEveryDamagedByte(t *testing.T) {
	s := smallSample(t, 1)
	for offset := range s.file {
		want := s.before(offset)
		requireDamage(t, flipped(s.file, offset, 0xff), want, fmt.Sprint("byte ", offset))
		for bit := range 8 {
			what := fmt.Sprint("bit ", bit, " of byte ", offset)
			loaded, err := load[string, int](flipped(s.file, offset, 1<<bit))
			requireCorrupt(t, err, len(want), what)
			require.Equal(t, want, loaded, what)
		}
	}
}

// Damage is reported as such even if a mismatch of the types comes before it.
func TestDamageToAFileOfOtherTypes(t *testing.T) {
	file := golden(t, "zones")
	require.ErrorIs(t, loadError[int](file), dict.ErrIncompatible)
	for offset := range file {
		requireCorrupt(t, loadError[int](file[:offset]), 0, fmt.Sprint("cut to ", offset))
		requireCorrupt(t, loadError[int](flipped(file, offset, 1)), 0, fmt.Sprint("byte ", offset))
	}
}

func TestDamageToFullFrames(t *testing.T) {
	d := dict.New[string, int]()
	for i := range 150 {
		d.Replace(fmt.Sprint(i, strings.Repeat(" ", 1000)), i)
	}
	s := sampleOf(t, testutil.Save(t, d))
	require.Len(t, s.frames, 5)
	for offset := 0; offset < len(s.file); offset += len(s.file) / 7 {
		requireDamage(t, s.file[:offset], s.before(offset), fmt.Sprint("cut to ", offset))
		requireDamage(t, flipped(s.file, offset, 4), s.before(offset), fmt.Sprint("byte ", offset))
	}
}

func TestFramesOutOfPlace(t *testing.T) {
	s, other := smallSample(t, 1), smallSample(t, 11)
	check := func(frames [][]byte, firstWrong int, what ...any) {
		requireDamage(t, append([]byte(opening), slices.Concat(frames...)...), s.loaded[firstWrong], fmt.Sprint(what...))
	}
	last := len(s.frames) - 1
	for i := range s.frames {
		check(slices.Delete(slices.Clone(s.frames), i, i+1), i, "without frame ", i)
		for j := range s.frames {
			if j != i {
				check(slices.Insert(slices.Clone(s.frames), j, s.frames[i]), j, "frame ", i, " again before ", j)
			}
			if j > i {
				swapped := slices.Clone(s.frames)
				swapped[i], swapped[j] = swapped[j], swapped[i]
				check(swapped, i, "frames ", i, " and ", j, " swapped")
			}
		}
	}

	// The two saves differ from frame 1 on.
	for i := 2; i <= last; i++ {
		check(slices.Replace(slices.Clone(s.frames), i, i+1, other.frames[i]), i, "frame ", i, " of another save")
		check(slices.Concat(s.frames[:i], other.frames[i:]), i, "another save from frame ", i)
	}
	otherHeader := frame{'H', slices.Concat(uvarint(2), intHeader.payload[1:])}
	longer := sampleOf(t, fileOf(otherHeader, entries(pair("a", 11), pair("b", 12)), end(2)))
	check(slices.Replace(slices.Clone(s.frames), 1, 2, longer.frames[1]), 1, "frame 1 of a save with another header")

	// With the same header, nothing can tell that frame from the start of the other save.
	mixed := slices.Concat([]byte(opening), s.frames[0], other.frames[1], slices.Concat(s.frames[2:]...))
	requireDamage(t, mixed, other.loaded[2], "frame 1 of a save with the same header")
}

// These files have right checksums, and break some other rule.
func TestBrokenFrames(t *testing.T) {
	one, none := map[string]int{"a": 1}, map[string]int{}
	a := entries(pair("a", 1))
	requireDamage(t, fileOf(a, intHeader, end(1)), none, "entries before the header")
	requireDamage(t, fileOf(end(0)), none, "no header")
	requireDamage(t, fileOf(intHeader, a, intHeader, end(1)), one, "two headers")
	requireDamage(t, fileOf(intHeader, a, end(0)), one, "too small a count")
	requireDamage(t, fileOf(intHeader, a, end(2)), one, "too large a count")
	requireDamage(t, fileOf(intHeader, frame{'Z', nil}), none, "no count")
	requireDamage(t, fileOf(intHeader, entries(pair("a", 1), text("b")), entries(varint(2)), end(2)), one, "an entry in two frames")

	for what, h := range testutil.InOrder(map[string]frame{
		"an empty header":         {'H', nil},
		"no rows":                 header(0),
		"a last row of ints":      header(0, []byte{rowInt}),
		"a row that is its part":  headerFor([]byte{rowSlice, 1}),
		"a later row as a part":   headerFor([]byte{rowPointer, 2}, []byte{rowInt}),
		"an array of length 0":    headerFor([]byte{rowArray, 0, 0}),
		"two fields of one name":  headerFor(structRow(member{"A", 0}, member{"A", 0})),
		"a table that is cut off": {'H', intHeader.payload[:len(intHeader.payload)-1]},
	}) {
		requireDamage(t, fileOf(h, end(0)), none, what)
	}
}

func TestBrokenValues(t *testing.T) {
	v4, v6 := []byte{4, 192, 0, 2, 1}, append([]byte{16}, make([]byte, 16)...)
	for _, c := range []struct {
		what, field string // The field is one of everything.
		rows        [][]byte
		value       []byte
	}{
		{"a boolean of 2", "Bool", [][]byte{{rowBool}}, []byte{2}},
		{"65 bits", "Uint64", [][]byte{{rowUint}}, append(bytes.Repeat([]byte{0xff}, 9), 2)},
		{"11 bytes of a number", "Uint64", [][]byte{{rowUint}}, append(bytes.Repeat([]byte{0x80}, 10), 0)},
		{"half a float", "Float64", [][]byte{{rowFloat64}}, []byte{0, 0, 0, 0}},
		{"a pointer of 2", "Pointer", [][]byte{{rowInt}, {rowPointer, 1}}, []byte{2, 0}},
		{"an empty struct of 1", "Set", [][]byte{structRow(), {rowMap, 0, 1}}, []byte{2, 0, 1}},
		{"too many nanoseconds", "Time", [][]byte{{rowTime}}, slices.Concat(varint(0), uvarint(1e9), []byte{1})},
		{"a time with no zone", "Time", [][]byte{{rowTime}}, []byte{0, 0, 0}},
		{"a time with rules", "Time", [][]byte{{rowTime}}, append([]byte{0, 0, 4}, text("UTC")...)},
		{"an unknown zone", "Location", [][]byte{{rowLocation}}, []byte{5}},
		{"an address of 3 bytes", "Addr", [][]byte{{rowAddress}}, []byte{3, 1, 2, 3}},
		{"half a port", "AddrPort", [][]byte{{rowAddressPort}}, slices.Concat(v4, []byte{1})},
		{"a prefix of 33 bits", "Prefix", [][]byte{{rowPrefix}}, slices.Concat(v4, []byte{34})},
		{"a prefix with a zone", "Prefix", [][]byte{{rowPrefix}}, slices.Concat(v6, text("eth0"), []byte{1})},
	} {
		loading := headerFor(append(c.rows, structRow(member{c.field, len(c.rows)}))...)
		err := loadError[everything](fileOf(loading, entries(text("k"), c.value), end(1)))
		requireCorrupt(t, err, 0, c.what)
		assert.ErrorContains(t, err, "value."+c.field)

		err = loadError[int](fileOf(headerSkipping(c.rows...), entries(pair("k", 1), c.value), end(1)))
		requireCorrupt(t, err, 0, c.what+", skipped")
	}
}

func TestALongerFormOfANumberLoads(t *testing.T) {
	four := slices.Concat([]byte{0x84}, bytes.Repeat([]byte{0x80}, 8), []byte{0})
	assertLoads(t, fileOf(intHeader, entries(text("a"), four), end(1)), map[string]int{"a": 2})
}

// requireNewer checks that a whole file is incompatible, and that any damage to it makes it corrupt.
func requireNewer(t *testing.T, file []byte, loaded int, message string) {
	d, stream := dict.New[string, int](), bytes.NewBuffer(slices.Concat(file, []byte("next")))
	n, err := d.ReadFrom(stream)
	require.ErrorIs(t, err, dict.ErrIncompatible)
	require.NotErrorIs(t, err, dict.ErrCorrupt)
	require.ErrorContains(t, err, message)
	require.ErrorContains(t, err, fmt.Sprintf("; %d entries were loaded", loaded))
	require.Equal(t, loaded, d.Len())
	require.EqualValues(t, len(file), n)
	require.Equal(t, "next", stream.String())

	requireCorrupt(t, loadError[int](file[:len(file)-1]), loaded, message)
	requireCorrupt(t, loadError[int](flipped(file, len(file)-1, 1)), loaded, message)
}

func TestAnotherVersion(t *testing.T) {
	for _, version := range []byte{0, 2, 255} {
		file := newBuilder(version).add(intHeader, entries(pair("a", 1)), frame{'Q', nil}, frame{'Z', nil}).file
		requireNewer(t, file, 0, fmt.Sprint("version ", version))
	}
}

func TestUnknownFrames(t *testing.T) {
	for kind := range 256 {
		unknown := frame{byte(kind), pair("x", 9)}
		file := fileOf(intHeader, entries(pair("a", 1)), unknown, entries(pair("b", 2)), end(2))
		switch {
		case kind >= 'a' && kind <= 'z':
			assertLoads(t, file, map[string]int{"a": 1, "b": 2})
			assertLoads(t, fileOf(unknown, intHeader, unknown, end(0)), map[string]int{})
		case kind != 'H' && kind != 'E' && kind != 'Z':
			requireNewer(t, file, 1, fmt.Sprint("frame of the unknown kind ", kind))
		}
	}
}

func TestUnknownRows(t *testing.T) {
	for _, kind := range []byte{0, rowAny + 1, 255} {
		message := fmt.Sprint("type of the unknown kind ", kind)
		unknown := []byte{kind, 0xff, 0xff}
		requireNewer(t, fileOf(headerFor(unknown), end(0)), 0, message)
		requireNewer(t, fileOf(headerSkipping(unknown), end(0)), 0, message)
		requireNewer(t, fileOf(headerFor(unknown, []byte{rowInt}), end(0)), 0, message)
	}
}

// Each golden value becomes a third field of the entries, so a skip that is off by a byte shows.
func TestEveryKindOfExtraFieldIsSkipped(t *testing.T) {
	for _, name := range []string{"kinds", "zeros", "zones", "big", "no-fields", "any"} {
		frames := framesOf(t, golden(t, name))
		c := cursor{t, frames[0].payload[1:]} // This starts at the table.
		n := int(c.uvarint())
		entry := structRow(member{"before", n - 1}, member{"value", n + 1}, member{"key", n}, member{"after", n - 1})
		h := frame{'H', slices.Concat(uvarint(1), uvarint(uint64(n+3)), c.rest, []byte{rowString, rowInt}, entry)}
		extra := frames[1].payload
		assertLoads(t, fileOf(h, entries(extra, varint(7), text("k"), extra), end(1)), map[string]int{"k": 7})
	}
}

func TestAMessageLeavesOutTheNameOfAnExtraField(t *testing.T) {
	entry := structRow(member{"key", 0}, member{"value", 1}, member{strings.Repeat("\n", 1000), 1})
	err := loadError[int](fileOf(header(1, []byte{rowString}, []byte{rowInt}, entry), entries(pair("a", 1)), end(1)))
	requireCorrupt(t, err, 0, "a field without its bytes")
	assert.NotContains(t, err.Error(), "\n")
}

// A picky loads a dict of its own, so its UnmarshalBinary returns the errors of this library.
type picky struct{ Unused func() }

func (picky) MarshalBinary() ([]byte, error) { return nil, nil }
func (*picky) UnmarshalBinary(data []byte) error {
	return dict.New[int, int]().GobDecode(data)
}

func TestOnlyTheFileDecidesWhetherItsRestIsRead(t *testing.T) {
	// UnmarshalBinary returns ErrCorrupt here, but the file is whole.
	file := fileOf(headerFor([]byte{rowBinary}), entries(text("k"), text("")), end(1))
	n, err := dict.New[string, picky]().ReadFrom(bytes.NewReader(file))
	require.ErrorIs(t, err, dict.ErrIncompatible)
	assert.EqualValues(t, len(file), n)

	// The stream fails here, so nothing more may be read from it.
	failure := fmt.Errorf("from the stream: %w", dict.ErrIncompatible)
	stream := &failsOnce{failure, bytes.NewReader(file)}
	n, err = dict.New[string, picky]().ReadFrom(stream)
	require.ErrorIs(t, err, failure)
	assert.Zero(t, n)
}

// A failsOnce returns its error from the first Read, and then reads on.
type failsOnce struct {
	err  error
	rest io.Reader
}

func (f *failsOnce) Read(to []byte) (int, error) {
	err := f.err
	f.err = nil
	if err != nil {
		return 0, err
	}
	return f.rest.Read(to)
}

func TestAStreamThatGivesOneByteAtATime(t *testing.T) {
	s, d := smallSample(t, math.MaxInt32-4), dict.New[string, int]()
	_, err := d.ReadFrom(iotest.DataErrReader(iotest.OneByteReader(bytes.NewReader(s.file))))
	require.NoError(t, err)
	assert.Equal(t, s.loaded[len(s.loaded)-1], maps.Collect(d.All()))
}
