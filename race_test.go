//go:build race

package dict_test

import (
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// underReadLock has two goroutines call read, as the readers of a cache would.
func underReadLock(read func()) {
	var lock sync.RWMutex
	var wg sync.WaitGroup
	for range 2 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			lock.RLock()
			defer lock.RUnlock()
			read()
		}()
	}
	wg.Wait()
}

// A race fails the test that it is in, so each runs in a process of its own.
func TestTheRaceDetectorSeesEveryCallThatMayStep(t *testing.T) {
	calls := map[string]func(d *dict.Dict[string, int]){
		"Find":        func(d *dict.Dict[string, int]) { d.Find("a") },
		"FindBytes":   func(d *dict.Dict[string, int]) { dict.FindBytes(d, []byte("a")) },
		"FindMany":    func(d *dict.Dict[string, int]) { d.FindMany([]string{"a"}, make([]int, 1), nil) },
		"Add":         func(d *dict.Dict[string, int]) { d.Add("a", 1) },
		"Delete":      func(d *dict.Dict[string, int]) { d.Delete("absent") },
		"Update":      func(d *dict.Dict[string, int]) { d.Update("a", func(int, bool) (int, dict.Op) { return 0, dict.Keep }) },
		"RandomEntry": func(d *dict.Dict[string, int]) { d.RandomEntry() },
		"Sample":      func(d *dict.Dict[string, int]) { d.Sample(1)(func(string, int) bool { return true }) },
		"Rehash":      func(d *dict.Dict[string, int]) { d.Rehash(1) },
	}
	for form, d := range testutil.InOrder(map[string]*dict.Dict[string, int]{"plain": dict.New[string, int](), "packed": dict.NewPacked[string, int]()}) {
		d.Add("a", 1)
		for name, call := range testutil.InOrder(calls) {
			t.Run(form+name, func(t *testing.T) {
				if os.Getenv("DICT_RACE_CHILD") != "" {
					underReadLock(func() { call(d) })
					return
				}
				child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
				child.Env = append(os.Environ(), "DICT_RACE_CHILD=1", "GORACE=atexit_sleep_ms=0")
				out, err := child.CombinedOutput()
				require.Error(t, err)
				assert.Contains(t, string(out), "DATA RACE")
			})
		}
	}
}

func TestTheCallsThatOnlyReadDoNotRace(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		underReadLock(func() {
			assert.Equal(t, 3, d.Get(3))
			assert.True(t, d.Contains(3))
			assert.True(t, d.Equal(d.Clone()))
			assert.NotEmpty(t, d.String())
			_, err := d.MarshalJSON()
			assert.NoError(t, err)
			_, err = d.MarshalYAML()
			assert.NoError(t, err)
		})
	})
}

// A visitLog has a string on each side of a nested number, which an Update changes in place.
type visitLog struct {
	visits int
	name   string
	pages  []pageVisits
}

type pageVisits struct {
	visits int
	path   string
}

func TestWritesInPlaceDoNotRaceWithReaders(t *testing.T) {
	const keys, writers, rounds = 8, 2, 400
	c := dict.NewConcurrentPacked[int, visitLog]()
	for key := range keys {
		// Only the odd keys have pages, since there is another path for a change to those.
		c.Add(key, visitLog{name: "name", pages: slices.Repeat([]pageVisits{{path: "path"}}, 2*(key%2))})
	}
	visit := func(p visitLog, _ bool) (visitLog, dict.Op) {
		p.visits++
		for i := range p.pages {
			p.pages[i].visits++
		}
		return p, dict.Store
	}
	// The race detector does not see a comparison of strings, but it sees a copy of their bytes.
	isWhole := func(p visitLog) bool {
		isTorn := func(page pageVisits) bool { return page.visits != p.visits || strings.Clone(page.path) != "path" }
		return strings.Clone(p.name) == "name" && !slices.ContainsFunc(p.pages, isTorn)
	}
	allWhole := func(logs map[int]visitLog) bool {
		return len(logs) == keys && !slices.ContainsFunc(slices.Collect(maps.Values(logs)), func(p visitLog) bool { return !isWhole(p) })
	}

	first := maps.Collect(c.All())
	readers := []func() bool{
		func() bool { return allWhole(first) }, // This takes no lock, so nothing orders it with the writes.
		func() bool { return isWhole(c.Get(0)) && isWhole(c.Get(1)) },
		func() bool { return allWhole(maps.Collect(c.All())) },
		func() bool {
			s := c.Snapshot()
			before := maps.Collect(s.All())
			runtime.Gosched()
			same := assert.ObjectsAreEqual(before, maps.Collect(s.All()))
			s.Release()
			for range 5 {
				runtime.Gosched() // Writes happen in place only while there is no snapshot.
			}
			return same && allWhole(before)
		},
	}
	var finished atomic.Int32
	testutil.Parallel(writers+len(readers), func(id int) {
		if id < writers {
			defer finished.Add(1)
			for i := range rounds * keys {
				c.Update(i%keys, visit)
				if i%keys == 0 {
					runtime.Gosched()
				}
			}
			return
		}
		for ok := true; ok && finished.Load() < writers; runtime.Gosched() {
			ok = assert.True(t, readers[id-writers](), "reader %d", id-writers)
		}
	})
	for key := range keys {
		assert.Equal(t, writers*rounds, c.Get(key).visits)
	}
}
