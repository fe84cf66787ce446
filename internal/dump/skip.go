package dump

// skip reads past a value of a shape that the program has no field for.
func (in *input) skip(s *shape) {
	switch s.kind {
	case boolKind:
		in.flag()
	case byteKind:
		in.byte()
	case intKind, uintKind:
		in.uvarint()
	case float32Kind:
		in.bytes(4)
	case float64Kind, complex64Kind:
		in.bytes(8)
	case complex128Kind:
		in.bytes(16)
	case stringKind, binaryKind, bigNumberKind:
		in.string()
	case timeKind:
		in.timeParts()
	case locationKind:
		in.zone()
	case addrKind:
		in.addr()
	case addrPortKind:
		in.addrPort()
	case prefixKind:
		in.prefix()
	case anyKind:
		in.skipAny(0)
	case pointerKind:
		if in.flag() {
			in.skip(s.elem)
		}
	case arrayKind:
		in.skipElements(s, in.checkLength(s.length))
	case sliceKind, mapKind:
		in.skipElements(s, in.lengthOrNil())
	case structKind:
		if s.isEmpty() {
			in.emptyStruct()
		}
		for i := 0; i < len(s.fields) && in.err == nil; i++ {
			in.skip(s.fields[i].shape)
		}
	}
}

func (in *input) skipElements(s *shape, n int) {
	if s.key == nil && s.elem.kind == byteKind {
		in.bytes(uint64(max(n, 0)))
		return
	}
	for ; n > 0 && in.err == nil; n-- {
		if s.key != nil {
			in.skip(s.key)
		}
		in.skip(s.elem)
	}
}
