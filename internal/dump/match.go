package dump

import (
	"fmt"
	"slices"
)

// This file compares the shapes of a file with those of the program, and plans how to load one
// into the other. With rename.go, it holds all the rules for a type that has changed.

// An action is what a decodeStep does.
type action uint8

const (
	skip      action = iota // The program lacks the field.
	deadline                // The program is no cache, and needs the deadline only to leave out expired entries.
	same                    // Both shapes have the same kind, and no parts.
	integer                 // Both are integers.
	float                   // Both are floats, or both are complex numbers.
	text                    // Each is a string or a byte slice.
	byteArray               // Both are arrays of bytes.
	array
	slice
	mapping
	pointer // Both are pointers.
	unwrap  // Only the file has a pointer.
	wrap    // Only the program has one.
)

// A decodeStep reads one field of the file. The fields of a struct within a struct are steps of
// the outer one.
type decodeStep struct {
	action              action
	from, to            *shape
	offset              uintptr
	path                string // of the field within the value that the steps read
	keySteps, elemSteps []decodeStep
}

// A matcher makes the steps for each pair of shapes once. It stops at the first difference that
// cannot be bridged.
type matcher struct {
	plans map[pairing][]decodeStep
	err   *failure

	isTrial     bool // The steps are not needed; see couldLoad.
	shareAField map[pairing]bool
}

// A pairing is a shape of the file and one of the program. Within a key the rules are stricter,
// since no two keys may become one.
type pairing struct {
	from, to *shape
	inKey    bool
}

// matchEntries returns the steps that load an entry of the file.
func matchEntries(from, to *shape) ([]decodeStep, *failure) {
	m := matcher{plans: map[pairing][]decodeStep{}, shareAField: map[pairing]bool{}}
	for _, name := range []string{keyField, valueField} {
		if inFile, inProgram := from.fieldNamed(name).shape, to.fieldNamed(name).shape; (inFile == nil) != (inProgram == nil) {
			m.differ("."+name, inFile, inProgram)
		}
	}
	if from.isEmpty() {
		return []decodeStep{{action: skip, from: from}}, m.err
	}
	var steps []decodeStep
	for _, f := range from.fields {
		own := to.fieldNamed(f.name)
		if own.shape == nil && f.name == deadlineField && f.kind == intKind {
			steps = append(steps, decodeStep{action: deadline})
			continue
		}
		steps = m.appendSteps(steps, pairing{f.shape, own.shape, f.name == keyField}, own.offset, own.pathFrom(""))
	}
	return steps, m.err
}

// plan returns the steps for a value that lies by itself, such as an element of a slice.
func (m *matcher) plan(p pairing, path string) []decodeStep {
	if m.err == nil && m.plans[p] == nil {
		m.plans[p] = m.appendSteps(nil, p, 0, "")
		if m.err != nil {
			m.err.path = path + m.err.path
		}
	}
	return m.plans[p]
}

