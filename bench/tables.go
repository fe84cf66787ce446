package main

import (
	"bytes"
	"hash/maphash"

	"github.com/aristanetworks/gomap"
	"github.com/cockroachdb/swiss"

	"github.com/dict/dict"
)

// A table is one map under test. Each method is a whole loop, written out for
// each map, so that no indirect call lies inside what is timed.
type table[K, V any] interface {
	insert(keys []K)
	find(keys []K) (hits int)
	remove(keys []K)
	churn(out, in []K) // delete one, insert one, and so on
	walk() (entries int)
}

// A contender is one of the map implementations being compared. Its empty function returns a
// new table.
type contender[K, V any] struct {
	name  string
	empty func() table[K, V]
}

// These are the names of the contenders. The report gives ratios to the first, the built-in map.
const (
	nameMap   = "map"
	nameDict  = "dict"
	nameSwiss = "swiss"
	nameGomap = "gomap"
	nameEmpty = "empty loop"
)

func contenders[K comparable, V any]() []contender[K, V] {
	return []contender[K, V]{
		{nameMap, func() table[K, V] { return &builtinTable[K, V]{m: map[K]V{}} }},
		{nameDict, func() table[K, V] { return &dictTable[K, V]{d: dict.New[K, V]()} }},
		{nameSwiss, func() table[K, V] { return &swissTable[K, V]{m: swiss.New[K, V](0)} }},
		{nameGomap, func() table[K, V] {
			return &gomapTable[K, V]{m: gomap.New[K, V](func(a, b K) bool { return a == b }, maphash.Comparable[K])}
		}},
	}
}

// bytesContenders returns the contenders for byte slice keys. The built-in map uses its own
// hash function, because it cannot be given another, and the rest use SipHash. All copy the
// keys that they store.
func bytesContenders[V any]() []contender[[]byte, V] {
	key := dict.NewSipKey()
	hash := func(_ maphash.Seed, b []byte) uint64 { return key.HashBytes(b) }
	return []contender[[]byte, V]{
		{nameMap, func() table[[]byte, V] { return &bytesTable[V]{builtinTable[string, V]{m: map[string]V{}}} }},
		{nameDict, func() table[[]byte, V] { return &dictTable[[]byte, V]{d: dict.NewWithType(dict.BytesType[V]())} }},
		{nameGomap, func() table[[]byte, V] {
			return &gomapBytesTable[V]{gomapTable[[]byte, V]{m: gomap.New[[]byte, V](bytes.Equal, hash)}}
		}},
	}
}

// A sink stores what a loop has read, so that the compiler cannot optimize the reads away.
type sink[K, V any] struct {
	key K
	val V
}

type builtinTable[K comparable, V any] struct {
	m map[K]V
	sink[K, V]
}

func (t *builtinTable[K, V]) insert(keys []K) {
	for _, k := range keys {
		t.m[k] = t.val
	}
}

func (t *builtinTable[K, V]) find(keys []K) (hits int) {
	for _, k := range keys {
		if v, ok := t.m[k]; ok {
			t.val, hits = v, hits+1
		}
	}
	return hits
}

func (t *builtinTable[K, V]) remove(keys []K) {
	for _, k := range keys {
		delete(t.m, k)
	}
}

func (t *builtinTable[K, V]) churn(out, in []K) {
	for i, k := range out {
		delete(t.m, k)
		t.m[in[i]] = t.val
	}
}

func (t *builtinTable[K, V]) walk() (entries int) {
	for k, v := range t.m {
		t.key, t.val, entries = k, v, entries+1
	}
	return entries
}

type bytesTable[V any] struct{ builtinTable[string, V] }

func (t *bytesTable[V]) insert(keys [][]byte) {
	for _, k := range keys {
		t.m[string(k)] = t.val
	}
}

func (t *bytesTable[V]) find(keys [][]byte) (hits int) {
	for _, k := range keys {
		if v, ok := t.m[string(k)]; ok {
			t.val, hits = v, hits+1
		}
	}
	return hits
}

func (t *bytesTable[V]) remove(keys [][]byte) {
	for _, k := range keys {
		delete(t.m, string(k))
	}
}

