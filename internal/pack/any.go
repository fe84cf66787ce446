package pack

import (
	"encoding/binary"
	"reflect"
	"slices"
	"sync"
	"unsafe"

	"github.com/dict/dict/internal/dynamic"
	"github.com/dict/dict/internal/schema"
)

// This file packs a field of type any, and likewise a whole []any or map[string]any. Like a binary value,
// it is a prefix and that many bytes, so it can be skipped at once:
//
//	[prefix] [census: four varints] [tag] [contents]
//
// The contents of a leaf are packed as those of any other value. A slice or a map has a prefix, and then
// a tag and contents for each element. In a map, each of those follows its key.

// A census counts the parts of one field that need a variable of their own. A read then gets all those of
// a kind from one allocation, where a conversion to any would allocate for each.
type census struct{ words, strings, slices, elements int }

// leafLayouts returns the layout for the tag of each leaf.
var leafLayouts = sync.OnceValue(func() (layouts *[dynamic.Slice]*layout) {
	layouts = new([dynamic.Slice]*layout)
	for tag := dynamic.Bool; tag < dynamic.Slice; tag++ {
		node, _ := schema.Of(tag.Type(), "a leaf", schema.Packing)
		layouts[tag] = compiler{}.compile(node)
	}
	return layouts
})

// isPackedAsAny reports whether a node is any, or a slice or a map that an any could hold. Those are
// much faster to read as a whole than by package reflect.
func isPackedAsAny(node *schema.Node) bool {
	return node.Kind == schema.Any || node.Kind != schema.Binary && dynamic.IsContainer(node.Type)
}

// isWord reports whether a tag stands for a number of up to 8 bytes.
func isWord(tag dynamic.Tag) bool { return tag >= dynamic.Int && tag <= dynamic.Complex64 }

// appendAny appends a field for which isPackedAsAny holds.
func (f *Format) appendAny(p *nestedField, to []byte, field unsafe.Pointer, d *drafting) []byte {
	v := dynamic.ValueAt(p.fieldType, field)
	if v == nil {
		return append(to, 0)
	}
	if d.refusal = dynamic.Measure(v, d.limit-len(to)); d.refusal != nil {
		return to
	}

	// The bytes will move, so they must not refer to a zone that was spilled before them.
	w := anyWriter{format: f, leaves: leafLayouts()}
	start := len(to)
	to = w.append(to, v)

	counts := make([]byte, 0, 4*binary.MaxVarintLen32)
	for _, n := range [...]int{w.words, w.strings, w.slices, w.elements} {
		counts = binary.AppendUvarint(counts, uint64(n))
	}
	opening := appendCount(make([]byte, 0, 5*binary.MaxVarintLen32), len(counts)+len(to)-start)
	return slices.Insert(to, start, append(opening, counts...)...)
}

// An anyWriter packs one field that dynamic.Measure has accepted.
type anyWriter struct {
	census
	format   *Format
	leaves   *[dynamic.Slice]*layout
	drafting drafting
}

func (w *anyWriter) append(to []byte, v any) []byte {
	tag := dynamic.TagOf(v)
	to = append(to, byte(tag))
	switch {
	case tag == dynamic.Nil:
		return to
	case tag == dynamic.Slice:
		return w.appendSlice(to, v.([]any))
	case tag == dynamic.Map:
		return w.appendMap(to, v.(map[string]any))
	case tag == dynamic.String || tag == dynamic.Number:
		w.strings++
	case isWord(tag):
		w.words++
	}
	return w.format.append(w.leaves[tag], to, dynamic.AddressOf(v), &w.drafting)
}

func (w *anyWriter) appendSlice(to []byte, slice []any) []byte {
	w.slices++
	if slice == nil {
		return append(to, 0)
	}
	w.elements += len(slice)
	to = appendCount(to, len(slice))
	for _, element := range slice {
		to = w.append(to, element)
	}
	return to
}

func (w *anyWriter) appendMap(to []byte, m map[string]any) []byte {
	if m == nil {
		return append(to, 0)
	}
	left := len(m)
	to = appendCount(to, left)
	for key, element := range m {
		to = append(appendCount(to, len(key)), key...)
		to = w.append(to, element)
		left--
	}
	if left != 0 {
		panic(errMapChanged)
	}
	return to
}

