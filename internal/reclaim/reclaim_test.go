package reclaim

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// runAll runs every Destroy call that is due.
func runAll(q *Queue) {
	var due List
	q.Take(&due, math.MaxInt)
	q.Run(&due)
}

// remove does what a dict does when it removes a value: it calls destroy at once if no snapshot
// can see the value, and otherwise postpones the call.
func remove(q *Queue, stamp Stamp, destroy func()) {
	when := q.Departure()
	if !when.Seen(stamp.ValueStoredAt()) {
		destroy()
		return
	}
	when.Postpone(stamp.ValueStoredAt(), destroy)
	q.Adopt(&when)
}

// The test performs random operations, and compares the queue with a model that lists for each
// value the snapshots that can see it.
func TestExactlyWhatASnapshotSeesWaits(t *testing.T) {
	type value struct {
		stamp              Stamp
		seenBy             []*Hold
		removed, destroyed bool
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		var q Queue
		var live []*Hold
		var values []*value
		for range 300 {
			n := random.IntN(8)
			switch {
			case n == 0: // Take a snapshot.
				live = append(live, q.Hold())
				for _, v := range values {
					if !v.removed {
						v.seenBy = append(v.seenBy, live[len(live)-1])
					}
				}
			case n == 1 && len(live) > 0: // Release a snapshot.
				i := random.IntN(len(live))
				live[i].Release()
				live = slices.Delete(live, i, i+1)
			case n == 2: // Run what is due, and compare with the model.
				runAll(&q)
				for _, v := range values {
					seen := slices.ContainsFunc(v.seenBy, func(h *Hold) bool { return slices.Contains(live, h) })
					require.Equal(t, v.removed && !seen, v.destroyed)
				}
				require.Equal(t, len(live) > 0, q.Held())
			case n == 3: // Taking no calls must change nothing.
				q.Take(new(List), 0)
			case n < 6 || len(values) == 0: // Store a value.
				values = append(values, &value{stamp: q.Stamp()})
			default: // Remove a value.
				v := values[random.IntN(len(values))]
				if !v.removed {
					v.removed = true
					remove(&q, v.stamp, func() {
						require.False(t, v.destroyed)
						v.destroyed = true
					})
				}
			}
		}
	}
}

func TestADepartureMayBeAdoptedAfterItsHoldIsGone(t *testing.T) {
	var q Queue
	older, newer, destroyed := q.Hold(), q.Hold(), false
	when := q.Departure()
	newer.Release()
	runAll(&q)
	when.Postpone(0, func() { destroyed = true })
	q.Adopt(&when)
	runAll(&q)
	assert.False(t, destroyed)
	older.Release()
	assert.True(t, q.Owes())
	runAll(&q)
	assert.True(t, destroyed)
	assert.False(t, q.HasWork())
}

func TestReleasedHoldsDoNotPileUp(t *testing.T) {
	var q Queue
	for range 100 {
		q.Hold().Release()
	}
	assert.Nil(t, q.newest.older)
}

func TestWhatHooksAddIsDueButNotOwed(t *testing.T) {
	var q Queue

	// Each run of this hook postpones another run, so the queue is never empty.
	var feed func()
	feed = func() {
		h := q.Hold()
		remove(&q, 0, feed)
		h.Release()
		runAll(&q)
	}
	h := q.Hold()
	remove(&q, 0, feed)
	h.Release()
	runAll(&q)
	assert.False(t, q.NoteReleases())
	assert.Equal(t, 1, q.Backlog())
	assert.False(t, q.Owes())
}

func TestManyReleasesAtOnceCostLittleEach(t *testing.T) {
	const n = 5000
	var q Queue
	holds := make([]*Hold, n)
	for i := range holds {
		holds[i] = q.Hold()
		remove(&q, 0, func() {})
	}
	for _, h := range holds {
		h.Release()
	}
	for q.NoteReleases() {
	}
	var due List
	calls := 0
	for ; q.HasWork(); calls++ {
		q.Take(&due, 1)
	}
	assert.Equal(t, n, due.Len())
	assert.Less(t, calls, 2*n)
	assert.Greater(t, calls, n, "the first has thousands to pass, which must take several calls")
}

func TestOtherDestroyCallsRunAfterAPanic(t *testing.T) {
	var list List
	ran := 0
	for i := range 3 {
		list.push(&destroyCall{run: func() {
			ran++
			panic(i)
		}})
	}
	assert.PanicsWithValue(t, 0, list.Run)
	assert.Equal(t, 3, ran)
}

func TestAStampNeverMakesAnythingYounger(t *testing.T) {
	q := Queue{taken: 5}
	stamp := q.Stamp()
	q.taken = 9
	stamp = q.Restamp(stamp)
	assert.Equal(t, []uint64{5, 9}, []uint64{stamp.KeyStoredAt(), stamp.ValueStoredAt()})

	// Numbers that do not fit in a stamp must be rounded down.
	for _, taken := range []uint64{5 + maxAge, 5 + maxAge + 1, math.MaxUint64} {
		q.taken = taken
		stamp = q.Restamp(stamp)
		assert.Equal(t, []uint64{0, min(q.taken, maxSnapshots)}, []uint64{stamp.KeyStoredAt(), stamp.ValueStoredAt()})
	}
}

func TestAnUnlinkedEntryIsForgottenWithTheSnapshotsThatSeeIt(t *testing.T) {
	var q Queue
	first := q.Hold()
	q.RememberUnlinked(1, 0)
	assert.Zero(t, q.StampForAdded(1))
	second := q.Hold()
	assert.Equal(t, q.Stamp(), q.StampForAdded(1), "it is back already")
	for range 10 {
		q.RememberUnlinked(1, 0)
	}
	assert.Equal(t, 1, second.waiting.Len())
	first.Release()
	runAll(&q)
	assert.Zero(t, q.StampForAdded(1))
	second.Release()
	runAll(&q)
	assert.False(t, q.HasUnlinked())
}
