package keyhash

import (
	"encoding/binary"
	"net/netip"
	"reflect"
	"unsafe"
)

// A netip.Addr holds its IPv6 zone as a pointer, which package unique hands out. Equal addresses have
// the same pointer only for as long as one of them is alive. A packed key keeps nothing alive, so its
// digest must follow from the name of the zone instead.

// ForPacking returns t with a digest that does not depend on the pointer of any IPv6 zone. KeyType is
// the type that t describes.
func (t Type) ForPacking(keyType reflect.Type) Type {
	if t.Kind == Opaque || !holdsAddress(keyType) {
		return t
	}
	fs := &fields{namesZones: true}
	fs.add(keyType, 0)
	t.withZones = &Type{Kind: Fields, Size: t.Size, Align: t.Align, fields: fs}
	return t
}

func isAddress(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[netip.Addr]())
}

func holdsAddress(t reflect.Type) bool {
	if t.Kind() == reflect.Array {
		return holdsAddress(t.Elem())
	}
	holds := isAddress(t)
	for i := 0; !holds && t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		holds = holdsAddress(t.Field(i).Type)
	}
	return holds
}

// hasZone reports whether any address in a key has a zone.
func (fs *fields) hasZone(key unsafe.Pointer) bool {
	for _, offset := range fs.addresses {
		if addr := (*netip.Addr)(unsafe.Add(key, offset)); !addr.Is4() && addr.Zone() != "" {
			return true
		}
	}
	return false
}

func (f *field) address(key unsafe.Pointer) netip.Addr {
	return *(*netip.Addr)(unsafe.Add(key, f.offset))
}

// appendAddress appends bytes that only equal addresses have, and that show where they end.
func appendAddress(bytes []byte, addr netip.Addr) []byte {
	number, zone := addr.As16(), addr.Zone()
	bytes = append(append(bytes, byte(addr.BitLen())), number[:]...)
	return append(binary.AppendUvarint(bytes, uint64(len(zone))), zone...)
}

func digestAddress(addr netip.Addr) uint64 {
	bytes := appendAddress(make([]byte, 0, 64), addr)
	return DigestString(unsafe.String(&bytes[0], len(bytes)))
}
