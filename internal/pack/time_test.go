package pack_test

import (
	"fmt"
	"hash/maphash"
	"maps"
	"net/netip"
	"runtime"
	"testing"
	"time"
	_ "time/tzdata" // so that the tests need no zone files

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

// loadZone returns a new pointer each time.
func loadZone(t *testing.T, name string) *time.Location {
	t.Helper()
	zone, err := time.LoadLocation(name)
	require.NoError(t, err)
	return zone
}

func TestPackedTimesInUTCAndLocalAreIdentical(t *testing.T) {
	type deadline time.Time
	type times struct {
		plain   time.Time
		defined [1]deadline
	}
	now := time.Now()
	require.Contains(t, now.String(), "m=", "it has a monotonic reading")
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, times]) {
		for _, at := range []time.Time{now, {}, now.UTC(), now.Round(0), now.Add(time.Hour), time.Unix(-1<<40, 1)} {
			want := times{at, [1]deadline{deadline(at)}}
			d.Replace(1, want)
			assert.True(t, want == d.Get(1), "%v", at)
		}
	})
}

func TestAPackedTimeIsIdenticalInAReassignedLocal(t *testing.T) {
	original := time.Local
	defer func() { time.Local = original }()
	type moment struct{ at time.Time }
	first, second := loadZone(t, "Asia/Tokyo"), loadZone(t, "Asia/Tokyo")

	// The dict gets to know both pointers before either is Local.
	d := dict.NewPacked[int, moment]()
	d.Add(0, moment{time.Unix(1, 0).In(first)})
	d.Add(1, moment{time.Unix(1, 0).In(second)})
	for i, zone := range []*time.Location{second, first, time.UTC, original} {
		time.Local = zone
		want := moment{time.Now()}
		d.Replace(i, want)
		assert.True(t, want == d.Get(i), "zone %d", i)
	}
}

func TestPackedTimesKeepTheNameAndRulesOfTheirZone(t *testing.T) {
	newZones := func() []*time.Location {
		return []*time.Location{
			loadZone(t, "America/New_York"), time.FixedZone("America/New_York", -5*3600), loadZone(t, "Europe/Berlin"),
			time.FixedZone("", 90), time.FixedZone("", 91), time.FixedZone("other", 90), time.FixedZone("UTC", 0), time.FixedZone("Local", 7),
		}
	}
	winter := time.Date(2020, 1, 1, 0, 0, 0, 5, time.UTC)
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, time.Time]) {
		for i, zone := range newZones() {
			d.Add(i, winter.In(zone))
		}
		runtime.GC()
		for i, zone := range newZones() {
			want, got := winter.In(zone), d.Get(i)
			assert.Equal(t, zone.String(), got.Location().String())
			assert.Equal(t, want.String(), got.String())
			assert.Equal(t, want.AddDate(0, 6, 0).String(), got.AddDate(0, 6, 0).String())
		}
	})
}

func TestManyPointersToOneZoneTakeNoMemory(t *testing.T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[int, [2]time.Time]) {
		store := func() {
			for i := range 300 {
				d.Replace(i, [2]time.Time{time.Unix(1, 0).In(loadZone(t, "Europe/Berlin")), time.Unix(1, 0).In(time.FixedZone("fixed", 1))})
			}
		}
		store()
		before := measure.Heap()
		store()
		assert.Less(t, measure.Heap()-before, 100<<10, "300 copies of the rules take several times that")
		for times := range d.Values() {
			require.Same(t, d.Get(0)[0].Location(), times[0].Location())
			require.Same(t, d.Get(0)[1].Location(), times[1].Location())
		}
	})
}

// addressOf returns a different address for each i. Many differ only in their zone.
func addressOf(i int) netip.Addr {
	v4 := netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i) &^ 3})
	switch {
	case i == 0:
		return netip.Addr{}
	case i%4 == 0:
		return v4
	case i%4 == 1:
		return netip.AddrFrom16(v4.As16())
	}
	return netip.IPv6Loopback().WithZone(fmt.Sprint("eth", i))
}

// assertKeysAndValues stores pairs of equal keys and values, and makes them afresh to find them.
func assertKeysAndValues[T comparable](t *testing.T, valueOf func(int) T) {
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[T, T]) {
		const n = 400
		for i := range n {
			require.True(t, d.Add(valueOf(i), valueOf(i)))
		}
		runtime.GC() // Package unique now forgets each zone that the dict has not kept alive.
		all := maps.Collect(d.All())
		for i := range n {
			want := valueOf(i)
			require.True(t, d.Get(want) == want && all[want] == want, "%v", want)
			require.True(t, d.Delete(want))
			require.False(t, d.Contains(want))
		}
	})
}

