package keyspace

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

// This file refuses loads that depend on themselves. A loader that passes its context on to a further load
// reveals that in two ways, each of which may span goroutines and caches:
//
//   - The context shows the jobs on whose behalf a key is asked for. None of them may be loading that key.
//   - One job waits for another that somebody else has started. No wait may close a cycle of those.

var errCycle = errors.New("cache: a load has asked for its own key, directly or through other keys, and would wait for itself; " +
	"make the loader get that value from its source")

// A node is what the context of a job holds. It keeps no value and no cache alive.
type node struct {
	parent   *node    // the job whose loader has started this one, or nil
	cache    uint64   // the id of the keyspace
	digests  []uint64 // of its keys, sorted
	hasEnded atomic.Bool

	waitsFor map[*node]int // A loader may wait on several goroutines at once.
}

// graphMu guards the waitsFor of all nodes. Only a load within a load takes it.
var graphMu sync.Mutex

// lastID is the id of the newest keyspace.
var lastID atomic.Uint64

// A nodeKey is the key of the node among the values of a context.
type nodeKey struct{}

// withNode completes the node of a job that is about to run, and returns the context for its loader.
func (j *job) withNode(ctx context.Context) context.Context {
	n := j.node
	n.cache, n.digests = j.k.id, make([]uint64, len(j.flights))
	for i, f := range j.flights {
		n.digests[i] = f.digest
	}
	slices.Sort(n.digests)
	return context.WithValue(ctx, nodeKey{}, n)
}

// nodeOf returns the node of the innermost job that a context is derived from, or nil if there is none or it has ended.
func nodeOf(ctx context.Context) *node {
	if n, ok := ctx.Value(nodeKey{}).(*node); ok && !n.hasEnded.Load() {
		return n
	}
	return nil
}

// runsOnBehalfOf reports whether the job was started, directly or not, by a load of the key with a digest. That
// load may be void by now or have timed out, and another would ask for the same keys again.
func (j *job) runsOnBehalfOf(digest uint64) bool {
	for n := j.node.parent; n != nil; n = n.parent {
		if _, isAmong := slices.BinarySearch(n.digests, digest); isAmong && n.cache == j.k.id {
			return true
		}
	}
	return false
}

// beginWaiting notes that the job of ctx, if it has one, waits for another until stop is called.
func beginWaiting(ctx context.Context, other *node) (stop func(), err error) {
	own := nodeOf(ctx)
	if own == nil {
		return func() {}, nil
	}
	graphMu.Lock()
	defer graphMu.Unlock()
	if other.reaches(own, map[*node]bool{}) {
		return nil, errCycle
	}
	if own.waitsFor == nil {
		own.waitsFor = map[*node]int{}
	}
	own.waitsFor[other]++
	return func() {
		graphMu.Lock()
		defer graphMu.Unlock()
		own.waitsFor[other]--
		if own.waitsFor[other] == 0 {
			delete(own.waitsFor, other)
		}
	}, nil
}

// reaches reports whether n is the target, or waits for it through any number of jobs.
func (n *node) reaches(target *node, seen map[*node]bool) bool {
	if n == target {
		return true
	}
	for next := range n.waitsFor {
		if !seen[next] {
			seen[next] = true
			if next.reaches(target, seen) {
				return true
			}
		}
	}
	return false
}

// waitFor waits until a flight of another job has ended, or ctx has.
func waitFor(ctx context.Context, f *flight) error {
	if isClosed(f.done) {
		return nil
	}
	stop, err := beginWaiting(ctx, f.job.node)
	if err != nil {
		return err
	}
	defer stop()
	select {
	case <-f.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
