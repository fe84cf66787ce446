package schema

import (
	"fmt"
	"reflect"
	"strings"
)

// A Problem is a part of a type that cannot be copied faithfully.
type Problem struct {
	Path   string // such as "the value.Owner.Tags[0]"
	Type   reflect.Type
	Reason string // completes a sentence whose subject is the part
	Cure   string // tells the user what to do
}

// wrapIt is the cure that always works.
const wrapIt = "put it in a type of your own with MarshalBinary and UnmarshalBinary methods"

const protobufCure = "store the bytes from proto.Marshal, or use a cache with Options.Marshal and Options.Unmarshal"

// String returns the problem as one line for the user.
func (p Problem) String() string {
	return fmt.Sprintf("%s, of type %v, %s; %s", p.Path, p.Type, p.Reason, p.Cure)
}

// summarize returns one problem for all those of a struct which the user may be unable to change. The details
// of such a struct are of little use, so it is given only the first.
func summarize(t reflect.Type, path string, first Problem) Problem {
	if first.Path == path {
		return first // The struct as a whole is the problem, as a lock is.
	}
	reason := fmt.Sprintf("cannot be copied, since %s, of type %v, %s", first.Path, first.Type, first.Reason)
	ownCure := strings.TrimSuffix(first.Cure, ", or "+wrapIt)
	return Problem{path, t, reason, ownCure + ". If you cannot change the type, store only what you need of it, or " + wrapIt}
}

// KeyProblems lists the parts of a key whose copies would not be == to the originals. They do no
// harm to a dict that has its own Hash and Equal. Name is what the problems call the key itself.
func (n *Node) KeyProblems(name string) []Problem {
	problems := n.unequalCopies(name)
	for i := range problems {
		problems[i].Cure += ", or use NewPackedWithType and set both Hash and Equal"
	}
	return problems
}

// unequalCopies lists the parts of n whose copies would not be == to the originals.
func (n *Node) unequalCopies(path string) (problems []Problem) {
	var cure string
	switch n.Kind {
	case Array:
		return n.Elem.unequalCopies(path + "[0]")
	case Struct:
		for _, f := range n.Fields {
			problems = append(problems, f.unequalCopies(path+"."+f.Name)...)
		}
		return problems
	case Time:
		cure = "use its UnixNano"
	case Location:
		cure = "use its name"
	case Pointer:
		cure = "use what it points to, or an index"
	case Bytes, Slice, Map, Binary:
		cure = "encode it as a string"
	default:
		return nil
	}
	return []Problem{{path, n.Type, "is in a key, and a copy of it would not be ==", cure}}
}