func (t *bytesTable[V]) churn(out, in [][]byte) {
	for i, k := range out {
		delete(t.m, string(k))
		t.m[string(in[i])] = t.val
	}
}

type dictTable[K, V any] struct {
	d *dict.Dict[K, V]
	sink[K, V]
}

func (t *dictTable[K, V]) insert(keys []K) {
	for _, k := range keys {
		t.d.Replace(k, t.val)
	}
}

func (t *dictTable[K, V]) find(keys []K) (hits int) {
	for _, k := range keys {
		if v, ok := t.d.Find(k); ok {
			t.val, hits = v, hits+1
		}
	}
	return hits
}

func (t *dictTable[K, V]) findMany(keys []K) (hits int) {
	var vals [64]V
	var found [64]bool
	for ; len(keys) > 0; keys = keys[min(len(vals), len(keys)):] {
		hits += t.d.FindMany(keys[:min(len(vals), len(keys))], vals[:], found[:])
		t.val = vals[0]
	}
	return hits
}

func (t *dictTable[K, V]) remove(keys []K) {
	for _, k := range keys {
		t.d.Delete(k)
	}
}

func (t *dictTable[K, V]) churn(out, in []K) {
	for i, k := range out {
		t.d.Delete(k)
		t.d.Replace(in[i], t.val)
	}
}

func (t *dictTable[K, V]) walk() (entries int) {
	for k, v := range t.d.All() {
		t.key, t.val, entries = k, v, entries+1
	}
	return entries
}

type swissTable[K comparable, V any] struct {
	m *swiss.Map[K, V]
	sink[K, V]
}

func (t *swissTable[K, V]) insert(keys []K) {
	for _, k := range keys {
		t.m.Put(k, t.val)
	}
}

func (t *swissTable[K, V]) find(keys []K) (hits int) {
	for _, k := range keys {
		if v, ok := t.m.Get(k); ok {
			t.val, hits = v, hits+1
		}
	}
	return hits
}

func (t *swissTable[K, V]) remove(keys []K) {
	for _, k := range keys {
		t.m.Delete(k)
	}
}

func (t *swissTable[K, V]) churn(out, in []K) {
	for i, k := range out {
		t.m.Delete(k)
		t.m.Put(in[i], t.val)
	}
}

func (t *swissTable[K, V]) walk() (entries int) {
	for k, v := range t.m.All {
		t.key, t.val, entries = k, v, entries+1
	}
	return entries
}

type gomapTable[K, V any] struct {
	m *gomap.Map[K, V]
	sink[K, V]
}

func (t *gomapTable[K, V]) insert(keys []K) {
	for _, k := range keys {
		t.m.Set(k, t.val)
	}
}

func (t *gomapTable[K, V]) find(keys []K) (hits int) {
	for _, k := range keys {
		if v, ok := t.m.Get(k); ok {
			t.val, hits = v, hits+1
		}
	}
	return hits
}

func (t *gomapTable[K, V]) remove(keys []K) {
	for _, k := range keys {
		t.m.Delete(k)
	}
}

func (t *gomapTable[K, V]) churn(out, in []K) {
	for i, k := range out {
		t.m.Delete(k)
		t.m.Set(in[i], t.val)
	}
}

func (t *gomapTable[K, V]) walk() (entries int) {
	for k, v := range t.m.All() {
		t.key, t.val, entries = k, v, entries+1
	}
	return entries
}

type gomapBytesTable[V any] struct{ gomapTable[[]byte, V] }

func (t *gomapBytesTable[V]) insert(keys [][]byte) {
	for _, k := range keys {
		t.m.Set(bytes.Clone(k), t.val)
	}
}

func (t *gomapBytesTable[V]) churn(out, in [][]byte) {
	for i, k := range out {
		t.m.Delete(k)
		t.m.Set(bytes.Clone(in[i]), t.val)
	}
}

// emptyLoop only reads the keys. Timing it shows the overhead that every other figure includes.
func (s *sink[K, V]) emptyLoop(keys []K) {
	for _, k := range keys {
		s.key = k
	}
}
