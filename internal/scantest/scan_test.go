// Package scantest tests that the garbage collector need not look inside a dict.
//
// These tests need a process of their own, so do not add others here. On some processors, the bytes
// that the collector reports as scanned vary between cycles by a few percent of the whole heap. What
// other tests leave alive would make that noise larger than the figures that are checked.
package scantest

import (
	"net/netip"
	"runtime"
	"runtime/metrics"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/testutil"
)

func TestMain(m *testing.M) { testutil.Main(m) }

// scannable returns the bytes of the heap in which the collector looks for pointers.
func scannable() int {
	sample := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}}
	metrics.Read(sample) // The first reading allocates.
	runtime.GC()
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

func TestEntriesWithPointersAreScanned(t *testing.T) {
	before, d := scannable(), dict.New[int, string]()
	for i := range 20_000 {
		d.Add(i, "some value")
	}
	assert.Greater(t, scannable()-before, d.MemoryUsage()/2)
}

func TestPointerFreeEntriesAreNotScanned(t *testing.T) {
	testutil.NeedRealPages(t)
	before, d := scannable(), testutil.Filled(200_000)
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
}

func TestPackedEntriesAreNotScanned(t *testing.T) {
	testutil.NeedRealPages(t)
	before, heap, d := scannable(), measure.Heap(), dict.NewPacked[string, string]()
	for i := range testutil.Large(200_000) {
		d.Add(measure.UUID(i), "some value")
	}
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
	assert.InEpsilon(t, measure.Heap()-heap, d.MemoryUsage(), 0.05)
}

// A profile has a part of each kind that is packed without methods.
type profile struct {
	name    string
	visits  int
	seen    time.Time
	peer    netip.AddrPort
	scores  []int16
	limit   *float64
	quotas  map[string]int
	devices []device
}

type device struct {
	id     []byte
	active *bool
	since  time.Time
}

func TestNestedPackedValuesAreNotScanned(t *testing.T) {
	testutil.NeedRealPages(t)
	before, d := scannable(), dict.NewPacked[netip.AddrPort, profile]()
	for i := range 20_000 {
		name, at := "user "+strconv.Itoa(i), time.Unix(int64(i), 0).In(time.FixedZone("zone", i%3))
		d.Add(measure.AddrPort(i), profile{
			name, i, at, measure.AddrPort(i), []int16{1, int16(i)}, new(float64),
			map[string]int{"a": i, "b": -i, name: 0}, []device{{[]byte(name), new(bool), at}, {}},
		})
	}
	assert.Less(t, scannable()-before, d.MemoryUsage()/50)
}
