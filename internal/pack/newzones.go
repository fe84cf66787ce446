package pack

import (
	"net/netip"
	"reflect"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/schema"
)

// This file lets a cache count the memory of new zones before it packs a value. A zone stays for
// good once it has been packed, so afterwards it would be too late to refuse it.

// NewZones are the zones of a value that a format does not know yet.
type NewZones struct {
	Bytes int // about how much memory they would keep alive; 0 if there are none

	known    *zoneTable // the table of the format
	distinct *zoneTable // the new zones, which this table tells apart; nil until there is one
	list     []newZone
}

type newZone struct {
	pointer    unsafe.Pointer
	isLocation bool
}

// NewZonesIn returns the zones that packing a value would add to those that f keeps.
func (f *Format) NewZonesIn(value unsafe.Pointer) NewZones {
	n := NewZones{known: f.zones}
	n.collect(&f.layout, value)
	return n
}

// Add makes the format keep the zones.
func (n *NewZones) Add() {
	for _, zone := range n.list {
		n.known.indexOf(zone.pointer, zone.isLocation)
	}
}

// collect notes the new zones of a value, at any depth.
func (n *NewZones) collect(l *layout, value unsafe.Pointer) {
	if !l.hasZones {
		return
	}
	for _, z := range l.zoneFields {
		zone := *z.pointer(value)
		if _, isKnown := n.known.lookUp(zone, z.isLocation); !isKnown {
			n.note(zone, z.isLocation)
		}
	}
	for i := range l.parts {
		p := &l.parts[i]
		switch field := unsafe.Add(value, p.offset); {
		case p.kind == schema.Binary || *(*unsafe.Pointer)(field) == nil: // A slice begins with a pointer, and a map is one.
		case p.kind == schema.Map:
			n.collectMap(p, *(*unsafe.Pointer)(field))
		case p.kind == schema.Pointer:
			n.collect(p.elem, *(*unsafe.Pointer)(field))
		case p.elem.hasZones:
			slice := *(*sliceHeader)(field)
			for j := range uintptr(slice.len) {
				n.collect(p.elem, unsafe.Add(slice.data, j*p.elem.valueSize))
			}
		}
	}
}

func (n *NewZones) collectMap(p *part, pointer unsafe.Pointer) {
	if !p.key.hasZones && !p.elem.hasZones {
		return
	}
	key, elem := reflect.New(p.fieldType.Key()), reflect.New(p.fieldType.Elem())
	for entries := reflect.NewAt(p.fieldType, unsafe.Pointer(&pointer)).Elem().MapRange(); entries.Next(); {
		key.Elem().SetIterKey(entries)
		elem.Elem().SetIterValue(entries)
		n.collect(p.key, key.UnsafePointer())
		n.collect(p.elem, elem.UnsafePointer())
	}
}

func (n *NewZones) note(zone unsafe.Pointer, isLocation bool) {
	if n.distinct == nil {
		n.distinct = newZoneTable()
	}
	if _, isNoted := n.distinct.find(zone, isLocation); !isNoted {
		n.distinct.add(zone, isLocation)
		n.list = append(n.list, newZone{zone, isLocation})
		n.Bytes += zoneBytes(zone, isLocation)
	}
}

// zoneBytes estimates the memory of one zone, with its entries in the table.
func zoneBytes(zone unsafe.Pointer, isLocation bool) int {
	const inTable, inPackageUnique = 96, 136
	if isLocation {
		_ = (*time.Location)(zone).String() // Local loads its rules on first use.
		return 2*inTable + structBytes(reflect.ValueOf((*time.Location)(zone)).Elem())
	}
	bytes := inTable + inPackageUnique
	if handle := lastField(reflect.ValueOf(netip.Addr{})); handle.Kind() == reflect.Pointer { // See handleOf.
		bytes += structBytes(reflect.NewAt(handle.Type().Elem(), zone).Elem())
	}
	return bytes
}

// structBytes returns the size of a struct, with that of the strings and slices among its fields.
func structBytes(v reflect.Value) int {
	bytes := int(v.Type().Size())
	for i := 0; v.Kind() == reflect.Struct && i < v.NumField(); i++ {
		switch f := v.Field(i); f.Kind() {
		case reflect.String:
			bytes += f.Len() + f.Len()/8 // The allocator rounds up by that much at most.
		case reflect.Slice:
			bytes += f.Cap() * int(f.Type().Elem().Size())
		}
	}
	return bytes
}

// SizeOnTrial returns the packed size of any value, and keeps none of its zones. It panics if a
// MarshalBinary method fails.
func (f *Format) SizeOnTrial(value unsafe.Pointer) int {
	buffer := NewBuffer()
	defer buffer.Release()
	f.ForNewDict().Append(buffer, value)
	return len(buffer.Bytes)
}
