package pack

import (
	"math"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// indexSize is the size of a zone's index in a packed value.
const indexSize = 4

// A zoneTable gives an index to each time zone and each IPv6 zone that a dict has stored. It keeps
// them alive, which packed bytes cannot do. It only grows, so an index is valid for good.
//
// Package time makes a new Location each time that it loads or parses a zone. All locations with
// the same name and rules therefore share one index, and the first of them is what reads return.
type zoneTable struct {
	pointers atomic.Pointer[[]unsafe.Pointer] // by index; starts with commonZones

	// Recent remembers the indexes of some pointers, so that most writes need not take the lock.
	recent [1 << recentBits]atomic.Pointer[indexedZone]

	mu        sync.Mutex
	byPointer map[unsafe.Pointer]uint32
	byName    map[locationName][]uint32
}

const recentBits = 4

type indexedZone struct {
	pointer unsafe.Pointer
	index   uint32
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

// handleOf returns the pointer with which an address ends. Should package netip ever lay addresses
// out otherwise, it returns nil. Their pointers then get their indexes as any other zone does.
func handleOf(addr netip.Addr) unsafe.Pointer {
	v := lastField(reflect.ValueOf(addr))
	if v.Kind() != reflect.Pointer {
		return nil
	}
	return v.UnsafePointer()
}

// lastField returns the last field of a struct, and goes into that if it is a struct too.
func lastField(v reflect.Value) reflect.Value {
	for v.Kind() == reflect.Struct && v.NumField() > 0 {
		v = v.Field(v.NumField() - 1)
	}
	return v
}

func newZoneTable() *zoneTable {
	z, pointers := new(zoneTable), slices.Clip(commonZones[:])
	z.pointers.Store(&pointers)
	return z
}

// pointer returns the zone that has an index.
func (z *zoneTable) pointer(index uint32) unsafe.Pointer {
	return (*z.pointers.Load())[index]
}

// commonIndex returns the index of one of the commonZones, which is the same in every table.
func commonIndex(zone unsafe.Pointer) (index uint32, isCommon bool) {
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

// indexOf returns the index for a zone, and adds the zone if it is new.
func (z *zoneTable) indexOf(zone unsafe.Pointer, isLocation bool) uint32 {
	if index, found := z.lookUp(zone, isLocation); found {
		return index
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	if index, found := z.find(zone, isLocation); found { // Another goroutine may have come first.
		return index
	}
	return z.add(zone, isLocation)
}

// lookUp is [zoneTable.find] for a caller that does not hold the lock. It seldom needs to take that.
func (z *zoneTable) lookUp(zone unsafe.Pointer, isLocation bool) (index uint32, found bool) {
	if index, isCommon := commonIndex(zone); isCommon {
		return index, true
	}

	// Multiplying spreads the addresses of the zones evenly over the slots.
	slot := &z.recent[uint64(uintptr(zone))*0x9e3779b97f4a7c15>>(64-recentBits)]
	known := slot.Load()
	// A location for which another stands in may have been assigned to time.Local since.
	if known != nil && known.pointer == zone && (zone != unsafe.Pointer(time.Local) || z.pointer(known.index) == zone) {
		return known.index, true
	}

	z.mu.Lock()
	defer z.mu.Unlock()
	index, found = z.find(zone, isLocation)
	if found {
		slot.Store(&indexedZone{zone, index})
	}
	return index, found
}

// find returns the index of a zone, or of one that may stand in for it.
func (z *zoneTable) find(zone unsafe.Pointer, isLocation bool) (index uint32, found bool) {
	index, found = z.byPointer[zone]
	if found || !hasEquivalents(zone, isLocation) {
		return index, found
	}
	location := (*time.Location)(zone)
	for _, index := range z.byName[nameOf(location)] {
		if reflect.DeepEqual(location, (*time.Location)(z.pointer(index))) {
			return index, true
		}
	}
	return 0, false
}

// hasEquivalents reports whether another pointer may stand in for a zone. A time in UTC or Local must
// come back ==, so none may for those. A program may have assigned time.Local after commonZones was made.
func hasEquivalents(zone unsafe.Pointer, isLocation bool) bool {
	return isLocation && zone != unsafe.Pointer(time.UTC) && zone != unsafe.Pointer(time.Local)
}

func nameOf(location *time.Location) locationName {
	_, offset := time.Unix(0, 0).In(location).Zone()
	return locationName{location.String(), offset}
}

func (z *zoneTable) add(zone unsafe.Pointer, isLocation bool) uint32 {
	if z.byPointer == nil {
		z.byPointer, z.byName = map[unsafe.Pointer]uint32{}, map[locationName][]uint32{}
	}
	old := *z.pointers.Load()
	if uint64(len(old)) > math.MaxUint32 {
		panic("dict: a packed dict is at its limit of 2^32 zones; store times in UTC")
	}
	// Append may write to the array that readers are using, but only beyond their length.
	pointers := append(old, zone) //nolint:gocritic // Readers must keep seeing the old length.
	z.pointers.Store(&pointers)
	z.byPointer[zone] = uint32(len(old))
	if hasEquivalents(zone, isLocation) {
		name := nameOf((*time.Location)(zone))
		z.byName[name] = append(z.byName[name], uint32(len(old)))
	}
	return uint32(len(old))
}
