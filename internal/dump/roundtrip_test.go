package dump_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// What was saved loads, and is the same. Otherwise the save fails.

func locationNamed(t require.TestingT, name string) *time.Location {
	location, err := time.LoadLocation(name)
	require.NoError(t, err)
	return location
}

func locationFromData(t require.TestingT, name string) *time.Location {
	location, err := time.LoadLocationFromTZData(name, testutil.ZoneData(100))
	require.NoError(t, err)
	return location
}

var anyLocation = rapid.Custom(func(t *rapid.T) *time.Location {
	name := rapid.SampledFrom([]string{"Europe/Berlin", "Europe//Berlin", "./Asia/Tokyo", "Etc/GMT+5", "CET", "UTC", "Local", ""}).Draw(t, "name")
	switch rapid.IntRange(0, 5).Draw(t, "source") {
	case 0:
		return time.FixedZone(name, rapid.IntRange(-1e6, 1e6).Draw(t, "offset"))
	case 1:
		return locationFromData(t, name+rapid.SampledFrom([]string{"", "/own"}).Draw(t, "suffix"))
	}
	// Only a system with zone files takes a name with needless slashes or dots.
	if location, err := time.LoadLocation(name); err == nil {
		return location
	}
	return locationNamed(t, path.Clean(name))
})

// assertRoundTrips checks generated values, which it compares by their text. It returns how many
// of them could not be saved.
func assertRoundTrips[V any](t *testing.T, values *rapid.Generator[V], text func(V) string) (refused int) {
	rapid.Check(t, func(t *rapid.T) {
		d, loaded := dict.New[int, V](), dict.New[int, V]()
		d.Add(1, values.Draw(t, "value"))
		var file bytes.Buffer
		if _, err := d.WriteTo(&file); err != nil {
			refused++
			return
		}
		_, err := loaded.ReadFrom(&file)
		require.NoError(t, err)
		require.Equal(t, text(d.Get(1)), text(loaded.Get(1)))
	})
	return refused
}

func TestASavedLocationLoads(t *testing.T) {
	assert.Positive(t, assertRoundTrips(t, anyLocation, func(l *time.Location) string {
		return time.Unix(1e9, 0).In(l).String() + time.Unix(1.01e9, 0).In(l).String()
	}))
}

func TestEveryTimeLoads(t *testing.T) {
	times := rapid.Custom(func(t *rapid.T) time.Time {
		return time.Unix(rapid.Int64().Draw(t, "seconds"), rapid.Int64Range(0, 1e9-1).Draw(t, "fraction")).In(anyLocation.Draw(t, "location"))
	})
	assert.Zero(t, assertRoundTrips(t, rapid.SliceOf(times), func(all []time.Time) string { return fmt.Sprint(all) }))
}

func TestEveryFloatLoads(t *testing.T) {
	floats := rapid.Custom(func(t *rapid.T) *big.Float {
		precision := rapid.OneOf(rapid.UintRange(0, 200), rapid.UintRange(big.MaxPrec-100, big.MaxPrec)).Draw(t, "precision")
		x := big.NewFloat(rapid.OneOf(rapid.Float64(), rapid.Just(math.Inf(-1))).Draw(t, "mantissa"))
		x.SetMantExp(x, int(rapid.Int32().Draw(t, "exponent")))
		return x.SetMode(big.RoundingMode(rapid.IntRange(0, 5).Draw(t, "mode"))).SetPrec(precision)
	})
	assert.Zero(t, assertRoundTrips(t, floats, func(x *big.Float) string { return fmt.Sprint(x.Text('p', 0), x.Prec(), x.Mode(), x.Acc()) }))
}

func TestEveryAddressLoads(t *testing.T) {
	type network struct {
		Peer   netip.AddrPort
		Subnet netip.Prefix
	}
	networks := rapid.Custom(func(t *rapid.T) network {
		number := rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "number")
		addr, _ := netip.AddrFromSlice(number[:rapid.SampledFrom([]int{0, 4, 16}).Draw(t, "size")])
		addr = addr.WithZone(rapid.String().Draw(t, "zone"))
		return network{netip.AddrPortFrom(addr, rapid.Uint16().Draw(t, "port")), netip.PrefixFrom(addr, rapid.IntRange(-2, 300).Draw(t, "bits"))}
	})
	assert.Zero(t, assertRoundTrips(t, networks, func(n network) string { return fmt.Sprint(n.Peer, n.Subnet.Addr(), n.Subnet.Bits()) }))
}

func TestASavedLinkLoads(t *testing.T) {
	urls := rapid.Custom(func(t *rapid.T) *link {
		return &link{Scheme: "https", Host: rapid.StringMatching(`[a-c :%]{1,3}`).Draw(t, "host")}
	})
	assert.Positive(t, assertRoundTrips(t, urls, func(l *link) string { return (*url.URL)(l).String() }))
}

