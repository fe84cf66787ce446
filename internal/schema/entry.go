package schema

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// A Verdict holds the problems of a key type and a value type together.
type Verdict struct {
	Always []Problem
	InKey  []Problem // These matter only if == compares the keys.
	advice string    // a cure for several of them, or ""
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
	key, keyProblems := ofKey(keyType, use)
	value, valueProblems := Of(valueType, "the value", use)
	if key.Kind != Bytes {
		verdict.InKey = key.KeyProblems("the key")
	}
	if use == Packing {
		valueProblems = value.withLostChanges(valueProblems)
	}
	verdict.Always = slices.Concat(keyProblems, valueProblems)
	return key, value, verdict
}

// ForCache returns the verdict for a cache. Unlike in a packed dict, no part of the key may be a float,
// no hook compares the keys, and the value may be a map.
func ForCache(keyType, valueType reflect.Type) Verdict {
	key, problems := ofKey(keyType, Packing)
	for i, p := range problems {
		// A key with binary methods would need hooks, which a cache does not have.
		problems[i].Cure = strings.ReplaceAll(p.Cure, wrapIt, "encode it as a string")
	}
	if key.Kind != Bytes {
		problems = slices.Concat(problems, key.unequalCopies("the key"), key.floats("the key"))
	}
	value, valueProblems := Of(valueType, "the value", Packing)
	if valueType.Kind() != reflect.Map {
		valueProblems = value.withLostChanges(valueProblems)
	}
	verdict := Verdict{Always: slices.Concat(problems, valueProblems)}
	if len(valueProblems) > 0 {
		verdict.advice = "With Options.Marshal and Options.Unmarshal, the value may have any type."
	}
	return verdict
}

// withLostChanges adds to the problems of the value n, if a user could change a copy of it and take that for the original.
func (n *Node) withLostChanges(problems []Problem) []Problem {
	var cure string
	switch kind := n.Type.Kind(); {
	case n.Kind == Location:
		cure = "put it in a struct"
	case kind == reflect.Pointer && isProtobufMessage(n.Type.Elem()):
		return []Problem{{"the value", n.Type, "is a protobuf message", protobufCure}}
	case kind == reflect.Pointer:
		cure = "store what it points to, and change that by Update"
	case kind == reflect.Map:
		cure = "put it in a struct, and change that by Update"
	default:
		return problems
	}
	return slices.Insert(problems, 0, Problem{"the value", n.Type, "would be read as a copy, so a change through it would be lost", cure})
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

// maxListed is how many problems a list spells out.
const maxListed = 8

// List returns each problem on an indented line of its own, or "" if there is none. HasEqual says
// whether a hook compares the keys.
func (v Verdict) List(hasEqual bool) (lines string) {
	problems := v.Always
	if !hasEqual {
		problems = slices.Concat(v.InKey, problems)
	}
	for _, p := range problems[:min(len(problems), maxListed)] {
		lines += "\n\t" + p.String()
	}
	if more := len(problems) - maxListed; more > 0 {
		lines += fmt.Sprintf("\n\tand %d more", more)
	}
	if v.advice != "" {
		lines += "\n\t" + v.advice
	}
	return lines
}
