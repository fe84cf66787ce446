package compat

import (
	"maps"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/stretchr/testify/assert"

	"github.com/dict/dict"
)

func TestGoCmpComparesDictsAsMaps(t *testing.T) {
	type table = map[string][]int
	type config struct{ Limits *dict.Dict[string, []int] }
	tables := []table{{}, {"a": {1}}, {"a": {2}}, {"b": {1}}, {"a": {1}, "b": nil}, {"a": {1}, "b": {}}}
	for _, a := range tables {
		for _, b := range tables {
			x, y := config{dict.Collect(maps.All(a))}, config{dict.Collect(maps.All(b))}
			assert.Equal(t, cmp.Equal(a, b), cmp.Equal(x, y), "%v and %v", a, b)
			assert.Equal(t, cmp.Equal(a, b), cmp.Diff(x, y) == "")
		}
		assert.Equal(t, len(a) == 0, cmp.Equal(config{}, config{dict.Collect(maps.All(a))}))
	}
}

func TestADiffShowsTheEntries(t *testing.T) {
	a, b := dict.New[string, int](), dict.NewPacked[string, int]()
	a.Add("port", 80)
	b.Add("port", 443)
	assert.Contains(t, cmp.Diff(a, b), "port:443")
}

// The docs tell users of testify to compare through Equal or maps.Collect.
func TestTestifyNeedsMaps(t *testing.T) {
	a := dict.Collect(maps.All(map[string]int{"a": 1}))
	assert.False(t, assert.ObjectsAreEqual(a, a.Clone()))
	assert.Equal(t, maps.Collect(a.All()), maps.Collect(a.Clone().All()))
}
