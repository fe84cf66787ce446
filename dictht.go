package dict

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dict/dict/internal/engine"
)

// This file holds the calls on the hash tables of a Dict: their size, and how they are filled.
//
// A table is an array of buckets, and the top bits of a key's hash choose one. A bucket has seven
// slots for entries. Any more go into its chain.
//
//	table    [bucket] [bucket] [bucket] ..
//	             |
//	         [tags] [slot] [slot] .. [slot]     The tags hold a byte of each entry's hash.
//	             +--> [node] --> [node]
//
// A table with n buckets has a capacity of 7n entries. Its buckets are allocated in pages of up to
// 12 KiB, and a page without any entry has no memory. Package internal/table has the details.

// A ResizePolicy says when a dict resizes by itself. The load factor is Len divided by Cap. No
// policy stops a rehash that is under way, [Dict.Expand] or [Dict.Resize].
//
// A pause is not a policy. A paused dict under ResizeEnable also waits for load 5 before it grows,
// and does not shrink. But it stops a rehash that is under way, and it still grows early if very
// many keys fall into one bucket. See [Dict.PauseRehash].
type ResizePolicy int

// The resize policies.
const (
	ResizeEnable ResizePolicy = iota // double at load 1, shrink below 0.1; the default
	ResizeAvoid                      // grow to fit at load 5, never shrink
	ResizeForbid                     // never grow, never shrink
)

// ErrCapacity is what [Dict.Expand] returns, wrapped, for a size out of range.
var ErrCapacity = errors.New("dict: capacity out of range")

// Cap returns the number of entries at load factor 1, in O(1). During a rehash it is that of the
// new table. It is never less than [Dict.Expand] asked for.
func (d *Dict[K, V]) Cap() int { return d.engineOrEmpty().Cap() }

// SetResizePolicy sets when the dict resizes by itself, in O(1). It panics if p is not one of the
// three policies.
func (d *Dict[K, V]) SetResizePolicy(p ResizePolicy) { setPolicy(d.engineOrEmpty(), p) }

//go:noinline
func setPolicy(e *engine.Engine, p ResizePolicy) {
	if p < ResizeEnable || p > ResizeForbid {
		panic("dict: unknown ResizePolicy; use ResizeEnable, ResizeAvoid or ResizeForbid")
	}
	e.SetPolicy(engine.Policy(p))
}

// Expand makes room for n entries, and keeps it until [Dict.Resize] or [Dict.Clear]. It costs
// O(1). Entries move by rehash steps, after any rehash that is under way, and a page gets its
// memory when the first entry lands in it.
//
// It returns [ErrCapacity] if n is negative or above 1<<40 (1<<29 on a 32-bit machine). That is
// also the largest Len.
func (d *Dict[K, V]) Expand(n int) error {
	err := checkCapacity(n, d == nil)
	if err == nil && n > 0 {
		d.init()
		d.engine.Reserve(n)
	}
	return err
}

// checkCapacity returns the error of Expand, if there is one.
//
//go:noinline
func checkCapacity(n int, isNil bool) error {
	if n < 0 || n > engine.MaxLen {
		return fmt.Errorf("%w: Expand(%d); ask for 0 to %d entries", ErrCapacity, n, engine.MaxLen)
	}
	if isNil && n > 0 {
		return errors.New(errNil)
	}
	return nil
}

// Resize shrinks the table to fit its entries, and gives up the room that [Dict.Expand] kept. It
// costs O(1). Entries move by rehash steps, after any rehash that is under way.
//
// It stops short if the entries are concentrated in one part of the table, as they are after the
// first keys of a loop were deleted. The empty pages are freed all the same.
func (d *Dict[K, V]) Resize() { d.engineOrEmpty().ShrinkToFit() }

// MemoryUsage returns the bytes that the dict has allocated for its tables, in O(1). That
// includes the rounding of Go's allocator. For a packed dict it also includes the keys and values.
//
// It leaves out what the keys and values of any other dict point to, the time zones and IPv6 zones
// of a packed one, and pages that only a [Snapshot] still holds.
func (d *Dict[K, V]) MemoryUsage() int { return d.engineOrEmpty().MemoryUsage() }

// Stats describes how the entries of a dict are spread over its buckets.
type Stats struct {
	Len, Cap int

	// RehashIndex is the next bucket to move, or -1 if no rehash is under way.
	RehashIndex int

	// LongestChain is the most entries in one bucket with its chain. At load factor 1 the
	// average is 7.
	LongestChain int

	// Chains[n] is the number of buckets that hold n entries. During a rehash it covers the new
	// table and what is left of the old one.
	Chains []int
}

// Stats goes through the tables, in O(Len), and describes how the entries are spread over them.
func (d *Dict[K, V]) Stats() Stats { return Stats(engine.StatsOf(d.engineOrEmpty())) }

// String returns a summary line, and a line for each chain length that occurs.
func (s Stats) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "len %d, cap %d, load %.2f, longest chain %d",
		s.Len, s.Cap, float64(s.Len)/float64(max(s.Cap, 1)), s.LongestChain)
	if s.RehashIndex >= 0 {
		fmt.Fprintf(&b, ", rehashing at bucket %d", s.RehashIndex)
	}
	for n, buckets := range s.Chains {
		if buckets > 0 {
			fmt.Fprintf(&b, "\nbuckets with %d: %d", n, buckets)
		}
	}
	return b.String()
}
