package dump_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"math/big"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
	_ "time/tzdata" // The tests must not depend on the zone files of the system.

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// The files in testdata stand for those that users have on their disks. If a test here fails, mend
// the code, and never the file. For something new, add a file.

func golden(tb testing.TB, name string) []byte {
	tb.Helper()
	file, err := os.ReadFile(filepath.Join("testdata", name+".dict"))
	require.NoError(tb, err)
	return file
}

// assertLoads checks that each form of dict loads exactly the given entries from a file.
func assertLoads[K comparable, V any](t *testing.T, file []byte, want map[K]V) {
	for name, d := range testutil.InOrder(forms[K, V]()) {
		n, err := d.ReadFrom(bytes.NewReader(file))
		require.NoError(t, err, name)
		assert.EqualValues(t, len(file), n, name)
		assert.Equal(t, want, maps.Collect(d.All()), name)
	}
}

// assertSaves checks that each form of dict saves the given entries as exactly the file.
func assertSaves[K comparable, V any](t *testing.T, file []byte, entries map[K]V) {
	for name, d := range testutil.InOrder(forms[K, V]()) {
		d.Insert(maps.All(entries))
		assert.Equal(t, hex.Dump(file), hex.Dump(testutil.Save(t, d)), name)
	}
}

// assertGolden checks a file of one entry in both directions, and by the second reader. The parts of
// the text are joined by spaces.
func assertGolden[K comparable, V any](t *testing.T, name string, key K, value V, text ...string) {
	file := golden(t, name)
	assert.Equal(t, []string{strings.Join(text, " ")}, entriesOf(t, file))
	assertLoads(t, file, map[K]V{key: value})
	assertSaves(t, file, map[K]V{key: value})
}

func TestTheExampleInTheDocs(t *testing.T) {
	page, err := os.ReadFile("../../docs/format.md")
	require.NoError(t, err)
	_, example, found := strings.Cut(string(page), "## An example")
	require.True(t, found)
	listing := strings.Split(example, "```")[1]
	file, err := hex.DecodeString(regexp.MustCompile(`#.*|\s`).ReplaceAllString(listing, ""))
	require.NoError(t, err)

	assert.Equal(t, []string{`{key:"a" value:1}`}, entriesOf(t, file))
	assertLoads(t, file, map[string]int{"a": 1})
	assertSaves(t, file, map[string]int{"a": 1})
}

// A label can be saved only by its methods, since it has an interface.
type label struct{ text fmt.Stringer }

type word string

func (w word) String() string { return string(w) }

func (l label) MarshalBinary() ([]byte, error) {
	if l.text == nil {
		return nil, nil
	}
	return []byte(l.text.String()), nil
}

func (l *label) UnmarshalBinary(data []byte) error {
	if len(data) > 0 {
		l.text = word(data)
	}
	return nil
}

type Point struct{ X, Y int16 }

// everything has a field of each kind, apart from big numbers.
type everything struct {
	Bool       bool
	Byte       byte
	Int        int
	Int8       int8
	Int16      int16
	Int32      int32
	Int64      int64
	Uint       uint
	Uint16     uint16
	Uint32     uint32
	Uint64     uint64
	Uintptr    uintptr
	Float32    float32
	Float64    float64
	Complex64  complex64
	Complex128 complex128
	String     string
	Binary     label
	Time       time.Time
	Location   *time.Location
	Addr       netip.Addr
	AddrPort   netip.AddrPort
	Prefix     netip.Prefix
	Pointer    **int
	Bytes      []byte
	Slice      [][]string
	Hash       [3]byte
	Array      [2]Point
	Map        map[Point][]int
	Set        map[string]struct{}
	Point
	unexported string
	Empty      struct{}
	None       [0]int
	_          int
}

func pointerTo[T any](value T) *T { return &value }

