package schema

import (
	"reflect"
	"slices"
	"strings"
)

// A Verdict holds the problems of a key type and a value type together.
type Verdict struct {
	Always []Problem
	InKey  []Problem // These matter only if == compares the keys.
}

// A Use is what is to be done with keys and values.
type Use uint8

// The uses.
const (
	Saving  Use = iota
	Packing     // The value must not be a pointer or a map, and no part may be a lock.
)

// OfEntry describes a key type and a value type. The nodes are of use only if the verdict is empty.
func OfEntry(keyType, valueType reflect.Type, use Use) (key, value *Node, verdict Verdict) {
	key, keyProblems := Of(keyType, "the key", use)
	value, valueProblems := Of(valueType, "the value", use)
	if key.Kind != Bytes {
		verdict.InKey = key.KeyProblems("the key")
	}
	if use == Packing {
		valueProblems = slices.Concat(value.lostChanges("the value"), valueProblems)
	}
	verdict.Always = slices.Concat(keyProblems, valueProblems)
	return key, value, verdict
}

// ForCache returns the verdict for a cache, which accepts fewer types than Packing does. No part of
// the key may be a float, and no hook compares the keys.
func ForCache(keyType, valueType reflect.Type) Verdict {
	key, problems := Of(keyType, "the key", Packing)
	for i, p := range problems {
		// A key with binary methods would need hooks, which a cache does not have.
		problems[i].Cure = strings.ReplaceAll(p.Cure, wrapIt, "encode it as a string")
	}
	value, valueProblems := Of(valueType, "the value", Packing)
	if key.Kind != Bytes {
		problems = slices.Concat(problems, key.unequalCopies("the key"), key.floats("the key"))
	}
	return Verdict{Always: slices.Concat(problems, value.lostChanges("the value"), valueProblems)}
}

// lostChanges returns a problem if a user could change a copy of n and take it for the original.
func (n *Node) lostChanges(path string) []Problem {
	var cure string
	switch kind := n.Type.Kind(); {
	case n.Kind == Location:
		cure = "put it in a struct"
	case kind == reflect.Pointer:
		cure = "store what it points to, and change that by Update"
	case kind == reflect.Map:
		cure = "put it in a struct, and change that by Update"
	default:
		return nil
	}
	return []Problem{{path, n.Type, "would be read as a copy, so a change through it would be lost", cure}}
}

// floats lists the floats and complex numbers in a key.
func (n *Node) floats(path string) (problems []Problem) {
	switch {
	case n.Kind == Array:
		return n.Elem.floats(path + "[0]")
	case n.Kind == Number && n.Type.Kind() >= reflect.Float32:
		return []Problem{{path, n.Type, "is in a key, and a NaN would never be found", "use its bits, from math.Float64bits"}}
	}
	for _, f := range n.Fields {
		problems = append(problems, f.floats(path+"."+f.Name)...)
	}
	return problems
}

// List returns each problem on an indented line of its own, or "" if there is none. HasEqual says
// whether a hook compares the keys.
func (v Verdict) List(hasEqual bool) (lines string) {
	problems := v.Always
	if !hasEqual {
		problems = slices.Concat(v.InKey, problems)
	}
	for _, p := range problems {
		lines += "\n\t" + p.String()
	}
	return lines
}
