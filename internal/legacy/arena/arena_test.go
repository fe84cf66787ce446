package arena

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func formatFor[T any](t *testing.T) *Format {
	t.Helper()
	f, err := FormatOf(reflect.TypeFor[T](), "it")
	require.NoError(t, err)
	return f
}

func hashOf(i int) uint64 { return uint64(i) * 0x9e3779b97f4a7c15 }

func TestARecordHasNumbersThenTextsAndNoPadding(t *testing.T) {
	type value struct {
		A    uint8
		Text string
		B    [2]uint8
		Nil  []byte
		Long string
	}
	a, key, val := New(formatFor[string](t), formatFor[value](t)), "k", value{1, "ab", [2]uint8{2, 3}, nil, strings.Repeat("x", 127)}
	r := a.Add(unsafe.Pointer(&key), unsafe.Pointer(&val), 0)
	packedKey, packedValue := a.Packed(a.Record(r))
	assert.Equal(t, "\x02k", packedKey)
	assert.Equal(t, "\x01\x02\x03\x03ab\x00\x80\x01"+val.Long, packedValue)
	var got value
	a.Value(r, unsafe.Pointer(&got))
	assert.Equal(t, val, got)
}

func TestRecordsOutliveCompactionInFrozenCopiesToo(t *testing.T) {
	random, a := rand.New(rand.NewPCG(1, 1)), New(formatFor[int](t), formatFor[string](t))
	refs, want := make([]Ref, 1000), make([]string, 1000)
	holds := func(a *Arena, refs []Ref, want []string) {
		for i, r := range refs {
			var text string
			a.Value(r, unsafe.Pointer(&text))
			require.True(t, text == want[i] && a.HasKey(r, unsafe.Pointer(&i)), "record %d", i)
			require.Equal(t, hashOf(i)<<SkippedBits>>(64-HashBits), r.Hash()>>(64-SkippedBits-HashBits))
		}
	}
	for i := range refs {
		refs[i] = a.Add(unsafe.Pointer(&i), unsafe.Pointer(&want[i]), hashOf(i))
	}
	for range 10 {
		frozen, oldRefs, oldWant := a.Freeze(), slices.Clone(refs), slices.Clone(want)
		for n := range 1000 {
			i := random.IntN(len(refs))
			want[i] = strings.Repeat(string(rune('a'+n%26)), random.IntN(maxShared*3/2))
			refs[i] = a.Replace(refs[i], unsafe.Pointer(&want[i]), false)
			for a.InDebt() {
				for _, r := range a.Sparse(make([]Ref, 0, 4)) {
					a.Key(r, unsafe.Pointer(&i))
					require.True(t, r.Is(refs[i]))
					refs[i] = a.Move(refs[i])
				}
			}
		}
		require.NoError(t, a.Check(refs))
		holds(a, refs, want)
		holds(frozen, oldRefs, oldWant)
		assert.Less(t, a.capacity, a.live*17/10+2*BlockBytes)
	}
	require.Error(t, a.Check(refs[1:]), "Check must see a leak")
	for _, r := range refs {
		a.Remove(r)
	}
	require.NoError(t, a.Check(nil))
	assert.Zero(t, a.live)
}

func TestCompactionEndsEvenIfNothingIsMoved(t *testing.T) {
	a := New(formatFor[int](t), new(Format))
	refs := make([]Ref, 1000)
	for i := range refs {
		refs[i] = a.Add(unsafe.Pointer(&i), nil, 0)
	}
	for i := 0; i < len(refs); i += 2 {
		a.Remove(refs[i])
	}
	require.True(t, a.Untidy())
	for steps := 0; a.Untidy(); steps++ {
		a.Sparse(make([]Ref, 0, 4))
		require.Less(t, steps, len(refs))
	}
}