func TestGoldenKinds(t *testing.T) {
	value := everything{
		Bool: true, Byte: 0xfe,
		Int: -300, Int8: math.MinInt8, Int16: math.MaxInt16, Int32: math.MinInt32, Int64: math.MinInt64,
		Uint: 128, Uint16: 0x1234, Uint32: math.MaxUint32, Uint64: math.MaxUint64, Uintptr: 127,
		Float32: -1.5, Float64: math.Pi, Complex64: 1 - 2i, Complex128: complex(0.1, math.Inf(1)),
		String: "é\xff\x00", Binary: label{word("hi")},
		Time: time.Unix(1<<33, 999_999_999).UTC(), Location: time.UTC,
		Addr:     netip.MustParseAddr("192.0.2.1"),
		AddrPort: netip.MustParseAddrPort("[2001:db8::1]:443"),
		Prefix:   netip.MustParsePrefix("198.51.100.7/24"),
		Pointer:  pointerTo(pointerTo(7)),
		Bytes:    []byte{0, 0x80}, Slice: [][]string{{"a", ""}, nil, {}},
		Hash: [3]byte{1, 2, 0xff}, Array: [2]Point{{1, 2}, {-3, -4}},
		Map: map[Point][]int{{5, 6}: {7}}, Set: map[string]struct{}{"in": {}},
		Point: Point{8, 9}, unexported: "too",
	}
	assertGolden(t, "kinds", Point{-1, 1}, value,
		`{key:{X:-1 Y:1} value:{Bool:true Byte:0xfe`,
		`Int:-300 Int8:-128 Int16:32767 Int32:-2147483648 Int64:-9223372036854775808`,
		`Uint:128u Uint16:4660u Uint32:4294967295u Uint64:18446744073709551615u Uintptr:127u`,
		`Float32:-1.5f Float64:3.141592653589793d Complex64:(1-2i)f Complex128:(0.1+Infi)d`,
		`String:"é\xff\x00" Binary:binary(6869) Time:time(8589934592 999999999 UTC) Location:UTC`,
		`Addr:192.0.2.1 AddrPort:2001:db8::1 port 443 Prefix:198.51.100.7/24 Pointer:&&7`,
		`Bytes:[0x00 0x80] Slice:[["a" ""] nil []] Hash:[0x01 0x02 0xff] Array:[{X:1 Y:2} {X:-3 Y:-4}]`,
		`Map:[{X:5 Y:6}=[7]] Set:["in"={}] Point:{X:8 Y:9} unexported:"too"}}`)
}

func TestGoldenZeroValues(t *testing.T) {
	assertGolden(t, "zeros", Point{}, everything{},
		`{key:{X:0 Y:0} value:{Bool:false Byte:0x00 Int:0 Int8:0 Int16:0 Int32:0 Int64:0`,
		`Uint:0u Uint16:0u Uint32:0u Uint64:0u Uintptr:0u Float32:0f Float64:0d Complex64:(0+0i)f Complex128:(0+0i)d`,
		`String:"" Binary:binary() Time:time(-62135596800 0 UTC) Location:nil`,
		`Addr:none AddrPort:none port 0 Prefix:none/-1 Pointer:nil`,
		`Bytes:nil Slice:nil Hash:[0x00 0x00 0x00] Array:[{X:0 Y:0} {X:0 Y:0}]`,
		`Map:nil Set:nil Point:{X:0 Y:0} unexported:""}}`)
}

type places struct {
	Times     []time.Time
	Locations []*time.Location
	Addrs     []netip.Addr
	Prefixes  []netip.Prefix
}

func TestGoldenZones(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	west, unnamed := time.FixedZone("NST", -12600), time.FixedZone("", 1)
	value := places{
		Times:     []time.Time{time.Unix(-1, 1).UTC(), time.Unix(2, 0), time.Unix(3, 0).In(west), time.Unix(4, 0).In(unnamed)},
		Locations: []*time.Location{nil, time.UTC, time.Local, west, berlin},
		Addrs:     []netip.Addr{netip.MustParseAddr("fe80::1%eth0"), netip.MustParseAddr("::ffff:192.0.2.1")},
		Prefixes: []netip.Prefix{
			netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::1/128"),
			netip.PrefixFrom(netip.MustParseAddr("192.0.2.1"), 33),
		},
	}
	assertGolden(t, "zones", "z", value,
		`{key:"z" value:{Times:[time(-1 1 UTC) time(2 0 Local) time(3 0 fixed(NST,-12600)) time(4 0 fixed(,1))]`,
		`Locations:[nil UTC Local fixed(NST,-12600) rules(Europe/Berlin)]`,
		`Addrs:[fe80::1%eth0 ::ffff:192.0.2.1] Prefixes:[0.0.0.0/0 ::1/128 192.0.2.1/-1]}}`)
}

type bigNumbers struct {
	Int    big.Int
	Rat    *big.Rat
	Floats []*big.Float
}

func (b bigNumbers) String() string {
	s := fmt.Sprint(&b.Int, b.Rat)
	for _, f := range b.Floats {
		s += fmt.Sprintf(", %s of %d bits", f.Text('p', 0), f.Prec())
	}
	return s
}