func TestALocationThatCouldNotBeLoadedLeavesTheOldFile(t *testing.T) {
	path, d := filepath.Join(t.TempDir(), "zones"), dict.New[int, *time.Location]()
	require.NoError(t, dict.SaveFile(path, d))
	old, err := os.ReadFile(path)
	require.NoError(t, err)
	for _, name := range []string{"Office", "Asia/Tokyo"} {
		d.Replace(1, locationFromData(t, name))
		require.ErrorContains(t, dict.SaveFile(path, d), `time.LoadLocation("`+name+`") does not return this location`)
		now, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, old, now)
	}
}

func TestGoldenRules(t *testing.T) {
	berlin, tokyo := locationNamed(t, "Europe/Berlin"), locationNamed(t, "Asia/Tokyo")
	at := time.Unix(0, 0)
	times := []time.Time{at.In(berlin), at.In(time.FixedZone("CET", 3600)), at.In(tokyo), at.In(berlin)}
	assertGolden(t, "rules", "k", times,
		`{key:"k" value:[time(0 0 fixed(CET,3600)) time(0 0 fixed(CET,3600)) time(0 0 fixed(JST,32400)) time(0 0 fixed(CET,3600))]}`)
	rules := frame{'r', slices.Concat([]byte{5, 0}, text("Europe/Berlin"), []byte{18, 0}, text("Asia/Tokyo"), []byte{10, 1})}
	assert.Equal(t, rules, framesOf(t, golden(t, "rules"))[1])
}

func TestATimeKeepsItsOffsetIfTheReaderLacksItsRules(t *testing.T) {
	saved := framesOf(t, saveOne(t, "k", time.Unix(0, 0).In(locationNamed(t, "Europe/Berlin"))))
	want := map[string]time.Time{"k": time.Unix(0, 0).In(time.FixedZone("CET", 3600))}
	for _, rules := range [][]byte{
		append([]byte{4, 0}, text("Europe/Atlantis")...),
		append([]byte{4, 0}, text("Asia/Tokyo")...), // These rules disagree about that instant.
		append([]byte{3, 0}, text("Europe/Berlin")...),
		{4, 7}, {4, 0, 100},
	} {
		assertLoads(t, fileOf(saved[0], frame{'r', rules}, saved[2], saved[3]), want)
	}
}

func TestEachTimeGetsItsOwnRulesInEveryFrame(t *testing.T) {
	type before struct{ Skipped, Kept time.Time }
	zones := []*time.Location{locationNamed(t, "Europe/Berlin"), locationNamed(t, "Europe/Oslo"), time.FixedZone("CET", 3600)}
	d := dict.New[int, before]()
	for key := range 10_000 {
		d.Add(key, before{time.Unix(0, 0).In(zones[key%2]), time.Unix(0, 0).In(zones[key%3])})
	}
	loaded, err := load[int, struct{ Kept time.Time }](testutil.Save(t, d))
	require.NoError(t, err)
	require.Len(t, loaded, d.Len())
	for key, value := range loaded {
		require.Equal(t, zones[key%3].String(), value.Kept.Location().String())
	}
}

func TestAFrameThatIsLongerThanItsFileIsRefusedUnread(t *testing.T) {
	for _, length := range []uint64{1 << 60, 9 << 20} {
		b := newBuilder(1).add(intHeader)
		b.addHead('E', length)
		path := filepath.Join(t.TempDir(), "long")
		require.NoError(t, os.WriteFile(path, append(b.file, make([]byte, 8<<20)...), 0o600))
		var err error
		total, _ := testutil.Allocations(func() { err = dict.LoadFile(path, dict.New[string, int]()) })
		requireCorrupt(t, err, 0, "a file")
		assert.Less(t, total, modest)
	}

	// A stream cannot tell its length, but no frame is this long.
	b := newBuilder(1).add(intHeader)
	b.addHead('E', 1<<60)
	n, err := dict.New[string, int]().ReadFrom(io.MultiReader(bytes.NewReader(b.file), bytes.NewReader(make([]byte, 1000))))
	requireCorrupt(t, err, 0, "a stream")
	assert.EqualValues(t, len(b.file), n)
}

func TestALongFrameLoadsFromAFileAndFromAPipe(t *testing.T) {
	want := map[int][]byte{1: make([]byte, 2<<20)}
	file := saveOne(t, 1, want[1])
	assertLoads(t, file, want)

	r, w, err := os.Pipe()
	require.NoError(t, err)
	go func() {
		_, _ = w.Write(file) // The reader fails if this does.
		_ = w.Close()
	}()
	d := dict.New[int, []byte]()
	_, err = d.ReadFrom(r)
	require.NoError(t, errors.Join(err, r.Close()))
	assert.Len(t, d.Get(1), 2<<20)
}
