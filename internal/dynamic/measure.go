package dynamic

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unsafe"
)

const (
	// MaxDepth is how deeply slices and maps may nest. A value that contains itself exceeds that.
	MaxDepth = 1000

	// MaxBytes is how large a value may be, if each of its shared parts is counted wherever it occurs.
	MaxBytes = 256 << 20
)

// ErrTooLarge means that a value exceeds the limit that [Measure] was given.
var ErrTooLarge = errors.New("it takes over 256 MiB, with a copy of each shared part wherever that occurs; store the parts under keys of their own")

var errTooDeep = errors.New("it nests slices and maps more than 1,000 deep, or contains itself; make it flatter")

// A Refusal says why a value cannot be stored.
type Refusal struct {
	Path  string // from the variable to the offending part, such as ["users"][2]
	Cause error
}

// Measure returns nil if v can be stored, and takes no more than limit bytes. It counts one byte for each
// part, plus the contents of the leaves, which is a little less than they take when they are packed.
//
// A few shared parts can stand for more bytes than there is time to count. So Measure remembers the large
// parts of a large value, and goes through each of them only once.
func Measure(v any, limit int) *Refusal {
	m := measurer{limit: int64(limit)}
	_, refusal := m.measure(v, 0)
	return refusal
}

type measurer struct {
	size, limit int64
	known       map[identity]extent
}

// Once the size has reached largeValue, the parts of at least largePart bytes are remembered. So are those of
// widePart elements that are being measured, since going round a cycle through them a thousand times would be slow.
const largeValue, largePart, widePart = 64 << 10, 256, 16

// maxLeafBytes is what a time counts for, whose pointer is not packed.
const maxLeafBytes = 16

// An identity tells one slice or map from all others.
type identity struct {
	data unsafe.Pointer
	len  int
}

type extent struct {
	size   int64
	height int  // how many levels of slices and maps there are
	isOpen bool // It is still being measured.
}

// measure adds the size of v, which lies within depth slices and maps, and returns its height.
func (m *measurer) measure(v any, depth int) (height int, refusal *Refusal) {
	m.size++
	switch v := v.(type) {
	case string:
		m.size += int64(len(v))
	case json.Number:
		m.size += int64(len(v))
	case []byte:
		m.size += int64(len(v))
	}
	switch tag := TagOf(v); tag {
	case Nil, String, Number, Bytes:
	case Strings, Slice, Map:
		height, refusal = m.measureOnce(v, depth)
	case Unknown:
		refusal = &Refusal{Cause: fmt.Errorf("it holds a %T, and an any may hold only nil, a bool, a number, a string, []byte, []string, "+
			"json.Number, time.Time, []any or map[string]any; convert it to one of those, or give its variable a concrete type", v)}
	default:
		m.size += min(int64(tag.Type().Size()), maxLeafBytes)
	}
	if refusal == nil && m.size > m.limit {
		refusal = &Refusal{Cause: ErrTooLarge}
	}
	return height, refusal
}

// measureOnce is [measurer.measure] for a slice or a map, which may have been measured before.
func (m *measurer) measureOnce(v any, depth int) (height int, refusal *Refusal) {
	container := reflect.ValueOf(v)
	id := identity{container.UnsafePointer(), container.Len()}
	switch known, isKnown := m.known[id]; {
	case known.isOpen:
		return 0, &Refusal{Cause: errTooDeep}
	case isKnown && depth+known.height <= MaxDepth:
		m.size += known.size
		return known.height, nil
	}

	before, isWide := m.size, id.len >= widePart && m.size+int64(id.len) >= largeValue
	if isWide {
		m.remember(id, extent{isOpen: true})
	}
	height, refusal = m.measureElements(v, depth)
	if size := m.size - before; isWide || size >= largePart && m.size >= largeValue {
		m.remember(id, extent{size: size, height: height})
	}
	return height, refusal
}

func (m *measurer) remember(id identity, e extent) {
	if m.known == nil {
		m.known = map[identity]extent{}
	}
	m.known[id] = e
}

func (m *measurer) measureElements(v any, depth int) (height int, refusal *Refusal) {
	if texts, isLeaf := v.([]string); isLeaf {
		for _, text := range texts {
			m.size += 1 + int64(len(text))
		}
		return 0, nil
	}
	if depth == MaxDepth {
		return 0, &Refusal{Cause: errTooDeep}
	}
	switch v := v.(type) {
	case []any:
		for i, element := range v {
			below, refusal := m.measure(element, depth+1)
			if refusal != nil {
				return 0, refusal.within(depth, i)
			}
			height = max(height, below)
		}
	case map[string]any:
		for key, element := range v {
			m.size += 1 + int64(len(key))
			below, refusal := m.measure(element, depth+1)
			if refusal != nil {
				return 0, refusal.within(depth, key)
			}
			height = max(height, below)
		}
	}
	return height + 1, nil
}

// maxSteps is how many steps of a path are shown.
const maxSteps = 16

// within puts one more step before the path, which is an index or a key at the given depth.
func (r *Refusal) within(depth int, step any) *Refusal {
	if depth >= maxSteps {
		r.Path = "..."
	} else {
		r.Path = Step(step) + r.Path
	}
	return r
}

// Step returns an index or a key as a step of a path.
func Step(indexOrKey any) string {
	if reflect.ValueOf(indexOrKey).Kind() == reflect.String {
		return fmt.Sprintf("[%.100q]", indexOrKey)
	}
	return fmt.Sprintf("[%v]", indexOrKey)
}
