package compat

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
)

// A tree holds a dict of its own type.
type tree struct {
	Kids *dict.Dict[string, tree]
	Leaf *badLeaf
}

// A badLeaf fails to decode, and counts the attempts in leafCalls.
type badLeaf struct{}

var leafCalls int

func (*badLeaf) UnmarshalText([]byte) error {
	leafCalls++
	return errors.New("bad leaf")
}

func TestNestedYAMLDecodesAnErrorOnce(t *testing.T) {
	const depth = 12
	text := strings.Repeat("{kids: {a: ", depth) + "{leaf: x}" + strings.Repeat("}}", depth)
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		leafCalls = 0
		require.ErrorContains(t, p.unmarshal([]byte(text), new(tree)), "bad leaf")
		assert.Equal(t, 1, leafCalls)
	})
}