// appendSteps appends the steps for a field that lies at an offset.
func (m *matcher) appendSteps(steps []decodeStep, p pairing, offset uintptr, path string) []decodeStep {
	from, to := p.from, p.to
	step := decodeStep{from: from, to: to, offset: offset, path: path}
	elements := func() []decodeStep { return m.plan(pairing{from.elem, to.elem, p.inKey}, path+"[0]") }
	switch {
	case m.err != nil:
		return steps
	case to == nil || from.isEmpty() && to.isEmpty():
		step.action = skip

	case from.kind == pointerKind && to.kind == pointerKind:
		step.action, step.elemSteps = pointer, m.plan(pairing{from.elem, to.elem, p.inKey}, path)
	case from.kind == pointerKind && !p.inKey:
		step.action, step.elemSteps = unwrap, m.plan(pairing{from: from.elem, to: to}, path)
	case to.kind == pointerKind && !p.inKey:
		step.action, step.elemSteps = wrap, m.plan(pairing{from: from, to: to.elem}, path)

	case from.kind != binaryKind && to.byFields != nil:
		return m.appendSteps(steps, pairing{from, to.byFields, p.inKey}, offset, path)
	case from.isAtomic() && (to.kind.isInteger() || to.kind == boolKind):
		step.action, step.from = integer, from.fields[0].shape

	case from.kind.isInteger() && to.kind.isInteger():
		step.action = integer
	case from.kind.isFloat() && to.kind.isFloat() || from.kind.isComplex() && to.kind.isComplex():
		step.action = float
	case (from.kind == stringKind || from.isBytes()) && (to.kind == stringKind || to.isBytes()):
		step.action = text

	case from.kind != to.kind || from.length != to.length || from.name != to.name:
		m.differ(path, from, to)
	case from.kind == structKind && m.isTrial:
		m.tryFields(p)
	case from.kind == structKind:
		return m.appendFields(steps, p, offset, path)
	case from.kind == arrayKind && from.elem.kind == byteKind && to.elem.kind == byteKind:
		step.action = byteArray
	case from.kind == arrayKind:
		step.action, step.elemSteps = array, elements()
	case from.kind == sliceKind:
		step.action, step.elemSteps = slice, elements()
	case from.kind == mapKind:
		step.action, step.keySteps = mapping, m.plan(pairing{from.key, to.key, true}, path+"[key]")
		step.elemSteps = elements()
	default:
		step.action = same
	}
	return append(steps, step)
}

// appendFields appends the steps for two structs, whose fields it matches by name.
func (m *matcher) appendFields(steps []decodeStep, p pairing, offset uintptr, path string) []decodeStep {
	a := assign(p.from, p.to)
	m.checkForRenames(p, path)
	for _, f := range p.from.fields {
		own := a[f.name]
		if own.shape == nil && p.inKey {
			m.refuse(path, fmt.Sprintf("the saved key has a field %.100q, which the program's lacks", f.name))
		}
		steps = m.appendSteps(steps, pairing{f.shape, own.shape, p.inKey}, offset+own.offset, own.pathFrom(path))
	}
	for _, own := range p.to.fields {
		if p.inKey && !a.feeds(own) {
			m.refuse(path, fmt.Sprintf("the saved key lacks the field %q", own.name))
		}
	}
	if len(a) == 0 && !slices.ContainsFunc(p.to.fields, func(own field) bool { return own.isNew }) {
		m.refuse(path, fmt.Sprintf("the saved struct has no field in common with %v", p.to.goType))
	}
	if p.from.isEmpty() {
		return append(steps, decodeStep{action: skip, from: p.from})
	}
	return steps
}

// pathFrom returns the path of one of the program's fields, given that of its struct. If the program
// lacks the field, it leaves the name out, since one from a file could have any length.
func (f field) pathFrom(structPath string) string {
	if f.shape == nil {
		return structPath
	}
	return structPath + "." + f.name
}

// differ refuses two shapes, either of which may be nil for an empty one.
func (m *matcher) differ(path string, from, to *shape) {
	saved, own := "an empty struct", "an empty struct"
	if from != nil {
		saved = kindNames[from.kind]
	}
	if from != nil && from.kind == arrayKind {
		saved += fmt.Sprintf(" of %d", from.length)
	}
	if to != nil {
		own = to.goType.String()
	}
	if to != nil && to.kind == binaryKind {
		own += ", whose fields cannot be saved, so that it loads by UnmarshalBinary"
	}
	m.refuse(path, fmt.Sprintf("%s was saved, and the program has %s", saved, own))
}

// refuse fails with the cure that always works.
func (m *matcher) refuse(path, reason string) {
	m.fail(path, reason+"; load it into a dict of the old types, and convert the entries")
}

func (m *matcher) fail(path, reason string) {
	if m.err == nil {
		m.err = &failure{class: ErrIncompatible, path: path, reason: reason}
	}
}
