package dump_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// This file tests what happens when a dict is loaded into one of other types.

// savedEntry returns a saved dict with one entry.
func savedEntry[K comparable, V any](t *testing.T, key K, value V) []byte {
	t.Helper()
	d := dict.New[K, V]()
	d.Add(key, value)
	return testutil.Save(t, d)
}

// saveAssertBecomes checks that a saved value loads as another.
func saveAssertBecomes[From, To any](t *testing.T, from From, want To) {
	t.Helper()
	d := dict.New[int, To]()
	saveLoad(t, d, savedEntry(t, 1, from))
	assert.Equal(t, 1, d.Len())
	assert.Equal(t, want, d.Get(1))
}

// saveAssertConverts checks that each of two values loads as the other.
func saveAssertConverts[A, B any](t *testing.T, a A, b B) {
	t.Helper()
	saveAssertBecomes(t, a, b)
	saveAssertBecomes(t, b, a)
}

// A mandatory has an interface, and so is packed by its methods. Those reject its zero value.
type mandatory struct{ content any }

func (m mandatory) MarshalBinary() ([]byte, error) {
	if m.content == nil {
		return nil, errors.New("there is no content")
	}
	return fmt.Append(nil, m.content), nil
}

func (m *mandatory) UnmarshalBinary(data []byte) error {
	if string(data) != "nothing" {
		m.content = string(data)
	}
	return nil
}

func TestALoadedValueThatCannotBePackedIsAnError(t *testing.T) {
	type value struct {
		N     int
		Extra mandatory
	}
	type loader interface {
		io.ReaderFrom
		Len() int
	}
	someEmpty := dict.New[int, value]()
	for key := range 100 {
		someEmpty.Add(key, value{Extra: mandatory{key}})
	}
	someEmpty.Add(100, value{Extra: mandatory{"nothing"}})

	for _, data := range [][]byte{savedEntry(t, 1, struct{ N int }{1}), testutil.Save(t, someEmpty)} {
		for _, into := range []loader{
			dict.NewPacked[int, value](), dict.NewConcurrentPacked[int, value](), cache.New(cache.Options[int, value]{}),
		} {
			n, err := into.ReadFrom(bytes.NewReader(data))
			require.ErrorIs(t, err, dict.ErrIncompatible)
			require.ErrorContains(t, err, "MarshalBinary of dump_test.mandatory has failed: there is no content")
			require.ErrorContains(t, err, fmt.Sprintf("; %d entries were loaded", into.Len()))
			assert.Len(t, data, int(n))
		}
	}

	// Any other panic goes on to the caller.
	hooked := dict.NewWithType(dict.DictType[int, value]{ValDup: func(value) value { panic("in ValDup") }})
	assert.PanicsWithValue(t, "in ValDup", func() { _, _ = hooked.ReadFrom(bytes.NewReader(testutil.Save(t, someEmpty))) })
}

// saveAssertRefused checks that data does not load into a Dict[K, V], and that the error has the
// given words. The load must still read all of data, and no more.
func saveAssertRefused[K comparable, V any](t *testing.T, data []byte, words ...string) {
	t.Helper()
	const next = "the next dict"
	d, r := dict.New[K, V](), bytes.NewBuffer(append(bytes.Clone(data), next...))
	n, err := d.ReadFrom(r)
	require.ErrorIs(t, err, dict.ErrIncompatible)
	assert.NotErrorIs(t, err, dict.ErrCorrupt)
	for _, word := range words {
		assert.ErrorContains(t, err, word)
	}
	assert.Zero(t, d.Len())
	assert.Equal(t, int64(len(data)), n)
	assert.Equal(t, next, r.String())
}

// saveAssertValuesDiffer checks that neither of two types of value loads as the other.
func saveAssertValuesDiffer[A, B any](t *testing.T, words ...string) {
	t.Helper()
	saveAssertRefused[int, B](t, savedEntry(t, 1, *new(A)), words...)
	saveAssertRefused[int, A](t, savedEntry(t, 1, *new(B)), words...)
}

// A savedField is a struct whose only field can change its type.
type savedField[T any] struct{ Field T }

func TestSaveMatchesFieldsByName(t *testing.T) {
	type oldAddress struct{ City, street string }
	type newAddress struct {
		street string
		Floor  int
	}
	type oldUser struct {
		Name    string
		Gone    map[string][]*savedRecord
		age     int
		Homes   []oldAddress
		OldName string `dict:"new"`
	}
	type newUser struct {
		Homes   []newAddress
		NewName string `dict:"new"`
		age     int
		Added   *time.Time
		Name    string
	}
	now := time.Now()
	gone := map[string][]*savedRecord{"a": {nil, {Text: "x", Number: big.NewInt(1), When: now, Where: time.UTC}}}
	saveAssertBecomes(t,
		oldUser{"Ann", gone, 40, []oldAddress{{"Oslo", "a"}, {"Rome", "b"}}, "lost"},
		newUser{Name: "Ann", age: 40, Homes: []newAddress{{street: "a"}, {street: "b"}}})
	saveAssertBecomes(t,
		newUser{[]newAddress{{"a", 3}}, "lost", 40, &now, "Ann"},
		oldUser{Name: "Ann", age: 40, Homes: []oldAddress{{street: "a"}}})
}

