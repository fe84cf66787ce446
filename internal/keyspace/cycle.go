package keyspace

import (
	"context"
	"errors"
	"sync"
)

// This file keeps loads from waiting for themselves. A loader that passes its context on to a further load
// makes its job wait for another. Those jobs form a graph, which may span goroutines and caches. A wait that
// would close a cycle in it is refused.

var errCycle = errors.New("cache: a load has asked for its own key, directly or through other keys, and would wait for itself; " +
	"make the loader get that value from its source")

// A node is a job within that graph. The context of the job holds only this, so that keeping the context keeps no
// value and no cache alive.
type node struct {
	waitsFor map[*node]int // A loader may wait on several goroutines at once.
}

// graphMu guards all nodes. Only a load within a load takes it.
var graphMu sync.Mutex

// A nodeKey is the key of the node among the values of a context.
type nodeKey struct{}

func withNode(ctx context.Context, n *node) context.Context {
	return context.WithValue(ctx, nodeKey{}, n)
}

// nodeOf returns the node of the innermost job that a context is derived from, or nil.
func nodeOf(ctx context.Context) *node {
	n, _ := ctx.Value(nodeKey{}).(*node)
	return n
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

// isWaitedForBy reports whether the job of ctx is the other one, or is one that the other waits for.
func isWaitedForBy(ctx context.Context, other *node) bool {
	own := nodeOf(ctx)
	if own == nil {
		return false
	}
	graphMu.Lock()
	defer graphMu.Unlock()
	return other.reaches(own, map[*node]bool{})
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
