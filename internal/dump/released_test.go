package dump_test

import (
	"bytes"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// Commit 7f8e32b, the first release, wrote the files whose names start with "7f8e32b". They hold what
// later releases may save in another way, and they must load for good.

// A role could be saved as its number, but its methods write its name.
type role uint8

const (
	guest role = iota
	admin
)

var roleNames = []string{guest: "guest", admin: "admin"}

func (r role) MarshalBinary() ([]byte, error) {
	if int(r) >= len(roleNames) {
		return nil, errors.New("no such role")
	}
	return []byte(roleNames[r]), nil
}

func (r *role) UnmarshalBinary(data []byte) error {
	i := slices.Index(roleNames, string(data))
	if i < 0 {
		return errors.New("no such role")
	}
	*r = role(i)
	return nil
}

// A login could be saved as its fields, but its methods leave the password out.
type login struct{ User, Password string }

func (l login) MarshalBinary() ([]byte, error) { return []byte(l.User), nil }

func (l *login) UnmarshalBinary(data []byte) error {
	l.User = string(data)
	return nil
}

// A day has the fields of a time, and methods of its own.
type day time.Time

func (d day) MarshalBinary() ([]byte, error) { return []byte(time.Time(d).Format(time.DateOnly)), nil }

func (d *day) UnmarshalBinary(data []byte) error {
	t, err := time.Parse(time.DateOnly, string(data))
	*d = day(t)
	return err
}

// A tree contains itself, so only its methods can save it. They handle a single branch.
type tree struct{ Child *tree }

func (t tree) MarshalBinary() ([]byte, error) {
	var depth byte
	for node := t.Child; node != nil; node = node.Child {
		depth++
	}
	return []byte{depth}, nil
}

func (t *tree) UnmarshalBinary(data []byte) error {
	for range data[0] {
		t.Child = &tree{t.Child}
	}
	return nil
}

// A note has methods, and so has its field.
type note struct{ Label label }

func (n note) MarshalBinary() ([]byte, error)     { return n.Label.MarshalBinary() }
func (n *note) UnmarshalBinary(data []byte) error { return n.Label.UnmarshalBinary(data) }

// An event inherits the methods of its time, which know nothing of its name.
type event struct {
	time.Time
	Name string
}

type withMethods struct {
	Role   role
	Roles  []role
	Pair   [2]role
	Grants map[role]role
	Login  login
	Backup *login
	URL    link
	Day    day
	Event  event
	Label  label
	Tree   tree
	Note   note
}

func sampleWithMethods() withMethods {
	date := time.Date(2025, time.March, 1, 0, 0, 0, 0, time.UTC)
	return withMethods{
		Role: admin, Roles: []role{admin, guest}, Pair: [2]role{guest, admin}, Grants: map[role]role{guest: admin},
		Login: login{"ada", "secret"}, Backup: &login{"bob", "hidden"},
		URL: link{Scheme: "https", Host: "example.com", Path: "/a"},
		Day: day(date), Event: event{date, "launch"},
		Label: label{word("hi")}, Tree: tree{&tree{&tree{}}}, Note: note{label{word("ho")}},
	}
}

func TestReleasedFileOfTypesWithMethods(t *testing.T) {
	file := golden(t, "7f8e32b-methods")
	assert.Equal(t, []string{`{key:0x01 value:{Role:0x01 Roles:[0x01 0x00] Pair:[0x00 0x01] Grants:[0x00=0x01] ` +
		`Login:{User:"ada" Password:"secret"} Backup:&{User:"bob" Password:"hidden"} ` +
		`URL:{Scheme:"https" Opaque:"" User:nil Host:"example.com" Path:"/a" Fragment:"" RawQuery:"" RawPath:"" ` +
		`RawFragment:"" ForceQuery:false OmitHost:false} Day:time(1740787200 0 UTC) ` +
		`Event:{Time:time(1740787200 0 UTC) Name:"launch"} Label:binary(6869) Tree:binary(02) Note:{Label:binary(686f)}}}`,
	}, entriesOf(t, file))
	assertLoads(t, file, map[role]withMethods{admin: sampleWithMethods()})
}

// A tally has a lock and methods, and nothing else but numbers.
type tally struct {
	mu sync.Mutex
	N  int
}

func (t *tally) MarshalBinary() ([]byte, error) { return []byte(strconv.Itoa(t.N)), nil }

func (t *tally) UnmarshalBinary(data []byte) (err error) {
	t.N, err = strconv.Atoi(string(data))
	return err
}

type withLocks struct {
	sync.Mutex
	Readers sync.RWMutex
	Once    sync.Once
	Hits    atomic.Int64
	Flags   atomic.Uint32
	Ready   atomic.Bool
	Tally   tally
	Name    string
}

func TestReleasedFileOfAValueWithLocks(t *testing.T) {
	file := golden(t, "7f8e32b-locks")
	assert.Equal(t, []string{`{key:"k" value:{Hits:{v:-5} Flags:{v:6u} Ready:{v:1u} Tally:{N:7} Name:"ada"}}`}, entriesOf(t, file))

	d := dict.New[string, withLocks]()
	_, err := d.ReadFrom(bytes.NewReader(file))
	require.NoError(t, err)
	got := d.Get("k")
	assert.True(t, got.TryLock() && got.Readers.TryLock() && got.Tally.mu.TryLock())
	assert.EqualValues(t, -5, got.Hits.Load())
	assert.EqualValues(t, 6, got.Flags.Load())
	assert.True(t, got.Ready.Load())
	assert.Equal(t, 7, got.Tally.N)
	assert.Equal(t, "ada", got.Name)
}

// The first release saved a time with its offset alone.
func TestReleasedFileOfATimeInAZoneWithRules(t *testing.T) {
	noon := time.Date(2025, time.January, 15, 12, 0, 0, 0, time.FixedZone("CET", 3600))
	assertLoads(t, golden(t, "7f8e32b-berlin"), map[string]time.Time{"noon": noon})
}

func manyEntries() map[int]string {
	entries := map[int]string{}
	for key := range 700 {
		entries[key] = strings.Repeat(strconv.Itoa(key%10), 100)
	}
	return entries
}

func TestReleasedFileOfSeveralFrames(t *testing.T) {
	file := golden(t, "7f8e32b-concurrent")
	require.Len(t, framesOf(t, file), 4)
	assertLoads(t, file, manyEntries())
}

// cacheDate is when the file of a cache was saved.
var cacheDate = time.Date(2025, time.March, 1, 12, 0, 0, 0, time.UTC)

func TestReleasedFileOfACache(t *testing.T) {
	c := cache.New(cache.Options[role, withMethods]{Now: func() time.Time { return cacheDate.Add(time.Minute) }})
	_, err := c.ReadFrom(bytes.NewReader(golden(t, "7f8e32b-cache")))
	require.NoError(t, err)
	assert.Equal(t, map[role]withMethods{guest: sampleWithMethods(), admin: sampleWithMethods()}, maps.Collect(c.All()))
	for key, want := range testutil.InOrder(map[role]time.Duration{guest: 59 * time.Minute, admin: cache.Forever}) {
		left, _ := c.TTL(key)
		assert.Equal(t, want, left)
	}
}

// A packed dict and a cache refuse locks, so their users must take those out of the type.
func TestReleasedFileOfAValueWithLocksLoadsWithoutThem(t *testing.T) {
	type cured struct {
		Hits  int64
		Flags uint32
		Ready bool
		Tally tally
		Name  string
	}
	d := dict.NewPacked[string, cured]()
	_, err := d.ReadFrom(bytes.NewReader(golden(t, "7f8e32b-locks")))
	require.NoError(t, err)
	assert.Equal(t, cured{-5, 6, true, tally{N: 7}, "ada"}, d.Get("k"))
}

// The first release could save this name, but not load it.
func TestReleasedFileOfALocationWithTwoSlashes(t *testing.T) {
	loaded, err := load[string, *time.Location](golden(t, "7f8e32b-two-slashes"))
	require.NoError(t, err)
	assert.Equal(t, "Europe/Berlin", loaded["home"].String())
}

// A link has the fields and the binary methods of a url.URL.
type link url.URL

func (l *link) MarshalBinary() ([]byte, error)    { return (*url.URL)(l).MarshalBinary() }
func (l *link) UnmarshalBinary(data []byte) error { return (*url.URL)(l).UnmarshalBinary(data) }
