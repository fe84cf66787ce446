package dump_test

import (
	"bytes"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

func TestAFileUsesTheBinaryMethodsOfAType(t *testing.T) {
	file := golden(t, "methods")
	const adminHex, guestHex = "binary(61646d696e)", "binary(6775657374)"
	assert.Equal(t, []string{`{key:` + adminHex + ` value:{Role:` + adminHex + ` Roles:[` + adminHex + ` ` + guestHex + `] ` +
		`Pair:[` + guestHex + ` ` + adminHex + `] Grants:[` + guestHex + `=` + adminHex + `] ` +
		`Login:binary(616461) Backup:&binary(626f62) URL:binary(68747470733a2f2f6578616d706c652e636f6d2f61) ` +
		`Day:binary(323032352d30332d3031) Event:{Time:time(1740787200 0 UTC) Name:"launch"} ` +
		`Label:binary(6869) Tree:binary(02) Note:binary(686f)}}`,
	}, entriesOf(t, file))
	assertSaves(t, file, map[role]withMethods{admin: sampleWithMethods()})

	want := sampleWithMethods()
	want.Login.Password, want.Backup.Password = "", ""
	assertLoads(t, file, map[role]withMethods{admin: want})
}

// A laterRole is what role may become: it has the same names, but other numbers.
type laterRole int

const laterGuest laterRole = 1

func (laterRole) MarshalBinary() ([]byte, error) { return []byte("guest"), nil }

func (r *laterRole) UnmarshalBinary(data []byte) error {
	*r = map[string]laterRole{"guest": laterGuest, "admin": 2}[string(data)]
	return nil
}

func TestANameSurvivesAChangeOfItsNumber(t *testing.T) {
	assertLoads(t, saveOne(t, 1, []role{guest}), map[int][]laterRole{1: {laterGuest}})
}

// A signIn embeds a type with methods, and has its own too.
type signIn struct {
	time.Time
	User, Password string
}

func (s signIn) MarshalBinary() ([]byte, error) { return []byte(s.User), nil }

func (s *signIn) UnmarshalBinary(data []byte) error {
	s.User = string(data)
	return nil
}

// The methods of a stub are so short that the compiler can inline them.
type stub struct{ N int }

func (*stub) MarshalBinary() ([]byte, error) { return nil, nil }
func (*stub) UnmarshalBinary([]byte) error   { return nil }

// A sealed value is like a signIn, but generic.
type sealed[T any] struct {
	time.Time
	Secret T
}

func (sealed[T]) MarshalBinary() ([]byte, error) { return nil, nil }
func (*sealed[T]) UnmarshalBinary([]byte) error  { return nil }

type (
	stamped[T any] struct {
		time.Time
		Value T
	}
	withStub struct {
		stub
		Name string
	}
	withPointerToLogin struct {
		*login
		Name string
	}
)

func TestOnlyMethodsThatAStructDeclaresStandForAllItsFields(t *testing.T) {
	assertLoads(t, saveOne(t, 1, signIn{User: "ada", Password: "secret"}), map[int]signIn{1: {User: "ada"}})
	assertLoads(t, saveOne(t, 1, sealed[int]{Secret: 1}), map[int]sealed[int]{1: {}})
	assertLoads(t, saveOne(t, 1, stamped[int]{Value: 1}), map[int]stamped[int]{1: {Value: 1}})
	assertLoads(t, saveOne(t, 1, withStub{Name: "kept"}), map[int]withStub{1: {Name: "kept"}})
	assertLoads(t, saveOne(t, 1, withPointerToLogin{Name: "kept"}), map[int]withPointerToLogin{1: {Name: "kept"}})
}

// saveError returns the error of saving a dict with one entry.
func saveError[K comparable, V any](key K, value V) error {
	d := dict.New[K, V]()
	d.Add(key, value)
	_, err := d.WriteTo(io.Discard)
	return err
}

func TestAValueThatItsOwnMethodWouldRejectIsNotSaved(t *testing.T) {
	assert.ErrorContains(t, saveError(1, []link{{Scheme: "https", Host: "a b"}}), "the value[0]: UnmarshalBinary of dump_test.link rejects")
}

func TestAKeyThatWouldComeBackAsAnotherIsNotSaved(t *testing.T) {
	assert.NoError(t, saveError(login{User: "ada"}, login{"ada", "secret"}))
	assert.ErrorContains(t, saveError([1]login{{"ada", "secret"}}, 1), "the key[0]: the binary methods of dump_test.login")
	assert.ErrorContains(t, saveError(1, map[login]int{{"ada", "secret"}: 1}), "the value[key]: the binary methods")
	assert.NoError(t, saveError(1, map[int]login{1: {"ada", "secret"}}))

	// A hook may well take the two for the same key.
	d := dict.NewWithType(dict.DictType[login, int]{Hash: testutil.ConstantHash[login], Equal: func(a, b login) bool { return a.User == b.User }})
	d.Add(login{"ada", "secret"}, 1)
	file := testutil.Save(t, d)
	assert.False(t, strings.Contains(string(file), "secret"))
	_, err := d.ReadFrom(bytes.NewReader(file))
	require.NoError(t, err)
	assert.Equal(t, 1, d.Len())

	strict := dict.NewWithType(dict.DictType[[]login, int]{Hash: testutil.ConstantHash[[]login], Equal: slices.Equal[[]login]})
	strict.Add([]login{{User: "ada"}}, 1)
	testutil.Save(t, strict)
	strict.Add([]login{{"ada", "secret"}}, 2)
	_, err = strict.WriteTo(io.Discard)
	assert.ErrorContains(t, err, "keep all that Equal compares")
}

func TestAURLComesBackEvenIfItsTextWouldNot(t *testing.T) {
	urls := []url.URL{{Path: "//a/b"}, {Path: "a:b"}, {Scheme: "unix", Host: "/tmp/x"}, {Host: "a", User: url.UserPassword("b", "c")}}
	assertLoads(t, saveOne(t, 1, urls), map[int][]url.URL{1: urls})
}

// A unpackable is saved by its methods, but could be saved by its fields. It can be packed only by its methods.
type unpackable struct {
	_ sync.Mutex
	N int
}

func (*unpackable) MarshalBinary() ([]byte, error) { return nil, io.ErrNoProgress }
func (*unpackable) UnmarshalBinary([]byte) error   { return nil }

func TestANewFieldWhoseZeroValueCannotBePackedIsAnError(t *testing.T) {
	type later struct {
		A int
		G unpackable
	}
	_, err := dict.NewPacked[int, later]().ReadFrom(bytes.NewReader(saveOne(t, 1, struct{ A int }{1})))
	assert.ErrorIs(t, err, dict.ErrIncompatible)
}
