package main

import (
	"fmt"
	"math/rand/v2"
	"runtime"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// scale fills and empties a dict and a built-in map of 1, 10 and 100 million entries.
func scale(r *run) {
	r.heading("To 100 million uint64 entries and back", append([]string{"entries", "map"}, scaleColumns...)...)
	for n := max(r.maxLen/100, 1000); n <= r.maxLen; n *= 10 {
		r.progress("%d entries and back", n)
		for _, c := range contenders[uint64, uint64]()[:2] {
			t := c.empty()
			r.row(append([]string{count(n), c.name}, fillAndDrain(measure.Uint64, t.insert, t.find, t.remove, n)...)...)
			check(t.walk() == 100, "the wrong entries are left")
		}
	}
}

var scaleColumns = []string{"insert", "hit", "delete", "bytes per entry", "one collection", "largest allocation", "heap with 100 left"}

// packedScale fills and empties a packed dict of 1, 10 and 100 million entries, with keys of 23
// bytes and values of 16.
func packedScale(r *run) {
	r.heading("To 100 million packed strings and back", append([]string{"entries"}, scaleColumns...)...)
	for n := max(r.maxLen/100, 1000); n <= r.maxLen; n *= 10 {
		r.progress("%d packed entries and back", n)
		s := packedStore{dict.NewPacked[string, string]()}
		insert := func(keys []string) { s.set(keys, "0123456789abcdef") }
		r.row(append([]string{count(n)}, fillAndDrain(sessionKey, insert, s.get, s.remove, n)...)...)
		check(s.d.Len() == 100, "the wrong entries are left")
	}
}

// fillAndDrain inserts n keys, looks up random ones and removes all but 100. It returns the
// figures for scaleColumns.
func fillAndDrain[K any](key func(int) K, insert func([]K), find func([]K) int, remove func([]K), n int) (cells []string) {
	// Keys are made a few at a time, outside the timing, to save their memory.
	keys, largest := make([]K, 1<<12), 0
	pass := func(calls int, number func(int) int, loop func([]K)) {
		var took float64
		_, class := measure.Allocations(func() {
			for first := 0; first < calls; first += len(keys) {
				some := keys[:min(len(keys), calls-first)]
				for i := range some {
					some[i] = key(number(first + i))
				}
				start := measure.Now()
				loop(some)
				took += float64(measure.Now() - start)
			}
		})
		clear(keys)
		cells = append(cells, fmt.Sprintf("%.0f ns", took/float64(calls)))
		largest = max(largest, class)
	}
	inOrder, before := func(i int) int { return i }, measure.Heap()
	pass(n, inOrder, insert)
	pass(min(n, 10_000_000), func(int) int { return rand.N(n) }, func(keys []K) {
		if find(keys) != len(keys) {
			check(false, "a key was lost")
		}
	})
	full := measure.Heap() - before
	collection := collectionTime()
	pass(n-100, inOrder, remove)
	left := measure.Heap() - before
	runtime.KeepAlive(keys)
	class := count(largest) + " B"
	if largest > 32<<10 {
		class = "over 32 KiB"
	}
	return append(cells, fmt.Sprintf("%.1f", float64(full)/float64(n)), duration(collection), class, count(max(left, 0)>>10)+" KiB")
}