// Package big keeps a mantissa in words, so the floats have precisions of both an odd and an even
// number of 32-bit words.
func TestGoldenBigNumbers(t *testing.T) {
	third := func(bits uint) *big.Float { return new(big.Float).SetPrec(bits).SetRat(big.NewRat(1, 3)) }
	half := new(big.Float).SetPrec(200).Quo(big.NewFloat(-1), big.NewFloat(2))
	value := bigNumbers{
		Rat:    big.NewRat(-2, 300),
		Floats: []*big.Float{third(24), third(64), third(72), half, new(big.Float), big.NewFloat(math.Inf(1))},
	}
	value.Int.Lsh(big.NewInt(-1), 64)

	file := golden(t, "big")
	assert.Equal(t, []string{`{key:"b" value:{Int:Int(03010000000000000000) Rat:&Rat(03000000010196) Floats:[` +
		`&Float(011200000018ffffffffaaaaab0000000000) &Float(011200000040ffffffffaaaaaaaaaaaaaaab) ` +
		`&Float(011200000048ffffffffaaaaaaaaaaaaaaaaab00000000000000) &Float(010b000000c8000000008000000000000000) ` +
		`&Float(010800000000) &Float(010c00000035)]}}`}, entriesOf(t, file))
	assertSaves(t, file, map[string]bigNumbers{"b": value})
	for name, d := range testutil.InOrder(forms[string, bigNumbers]()) {
		require.NoError(t, dict.LoadFile("testdata/big.dict", d), name)
		assert.Equal(t, value.String(), d.Get("b").String(), name)
	}
}

func TestGoldenEmptyTypes(t *testing.T) {
	assertGolden(t, "no-value", "k", struct{}{}, `{key:"k"}`)
	assertGolden(t, "no-key", struct{}{}, 5, `{value:5}`)
	assertGolden(t, "no-fields", struct{}{}, struct{}{}, `{}`)
}

func TestGoldenEmptyDict(t *testing.T) {
	file := golden(t, "no-entries")
	assert.Empty(t, entriesOf(t, file))
	assertLoads(t, file, map[string]int{})
	assertSaves(t, file, map[string]int{})
}

// This file is as a later release might write it. It has short and empty frames, frames to skip,
// the reserved fields, more bytes in its header and its end, and one key twice.
func TestGoldenFrames(t *testing.T) {
	file := golden(t, "frames")
	var kinds []byte
	for _, f := range framesOf(t, file) {
		kinds = append(kinds, f.kind)
	}
	assert.Equal(t, "aHEEzEZ", string(kinds))
	assert.Equal(t, []string{
		`{deadline:0 key:"a" value:{Flags:[1=true 2=false]} frequent:true}`,
		`{deadline:1800000000000 key:"b" value:{Flags:nil} frequent:false}`,
		`{deadline:0 key:"c" value:{Flags:[]} frequent:false}`,
		`{deadline:0 key:"b" value:{Flags:[3=true]} frequent:false}`,
	}, entriesOf(t, file))

	type value struct{ Flags map[int]bool }
	assertLoads(t, file, map[string]value{
		"a": {map[int]bool{1: true, 2: false}}, "b": {map[int]bool{3: true}}, "c": {map[int]bool{}},
	})
}

func TestAFrameEndsWithTheEntryThatFillsIt(t *testing.T) {
	d := dict.New[byte, [1023]byte]() // Each entry takes 1 KiB.
	for key := range byte(130) {
		d.Replace(key, [1023]byte{key})
	}
	file := testutil.Save(t, d)
	var sizes []int
	for _, f := range framesOf(t, file) {
		if f.kind == 'E' {
			sizes = append(sizes, len(f.payload))
		}
	}
	assert.Equal(t, []int{64 << 10, 64 << 10, 2 << 10}, sizes)
	assertLoads(t, file, maps.Collect(d.All()))
}

func TestALockIsLeftOut(t *testing.T) {
	type guarded struct {
		Lock sync.Mutex
		N    int
	}
	assert.Equal(t, []string{`{key:1 value:{N:2}}`}, entriesOf(t, saveOne(t, 1, guarded{N: 2})))
}

// The zero Location acts as UTC, but has no name by which it could be loaded.
func TestTheZeroLocationLoads(t *testing.T) {
	loaded, err := load[int, []*time.Location](saveOne(t, 1, []*time.Location{{}}))
	require.NoError(t, err)
	name, offset := time.Unix(0, 0).In(loaded[1][0]).Zone()
	assert.Equal(t, "UTC", name)
	assert.Zero(t, offset)
}
