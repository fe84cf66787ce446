package engine_test

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/dict/dict/internal/testutil"
)

// This file holds the values that a machine stores. Each follows from a number.
//
// The remainder of that number by shapes is the value's shape. It alone decides the strings and
// the lengths. So a packed dict can overwrite a value in place with another of the same shape.

// shapes is the period of [testutil.StringOf].
const shapes = 104

// newNumber returns a number that no value has had yet, for a write to key n. Two of three have
// the shape of the key's present value.
func (m *machine[K, V]) newNumber(n int) int {
	m.values++
	shape := m.values % shapes
	if old, had := m.model[n]; had && m.values%3 != 0 {
		shape = old % shapes
	}
	m.newest = m.values*shapes + shape
	return m.newest
}

func (m *machine[K, V]) numberOf(val V) int { return m.kind.thingOf(val).n }

// A valueKind makes and checks the values of one type.
type valueKind[V any] struct {
	valueOf   func(n int) V
	refused   func() V // returns a value whose MarshalBinary fails; nil if there is none
	allocates bool     // Packing or unpacking a value may allocate up to bytesPerValue.

	// This returns damaged if the parts of the value do not fit its number. It then writes over all
	// that the value points to, which must not reach the dict. So it can check each value only once.
	thingOf func(V) thing
}

const bytesPerValue = 4 << 10

// damaged has a number that no model holds.
var damaged = thing{n: -1}

var things = valueKind[thing]{
	valueOf: func(n int) thing { return thing{n: n, text: testutil.StringOf(n)} },
	thingOf: func(x thing) thing { return x },
}

// An account has every kind of part that is packed without the user's methods.
type account struct {
	n      int
	name   string
	photo  []byte
	seen   time.Time
	from   netip.AddrPort
	counts []int32
	roles  []role
	limit  *int
	quotas map[string]int
}

type role struct {
	level int
	name  string
}

var (
	locations = []*time.Location{time.UTC, time.Local, time.FixedZone("east", 3600)}
	hosts     = []netip.Addr{{}, netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("fe80::1%eth0")}
)

func timeOf(n int) time.Time {
	return time.Unix(int64(n), int64(n%1000)).In(locations[n/shapes%len(locations)])
}

func hostOf(n int) netip.AddrPort { return netip.AddrPortFrom(hosts[n/shapes%len(hosts)], uint16(n)) }

// innerOf returns the number for the nested parts of account n. For half of the shapes it never
// changes, since a dict has a faster way to overwrite only the outer fields.
func innerOf(n int) int {
	if shape := n % shapes; shape < shapes/2 {
		return shape
	}
	return n
}

var accounts = valueKind[account]{
	allocates: true,
	valueOf: func(n int) account {
		shape, inner, text := n%shapes, innerOf(n), testutil.StringOf(n)
		a := account{n: n, name: text, photo: []byte(text), seen: timeOf(n), from: hostOf(n), counts: slices.Repeat([]int32{int32(inner)}, shape%4)}
		if shape%3 == 0 {
			a.roles = []role{{inner, text}}
		}
		if shape%5 < 2 {
			a.limit = &inner
		}
		if shape%7 == 0 {
			a.quotas = map[string]int{"disk": inner, "mail": -inner}
		}
		return a
	},
	thingOf: func(a account) thing {
		if a.n == 0 {
			return thing{}
		}
		defer testutil.Scribble(&a)
		shape, inner := a.n%shapes, innerOf(a.n)
		whole := string(a.photo) == a.name && a.seen.Equal(timeOf(a.n)) && a.seen.Location().String() == timeOf(a.n).Location().String() && a.from == hostOf(a.n) &&
			a.counts != nil && len(a.counts) == shape%4 && !slices.ContainsFunc(a.counts, func(c int32) bool { return c != int32(inner) }) &&
			(a.roles != nil) == (shape%3 == 0) && (a.roles == nil || slices.Equal(a.roles, []role{{inner, a.name}})) &&
			(a.limit != nil) == (shape%5 < 2) && (a.limit == nil || *a.limit == inner) &&
			(a.quotas != nil) == (shape%7 == 0) && (a.quotas == nil || len(a.quotas) == 2 && a.quotas["disk"] == inner && a.quotas["mail"] == -inner)
		switch {
		case !whole:
			return damaged
		case a.roles != nil:
			return thing{n: a.n, text: a.roles[0].name} // The machine then watches a nested string.
		}
		return thing{n: a.n, text: a.name}
	},
}

// A letter has a part that only its binary methods can pack.
type letter struct {
	n    int
	text string
	seal seal
}

type seal struct {
	text string
	err  error // what MarshalBinary returns
}

func (s seal) MarshalBinary() ([]byte, error) { return []byte(s.text), s.err }

func (s *seal) UnmarshalBinary(data []byte) error {
	s.text = string(data)
	clear(data)
	return nil
}

var letters = valueKind[letter]{
	allocates: true,
	valueOf: func(n int) letter {
		text := testutil.StringOf(n)
		return letter{n, text, seal{text: text}}
	},
	thingOf: func(l letter) thing {
		if l.seal.text != l.text {
			return damaged
		}
		return thing{n: l.n, text: l.text}
	},
	refused: func() letter { return letter{n: -1, seal: seal{err: errors.New("the seal is broken")}} },
}