func TestARenamedFieldNeedsATag(t *testing.T) {
	type before struct {
		Name    string
		Balance int32
	}
	type untagged struct {
		Name   string
		Credit *int64
	}
	type renamed struct {
		Name   string
		Credit int64 `json:"credit" dict:"was=Money, was=Balance"`
	}
	type replaced struct {
		Name   string
		Credit int64 `dict:"new"`
	}
	type misspelt struct {
		Name   string
		Credit int64 `dict:"was:Balance"`
	}
	type unrelated struct {
		Name   string
		Opened time.Time
	}
	old := before{"ada", 5}
	words := []string{`"Balance"`, `"Credit"`, `dict:"was=Balance"`, `dict:"new"`}
	saveAssertRefused[int, untagged](t, savedEntry(t, 1, old), words...)
	saveAssertRefused[int, misspelt](t, savedEntry(t, 1, old), words...)
	saveAssertRefused[int, struct{ Credit int }](t, savedEntry(t, 1, struct{ Balance int }{}), words...)
	saveAssertRefused[int, map[int][]*untagged](t, savedEntry(t, 1, map[int][]*before{}), `the value[0][0]: the saved field "Balance"`)
	saveAssertBecomes(t, old, renamed{"ada", 5})
	saveAssertBecomes(t, old, replaced{"ada", 0})
	saveAssertBecomes(t, old, unrelated{Name: "ada"})

	// The tags can stay, since a file that has the new name does not need them.
	saveAssertBecomes(t, renamed{"ada", 6}, renamed{"ada", 6})
	saveAssertBecomes(t, replaced{"ada", 6}, replaced{"ada", 6})
	saveAssertBecomes(t, struct{ Balance, Credit int }{1, 2}, renamed{Credit: 2})
	saveAssertRefused[int, renamed](t, savedEntry(t, 1, struct{ Balance string }{}), "the value.Credit", "a string was saved")
}

func TestAFieldMayTakeOverTheNameOfAnother(t *testing.T) {
	type shifted struct {
		B int `dict:"was=A"`
		C int `dict:"was=B"`
	}
	type twice struct {
		B, C int `dict:"was=A"`
	}
	type fresh struct {
		C int `dict:"new"`
	}
	saveAssertBecomes(t, struct{ A, B int }{1, 2}, shifted{1, 2})
	saveAssertBecomes(t, shifted{1, 2}, shifted{1, 2})
	saveAssertBecomes(t, []struct{ A int }{{1}, {2}}, []fresh{{}, {}})
	saveAssertBecomes(t, []struct{}{{}, {}}, []fresh{{}, {}})
	saveAssertRefused[int, twice](t, savedEntry(t, 1, struct{ A int }{1}), "the same earlier name")
}

func TestAFieldOfAKeyCanBeRenamed(t *testing.T) {
	type key struct {
		Tenant string `dict:"was=Org"`
	}
	d := dict.New[key, int]()
	saveLoad(t, d, savedEntry(t, struct{ Org string }{"acme"}, 1))
	assert.Equal(t, 1, d.Get(key{"acme"}))
}

func TestChangesToEmbeddedStructsLoseNothingSilently(t *testing.T) {
	type (
		Base   struct{ ID, Rank int }
		Common struct{ ID, Rank int }
		Small  struct{ Rank int }
	)
	type flat struct {
		ID, Rank int
		Name     string
	}
	type nested struct {
		Base
		Name string
	}
	type otherName struct {
		*Common
		Name string
	}
	type tagged struct {
		Common `dict:"was=Base"`
		Name   string
	}
	type movedOut struct {
		Small `dict:"was=Base"`
		ID    int
		Name  string
	}
	type added struct {
		Base `dict:"new"`
		Name string
	}
	file := savedEntry(t, 1, nested{Base{1, 2}, "ada"})
	saveAssertRefused[int, otherName](t, file, `dict:"was=Base"`)
	saveAssertRefused[int, flat](t, file, `"Base.ID" is gone`, `"ID" could take`, "has moved")
	saveAssertRefused[int, movedOut](t, file, `ID" is gone`, `"ID" could take`)
	saveAssertRefused[int, nested](t, savedEntry(t, 1, flat{}), `"ID" is gone`, `"Base.ID" could take`)
	saveAssertBecomes(t, nested{Base{1, 2}, "ada"}, tagged{Common{1, 2}, "ada"})
	saveAssertBecomes(t, flat{1, 2, "ada"}, added{Name: "ada"})
}

