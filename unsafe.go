package dict

import "unsafe"

// This file holds every use of package unsafe. The size of a type is a
// constant in each instantiation, so the branches on it cost nothing.

// An array is a slice without its length, which the holder knows. It keeps
// the directory dense and the look-up free of bounds checks.
type array[T any] struct{ first *T }

func arrayOf[T any](s []T) array[T] { return array[T]{unsafe.SliceData(s)} }

func (a array[T]) at(i uint64) *T {
	return (*T)(unsafe.Add(unsafe.Pointer(a.first), uintptr(i)*unsafe.Sizeof(*a.first)))
}

func (a array[T]) slice(n int) []T { return unsafe.Slice(a.first, n) }

func sizeOf[T any]() int { return int(unsafe.Sizeof(*(*T)(nil))) }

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

// word returns the bits of an integer, boolean, pointer or channel.
func word[K any](key *K) uint64 {
	p := unsafe.Pointer(key)
	switch unsafe.Sizeof(*key) {
	case 8:
		return *(*uint64)(p)
	case 4:
		return uint64(*(*uint32)(p))
	case 2:
		return uint64(*(*uint16)(p))
	}
	return uint64(*(*uint8)(p))
}

// asString returns a key whose underlying type is string.
func asString[K any](key *K) string { return *(*string)(unsafe.Pointer(key)) }

// field returns the F that lies offset bytes into *key.
func field[F, K any](key *K, offset uintptr) F {
	return *(*F)(unsafe.Add(unsafe.Pointer(key), offset))
}

// memory returns size bytes of *key, from offset on, without a copy.
func memory[K any](key *K, offset, size uintptr) string {
	return unsafe.String((*byte)(unsafe.Add(unsafe.Pointer(key), offset)), size)
}

// stringBytes returns the bytes of s without a copy. They must not be changed.
func stringBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// load32 returns the four bytes at s[i], which the caller knows to exist.
func load32(s string, i int) uint64 {
	b := (*[4]byte)(unsafe.Add(unsafe.Pointer(unsafe.StringData(s)), i))
	return uint64(uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16 | uint32(b[3])<<24)
}
