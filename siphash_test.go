package dict_test

import (
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestSipHashGivesThePublishedValuesAtEveryOffset(t *testing.T) {
	// From the reference implementation by Aumasson and Bernstein. The key is the
	// bytes 0 to 15, and each message the bytes from 0 up to its length.
	vectors := map[int]uint64{
		0: 0x726fdb47dd0e0e31, 1: 0x74f839c593dc67fd, 2: 0x0d6c8009d9a94f5a, 3: 0x85676696d7fb7e2d,
		7: 0xab0200f58b01d137, 8: 0x93f5f5799a932462, 15: 0xa129ca6149be45e5, 16: 0x3f2acc7f57c29bdb,
		63: 0x958a324ceb064572,
	}
	key := dict.SipKey{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	for offset := range 8 {
		message := make([]byte, 80)[offset:]
		for i := range message {
			message[i] = byte(i)
		}
		for n, want := range vectors {
			assert.Equal(t, want, key.HashBytes(message[:n]), "%d bytes at offset %d", n, offset)
			assert.Equal(t, want, key.HashString(string(message[:n])))
			assert.Equal(t, want, key.HashNoCase(string(message[:n])))
		}
	}
}

func TestEachSipKeyIsFresh(t *testing.T) {
	first, second := dict.NewSipKey(), dict.NewSipKey()
	assert.NotEqual(t, first, second)
	one, other := dict.StringType[int](), dict.StringType[int]()
	assert.NotEqual(t, one.Hash("a"), other.Hash("a"))
}

func TestNoCaseFoldsASCIIAlone(t *testing.T) {
	hooks, key := dict.NoCaseType[int](), dict.NewSipKey()
	fold := strings.NewReplacer("A", "a", "K", "k", "Z", "z").Replace
	rapid.Check(t, func(t *rapid.T) {
		letters := rapid.SampledFrom([]rune("aAzZ@[`{kKKéÉ")) // the third K is the Kelvin sign
		a, b := rapid.StringOfN(letters, 0, 2, -1).Draw(t, "a"), rapid.StringOfN(letters, 0, 2, -1).Draw(t, "b")
		assert.Equal(t, fold(a) == fold(b), hooks.Equal(a, b))
		assert.Equal(t, fold(a) == fold(b), hooks.Hash(a) == hooks.Hash(b))
		assert.Equal(t, key.HashString(strings.Repeat(fold(a), 200)), key.HashNoCase(strings.Repeat(a, 200)))
	})
}

func TestSipHashDoesNotAllocate(t *testing.T) {
	key, s := dict.NewSipKey(), strings.Repeat("Key", 80)
	b := []byte(s)
	assert.Zero(t, testing.AllocsPerRun(10, func() { key.HashString(s); key.HashBytes(b); key.HashNoCase(s) }))
}

func TestOneBufferCanServeEveryCall(t *testing.T) {
	testutil.NeedRealPages(t)
	d := dict.NewWithType(dict.BytesType[int]())
	assert.NoError(t, d.Expand(10_000))
	buffer := make([]byte, 2)
	next := func() { buffer[0]++ }
	for buffer[1] = 1; d.Len() < 256; next() { // these get the pages allocated
		d.Add(buffer, 1)
	}
	buffer[1] = 2
	assert.InDelta(t, 1, testing.AllocsPerRun(200, func() { next(); d.Add(buffer, 1) }), 0)
	buffer[1] = 1
	assert.Zero(t, testing.AllocsPerRun(200, func() { next(); d.Find(buffer); d.Replace(buffer, 2) }))

	distinct := map[string]bool{}
	for key := range d.Keys() {
		distinct[string(key)] = true
	}
	assert.Len(t, distinct, 256+201)
}

func TestStringTypeTellsCaseApart(t *testing.T) {
	d := dict.NewWithType(dict.StringType[int]())
	d.Add("a", 1)
	d.Add("A", 2)
	d.Replace("a", 3)
	assert.Equal(t, map[string]int{"a": 3, "A": 2}, maps.Collect(d.All()))
}
