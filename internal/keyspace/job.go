package keyspace

import (
	"context"
	"runtime"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/callback"
	"github.com/dict/dict/internal/storage"
)

// A job is one call of the user's loader, with the flights that it loads. It runs on the goroutine of the
// caller that has started it, unless it is a reload or there is a LoadTimeout.
type job struct {
	k        *Keyspace
	load     Loader
	flights  []*flight
	isReload bool
	deadline time.Time // by the LoadTimeout, or zero
	depth    int       // Its caller waits for it within this many callbacks, on another goroutine.

	err  error // for the waiters of flights that have failed
	node *node // see cycle.go
}

func (k *Keyspace) newJob(ctx context.Context, load Loader) *job {
	j := &job{k: k, load: load, node: &node{parent: nodeOf(ctx)}}
	if k.loadTimeout > 0 {
		j.deadline = time.Now().Add(k.loadTimeout)
	}
	return j
}

func (j *job) newFlight(key unsafe.Pointer, digest uint64) *flight {
	f := &flight{Item: Item{Key: key}, job: j, digest: digest, staleUntil: blocks.Never}
	j.flights = append(j.flights, f)
	return f
}

// isOverdueBy reports whether the LoadTimeout of the job has ended at least that long ago.
func (j *job) isOverdueBy(d time.Duration) bool {
	return !j.deadline.IsZero() && time.Since(j.deadline) >= d
}

// runFor runs the job for the caller that has started it. If there is a LoadTimeout, that caller only
// waits for it, for as long as its own context lasts.
func (j *job) runFor(ctx context.Context) error {
	// This comes first, since the loader may at once ask for a key of the caller's own job.
	stopWaiting, _ := beginWaiting(ctx, j.node) // A job that has not started is in no cycle.
	defer stopWaiting()
	if j.deadline.IsZero() {
		return j.run(ctx)
	}

	j.depth = j.k.reporter.depth()
	var end ending
	select {
	case end = <-j.start(ctx, time.Until(j.deadline)):
	case <-ctx.Done():
		return ctx.Err()
	}
	switch {
	case end.panicked != nil:
		panic(end.panicked)
	case !end.hasReturned:
		runtime.Goexit() // The loader has called this, as t.Fatal does.
	}
	return end.err
}

// An ending says how the goroutine of a job has ended.
type ending struct {
	hasReturned bool
	err         error
	panicked    any
}

// start runs the job on a goroutine of its own, with the values of ctx and a timeout. A panic there goes to
// whoever receives from the channel, and never ends the process.
func (j *job) start(ctx context.Context, timeout time.Duration) <-chan ending {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	ended := make(chan ending, 1)
	go func() {
		var end ending
		defer func() {
			end.panicked = recover()
			cancel()
			if j.isReload {
				j.k.reloads.end()
			}
			ended <- end
		}()
		callback.RunWithin(j.depth, func() { end.err = j.run(ctx) })
		end.hasReturned = true
	}()
	return ended
}

// run calls the loader, and stores its results. It ends all flights, even if the user's code panics.
func (j *job) run(ctx context.Context) (err error) {
	// OnEvict is told only after the last flight has ended, since it may ask for the key of a later one.
	c := call{k: j.k, defersReport: true}
	left := j.flights
	defer func() {
		for _, f := range left {
			c.moveOnTo(f.Key)
			c.giveUp(f, err != nil)
			c.finish()
		}
		c.defersReport = false
		c.report(j.k.reporter.depth())
	}()

	if err = j.callLoader(ctx); err != nil {
		if !j.deadline.IsZero() || !hasEnded(ctx) { // Otherwise a waiter may have more time than this job had.
			j.err = err
		}
		return err
	}
	for len(left) > 0 {
		f := left[0]
		c.moveOnTo(f.Key)
		c.storeResult(f)
		left = left[1:]
		c.finish()
	}
	return nil
}

// hasEnded reports whether ctx has ended, or has reached its deadline. Network clients copy that
// deadline to their connection, whose timer may fire a moment before that of the context.
func hasEnded(ctx context.Context) bool {
	deadline, hasDeadline := ctx.Deadline()
	return ctx.Err() != nil || hasDeadline && !time.Now().Before(deadline)
}

// callLoader calls the loader, and counts that in the statistics.
func (j *job) callLoader(ctx context.Context) error {
	k, items := j.k, make([]*Item, len(j.flights))
	for i, f := range j.flights {
		items[i] = &f.Item
	}
	k.stripe().loads.Add(1)
	start, hasFailed := k.clock.read(), true // It stays so if the loader panics.
	defer func() {
		j.node.hasEnded.Store(true)
		if hasFailed {
			k.stripe().loadErrors.Add(1)
		}
		k.stripe().loadTime.Add(int64(max(k.clock.read().since(start), 0)))
	}()
	err := j.load(j.withNode(ctx), items)
	hasFailed = err != nil
	return err
}

// minLoadedLimit is how large a loaded any may be for its waiters to get copies, even if it does not fit the cache.
const minLoadedLimit = 8 << 20

// storeResult ends a flight whose loader has succeeded, and stores its result unless the flight is void.
func (c *call) storeResult(f *flight) {
	var d draft
	defer d.release()
	var value unsafe.Pointer
	if f.Value != nil {
		c.minDraftLimit = minLoadedLimit
		value = c.measure(&d, f.Key, f.Value)
	}
	marks := storage.Marks{Deadline: c.deadlineAfter(max(f.TTL, 1))}

	var at slot
	c.lockAndLocate(&at, f.Key)
	defer c.unlock(c.home)
	o := loaded
	switch {
	case f.Value == nil:
		o = leftOut
	case d.err != nil:
		o = notCopyable
	case f.done != nil:
		f.result = c.k.storage.LooseRecord(f.Key, value, &d.Draft)
	}
	switch wasValid := c.home.endFlight(f, o); {
	case !wasValid && d.err != nil:
		c.k.rejections.Add(1)
	case !wasValid:
	case f.Value == nil || f.TTL <= 0:
		c.delete(&at, f.Key) // Any stale entry is now known to be out of date.
	default:
		_ = c.store(&at, f.Key, value, &d, marks) // The callers get the value even if it cannot be stored.
	}
}

// giveUp ends a flight after its loader has returned an error, or after a panic.
func (c *call) giveUp(f *flight, hasError bool) {
	j, o := f.job, abandoned
	if j.err != nil {
		o = failed
	}
	var now instant
	if j.isReload {
		now = c.k.clock.read()
		c.now = now.millisecond
	}

	var at slot
	c.lockAndLocate(&at, f.Key)
	defer c.unlock(c.home)
	switch wasValid := c.home.endFlight(f, o); {
	case !wasValid || !j.isReload:
	case hasError:
		c.k.reloads.pause(f.digest, now)
	default:
		c.delete(&at, f.Key) // Nobody has seen the panic. The next caller will load for itself, and meet it.
	}
}
