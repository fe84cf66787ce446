package pack

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"sync"
	"time"
	"unsafe"
	"weak"

	"github.com/dict/dict/internal/schema"
)

// This file packs the zones that the table has no room for. Such a zone has the index spilled, and its
// contents follow the tail of its value, as one more string. So it leaves the dict together with its
// entry. In return, each read must build it anew, and its value is never overwritten in place.
//
// A value holds the contents of each zone only once. Where it has the zone again, the string is nil,
// and is followed by a varint that says how many bytes earlier the first one starts.

// spillOffsets says where the zones of one value were spilled, by their contents.
type spillOffsets map[string]int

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
		return f.append(&f.layout, to, zone, new(drafting))
	}
	addr := netip.IPv6Unspecified()
	*(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(&addr), handleOffset)) = zone
	return append(to, addr.Zone()...)
}

// A rebuiltZone is a location that was built from its packed contents, and points into a copy of those.
type rebuiltZone struct {
	location time.Location
	contents []byte
}

// rebuild returns the zone for what [appendZone] has appended. It keeps no pointer to those bytes.
func (z *Zones) rebuild(contents []byte, isLocation bool) unsafe.Pointer {
	if !isLocation {
		return handleOf(netip.IPv6Unspecified().WithZone(string(contents)))
	}
	// The times of one value mostly share their zone, so the last one is worth remembering.
	var zone *rebuiltZone
	if last := z.lastRebuilt.Load(); last != nil {
		zone = last.Value()
	}
	if zone == nil || !bytes.Equal(zone.contents, contents) {
		zone = &rebuiltZone{contents: ownCopy(contents)}
		locationFormat().Read(unsafe.Pointer(&zone.location), unsafe.Pointer(&zone.contents[0]), 0)
		last := weak.Make(zone)
		z.lastRebuilt.Store(&last)
	}
	return unsafe.Pointer(&zone.location)
}

// willSpill reports whether any zone of a value lacks room in the table. It ignores its nested fields.
func (f *Format) willSpill(l *layout, value unsafe.Pointer) bool {
	for _, z := range l.zoneFields {
		if zone := *z.pointer(value); !isCommon(zone) && f.zones.indexOf(zone, z.isLocation) == spilled {
			return true
		}
	}
	return false
}

// appendSpills appends the zones of a value that lack room in the table.
func (f *Format) appendSpills(l *layout, to []byte, value unsafe.Pointer, earlier *spillOffsets) []byte {
	if *earlier == nil {
		*earlier = spillOffsets{}
	}
	var contents []byte
	for _, z := range l.zoneFields {
		zone := *z.pointer(value)
		if f.zones.indexOf(zone, z.isLocation) != spilled {
			continue
		}
		contents = appendZone(contents[:0], zone, z.isLocation)
		if first, isRepeated := (*earlier)[string(contents)]; isRepeated {
			to = binary.AppendUvarint(append(to, 0), uint64(len(to)-first))
		} else {
			(*earlier)[string(contents)] = len(to)
			to = append(appendCount(to, len(contents)), contents...)
		}
		if f.keepsIPv6Zones && !z.isLocation {
			f.zones.kept.Store(zone, nil)
		}
	}
	return to
}

// spillAt returns the contents of the spilled zone at an offset from base, and the offset after it.
func spillAt(base unsafe.Pointer, at int) (contents []byte, end int) {
	prefix, start := readPrefix(base, at)
	if prefix > 0 {
		return bytesAt(base, start, prefix-1), start + prefix - 1
	}
	distance, end := readPrefix(base, start)
	contents, _ = spillAt(base, at-distance)
	return contents, end
}

// spillsIn returns how many zones are spilled in the packed value at an offset from base.
func (l *layout) spillsIn(base unsafe.Pointer, at int) (n int) {
	for _, z := range l.zoneFields {
		n += int(z.index(unsafe.Add(base, at)) / spilled)
	}
	return n
}

// endOfSpills is [Format.readZones] without the reading.
func (l *layout) endOfSpills(base unsafe.Pointer, headAt, end int) int {
	for range l.spillsIn(base, headAt) {
		_, end = spillAt(base, end)
	}
	return end
}

// readSpilled is [Format.read] for a value that has a spilled zone.
func (f *Format) readSpilled(l *layout, value, base unsafe.Pointer, at int) (end int) {
	withoutZones := *l
	withoutZones.zoneFields = nil
	return f.readZones(l, value, base, at, f.read(&withoutZones, value, base, at))
}

// readZones sets the zones of a value, given the offsets of its head and of the end of its tail. It returns
// the offset after the spilled ones.
func (f *Format) readZones(l *layout, value, base unsafe.Pointer, headAt, end int) int {
	for _, z := range l.zoneFields {
		if index := z.index(unsafe.Add(base, headAt)); index != spilled {
			*z.pointer(value) = f.zones.all()[index]
			continue
		}
		var contents []byte
		contents, end = spillAt(base, end)
		*z.pointer(value) = f.zones.rebuild(contents, z.isLocation)
	}
	return end
}

// equalSpilled is [Format.Equal] for a packed key that has a spilled zone.
func (f *Format) equalSpilled(key, base unsafe.Pointer, at int) bool {
	packed := make([]byte, f.Size(key))
	f.Write(unsafe.Pointer(&packed[0]), 0, key)
	return string(packed) == Bytes(base, at, f.End(base, at)-at)
}
