package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/dict/dict/internal/measure"
)

// scale fills and empties a dict and a built-in map of 1, 10 and 100 million entries.
func scale(r *run) {
	r.heading("To 100 million uint64 entries and back", "entries", "map", "insert", "hit", "delete",
		"bytes per entry", "largest allocation", "heap with 100 left")
	for n := max(r.maxLen/100, 1000); n <= r.maxLen; n *= 10 {
		r.progress("%d entries and back", n)
		for _, c := range contenders[uint64, uint64]()[:2] {
			r.row(append([]string{count(n), c.name}, thereAndBack(c.empty(), n)...)...)
		}
	}
}

func thereAndBack(t table[uint64, uint64], n int) (cells []string) {
	// Keys are made a few at a time, outside the timing, to save 800 MB.
	keys, largest := make([]uint64, 1<<12), 0
	pass := func(calls int, number func(int) int, loop func([]uint64)) {
		var took float64
		_, class := measure.Allocations(func() {
			for first := 0; first < calls; first += len(keys) {
				some := keys[:min(len(keys), calls-first)]
				for i := range some {
					some[i] = measure.Uint64(number(first + i))
				}
				start := measure.Now()
				loop(some)
				took += float64(measure.Now() - start)
			}
		})
		cells, largest = append(cells, fmt.Sprintf("%.0f ns", took/float64(calls))), max(largest, class)
	}
	inOrder, before := func(i int) int { return i }, measure.Heap()
	pass(n, inOrder, t.insert)
	pass(min(n, 10_000_000), func(int) int { return rand.N(n) }, func(keys []uint64) {
		if t.find(keys) != len(keys) {
			check(false, "a key was lost")
		}
	})
	full := measure.Heap() - before
	pass(n-100, inOrder, t.remove)
	left := measure.Heap() - before
	check(t.walk() == 100, "the wrong entries are left")
	class := count(largest) + " B"
	if largest > 32<<10 {
		class = "over 32 KiB"
	}
	return append(cells, fmt.Sprintf("%.1f", float64(full)/float64(n)), class, count(max(left, 0)>>10)+" KiB")
}