func TestPackedAddressesAreIdenticalInKeysAndValues(t *testing.T) {
	type flow struct {
		name   string
		peer   netip.AddrPort
		subnet netip.Prefix
	}
	type weighted struct {
		addr   netip.Addr
		weight float64
	}
	assertKeysAndValues(t, addressOf)
	assertKeysAndValues(t, func(i int) weighted { return weighted{addressOf(i), 0.5} })
	assertKeysAndValues(t, func(i int) flow {
		return flow{"tcp", netip.AddrPortFrom(addressOf(i), 80), netip.PrefixFrom(addressOf(i), 8)}
	})
}

// A timestamp or an address from a request can have any zone.
func TestZonesTakeBoundedMemory(t *testing.T) {
	type visit struct {
		at   time.Time
		from []netip.Addr
	}
	addr := func(i int) netip.Addr { return netip.IPv6Loopback().WithZone(fmt.Sprint("zone ", i)) }
	visitOf := func(i int) visit { return visit{time.Unix(1, 0).In(time.FixedZone("", i)), []netip.Addr{addr(-i)}} }
	testutil.OnBothPacked(t, func(t *testing.T, d testutil.Common[netip.Addr, visit]) {
		const n = 20_000
		before := measure.Heap()
		for i := range n {
			require.True(t, d.Add(addr(i), visitOf(i)))
			require.False(t, d.Replace(addr(i/2), visitOf(i/2+1)))
		}
		for i := range n {
			key, val, _ := d.Unlink(addr(i))
			want := visitOf(i)
			if i < n/2 {
				want = visitOf(i + 1)
			}
			require.True(t, key == addr(i) && val.from[0] == want.from[0] && val.at.String() == want.at.String(), i)
		}
		d.Clear()
		testutil.RequireHeapBelow(t, before+300<<10)

		// The invented zones have left room for a real one.
		d.Add(addr(0), visit{at: time.Unix(1, 0).In(loadZone(t, "Europe/Berlin"))})
		assert.Same(t, d.Get(addr(0)).at.Location(), d.Get(addr(0)).at.Location())
	})
}

func TestLocationsWithRulesTakeBoundedMemory(t *testing.T) {
	winter := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	zoneOf := func(i int) *time.Location {
		zone, err := time.LoadLocationFromTZData(fmt.Sprint("zone ", i), testutil.ZoneData(100))
		require.NoError(t, err)
		return zone
	}
	const n = 2000
	before, d := measure.Heap(), dict.NewPacked[int, time.Time]()
	for i := range n {
		d.Add(i, winter.In(zoneOf(i)))
	}
	for i := range n {
		want := winter.In(zoneOf(i))
		_, got, _ := d.Unlink(i)
		require.Equal(t, want.Location().String(), got.Location().String())
		require.Equal(t, want.AddDate(0, 6, 0).String(), got.AddDate(0, 6, 0).String())
		require.NotEqual(t, got.Format("MST"), got.AddDate(0, 6, 0).Format("MST"))
	}
	assert.Less(t, measure.Heap()-before, 1<<20)
	runtime.KeepAlive(d)
}

// Package unique gives a zone another pointer once the collector has freed the old one.
func TestKeysAreFoundWhenTheirZonesHaveNewPointers(t *testing.T) {
	type route struct {
		hops   [2]netip.AddrPort
		weight float64
	}
	routeOf := func(i int) route {
		return route{hops: [2]netip.AddrPort{1: netip.AddrPortFrom(addressOf(i), 1)}, weight: 1}
	}
	before, seed := measure.Heap(), maphash.MakeSeed()
	func() {
		const n = 3000
		routes := dict.NewPacked[route, int]()
		hooked := dict.NewPackedWithType(dict.DictType[netip.Addr, int]{Hash: func(a netip.Addr) uint64 { return maphash.Comparable(seed, a) }})
		arrays := dict.NewConcurrentPacked[[1]netip.Addr, int]()
		for i := range n {
			routes.Add(routeOf(i), i)
			arrays.Add([1]netip.Addr{addressOf(i)}, i)
			hooked.Add(addressOf(n+i), i)
		}
		for range 3 {
			measure.Heap()
		}
		found := make([]int, 1)
		for i := range n {
			routes.FindMany([]route{routeOf(i)}, found, nil)
			require.Equal(t, []int{i, i, i, i}, []int{found[0], routes.Get(routeOf(i)), arrays.Get([1]netip.Addr{addressOf(i)}), hooked.Get(addressOf(n + i))})
		}
	}()
	testutil.RequireHeapBelow(t, before+300<<10)
}
