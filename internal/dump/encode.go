package dump

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/schema"
)

// This file turns one entry into bytes.

// An encodeStep writes one field. The fields of a struct within a struct are steps of the outer
// one, so most entries take a single loop.
type encodeStep struct {
	*shape
	offset              uintptr
	path                string // of the field within the value that the steps write
	keySteps, elemSteps []encodeStep
	inKey               bool // The field is part of the key of the entry.
}

// compileEntry returns the steps that write an entry.
func compileEntry(entry *shape) []encodeStep {
	steps := encoderCompiler{}.compile(entry)
	for i := range steps {
		steps[i].inKey = strings.HasPrefix(steps[i].path, "."+keyField)
	}
	return steps
}

// An encoderCompiler remembers the steps that it has made, so that it makes them only once.
type encoderCompiler map[*shape][]encodeStep

func (c encoderCompiler) compile(s *shape) []encodeStep {
	if s != nil && c[s] == nil {
		c[s] = c.appendSteps(nil, s, 0, "")
	}
	return c[s]
}

func (c encoderCompiler) appendSteps(steps []encodeStep, s *shape, offset uintptr, path string) []encodeStep {
	if len(s.fields) == 0 {
		return append(steps, encodeStep{shape: s, offset: offset, path: path, keySteps: c.compile(s.key), elemSteps: c.compile(s.elem)})
	}
	for _, f := range s.fields {
		steps = c.appendSteps(steps, f.shape, offset+f.offset, path+"."+f.name)
	}
	return steps
}

// A sliceHeader is laid out as a slice of any type is.
type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

// An encoder writes only what can be loaded again. It holds the first failure, with the path of its field.
type encoder struct {
	err   error
	path  string
	zones zoneWriter

	hasEqualHook bool // The keys of the entries are not compared by ==.
	inKey        bool // The value that is being written is part of a key that is compared by ==.

	// These are the variables through which the keys and values of each map pass.
	mapEntries map[*encodeStep][2]reflect.Value
}

// encode appends the value at an address, which must be on the heap.
func (e *encoder) encode(to []byte, steps []encodeStep, value unsafe.Pointer) []byte {
	for i := range steps {
		step := &steps[i]
		switch p := unsafe.Add(value, step.offset); step.kind {
		case boolKind, byteKind:
			to = append(to, *(*byte)(p))
		case intKind:
			to = binary.AppendVarint(to, loadInt(p, step.size))
		case uintKind:
			to = binary.AppendUvarint(to, loadUint(p, step.size))
		case float32Kind:
			to = binary.LittleEndian.AppendUint32(to, *(*uint32)(p))
		case float64Kind:
			to = binary.LittleEndian.AppendUint64(to, *(*uint64)(p))
		case stringKind:
			to = appendString(to, *(*string)(p))
		case timeKind:
			to = e.zones.appendTime(to, *(*time.Time)(p))
		case addrKind:
			to = appendAddr(to, *(*netip.Addr)(p))
		default:
			wasInKey := e.inKey
			e.inKey = wasInKey || step.inKey && !e.hasEqualHook
			to = e.encodeOther(to, step, p)
			e.inKey = wasInKey
			if e.err != nil {
				e.path = step.path + e.path
				return to
			}
		}
	}
	return to
}

// encodeOther appends a field of one of the kinds that are rare, or have parts.
func (e *encoder) encodeOther(to []byte, step *encodeStep, p unsafe.Pointer) []byte {
	switch step.kind {
	case complex64Kind:
		parts := (*[2]uint32)(p)
		return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(to, parts[0]), parts[1])
	case complex128Kind:
		parts := (*[2]uint64)(p)
		return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(to, parts[0]), parts[1])
	case locationKind:
		to, e.err = e.zones.appendLocation(to, *(**time.Location)(p))
		return to
	case addrPortKind:
		return appendAddrPort(to, *(*netip.AddrPort)(p))
	case prefixKind:
		return appendPrefix(to, *(*netip.Prefix)(p))
	case binaryKind:
		return e.encodeBinary(to, step.shape, p)
	case bigNumberKind:
		return e.encodeBigNumber(to, step.shape, p)
	case anyKind:
		return e.encodeAny(to, step.shape, p)
	case arrayKind:
		return e.encodeElements(to, step, p, int(step.length))
	case structKind:
		return append(to, 0) // It has no fields, and every value must take a byte.
	}

	// What is left is a pointer, a slice or a map. Each begins with a pointer.
	data := *(*unsafe.Pointer)(p)
	switch {
	case data == nil:
		return append(to, 0)
	case step.elem.kind == anyKind && dynamic.IsContainer(step.goType):
		return e.encodeAny(to, step.shape, p)
	case step.kind == pointerKind:
		return e.encode(append(to, 1), step.elemSteps, data)
	case step.kind == sliceKind:
		n := (*sliceHeader)(p).len
		return e.encodeElements(appendLength(to, n, false), step, data, n)
	}
	return e.encodeMap(to, step, reflect.NewAt(step.goType, p).Elem())
}

