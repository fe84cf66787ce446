package dump

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// This file decides which field of the program gets the data of each saved field. It also notices a
// field that seems to have been renamed or moved, whose data would otherwise be lost without a word.

// A history is what the tag of a field says about its past.
type history struct {
	was   []string // its earlier names, from dict:"was=Name"
	isNew bool     // dict:"new" says that it takes the place of no other field.
}

// historyOf ignores what it does not know. A misspelt tag loses no data, since the load then fails.
func historyOf(tag reflect.StructTag) (h history) {
	for option := range strings.SplitSeq(tag.Get("dict"), ",") {
		option = strings.TrimSpace(option)
		if name, found := strings.CutPrefix(option, "was="); found {
			h.was = append(h.was, name)
		}
		h.isNew = h.isNew || option == "new"
	}
	return h
}

// An assignment has the program's field for the name of each saved field that has one.
type assignment map[string]field

func (a assignment) feeds(own field) bool {
	for _, f := range a {
		if f.name == own.name {
			return true
		}
	}
	return false
}

// assign matches the fields of two structs. A field goes by an earlier name if the file lacks its
// present one, or if another field has taken that over.
func assign(from, to *shape) assignment {
	a := assignment{}
	isFree := func(name string) bool { return a[name].shape == nil && from.fieldNamed(name).shape != nil }
	for changed := true; changed; {
		changed = false
		for _, own := range to.fields {
			if i := slices.IndexFunc(own.was, isFree); i >= 0 && !isFree(own.name) && !a.feeds(own) {
				a[own.was[i]], changed = own, true
			}
		}
	}
	for _, own := range to.fields {
		if isFree(own.name) {
			a[own.name] = own
		}
	}
	return a
}

// A change is a field that only the file has, or only the program.
type change struct {
	field
	within string // the names of the structs around it, each with a dot; "" in the outermost one
}

// changes lists the fields that a struct has lost and gained, with those of its embedded structs.
type changes struct {
	lost, gained []change
	opened       map[*shape]bool // the saved structs whose fields are listed as lost
}

// structBehind returns the struct that s is or points to, or else a shape without fields.
func structBehind(s *shape) *shape {
	for s.kind == pointerKind {
		s = s.elem
	}
	return cmp.Or(s.byFields, s)
}

func (c *changes) compare(from, to *shape, within string) {
	a := assign(from, to)
	for _, f := range from.fields {
		switch own := a[f.name]; {
		case own.shape == nil:
			c.addLost(f, within)
		case own.embedded && f.kind != binaryKind:
			c.compare(structBehind(f.shape), structBehind(own.shape), within+own.name+".")
		}
	}
	for _, own := range to.fields {
		if !a.feeds(own) {
			c.addGained(own, within)
		}
	}
}

// addLost also adds the fields within f, since a file does not show whether f was embedded.
func (c *changes) addLost(f field, within string) {
	c.lost = append(c.lost, change{f, within})
	if inner := structBehind(f.shape); !c.opened[inner] {
		c.opened[inner] = true
		for _, innerField := range inner.fields {
			c.addLost(innerField, fmt.Sprintf("%.100s%.100s.", within, f.name))
		}
	}
}

func (c *changes) addGained(own field, within string) {
	if own.isNew {
		return
	}
	c.gained = append(c.gained, change{own, within})
	if own.embedded {
		for _, inner := range structBehind(own.shape).fields {
			c.addGained(inner, within+own.name+".")
		}
	}
}

// checkForRenames refuses a struct that has lost a field, and gained one that could take its data.
func (m *matcher) checkForRenames(p pairing, path string) {
	c := changes{opened: map[*shape]bool{}}
	c.compare(p.from, p.to, "")
	isSaved := func(name string) bool { return p.from.fieldNamed(name).shape != nil }
	for _, gained := range c.gained {
		if gained.within == "" && slices.ContainsFunc(gained.was, isSaved) {
			m.fail(path, fmt.Sprintf("another field has the same earlier name as %q; remove one of their tags", gained.name))
		}
		for _, lost := range c.lost {
			if m.err == nil && gained.mayReplace(lost) && m.couldLoad(lost.shape, gained.shape) {
				m.fail(path, explainRename(lost, gained, p.inKey))
			}
		}
	}
}

// mayReplace reports whether a new field may be a lost one under another name, or in another place.
func (c change) mayReplace(lost change) bool {
	return c.within == "" && lost.within == "" || c.name == lost.name || slices.Contains(c.was, lost.name)
}

func explainRename(lost, gained change, inKey bool) string {
	text := fmt.Sprintf("the saved field %.200q is gone, and the new field %q could take its data", lost.within+lost.name, gained.within+gained.name)
	if lost.within == "" && gained.within == "" {
		text += fmt.Sprintf("; if it was renamed, give %s the tag dict:%.200q", gained.name, "was="+lost.name)
	} else {
		text += "; if it has moved, load the file into a dict of the old types, and convert the entries"
	}
	if !inKey {
		text += fmt.Sprintf(`; to leave that data behind, give %s the tag dict:"new"`, gained.name)
	}
	return text
}

// couldLoad reports whether a saved value could go into a variable of the program. For two structs it
// asks only whether they share a field, which keeps the work in proportion to the file.
func (m *matcher) couldLoad(from, to *shape) bool {
	trial := matcher{plans: map[pairing][]decodeStep{}, shareAField: m.shareAField, isTrial: true}
	trial.appendSteps(nil, pairing{from: from, to: to}, 0, "")
	return trial.err == nil
}

// tryFields is [matcher.appendFields] for a trial.
func (m *matcher) tryFields(p pairing) {
	shared, known := m.shareAField[p]
	if !known {
		shared = len(assign(p.from, p.to)) > 0
		m.shareAField[p] = shared
	}
	if !shared {
		m.fail("", "no field in common")
	}
}
