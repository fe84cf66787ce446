package dump

import (
	"encoding/binary"
	"net/netip"
)

// This file writes and reads IP addresses, through their public methods alone.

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
