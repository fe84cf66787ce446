package dict

import (
	"bytes"
	"encoding/binary"
	"unsafe"

	"github.com/dchest/siphash"

	"github.com/dict/dict/internal/chance"
)

// A SipKey is a secret key for SipHash-2-4, a hash built to withstand keys
// chosen by an attacker. Redis uses the faster and weaker SipHash-1-2, so the
// two give different values.
type SipKey [16]byte

// NewSipKey returns a key from crypto/rand.
func NewSipKey() SipKey { return chance.SipKey() }

// HashBytes returns the SipHash-2-4 of b. It does not allocate.
func (k SipKey) HashBytes(b []byte) uint64 {
	return siphash.Hash(binary.LittleEndian.Uint64(k[:8]), binary.LittleEndian.Uint64(k[8:]), b)
}

// HashString returns the SipHash-2-4 of s. It does not allocate.
func (k SipKey) HashString(s string) uint64 {
	return k.HashBytes(unsafe.Slice(unsafe.StringData(s), len(s)))
}

// HashNoCase returns the SipHash-2-4 of s with the letters A to Z in lower
// case. It allocates only if s has such a letter and is longer than 256 bytes.
func (k SipKey) HashNoCase(s string) uint64 {
	i := 0
	for i < len(s) && lower(s[i]) == s[i] {
		i++
	}
	if i == len(s) {
		return k.HashString(s)
	}
	folded := append(make([]byte, 0, 256), s...)
	for ; i < len(folded); i++ {
		folded[i] = lower(folded[i])
	}
	return k.HashBytes(folded)
}

// StringType returns the hooks for string keys hashed by SipHash under a fresh
// [SipKey].
func StringType[V any]() DictType[string, V] {
	return DictType[string, V]{Hash: NewSipKey().HashString, Equal: func(a, b string) bool { return a == b }}
}

// NoCaseType returns the hooks for string keys that ignore the case of ASCII letters,
// hashed by SipHash under a fresh [SipKey]. An entry keeps the spelling that it was added with.
func NoCaseType[V any]() DictType[string, V] {
	return DictType[string, V]{Hash: NewSipKey().HashNoCase, Equal: equalNoCase}
}

// BytesType returns the hooks for byte slices as keys, which are compared by content and
// hashed by SipHash under a fresh [SipKey]. A new key is copied, so the
// caller may reuse its buffer. Keys that the dict hands out must not be changed.
func BytesType[V any]() DictType[[]byte, V] {
	return DictType[[]byte, V]{Hash: NewSipKey().HashBytes, Equal: bytes.Equal, KeyDup: bytes.Clone}
}

// equalNoCase folds what HashNoCase folds; strings.EqualFold folds more.
func equalNoCase(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		c += 'a' - 'A'
	}
	return c
}