// readAny sets a field for which isPackedAsAny holds, from the bytes after its prefix.
func (r *reader) readAny(p *nestedField, field unsafe.Pointer, packed []byte) {
	if len(packed) == 0 {
		*(*any)(field) = nil
		return
	}
	a := anyReader{zones: r.zones, lendsBytes: r.lendsBytes, leaves: leafLayouts()}
	if r.copiesStrings {
		// All strings and byte slices can then point into this one copy.
		packed, a.lendsBytes = ownCopy(packed), true
	}
	a.base = unsafe.Pointer(&packed[0])
	a.words = make([]uint64, a.varint())
	a.strings = make([]string, a.varint())
	a.slices = make([][]any, a.varint())
	a.elements = make([]any, a.varint())

	switch p.fieldType.Kind() {
	case reflect.Slice:
		a.at++ // The tag is known.
		*(*[]any)(field) = a.readSlice(reusable[[]any](r, field))
	case reflect.Map:
		a.at++
		*(*map[string]any)(field) = a.readMap(reusable[map[string]any](r, field))
	default:
		*(*any)(field) = a.read()
	}
}

// reusable returns the old slice or map in a field if the read may use that again, and otherwise nil.
func reusable[T any](r *reader, field unsafe.Pointer) (old T) {
	if r.reuses {
		return *(*T)(field)
	}
	return old
}

// An anyReader unpacks one field. The strings that it returns point into the packed bytes.
type anyReader struct {
	base       unsafe.Pointer
	at         int
	zones      *Zones
	leaves     *[dynamic.Slice]*layout
	lendsBytes bool

	// These are the variables that have yet to be used.
	words    []uint64
	strings  []string
	slices   [][]any
	elements []any
}

func (a *anyReader) varint() (n int) {
	n, a.at = readPrefix(a.base, a.at)
	return n
}

func (a *anyReader) byte() byte {
	a.at++
	return *(*byte)(unsafe.Add(a.base, a.at-1))
}

func (a *anyReader) string() string {
	n := a.varint() - 1
	a.at += n
	return Bytes(a.base, a.at-n, n)
}

// takeOne takes the first of some variables.
func takeOne[T any](variables *[]T) *T {
	first := &(*variables)[0]
	*variables = (*variables)[1:]
	return first
}

func (a *anyReader) read() any {
	switch tag := dynamic.Tag(a.byte()); {
	case tag == dynamic.String || tag == dynamic.Number:
		text := takeOne(&a.strings)
		*text = a.string()
		return dynamic.Holding(tag, unsafe.Pointer(text))
	case isWord(tag):
		word, size := unsafe.Pointer(takeOne(&a.words)), a.leaves[tag].headSize
		copy(bytesAt(word, 0, size), bytesAt(a.base, a.at, size))
		a.at += size
		return dynamic.Holding(tag, word)
	case tag == dynamic.Map:
		return a.readMap(nil)
	case tag == dynamic.Slice:
		slice := takeOne(&a.slices)
		*slice = a.readSlice(nil)
		return dynamic.Holding(tag, unsafe.Pointer(slice))
	case tag == dynamic.Bool:
		return a.byte() != 0
	case tag == dynamic.Nil:
		return nil
	default:
		leaf, format := reflect.New(tag.Type()).UnsafePointer(), Format{zones: a.zones, lendsBytes: a.lendsBytes}
		a.at = format.read(a.leaves[tag], leaf, a.base, a.at)
		return dynamic.Holding(tag, leaf)
	}
}

// readSlice uses the old slice again, if that has the capacity.
func (a *anyReader) readSlice(old []any) (slice []any) {
	switch n := a.varint() - 1; {
	case n < 0:
		return nil
	case old != nil && cap(old) >= n:
		clear(old)
		slice = old[:n]
	default:
		slice, a.elements = a.elements[:n:n], a.elements[n:]
	}
	for i := range slice {
		slice[i] = a.read()
	}
	return slice
}

// readMap uses the old map again, unless that is nil.
func (a *anyReader) readMap(old map[string]any) map[string]any {
	n, m := a.varint()-1, old
	switch {
	case n < 0:
		return nil
	case old == nil:
		m = make(map[string]any, n)
	default:
		clear(m)
	}
	for range n {
		key := a.string()
		m[key] = a.read()
	}
	return m
}
