package dump_test

import (
	"bytes"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// A document has an any by itself, and within a slice and a map.
type document struct {
	One  any
	List []any
	Map  map[string]any
}

func everyDynamicType() document {
	return document{testutil.DynamicValues(), []any{1}, map[string]any{"a": "b"}}
}

func TestTheGoldenFileOfAny(t *testing.T) {
	assertGolden(t, "any", "k", everyDynamicType(),
		`{key:"k" value:{One:22:[nil 1:true 1:false 2:-1 3:-128 4:-300 5:1073741824 6:-9223372036854775808`,
		`7:1u 8:0xff 9:300u 10:2147483648u 11:18446744073709551615u 12:7u 13:1.5f 14:-Infd 15:(1+2i)f 16:(3-4i)d`,
		`17:"text" 17:"" 18:"1e400" 19:[0x62 0x79 0x74 0x65 0x73] 19:[] 19:nil 20:["a" ""] 20:[] 20:nil`,
		`21:time(1000000000 5 UTC) 21:time(1000000000 0 fixed(east,3600))`,
		`22:[14:1d 22:[17:"deep"]] 22:[] 22:nil 23:["key"=23:[""=nil]] 23:[] 23:nil] List:[2:1] Map:["a"=17:"b"]}}`)
}

func TestATimeInAnAnyKeepsItsRules(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	noon := time.Date(2030, time.January, 1, 12, 0, 0, 0, berlin)
	loaded, err := load[int, any](saveOne[int, any](t, 0, []any{noon}))
	require.NoError(t, err)
	assert.True(t, noon.AddDate(0, 6, 0).Equal(loaded[0].([]any)[0].(time.Time).AddDate(0, 6, 0)))
}

func TestASaveFailsForWhatAnAnyMayNotHold(t *testing.T) {
	for words, bad := range testutil.InOrder(map[string]any{
		`cannot save the value.One["a"][1]: it holds a dump_test.Point`: map[string]any{"a": []any{1, Point{}}},
		"more than 1,000 deep": testutil.Nested(1001),
		"over 256 MiB":         testutil.Doubling(1, 60),
	}) {
		d := dict.New[int, document]()
		d.Add(0, document{One: bad})
		_, err := d.WriteTo(io.Discard)
		assert.ErrorContains(t, err, words)
	}
	for _, bad := range []document{{List: []any{testutil.Nested(1000)}}, {List: slices.Repeat([]any{testutil.Doubling(nil, 20)}, 1000)}} {
		_, err := dict.Collect(maps.All(map[int]document{0: bad})).WriteTo(io.Discard)
		assert.ErrorContains(t, err, "cannot save the value.List[")
	}
}

const tagInt, tagSlice, tagMap = 2, 22, 23

// anyFiles returns a file whose one value is an any with the given bytes, and one that has those in a field to skip.
func anyFiles(value []byte) (toLoad, toSkip []byte) {
	return fileOf(headerFor([]byte{rowAny}), entries(text("a"), value), end(1)),
		fileOf(headerSkipping([]byte{rowAny}), entries(pair("a", 1), value), end(1))
}

func TestAnAnyMayNestOnlySoDeep(t *testing.T) {
	for _, level := range [][]byte{{tagSlice, 2}, {tagMap, 2, 0}} {
		toLoad, toSkip := anyFiles(append(bytes.Repeat(level, 1000), 0))
		require.NoError(t, loadError[any](toLoad))
		require.NoError(t, loadError[int](toSkip))
		for _, depth := range []int{1001, 1 << 20} {
			toLoad, toSkip = anyFiles(append(bytes.Repeat(level, depth), 0))
			requireCorrupt(t, loadError[any](toLoad), 0, "more than 1000 deep")
			requireCorrupt(t, loadError[int](toSkip), 0, "more than 1000 deep")
		}
	}
}

func TestFalseLengthsInAnAnyCostLittleMemory(t *testing.T) {
	const padding = 100_000
	for _, tag := range []byte{tagSlice, tagMap} {
		level := slices.Concat([]byte{tag}, uvarint(padding), make([]byte, tag-tagSlice)) // A map has an empty key.
		file, _ := anyFiles(slices.Concat(bytes.Repeat(level, 2000), make([]byte, padding)))
		var err error
		total, _ := testutil.Allocations(func() { err = loadError[any](file) })
		require.ErrorIs(t, err, dict.ErrCorrupt)
		assert.Less(t, total, 4<<20)
	}
}

func TestAnUnknownTagIsFromANewerRelease(t *testing.T) {
	toLoad, toSkip := anyFiles([]byte{tagMap + 1})
	assert.ErrorIs(t, loadError[any](toLoad), dict.ErrIncompatible)
	requireNewer(t, toSkip, 0, "unknown tag 24")
}

func TestAnAnyLoadsOnlyFromAnAny(t *testing.T) {
	file, _ := anyFiles([]byte{tagInt, 2})
	assert.ErrorContains(t, loadError[int](file), "an any was saved, and the program has int")
	assert.ErrorIs(t, loadError[any](saveOne(t, "a", 1)), dict.ErrIncompatible)
}

func TestAPackedDictRefusesAFileThatItCannotHold(t *testing.T) {
	// The outer slice counts as a level too, so no save writes this.
	value := slices.Concat([]byte{2}, bytes.Repeat([]byte{tagSlice, 2}, 1000), []byte{0})
	file := fileOf(header(1, []byte{rowString}, []byte{rowAny}, []byte{rowSlice, 1}, structRow(member{"key", 0}, member{"value", 2})), entries(text("a"), value), end(1))
	_, err := dict.NewPacked[string, []any]().ReadFrom(bytes.NewReader(file))
	require.ErrorIs(t, err, dict.ErrIncompatible)
	assert.ErrorContains(t, err, "0 entries were loaded")
}
