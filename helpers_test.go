package dict_test

import (
	"testing"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// inEachForm runs test on an empty dict from each constructor that takes no hooks.
func inEachForm[K comparable, V any](t *testing.T, test func(t *testing.T, d testutil.Common[K, V])) {
	t.Helper()
	for name, d := range testutil.InOrder(map[string]testutil.Common[K, V]{
		"Dict": dict.New[K, V](), "zero Dict": new(dict.Dict[K, V]), "packed": dict.NewPacked[K, V](),
		"Concurrent": dict.NewConcurrent[K, V](), "zero Concurrent": new(dict.Concurrent[K, V]), "packed Concurrent": dict.NewConcurrentPacked[K, V](),
	}) {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

// A thing is a struct with numbers and a string.
type thing struct {
	n, id int
	text  string
}
