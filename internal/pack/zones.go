package pack

import (
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
	"weak"
)

// A zoneIndex stands for the pointer within a time or an address.
type zoneIndex = uint16

const (
	indexSize = int(unsafe.Sizeof(zoneIndex(0)))

	// spilled is the index of every zone that the table has no room for; see spill.go.
	spilled zoneIndex = 1 << 15

	// MaxZoneBytes is the most memory that a table may take. It holds the whole IANA database.
	MaxZoneBytes = 1 << 20

	// Outsiders can invent offsets and IPv6 zones at will. Those get at most maxSimpleBytes, and at most
	// half of a table, so that they cannot take the room of the locations with rules.
	maxSimpleBytes = 64 << 10
)

// Zones is a table that gives an index to the time zones and IPv6 zones that a dict has stored. It
// keeps them alive, which packed bytes cannot do.
//
// The table only grows, up to a limit. So an index is valid for good, and a zone that was refused
// once is always refused. Measuring a value and then writing it relies on that.
//
// Package time makes a new Location each time that it loads or parses a zone. All locations with
// the same name and rules therefore share one index, and the first of them is what reads return.
type Zones struct {
	pointers atomic.Pointer[[]unsafe.Pointer] // by index; starts with commonZones
	growth   atomic.Int64                     // the bytes that TakeGrowth has yet to report

	// Recent remembers the indexes of some pointers, so that most writes need not take the lock.
	recent [1 << recentBits]atomic.Pointer[indexedZone]

	lastRebuilt atomic.Pointer[weak.Pointer[rebuiltZone]] // of the spilled zones

	kept sync.Map // Its keys are the zones that [Format.KeepingIPv6Zones] keeps alive.

	mu         sync.Mutex
	byPointer  map[unsafe.Pointer]zoneIndex
	byName     map[locationName][]zoneIndex
	room       int // how many more bytes the zones may take
	simpleRoom int // how many of those are for zones without rules
}

const recentBits = 4

type indexedZone struct {
	pointer unsafe.Pointer
	index   zoneIndex
}

// A locationName tells most locations apart. The rest differ only in their rules.
type locationName struct {
	name   string
	offset int
}

// commonZones are the pointers that nearly all times and addresses have. A time in UTC and the
// zero address both have nil.
var commonZones = [...]unsafe.Pointer{
	nil,
	unsafe.Pointer(time.Local),
	handleOf(netip.IPv4Unspecified()),
	handleOf(netip.IPv6Unspecified()),
}

// NewZones returns a table that takes up to about maxBytes, which must not exceed MaxZoneBytes.
func NewZones(maxBytes int) *Zones {
	z, pointers := &Zones{room: maxBytes, simpleRoom: min(maxBytes/2, maxSimpleBytes)}, slices.Clip(commonZones[:])
	z.pointers.Store(&pointers)
	return z
}

// TakeGrowth returns by about how many bytes the table has grown since the last call.
func (z *Zones) TakeGrowth() int {
	if z.growth.Load() == 0 {
		return 0 // This spares most calls a write to memory that all cores share.
	}
	return int(z.growth.Swap(0))
}

// all returns the zones by their indexes.
func (z *Zones) all() []unsafe.Pointer { return *z.pointers.Load() }

// commonIndex returns the index of one of the commonZones, which is the same in every table.
func commonIndex(zone unsafe.Pointer) (index zoneIndex, isCommon bool) {
	switch zone {
	case nil:
		return 0, true
	case commonZones[1]:
		return 1, true
	case commonZones[2]:
		return 2, true
	}
	return 3, zone == commonZones[3]
}

func isCommon(zone unsafe.Pointer) bool {
	_, found := commonIndex(zone)
	return found
}

// indexOf returns the index for a zone. It adds a new zone if there is room, and otherwise returns spilled.
func (z *Zones) indexOf(zone unsafe.Pointer, isLocation bool) zoneIndex {
	if index, isCommon := commonIndex(zone); isCommon {
		return index
	}

	// Multiplying spreads the addresses of the zones evenly over the slots.
	slot := &z.recent[uint64(uintptr(zone))*0x9e3779b97f4a7c15>>(64-recentBits)]
	known := slot.Load()
	// A location for which another stands in may have been assigned to time.Local since.
	if known != nil && known.pointer == zone && (zone != unsafe.Pointer(time.Local) || z.all()[known.index] == zone) {
		return known.index
	}

	z.mu.Lock()
	defer z.mu.Unlock()
	index, found := z.find(zone, isLocation)
	if !found {
		index = z.add(zone, isLocation)
	}
	if index != spilled { // A spilled zone may be huge, and the slot would keep it alive.
		slot.Store(&indexedZone{zone, index})
	}
	return index
}

// find returns the index of a zone, or of one that may stand in for it.
func (z *Zones) find(zone unsafe.Pointer, isLocation bool) (index zoneIndex, found bool) {
	index, found = z.byPointer[zone]
	if found || !isLocation || isUTCOrLocal(zone) {
		return index, found
	}
	location := (*time.Location)(zone)
	for _, index := range z.byName[nameOf(location)] {
		if reflect.DeepEqual(location, (*time.Location)(z.all()[index])) {
			return index, true
		}
	}
	return 0, false
}

// isUTCOrLocal reports whether a zone is one of those that must come back as the very same pointer. A
// program may have assigned time.Local after commonZones was made.
func isUTCOrLocal(zone unsafe.Pointer) bool {
	return zone == unsafe.Pointer(time.UTC) || zone == unsafe.Pointer(time.Local)
}

func nameOf(location *time.Location) locationName {
	_, offset := time.Unix(0, 0).In(location).Zone()
	return locationName{location.String(), offset}
}

// add enters a new zone and returns its index, or returns spilled.
func (z *Zones) add(zone unsafe.Pointer, isLocation bool) zoneIndex {
	old := z.all()
	index := zoneIndex(len(old))
	if index == spilled || !isUTCOrLocal(zone) && !z.takeRoom(zone, isLocation) {
		return spilled
	}

	// Append may write to the array that readers are using, but only beyond their length.
	pointers := append(old, zone) //nolint:gocritic // Readers must keep seeing the old length.
	z.pointers.Store(&pointers)
	if z.byPointer == nil {
		z.byPointer, z.byName = map[unsafe.Pointer]zoneIndex{}, map[locationName][]zoneIndex{}
	}
	z.byPointer[zone] = index
	if isLocation && !isUTCOrLocal(zone) {
		name := nameOf((*time.Location)(zone))
		z.byName[name] = append(z.byName[name], index)
	}
	return index
}

// takeRoom reports whether there is room for a zone, and if so counts its memory.
func (z *Zones) takeRoom(zone unsafe.Pointer, isLocation bool) bool {
	// The packed form of a zone is about as large as what it points to. The rest is an estimate of its
	// entries in this table, and in that of package unique.
	const overhead = 400
	size := len(appendZone(nil, zone, isLocation))
	size += size*2/3 + overhead
	isSimple := !isLocation || !hasTransitions((*time.Location)(zone))
	if size > z.room || isSimple && size > z.simpleRoom {
		return false
	}
	z.room -= size
	if isSimple {
		z.simpleRoom -= size
	}
	z.growth.Add(int64(size))
	return true
}

func hasTransitions(location *time.Location) bool {
	start, end := time.Unix(0, 0).In(location).ZoneBounds()
	return !start.IsZero() || !end.IsZero()
}