func (e *encoder) encodeElements(to []byte, step *encodeStep, data unsafe.Pointer, n int) []byte {
	if step.elem.kind == byteKind {
		return append(to, unsafe.Slice((*byte)(data), n)...)
	}
	for i := range uintptr(n) {
		to = e.encode(to, step.elemSteps, unsafe.Add(data, i*step.elem.size))
		if e.err != nil {
			e.path = "[0]" + e.path
			break
		}
	}
	return to
}

func (e *encoder) encodeMap(to []byte, step *encodeStep, m reflect.Value) []byte {
	n := m.Len()
	to = appendLength(to, n, false)
	if n == 0 {
		return to
	}
	key, elem := e.variablesFor(step)
	for entries := m.MapRange(); entries.Next(); n-- {
		key.Elem().SetIterKey(entries)
		elem.Elem().SetIterValue(entries)
		e.inKey = true
		to = e.encode(to, step.keySteps, key.UnsafePointer())
		if e.err != nil {
			e.path = "[key]" + e.path
			return to
		}
		e.inKey = false
		to = e.encode(to, step.elemSteps, elem.UnsafePointer())
		if e.err != nil {
			e.path = "[0]" + e.path
			return to
		}
	}
	if n != 0 {
		e.err = errMapChanged
	}
	return to
}

// variablesFor returns pointers to a key and to a value of a map. No type contains itself, so the
// same two serve every map that a step writes.
func (e *encoder) variablesFor(step *encodeStep) (key, elem reflect.Value) {
	pair, known := e.mapEntries[step]
	if !known {
		if e.mapEntries == nil {
			e.mapEntries = map[*encodeStep][2]reflect.Value{}
		}
		pair = [2]reflect.Value{reflect.New(step.key.goType), reflect.New(step.elem.goType)}
		e.mapEntries[step] = pair
	}
	return pair[0], pair[1]
}

var errMapChanged = errors.New("the map has changed meanwhile; store a new map instead of changing a stored one")

// encodeBinary calls MarshalBinary. It makes no copy, which would bypass the lock of a value that others
// share. It then tries UnmarshalBinary, since a file that cannot be loaded must not replace one that can.
func (e *encoder) encodeBinary(to []byte, s *shape, p unsafe.Pointer) []byte {
	original, loaded := reflect.NewAt(s.goType, p), reflect.New(s.goType)
	data, err := original.Interface().(schema.BinaryValue).MarshalBinary()
	if err != nil {
		e.err = err
		return to
	}
	if err := unmarshal(s, loaded, data); err != nil {
		e.err = fmt.Errorf("UnmarshalBinary of %v rejects what MarshalBinary has returned: %w; store only values that both accept", s.goType, err)
	} else if e.inKey && s.isExact && !isSameKey(original.Elem(), loaded.Elem()) {
		e.err = fmt.Errorf("the binary methods of %v would bring it back as another key; make them keep every field", s.goType)
	}
	return appendString(to, data)
}

// isSameKey is ==, except that it accepts any copy of a key that holds a NaN. No lookup finds that anyway.
func isSameKey(original, loaded reflect.Value) bool {
	same := original
	return original.Equal(loaded) || !original.Equal(same)
}

func (e *encoder) encodeBigNumber(to []byte, s *shape, p unsafe.Pointer) []byte {
	var data []byte
	if s.name == "Float" {
		data, e.err = encodeFloat((*big.Float)(p))
	} else {
		data, e.err = reflect.NewAt(s.goType, p).Interface().(bigNumber).GobEncode()
	}
	return appendString(to, data)
}

// encodeFloat returns what GobEncode would, but gives the mantissa the fewest 64-bit words that hold it.
// GobEncode uses the words of the processor, and on a 64-bit one GobDecode rejects an odd number of
// 32-bit words. Near big.MaxPrec, GobEncode also miscounts the words, and leaves the mantissa out.
func encodeFloat(x *big.Float) ([]byte, error) {
	const mantissaAt, wordSize = 10, 8
	data, err := x.GobEncode()
	if err != nil || len(data) < mantissaAt {
		return data, err // Zero and infinity have no mantissa.
	}
	if len(data) == mantissaAt {
		shorter, err := new(big.Float).SetPrec(x.MinPrec()).Set(x).GobEncode()
		if err != nil {
			return nil, err
		}
		data = append(data, shorter[mantissaAt:]...)
	}
	used := len(bytes.TrimRight(data[mantissaAt:], "\x00")) // Zeros at the end do not change the number.
	padding := (wordSize - used%wordSize) % wordSize
	return append(data[:mantissaAt+used], make([]byte, padding)...), nil
}

func appendString[S string | []byte](to []byte, s S) []byte {
	return append(binary.AppendUvarint(to, uint64(len(s))), s...)
}

func loadInt(p unsafe.Pointer, size uintptr) int64 {
	switch size {
	case 8:
		return *(*int64)(p)
	case 4:
		return int64(*(*int32)(p))
	case 2:
		return int64(*(*int16)(p))
	}
	return int64(*(*int8)(p))
}

func loadUint(p unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 8:
		return *(*uint64)(p)
	case 4:
		return uint64(*(*uint32)(p))
	}
	return uint64(*(*uint16)(p))
}