func TestSaveLeavesANewFieldZeroInEveryEntry(t *testing.T) {
	from := dict.New[int, savedField[*string]]()
	type wider struct {
		Field []byte
		Added int
	}
	want := map[int]wider{}
	for i := range 200 {
		from.Add(i, savedField[*string]{})
		want[i] = wider{}
		if i%3 == 0 {
			text := fmt.Sprint(i)
			from.Replace(i, savedField[*string]{&text})
			want[i] = wider{Field: []byte(text)}
		}
	}

	// An overwrite hands the old value to ValDestroy, which must not leak into a later entry.
	hooked := dict.NewWithType(dict.DictType[int, wider]{ValDestroy: func(wider) {}})
	for _, into := range []*dict.Dict[int, wider]{hooked, dict.NewPacked[int, wider]()} {
		for i := range 200 {
			into.Add(i, wider{[]byte("old"), 1})
		}
		saveLoad(t, into, testutil.Save(t, from))
		assert.Equal(t, want, maps.Collect(into.All()))
	}
}

func TestSaveConvertsStringsAndPointers(t *testing.T) {
	type renamed string
	text, empty := "text", ""
	saveAssertConverts(t, "text", renamed("text"))
	saveAssertConverts(t, savedField[string]{"\xff\x00"}, savedField[[]byte]{[]byte{255, 0}})
	saveAssertConverts(t, savedField[string]{}, savedField[[]byte]{[]byte{}})
	saveAssertBecomes(t, savedField[[]byte]{}, savedField[string]{})

	saveAssertConverts(t, savedField[string]{text}, savedField[*string]{&text})
	saveAssertConverts(t, savedField[string]{}, savedField[*string]{&empty})
	saveAssertBecomes(t, savedField[*string]{}, savedField[string]{})

	// This is the switch between a map of pointers and a packed dict.
	saveAssertConverts(t, &savedField[string]{text}, savedField[[]byte]{[]byte(text)})
	saveAssertBecomes(t, (*savedField[string])(nil), savedField[string]{})
}

func TestSaveConvertsFloatsThatStayTheSame(t *testing.T) {
	for _, f := range []float32{0.1, math.MaxFloat32, math.SmallestNonzeroFloat32, float32(math.Inf(-1))} {
		saveAssertConverts(t, f, float64(f))
	}
	for _, f := range []float64{0.1, math.MaxFloat64, math.SmallestNonzeroFloat64} {
		saveAssertRefused[int, float32](t, savedEntry(t, 1, f), "the value", "float32")
	}
	d := dict.New[int, float32]()
	saveLoad(t, d, savedEntry(t, 1, math.NaN()))
	assert.True(t, math.IsNaN(float64(d.Get(1))))
}

type savedInteger interface {
	int | int8 | int16 | int32 | int64 | uint | uint8 | uint16 | uint32 | uint64 | uintptr
}

// A savedIntegerType saves and loads numbers of one type. They are passed as text, so that the
// test itself converts none.
type savedIntegerType struct {
	name string
	save func(number string) (data []byte, fits bool)
	load func(data []byte) (number string, err error)
}

func savedIntegerTypeOf[N savedInteger](t *testing.T) savedIntegerType {
	t.Helper()
	return savedIntegerType{
		name: fmt.Sprintf("%T", N(0)),
		save: func(number string) ([]byte, bool) {
			var n N
			_, err := fmt.Sscan(number, &n)
			return savedEntry(t, 1, n), err == nil
		},
		load: func(data []byte) (string, error) {
			d := dict.New[int, N]()
			err := d.GobDecode(data)
			return fmt.Sprint(d.Get(1)), err
		},
	}
}

