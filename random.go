package dict

import (
	"iter"

	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/storage"
)

// RandomEntry returns an entry, each with the same chance, or false if the dict is empty. It costs
// one rehash step and a few probes. In a nearly empty table it may go once through a page and
// through the directory above it.
func (d *Dict[K, V]) RandomEntry() (key K, val V, ok bool) {
	var pair storage.Entry[K, V]
	ok = engine.RandomEntry(d.engineOrEmpty(), storage.Pair(&pair))
	return pair.Key, pair.Val, ok
}

// Sample returns an iterator over min(n, Len) distinct entries: a random one and its neighbours in
// the table. That is fair enough for eviction, but the entries are not drawn independently.
//
// Each loop takes a new sample, for one rehash step and O(n). Its body may change the dict, as
// that of a loop over [Dict.All] may.
func (d *Dict[K, V]) Sample(n int) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var pair storage.Entry[K, V]
		engine.Sample(d.engineOrEmpty(), n, storage.Pair(&pair), func() bool { return yield(pair.Key, pair.Val) })
	}
}
