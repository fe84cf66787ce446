package dump

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"net/netip"
	"time"
)

// This file writes and reads times, locations and addresses, through their public methods alone.

// The byte that says which zone a time or a location has.
const (
	nilZone   = 0 // only for a location
	utcZone   = 1
	localZone = 2
	fixedZone = 3 // A name and an offset follow.
	namedZone = 4 // only for a location; a name for time.LoadLocation follows
)

func appendTime(to []byte, t time.Time) []byte {
	to = binary.AppendVarint(to, t.Unix())
	to = binary.AppendUvarint(to, uint64(t.Nanosecond()))
	return appendZoneOf(to, t)
}

func appendZoneOf(to []byte, t time.Time) []byte {
	switch t.Location() {
	case time.UTC:
		return append(to, utcZone)
	case time.Local:
		return append(to, localZone)
	}
	name, offset := t.Zone()
	return binary.AppendVarint(appendString(append(to, fixedZone), name), int64(offset))
}

func appendLocation(to []byte, location *time.Location) []byte {
	if location == nil {
		return append(to, nilZone)
	}
	t := time.Unix(0, 0).In(location)
	start, end := t.ZoneBounds()
	name, _ := t.Zone()
	// A location without a name, such as the zero Location, could not be loaded by its name.
	isFixed := start.IsZero() && end.IsZero() && (name == location.String() || location.String() == "")
	if location == time.Local || isFixed {
		return appendZoneOf(to, t)
	}
	return appendString(append(to, namedZone), location.String())
}

// A zone is a time zone as a file has it.
type zone struct {
	tag    byte
	name   []byte
	offset int64
}

func (in *input) zone() (z zone) {
	z.tag = in.byte()
	switch z.tag {
	case nilZone, utcZone, localZone:
	case fixedZone:
		z.name, z.offset = in.string(), in.varint()
	case namedZone:
		z.name = in.string()
	default:
		in.corrupt("a zone has an unknown tag")
	}
	return z
}

// timeParts reads a time without making one.
func (in *input) timeParts() (seconds, nanoseconds int64, z zone) {
	seconds = in.varint()
	fraction := in.uvarint()
	z = in.zone()
	if fraction >= uint64(time.Second) || z.tag == nilZone || z.tag == namedZone {
		in.corrupt("a time is not valid")
	}
	return seconds, int64(fraction), z
}

// locations remembers the locations that a load has made, so that its entries share them.
type locations map[locationKey]*time.Location

type locationKey struct {
	tag    byte
	name   string
	offset int64
}

// maxLocations is how many locations a load remembers at a time.
const maxLocations = 1024

func (d *decoder) time() time.Time {
	seconds, nanoseconds, z := d.timeParts()
	location := d.location(z)
	if location == nil {
		return time.Time{}
	}
	return time.Unix(seconds, nanoseconds).In(location)
}

// location returns the location for a zone. It is nil after a failure.
func (d *decoder) location(z zone) *time.Location {
	switch {
	case d.err != nil || z.tag == nilZone:
		return nil
	case z.tag == utcZone:
		return time.UTC
	case z.tag == localZone:
		return time.Local
	}
	location := d.locations[locationKey{z.tag, string(z.name), z.offset}]
	if location == nil {
		key := locationKey{z.tag, string(z.name), z.offset}
		location = d.newLocation(key)
		if len(d.locations) == maxLocations {
			clear(d.locations)
		}
		d.locations[key] = location
	}
	return location
}

func (d *decoder) newLocation(key locationKey) *time.Location {
	if key.tag == fixedZone {
		if int64(int(key.offset)) != key.offset {
			doesNotFit(&d.input, key.offset, "the offset of a zone")
		}
		return time.FixedZone(key.name, int(key.offset))
	}
	// A name with needless slashes or dots would be a way to load one zone without end.
	var location *time.Location
	err := fs.ErrInvalid
	if fs.ValidPath(key.name) {
		location, err = time.LoadLocation(key.name)
	}
	if err != nil {
		reason := fmt.Sprintf("the location %.100q cannot be loaded; import time/tzdata if this machine lacks it", key.name)
		d.fail(&failure{class: ErrIncompatible, reason: reason, cause: err})
	}
	return location
}

// The byte that starts an address is the number of its bytes: 0, 4 or 16.
func appendAddr(to []byte, addr netip.Addr) []byte {
	switch {
	case addr.Is4():
		bytes := addr.As4()
		return append(append(to, 4), bytes[:]...)
	case addr.Is6():
		bytes := addr.As16()
		return appendString(append(append(to, 16), bytes[:]...), addr.Zone())
	}
	return append(to, 0)
}

func (in *input) addr() netip.Addr {
	size := in.byte()
	addr, valid := netip.AddrFromSlice(in.bytes(uint64(size)))
	if !valid && size != 0 {
		in.corrupt("an address has neither 4 nor 16 bytes")
	}
	if size == 16 {
		if zone := in.string(); len(zone) > 0 {
			return addr.WithZone(string(zone))
		}
	}
	return addr
}

func appendAddrPort(to []byte, a netip.AddrPort) []byte {
	return binary.LittleEndian.AppendUint16(appendAddr(to, a.Addr()), a.Port())
}

func (in *input) addrPort() netip.AddrPort {
	addr := in.addr()
	low, high := in.byte(), in.byte()
	return netip.AddrPortFrom(addr, uint16(high)<<8|uint16(low))
}

// The length of a prefix is -1 if that is not valid, so the file has one more.
func appendPrefix(to []byte, p netip.Prefix) []byte {
	return append(appendAddr(to, p.Addr()), byte(p.Bits()+1))
}

func (in *input) prefix() netip.Prefix {
	addr, bits := in.addr(), int(in.byte())-1
	p := netip.PrefixFrom(addr, bits)
	if p.Bits() != bits || addr.Zone() != "" {
		in.corrupt("a prefix is not valid")
	}
	return p
}
