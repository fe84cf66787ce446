package pack

import (
	"net/netip"
	"reflect"
	"sync"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file packs the zones that the table has no room for. Such a zone has the index spilled, and its
// contents follow the tail of its value, as one more string. So it leaves the dict together with its
// entry. In return, each read must build it anew, and its value is never overwritten in place.

// locationFormat returns the format for the fields of a time.Location.
var locationFormat = sync.OnceValue(func() *Format { return FormatOf(schema.OfLocation()) })

// handleOffset is where the pointer lies within a netip.Addr.
var handleOffset = func() uintptr {
	node, _ := schema.Of(reflect.TypeFor[netip.Addr](), "an address", schema.Packing)
	return FormatOf(node).zoneFields[0].inValue
}()

func handleOf(addr netip.Addr) unsafe.Pointer {
	return *(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(&addr), handleOffset))
}

// appendZone appends the contents of a location, or the name of an IPv6 zone.
func appendZone(to []byte, zone unsafe.Pointer, isLocation bool) []byte {
	if isLocation {
		f := locationFormat()
		return f.append(&f.layout, to, zone)
	}
	addr := netip.IPv6Unspecified()
	*(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(&addr), handleOffset)) = zone
	return append(to, addr.Zone()...)
}

// newZone builds a zone from what [appendZone] has appended. It keeps no pointer to those bytes.
func newZone(contents []byte, isLocation bool) unsafe.Pointer {
	if !isLocation {
		return handleOf(netip.IPv6Unspecified().WithZone(string(contents)))
	}
	location := unsafe.Pointer(new(time.Location))
	locationFormat().Read(location, unsafe.Pointer(&ownCopy(contents)[0]), 0)
	return location
}

// willSpill reports whether any zone of a value lacks room in the table. It ignores those in its parts.
func (f *Format) willSpill(l *layout, value unsafe.Pointer) bool {
	for _, z := range l.zoneFields {
		if zone := *z.pointer(value); !isCommon(zone) && f.zones.indexOf(zone, z.isLocation) == spilled {
			return true
		}
	}
	return false
}

// appendSpills appends the zones of a value that lack room in the table.
func (f *Format) appendSpills(l *layout, to []byte, value unsafe.Pointer) []byte {
	for _, z := range l.zoneFields {
		if zone := *z.pointer(value); f.zones.indexOf(zone, z.isLocation) == spilled {
			contents := appendZone(nil, zone, z.isLocation)
			to = append(appendCount(to, len(contents)), contents...)
			if f.keepsIPv6Zones && !z.isLocation {
				f.zones.kept.Store(zone, nil)
			}
		}
	}
	return to
}

// spillsIn returns how many zones are spilled in the packed value at an offset from base.
func (l *layout) spillsIn(base unsafe.Pointer, at int) (n int) {
	for _, z := range l.zoneFields {
		n += int(z.index(unsafe.Add(base, at)) / spilled)
	}
	return n
}

// readSpilled is [Format.read] for a value that has a spilled zone.
func (f *Format) readSpilled(l *layout, value, base unsafe.Pointer, at int) (end int) {
	withoutZones := *l
	withoutZones.zoneFields = nil
	end = f.read(&withoutZones, value, base, at)
	for _, z := range l.zoneFields {
		if index := z.index(unsafe.Add(base, at)); index != spilled {
			*z.pointer(value) = f.zones.all()[index]
			continue
		}
		prefix, start := readPrefix(base, end)
		*z.pointer(value) = newZone(bytesAt(base, start, prefix-1), z.isLocation)
		end = start + prefix - 1
	}
	return end
}

// equalSpilled is [Format.Equal] for a packed key that has a spilled zone.
func (f *Format) equalSpilled(key, base unsafe.Pointer, at int) bool {
	packed := make([]byte, f.Size(key))
	f.Write(unsafe.Pointer(&packed[0]), 0, key)
	return string(packed) == Bytes(base, at, f.End(base, at)-at)
}
