package dict

import (
	"encoding/binary"
	"unsafe"
)

// This file holds every use of package unsafe. The size of a type is a
// constant in each instantiation, so the branches on it cost nothing.

// An array is a slice without its length, which the holder knows. It keeps
// the directory dense and the look-up free of bounds checks.
type array[T any] struct{ first *T }

func arrayOf[T any](s []T) array[T] { return array[T]{unsafe.SliceData(s)} }

func (a array[T]) slice(n int) []T { return unsafe.Slice(a.first, n) }

func sizeOf[T any]() int { return int(unsafe.Sizeof(*(*T)(nil))) }

// The accessors below repeat their arithmetic, and call nothing generic. Even
// inlined, a generic call within a generic call loads a type dictionary.

// pageBits returns the log2 of the buckets in a full page: a constant.
func pageBits[K, V any]() uint { return pageBitsFor(unsafe.Sizeof(bucket[K, V]{})) }

// leaf returns the leaf of bucket i.
func (t *table[K, V]) leaf(i uint64) *leaf[K, V] {
	i >>= pageBitsFor(unsafe.Sizeof(bucket[K, V]{})) + leafBits
	return (*leaf[K, V])(unsafe.Add(unsafe.Pointer(t.root.first), uintptr(i)*unsafe.Sizeof(leaf[K, V]{})))
}

// page returns the page of bucket i. The leaf must be in use.
func (l *leaf[K, V]) page(i uint64) *page[K, V] {
	i = i >> pageBitsFor(unsafe.Sizeof(bucket[K, V]{})) & leafMask
	return (*page[K, V])(unsafe.Add(unsafe.Pointer(l.pages.first), uintptr(i)*unsafe.Sizeof(page[K, V]{})))
}

// bucket returns bucket i. The page must be in use.
func (p *page[K, V]) bucket(i uint64) *bucket[K, V] {
	i &= 1<<pageBitsFor(unsafe.Sizeof(bucket[K, V]{})) - 1
	return (*bucket[K, V])(unsafe.Add(unsafe.Pointer(p.buckets.first), uintptr(i)*unsafe.Sizeof(bucket[K, V]{})))
}

// node returns the node that l, which is not 0, leads to.
func (p *page[K, V]) node(l link) *node[K, V] {
	return (*node[K, V])(unsafe.Add(unsafe.Pointer(p.nodes.first), uintptr(l-1)*unsafe.Sizeof(node[K, V]{})))
}

// slot returns slot i, which must exist.
func (b *bucket[K, V]) slot(i position) *entry[K, V] {
	return (*entry[K, V])(unsafe.Add(unsafe.Pointer(b), unsafe.Offsetof(b.slots)+uintptr(i)*unsafe.Sizeof(entry[K, V]{})))
}

// rebase returns the counterpart of p in to, a copy of from. A pointer that
// lies outside from comes back unchanged.
func rebase[E, T any](p *E, from, to []T) *E {
	offset := uintptr(unsafe.Pointer(p)) - uintptr(unsafe.Pointer(unsafe.SliceData(from)))
	if offset >= uintptr(len(from)*sizeOf[T]()) {
		return p
	}
	return (*E)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(to)), offset))
}

// isWord reports whether keys of this kind are read by word.
func isWord[K any](kind keyKind, key *K) bool {
	return unsafe.Sizeof(*key) <= 8 && kind == wordKeys
}

// isString reports whether keys of this kind are read by asString.
func isString[K any](kind keyKind, key *K) bool {
	return unsafe.Sizeof(*key) == unsafe.Sizeof("") && kind == stringKeys
}

// isPair reports whether keys of this kind are read by pair.
func isPair[K any](kind keyKind, key *K) bool { return unsafe.Sizeof(*key) == 16 && kind == pairKeys }

// word returns the bits of a key. Not every machine can load a word that is not
// aligned, so an array or struct goes through package binary.
func word[K any](key *K) uint64 {
	p := unsafe.Pointer(key)
	if unsafe.Sizeof(*key) == 8 {
		if unsafe.Alignof(*key) < unsafe.Alignof(uint64(0)) {
			return binary.LittleEndian.Uint64((*[8]byte)(p)[:])
		}
		return *(*uint64)(p)
	}
	if unsafe.Sizeof(*key) == 4 {
		if unsafe.Alignof(*key) < 4 {
			return load32(p)
		}
		return uint64(*(*uint32)(p))
	}
	if unsafe.Sizeof(*key) == 2 {
		return uint64(binary.LittleEndian.Uint16((*[2]byte)(p)[:]))
	}
	return uint64(*(*uint8)(p))
}

// pair returns the bits of a key of 16 bytes.
func pair[K any](key *K) (head, tail uint64) {
	p := unsafe.Pointer(key)
	if unsafe.Alignof(*key) < unsafe.Alignof(uint64(0)) {
		return binary.LittleEndian.Uint64((*[16]byte)(p)[:8]), binary.LittleEndian.Uint64((*[16]byte)(p)[8:])
	}
	return (*[2]uint64)(p)[0], (*[2]uint64)(p)[1]
}

// asString returns a key whose underlying type is string.
func asString[K any](key *K) string { return *(*string)(unsafe.Pointer(key)) }

// plain returns the bytes of *key without a copy.
func plain[K any](key *K) string {
	return unsafe.String((*byte)(unsafe.Pointer(key)), unsafe.Sizeof(*key))
}

// field returns the F that lies offset bytes into *key.
func field[F, K any](key *K, offset uintptr) F {
	return *(*F)(unsafe.Add(unsafe.Pointer(key), offset))
}

// memory returns size bytes of *key, from offset on, without a copy.
func memory[K any](key *K, offset, size uintptr) string {
	return unsafe.String((*byte)(unsafe.Add(unsafe.Pointer(key), offset)), size)
}

// bytesOf returns the memory of s without a copy.
func bytesOf[T any](s []T) string {
	return unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*sizeOf[T]())
}

// stringBytes returns the bytes of s without a copy. They must not be changed.
func stringBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// halves reads a short string, whose length is n, as four overlapping pieces, with
// no branch. Together they cover every byte.
func halves(s string, n int) (head, tail uint64) {
	first, inner := unsafe.Pointer(unsafe.StringData(s)), n>>3<<2 // 0, 4 or 8
	last := unsafe.Add(first, n-4)
	return load32(first)<<32 | load32(unsafe.Add(first, inner)), load32(last)<<32 | load32(unsafe.Add(last, -inner))
}

func load32(p unsafe.Pointer) uint64 { return uint64(binary.LittleEndian.Uint32((*[4]byte)(p)[:])) }

// stackAddress returns an address on the caller's stack.
func stackAddress() uint64 {
	var local byte
	return uint64(uintptr(unsafe.Pointer(&local)))
}