func TestSaveConvertsIntegersThatFit(t *testing.T) {
	types := []savedIntegerType{
		savedIntegerTypeOf[int](t), savedIntegerTypeOf[int8](t), savedIntegerTypeOf[int16](t),
		savedIntegerTypeOf[int32](t), savedIntegerTypeOf[int64](t),
		savedIntegerTypeOf[uint](t), savedIntegerTypeOf[uint8](t), savedIntegerTypeOf[uint16](t),
		savedIntegerTypeOf[uint32](t), savedIntegerTypeOf[uint64](t), savedIntegerTypeOf[uintptr](t),
	}
	// These are the limits of all types, and the numbers next to them.
	var numbers []string
	for _, bits := range []uint{0, 7, 8, 15, 16, 31, 32, 63, 64} {
		for _, sign := range []int64{-1, 1} {
			limit := new(big.Int).Lsh(big.NewInt(sign), bits)
			numbers = append(numbers, limit.String(), new(big.Int).Sub(limit, big.NewInt(1)).String())
		}
	}
	for _, number := range numbers {
		for _, to := range types {
			_, fits := to.save(number)
			for _, from := range types {
				data, possible := from.save(number)
				if !possible {
					continue
				}
				got, err := to.load(data)
				if fits {
					require.NoError(t, err, "%s from %s to %s", number, from.name, to.name)
					require.Equal(t, number, got, "from %s to %s", from.name, to.name)
				} else {
					require.ErrorIs(t, err, dict.ErrIncompatible, "%s from %s to %s", number, from.name, to.name)
					require.ErrorContains(t, err, number+" does not fit "+to.name)
				}
			}
		}
	}
}

func TestSaveRefusesOtherValues(t *testing.T) {
	saveAssertValuesDiffer[savedField[string], savedField[int]](t, "the value.Field")
	saveAssertValuesDiffer[savedField[int], int](t, "the value")
	saveAssertValuesDiffer[int, float64](t, "the value")
	saveAssertValuesDiffer[int, bool](t, "the value")
	saveAssertValuesDiffer[int, struct{}](t, "the value")
	saveAssertValuesDiffer[int64, time.Time](t, "the value")
	saveAssertValuesDiffer[savedField[[]byte], savedField[[2]byte]](t, "the value.Field")
	saveAssertValuesDiffer[savedField[[2]byte], savedField[[3]byte]](t, "the value.Field")
	saveAssertValuesDiffer[savedField[string], savedTree](t, "the value", "no field in common")
	saveAssertValuesDiffer[[]savedField[string], []savedField[int]](t, "the value[0].Field")
	saveAssertRefused[int, []savedField[int8]](t, savedEntry(t, 1, []savedField[int]{{1}, {128}}), "the value[0].Field", "128")

	// The types decide, even if no entry was saved.
	saveAssertRefused[int, int](t, testutil.Save(t, dict.New[int, string]()), "the value")
}

func TestSaveNeedsTheSameFieldsInAKey(t *testing.T) {
	type key struct {
		Host string
		port int
	}
	type reordered struct {
		port uint16
		Host string
	}
	type shorter struct{ Host string }
	type renamed struct {
		Host string
		Port int
	}
	data := savedEntry(t, key{"a", 80}, 1)

	d := dict.New[reordered, int]()
	saveLoad(t, d, data)
	assert.Equal(t, map[reordered]int{{80, "a"}: 1}, maps.Collect(d.All()))
	saveAssertRefused[reordered, int](t, savedEntry(t, key{"a", -1}, 1), "the key.port")

	saveAssertRefused[shorter, int](t, data, "the key", `"port"`)
	saveAssertRefused[key, int](t, savedEntry(t, shorter{}, 1), "the key", `"port"`)
	saveAssertRefused[renamed, int](t, data, "the key", `"port"`)
	saveAssertRefused[key, int](t, savedEntry(t, renamed{}, 1), "the key", `"Port"`)
	saveAssertRefused[int, int](t, data, "the key")

	pointers := dict.NewWithType(dict.DictType[*int, int]{
		Hash:  func(k *int) uint64 { return uint64(*k) },
		Equal: func(a, b *int) bool { return *a == *b },
	})
	saveAssertRefused[int, int](t, testutil.Save(t, pointers), "the key")
	assert.ErrorIs(t, pointers.GobDecode(savedEntry(t, 1, 1)), dict.ErrIncompatible)
}

func TestSaveLoadGoesOnAtTheNextDictAfterANumberThatDoesNotFit(t *testing.T) {
	type wide struct {
		Field   int
		Padding string
	}
	from := dict.New[int, wide]()
	for i := range 2000 {
		from.Add(i, wide{i % 100, strings.Repeat("x", 100)})
	}
	from.Replace(1000, wide{Field: 1000})
	first := testutil.Save(t, from)
	stream := io.MultiReader(bytes.NewReader(first), bytes.NewReader(savedEntry(t, -1, savedField[int]{5})))

	d := dict.NewPacked[int, savedField[int8]]()
	n, err := d.ReadFrom(stream)
	require.ErrorIs(t, err, dict.ErrIncompatible)
	assert.Equal(t, int64(len(first)), n)
	assert.ErrorContains(t, err, fmt.Sprintf(" %d entries", d.Len()))
	for k, v := range d.All() {
		require.Equal(t, from.Get(k).Field, int(v.Field))
	}

	_, err = d.ReadFrom(stream)
	require.NoError(t, err)
	assert.Equal(t, int8(5), d.Get(-1).Field)
}
