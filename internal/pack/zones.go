package pack

import (
	"cmp"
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

	// Bytes is about how much memory the other zones keep alive. It stays 0 unless there is a sizeOf.
	bytes  atomic.Int64
	sizeOf func(zone unsafe.Pointer, isLocation bool) int

	// Recent remembers the indexes of some pointers, so that most writes need not take the lock.
	recent [1 << recentBits]atomic.Pointer[indexedZone]

	mu        sync.Mutex
	byPointer map[unsafe.Pointer]uint32
	byName    map[locationName][]uint32

	// A table that has an original is a stand-in for that. It adds no zone, but notes that it would have.
	original *zoneTable
	metNew   bool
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
	v := reflect.ValueOf(addr)
	for v.Kind() == reflect.Struct && v.NumField() > 0 {
		v = v.Field(v.NumField() - 1)
	}
	if v.Kind() != reflect.Pointer {
		return nil
	}
	return v.UnsafePointer()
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
	if index, isCommon := commonIndex(zone); isCommon {
		return index
	}
	// Multiplying spreads the addresses of the zones evenly over the slots.
	slot := &z.recent[uint64(uintptr(zone))*0x9e3779b97f4a7c15>>(64-recentBits)]
	known := slot.Load()

	// A location for which another stands in may have been assigned to time.Local since.
	if known == nil || known.pointer != zone || (zone == unsafe.Pointer(time.Local) && cmp.Or(z.original, z).pointer(known.index) != zone) {
		known = &indexedZone{zone, z.findOrAdd(zone, isLocation)}
		slot.Store(known)
	}
	return known.index
}

func (z *zoneTable) findOrAdd(zone unsafe.Pointer, isLocation bool) uint32 {
	table := cmp.Or(z.original, z)
	table.mu.Lock()
	defer table.mu.Unlock()
	index, found := table.find(zone, isLocation)
	if !found && z.original == nil {
		return z.add(zone, isLocation)
	}
	z.metNew = z.metNew || !found
	return index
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
	if z.sizeOf != nil {
		z.bytes.Add(int64(z.sizeOf(zone, isLocation)))
	}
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

// zoneBytes estimates the memory of one zone, with its entries in the table.
func zoneBytes(zone unsafe.Pointer, isLocation bool) int {
	const inTable, handleBytes = 96, 160
	if !isLocation {
		return inTable + handleBytes
	}
	// Nearly all of a location is its list of transitions. Local loads that on first use.
	_ = (*time.Location)(zone).String()
	location := reflect.ValueOf((*time.Location)(zone)).Elem()
	bytes := 2*inTable + int(location.Type().Size())
	for i := range location.NumField() {
		if f := location.Field(i); f.Kind() == reflect.Slice {
			bytes += f.Cap() * int(f.Type().Elem().Size())
		}
	}
	return bytes
}

// CountZoneBytes makes f estimate the memory of its zones. It must be called before f packs anything.
func (f *Format) CountZoneBytes() {
	if f.zones != nil {
		f.zones.sizeOf = zoneBytes
	}
}

// ZoneBytes returns about how much memory the zones that f has packed keep alive, if f counts that.
func (f *Format) ZoneBytes() int {
	if f.zones == nil {
		return 0
	}
	return int(f.zones.bytes.Load())
}

// HasNewZone reports whether packing a value would add to the zones that f keeps. It packs the value
// to find out, and so panics if a MarshalBinary method fails.
func (f *Format) HasNewZone(value unsafe.Pointer) bool {
	if f.zones == nil {
		return false
	}
	trial, buffer := *f, NewBuffer()
	trial.zones = &zoneTable{original: f.zones}
	trial.Append(buffer, value)
	buffer.Release()
	return trial.zones.metNew
}
