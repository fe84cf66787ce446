// Package codec prints, encodes and decodes a sequence of pairs as the standard
// library would a map. It knows no dict.
//
// It works through package reflect, so it is compiled once. Only [From] and [Into]
// are compiled for each pair of types.
package codec

import (
	"iter"
	"reflect"
)

// A Source is a sequence of pairs to print or encode.
type Source struct {
	keyType, valType reflect.Type
	all              iter.Seq[pair]
}

// A Target takes the pairs that were decoded.
type Target struct {
	keyType, valType reflect.Type
	clear            func()
	store            func(pair)
}

// A pair is a key and a value, each in an addressable variable of its own.
type pair struct{ key, val reflect.Value }

// From returns the source that yields what all does.
func From[K, V any](all iter.Seq2[K, V]) Source {
	return Source{typeOf((*K)(nil)), typeOf((*V)(nil)), func(yield func(pair) bool) {
		all(func(key K, val V) bool { return yield(pairAt(&key, &val)) })
	}}
}

// Into returns the target that calls store for each pair, and clearAll for a null.
func Into[K, V any](clearAll func(), store func(K, V) bool) Target {
	return Target{typeOf((*K)(nil)), typeOf((*V)(nil)), clearAll, func(p pair) {
		key, val := p.pointers()
		store(*key.(*K), *val.(*V))
	}}
}

// The helpers below stay out of line, or each pair of types would get a copy.

//go:noinline
func typeOf(pointer any) reflect.Type { return reflect.TypeOf(pointer).Elem() }

//go:noinline
func pairAt(key, val any) pair { return pair{reflect.ValueOf(key).Elem(), reflect.ValueOf(val).Elem()} }

//go:noinline
func (p pair) pointers() (key, val any) { return p.key.Addr().Interface(), p.val.Addr().Interface() }
