package blocks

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

func add(l *Log, i int, s string) Ref {
	size := stringAt + len(s)
	r, record := l.Allocate(size)
	bytes := unsafe.Slice((*byte)(record), size)
	binary.LittleEndian.PutUint16(bytes[HeaderSize:], uint16(size))
	binary.LittleEndian.PutUint16(bytes[HeaderSize+2:], uint16(i))
	copy(bytes[stringAt:], s)
	return r.WithHints(4, hashOf(i))
}

func parse(record unsafe.Pointer) (size, i int, s string) {
	head := unsafe.Slice((*byte)(record), stringAt)[HeaderSize:]
	size = int(binary.LittleEndian.Uint16(head))
	return size, int(binary.LittleEndian.Uint16(head[2:])), unsafe.String((*byte)(record), size)[stringAt:]
}

func sizeOfRecord(l *Log, r Ref) int {
	size, _, _ := parse(l.Record(r))
	return size
}

func check(l *Log, refs []Ref) error {
	records := map[Ref]Live{}
	for _, r := range refs {
		records[r] = Live{Size: sizeOfRecord(l, r)}
	}
	return l.Check(records)
}

// scan goes through up to four records of a sparse block, and returns the live ones.
func scan(l *Log) (refs []Ref) {
	span := l.Sparse()
	for n := 0; n < 4 && !span.IsEmpty(); n++ {
		r, record := span.First()
		if *(*byte)(record) == 0 {
			refs = append(refs, r)
		}
		span = span.Skip(sizeOfRecord(l, r))
	}
	l.PassTo(span)
	return refs
}

// free marks a record as dead, frees it, and returns its size.
func free(l *Log, r Ref) int {
	size := sizeOfRecord(l, r)
	*(*byte)(l.Record(r)) = 1
	l.Free(r, size)
	return size
}

func TestRecordsOutliveCompactionInFrozenCopiesToo(t *testing.T) {
	random, l := rand.New(rand.NewPCG(1, 1)), NewLog()
	refs, want := make([]Ref, 1000), make([]string, 1000)
	holds := func(l *Log, refs []Ref, want []string) {
		for i, r := range refs {
			_, number, s := parse(l.Record(r))
			require.True(t, s == want[i] && number == i, "record %d", i)
			require.Equal(t, hashOf(i)>>(64-HashBits), r.Hash()>>(64-HashBits))
		}
	}
	for i := range refs {
		refs[i] = add(l, i, "")
	}
	for range 10 {
		frozen, oldRefs, oldWant := l.Freeze(nil), slices.Clone(refs), slices.Clone(want)
		for n := range 1000 {
			i := random.IntN(len(refs))
			old := refs[i]
			want[i] = strings.Repeat(string(rune('a'+n%26)), random.IntN(maxSharedInDict*3/2))
			refs[i] = add(l, i, want[i])
			l.Stored(sizeOfRecord(l, refs[i]), free(l, old))
			for l.CompactionDue() {
				for _, r := range scan(l) {
					_, i, s := parse(l.Record(r))
					require.True(t, r.Is(refs[i]))
					refs[i] = add(l, i, s)
					free(l, r)
				}
			}
		}
		require.NoError(t, check(l, refs))
		holds(l, refs, want)
		holds(frozen, oldRefs, oldWant)
		assert.Less(t, l.closedBytes, l.live*17/10+2*BlockBytes)
	}
	require.Error(t, check(l, refs[1:]), "Check must see a leak")
	for _, r := range refs {
		l.Removed(free(l, r))
	}
	require.NoError(t, l.Check(nil))
	assert.Zero(t, l.live)
}

func TestCompactionEndsEvenIfNothingIsMoved(t *testing.T) {
	l, refs := NewLog(), make([]Ref, 1000)
	for i := range refs {
		refs[i] = add(l, i, "four")
	}
	for i := 0; i < len(refs); i += 2 {
		l.Removed(free(l, refs[i]))
	}
	require.True(t, l.HasSparseBlocks())
	for steps := 0; l.HasSparseBlocks(); steps++ {
		scan(l)
		require.Less(t, steps, len(refs))
	}
}
