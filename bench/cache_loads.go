package main

import (
	"bufio"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dict/dict/internal/measure"
)

// A load is a sequence of requests. Its keys are numbered from 0, in the order in which they first
// come, so that a plain slice can be indexed by them.
type load struct {
	name     string
	requests []int
	distinct int // the number of different keys
}

// A numbering gives each key the next free number when it first sees that key.
type numbering[K comparable] map[K]int

func (numbers numbering[K]) of(key K) int {
	number, seen := numbers[key]
	if !seen {
		number = len(numbers)
		numbers[key] = number
	}
	return number
}

// generatedLoads returns loads of n requests each. They are the same in every run.
func generatedLoads(n int) []load {
	keys, random := n/10, rand.New(rand.NewPCG(1, 2))
	generate := func(name string, key func(i int) int) load {
		numbers := numbering[int]{}
		requests := measure.Keys(func(i int) int { return numbers.of(key(i)) }, 0, n)
		return load{name, requests, len(numbers)}
	}
	flat, steep := zipf(random, keys, 0.7), zipf(random, keys, 1)
	return []load{
		generate("Zipf 0.7", func(int) int { return flat() }),
		generate("Zipf 1.0", func(int) int { return steep() }),
		generate("Zipf 1.0 with scans", func(i int) int {
			// Ten times over, a fifth of the requests in a row are for keys that never come again.
			if i%keys >= keys*4/5 {
				return keys + i
			}
			return steep()
		}),
		// Each fifth of the requests has keys of its own.
		generate("Zipf 1.0 that moves", func(i int) int { return i/(n/5)*keys + steep() }),
		// Each key comes twice, with a twentieth of all requests in between.
		generate("twice, far apart", func(i int) int { return i/2 - i%2*(n/40) }),
		generate("loop", func(i int) int { return i % keys }),
	}
}

// zipf returns a function that draws numbers below n. The chance of the k-th number is in proportion
// to 1/k^exponent. The generator of package rand accepts only exponents above 1.
func zipf(random *rand.Rand, n int, exponent float64) func() int {
	sums, total := make([]float64, n), 0.0
	for i := range sums {
		total += math.Pow(float64(i+1), -exponent)
		sums[i] = total
	}
	return func() int {
		i, _ := slices.BinarySearch(sums, random.Float64()*total)
		return i
	}
}

// readLoad reads a text file with one key on each line. It ignores empty lines, space around a key,
// and the byte order mark that some editors put first.
func readLoad(path string) (load, error) {
	file, err := os.Open(path)
	if err != nil {
		return load{}, err
	}
	defer func() { _ = file.Close() }() // Nothing was written.

	var requests []int
	numbers, lines := numbering[string]{}, bufio.NewScanner(file)
	for lines.Scan() {
		if key := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")); key != "" {
			requests = append(requests, numbers.of(key))
		}
	}
	if err := lines.Err(); err != nil {
		return load{}, err
	}
	if len(requests) == 0 {
		return load{}, errors.New("it has no keys")
	}
	return load{filepath.Base(path), requests, len(numbers)}, nil
}
