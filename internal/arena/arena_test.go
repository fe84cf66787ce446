package arena

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The records of these tests hold their own size and a number, in two bytes each, and then a string.
const stringAt = HeaderSize + 4

func hashOf(i int) uint64 { return uint64(i) * 0x9e3779b97f4a7c15 }

func add(a *Arena, i int, s string) Ref {
	size := stringAt + len(s)
	r, record := a.Allocate(size)
	bytes := unsafe.Slice((*byte)(record), size)
	binary.LittleEndian.PutUint16(bytes[HeaderSize:], uint16(size))
	binary.LittleEndian.PutUint16(bytes[HeaderSize+2:], uint16(i))
	copy(bytes[stringAt:], s)
	return r.WithHints(4, hashOf(i))
}

func parse(record Record) (size, i int, s string) {
	head := unsafe.Slice((*byte)(record), stringAt)[HeaderSize:]
	size = int(binary.LittleEndian.Uint16(head))
	return size, int(binary.LittleEndian.Uint16(head[2:])), unsafe.String((*byte)(record), size)[stringAt:]
}

func sizeOfRecord(a *Arena, r Ref) int {
	size, _, _ := parse(a.Record(r))
	return size
}

func check(a *Arena, refs []Ref) error {
	sizes := map[Ref]int{}
	for _, r := range refs {
		sizes[r] = sizeOfRecord(a, r)
	}
	return a.Check(sizes)
}

// scan goes through up to four records of a sparse block, and returns the live ones.
func scan(a *Arena) (refs []Ref) {
	span := a.BeginScan()
	for n := 0; n < 4 && !span.IsEmpty(); n++ {
		r, _, live := span.First()
		if live {
			refs = append(refs, r)
		}
		span = span.Skip(sizeOfRecord(a, r))
	}
	a.EndScan(span)
	return refs
}

func TestRecordsOutliveCompactionInFrozenCopiesToo(t *testing.T) {
	random, a := rand.New(rand.NewPCG(1, 1)), New()
	refs, want := make([]Ref, 1000), make([]string, 1000)
	holds := func(a *Arena, refs []Ref, want []string) {
		for i, r := range refs {
			_, number, s := parse(a.Record(r))
			require.True(t, s == want[i] && number == i, "record %d", i)
			require.Equal(t, hashOf(i)>>(64-HashBits), r.Hash()>>(64-HashBits))
		}
	}
	for i := range refs {
		refs[i] = add(a, i, "")
	}
	for range 10 {
		frozen, oldRefs, oldWant := a.Freeze(), slices.Clone(refs), slices.Clone(want)
		for n := range 1000 {
			i := random.IntN(len(refs))
			old, oldSize := refs[i], sizeOfRecord(a, refs[i])
			want[i] = strings.Repeat(string(rune('a'+n%26)), random.IntN(maxShared*3/2))
			refs[i] = add(a, i, want[i])
			a.Free(old, oldSize)
			a.Stored(sizeOfRecord(a, refs[i]), oldSize)
			for a.CompactionDue() {
				for _, r := range scan(a) {
					size, i, _ := parse(a.Record(r))
					require.True(t, r.Is(refs[i]))
					refs[i] = a.Move(refs[i], size)
				}
			}
		}
		require.NoError(t, check(a, refs))
		holds(a, refs, want)
		holds(frozen, oldRefs, oldWant)
		assert.Less(t, a.capacity, a.live*17/10+2*BlockBytes)
	}
	require.Error(t, check(a, refs[1:]), "Check must see a leak")
	for _, r := range refs {
		a.Remove(r, sizeOfRecord(a, r))
	}
	require.NoError(t, a.Check(nil))
	assert.Zero(t, a.live)
}

func TestCompactionEndsEvenIfNothingIsMoved(t *testing.T) {
	a, refs := New(), make([]Ref, 1000)
	for i := range refs {
		refs[i] = add(a, i, "four")
	}
	for i := 0; i < len(refs); i += 2 {
		a.Remove(refs[i], sizeOfRecord(a, refs[i]))
	}
	require.True(t, a.HasSparseBlocks())
	for steps := 0; a.HasSparseBlocks(); steps++ {
		scan(a)
		require.Less(t, steps, len(refs))
	}
}
